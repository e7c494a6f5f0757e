//! Fits on given segments, and what they leave.

use std::ops::Range;

use super::Samples;
use super::clock::Clock;
use super::partition::{self, Run};
use crate::Real;

pub fn ranges(starts: &[usize], len: usize) -> impl Iterator<Item = Range<usize>> {
    let ends = starts.iter().skip(1).copied().chain([len]);
    starts.iter().zip(ends).map(|(&start, end)| start..end)
}

/// The mean time of a segment, its least-squares slope, and the squared error that the slope removes.
fn tilt<T: Real>(
    samples: Samples<T>,
    clock: Clock,
    range: Range<usize>,
    run: Run,
) -> (f64, f64, f64) {
    let known = || range.clone().filter(|&i| samples.weight(i) > 0.0);
    let first = clock.at(known().next().unwrap_or(range.start));
    let time = first
        + known()
            .map(|i| samples.weight(i) * (clock.at(i) - first))
            .sum::<f64>()
            / (run.weight + f64::MIN_POSITIVE);
    let moment = |value: &dyn Fn(usize) -> f64| {
        known()
            .map(|i| samples.weight(i) * (clock.at(i) - time) * value(i))
            .sum::<f64>()
    };
    let spread = moment(&|i| clock.at(i) - time);
    let slope = if spread > 0.0 {
        moment(&|i| samples.y[i].wide() - run.mean) / spread
    } else {
        0.0
    };
    (time, slope, slope * slope * spread)
}

/// The least-squares line on each segment: the fit, and its mean rise from one sample to the next.
pub fn lines(samples: Samples<f64>, clock: Clock, starts: &[usize]) -> (Vec<f64>, Vec<f64>) {
    let mut x = Vec::with_capacity(samples.len());
    let line = |(range, run): (Range<usize>, Run)| {
        let (time, slope, _) = tilt(samples, clock, range.clone(), run);
        let mean_step =
            (clock.at(range.end - 1) - clock.at(range.start)) / (range.len() - 1).max(1) as f64;
        x.extend(range.map(|i| run.mean + slope * (clock.at(i) - time)));
        slope * mean_step
    };
    let slopes = ranges(starts, samples.len())
        .zip(partition::runs(samples, starts))
        .map(line)
        .collect();
    (x, slopes)
}

/// Whether the segments slope far more than by chance: much, or mostly in the direction of the steps around them.
pub fn levels_misfit<T: Real>(samples: Samples<T>, starts: &[usize], loss: f64) -> bool {
    let runs = partition::runs(samples, starts);
    let mut gain = 0.0;
    let mut agreement = 0.0;
    for (k, range) in ranges(starts, samples.len()).enumerate() {
        let (_, slope, removed) = tilt(samples, Clock::default(), range, runs[k]);
        let rise = runs[(k + 1).min(runs.len() - 1)].mean - runs[k.saturating_sub(1)].mean;
        gain += removed;
        agreement += (slope * rise).signum() * removed.sqrt();
    }
    let count = starts.len() as f64;
    let variance = 2.0 * loss / samples.len().saturating_sub(starts.len()).max(1) as f64;
    let is_large = gain > 0.2 * loss && gain > (1.5 * loss).min((2.0 * count + 8.0) * variance);
    is_large || (gain > 0.04 * loss && agreement > 3.5 * (count * variance).sqrt())
}

/// The variance of the `residuals` of a fit with this many parameters, times `(1 + ρ) / (1 - ρ)` for their lag-one
/// correlation ρ, which counts up to `most_memory`.
pub fn long_run_variance(
    residuals: impl Iterator<Item = f64>,
    parameters: usize,
    most_memory: f64,
) -> f64 {
    let mut energy = 0.0;
    let mut lagged = 0.0;
    let mut previous = 0.0;
    let mut count = 0usize;
    for residual in residuals {
        energy += residual * residual;
        lagged += residual * previous;
        previous = residual;
        count += 1;
    }
    let memory = if energy > 0.0 {
        (lagged / energy).clamp(0.0, most_memory)
    } else {
        0.0
    };
    energy / count.saturating_sub(parameters).max(1) as f64 * (1.0 + memory) / (1.0 - memory)
}
