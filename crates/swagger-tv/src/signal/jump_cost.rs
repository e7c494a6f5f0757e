//! The default jump cost: Schwarz's criterion, with the noise as it really is.

use swagger_core::internal::vector::quantile;
use swagger_solvers::internal::Watch;

use super::{Samples, partition};
use crate::{GAUSSIAN_MAD, Real};

/// The noise level at unit weight, from the differences of neighbouring samples, which steps hardly disturb.
fn white_noise<T: Real>(samples: Samples<T>) -> f64 {
    let known: Vec<usize> = (0..samples.len())
        .filter(|&i| samples.weight(i) > 0.0)
        .collect();
    let size = |pair: &[usize]| {
        let spread = (samples.weight(pair[0]).recip() + samples.weight(pair[1]).recip()).sqrt();
        (samples.y[pair[1]].wide() - samples.y[pair[0]].wide()).abs() / spread
    };
    let mut sizes: Vec<f64> = known.windows(2).map(size).collect();
    let median = quantile(&mut sizes, 0.499);
    let moving = sizes.iter().filter(|&&size| size > 0.0).count();
    // Coarsely quantised noise has a median of zero too, but unlike clean steps it changes all the time.
    if median == 0.0 && 5 * moving > sizes.len() && moving > 10 {
        quantile(&mut sizes, 0.85) / 1.44
    } else {
        median / GAUSSIAN_MAD
    }
}

/// The cost `σ² ln n`, where `σ²` is the long-run variance of the noise; `σ`; and the starts of the last trial fit
/// that was finished.
///
/// Real noise has outliers and memory, both of which fake steps that white noise of the same size would not. So the
/// variance is measured on the residual of a trial fit, times `(1 + ρ) / (1 - ρ)` for its lag-one correlation ρ.
/// A trial fit absorbs part of that memory, hence a second round; more rounds would begin to absorb true steps.
pub fn estimate<T: Real>(
    samples: Samples<T>,
    min_length: usize,
    free_ends: bool,
    watch: Watch,
) -> (f64, f64, Option<Vec<usize>>) {
    let mut finished = None;
    let count = (0..samples.len())
        .filter(|&i| samples.weight(i) > 0.0)
        .count();
    let log_count = (count as f64).max(3.0).ln();
    let mut variance = white_noise(samples).powi(2);
    for _ in 0..2 {
        let starts = partition::optimal(
            samples,
            min_length,
            variance * log_count,
            free_ends,
            watch.nested(),
        );
        if watch.stopped().is_some() {
            break;
        }
        let x = partition::fit(samples, &starts);
        let mut energy = 0.0;
        let mut lagged = 0.0;
        let mut previous = 0.0;
        for i in (0..x.len()).filter(|&i| samples.weight(i) > 0.0) {
            let residual = (samples.y[i].wide() - x[i].wide()) * samples.weight(i).sqrt();
            energy += residual * residual;
            lagged += residual * previous;
            previous = residual;
        }
        let memory = if energy > 0.0 {
            (lagged / energy).clamp(0.0, 0.9)
        } else {
            0.0
        };
        variance = energy / count.saturating_sub(starts.len()).max(1) as f64 * (1.0 + memory)
            / (1.0 - memory);
        finished = Some(starts);
    }
    (variance * log_count, variance.sqrt(), finished)
}
