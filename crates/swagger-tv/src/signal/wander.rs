//! Whether changes explain a signal better than wandering does.
//!
//! A random walk or a smooth curve is cut into ever more pieces under any cost that suits its noise. So partitions under
//! rising costs are compared by their likelihood when, between changes, the level and the slope may each walk at random:
//! Harvey's local linear trend, by Kalman's filter.

use swagger_core::internal::vector::vectorised;

use super::clock::Clock;
use super::pelt::Model;
use super::segmenter::{Segmentation, Segmenter, TRIAL_BUDGET};
use super::{Samples, pieces};

/// The variances that are tried for a step of the level and of the slope, in units of that of the noise.
const LEVEL_STEPS: [f64; 5] = [0.0, 0.03, 0.3, 3.0, 100.0];
const SLOPE_STEPS: [f64; 6] = [0.0, 1e-5, 1e-3, 0.03, 1.0, 100.0];
/// Besides its place, a change costs this much log-likelihood for each parameter.
const PARAMETER_COST: f64 = 1.5;

/// A filter under one pair of step variances. Its covariances are in units of the variance of the noise.
#[derive(Clone, Copy, Default)]
struct Filter {
    level_step: f64,
    slope_step: f64,
    level: f64,
    slope: f64,
    level_variance: f64,
    covariance: f64,
    slope_variance: f64,
    /// Of the standardised errors of prediction.
    squares: f64,
    /// The logarithm of the product of their variances, and the factors that it lacks so far.
    log_product: f64,
    product: f64,
}

impl Filter {
    /// Forgets all before a sample `y` of this `noise` variance.
    fn restart(&mut self, y: f64, noise: f64) {
        self.level = y;
        self.slope = 0.0;
        self.level_variance = noise;
        self.covariance = 0.0;
        self.slope_variance = 0.0;
    }

    /// Takes the slope from the second sample of a segment.
    fn aim(&mut self, y: f64, noise: f64, elapsed: f64) {
        self.slope = (y - self.level) / elapsed;
        self.slope_variance = (self.level_variance + noise + self.level_step * elapsed)
            / (elapsed * elapsed)
            + self.slope_step * elapsed;
        self.covariance = noise / elapsed;
        self.level = y;
        self.level_variance = noise;
    }

    #[inline(always)]
    fn update(&mut self, y: f64, noise: f64, elapsed: f64) {
        let covariance = self.covariance + elapsed * self.slope_variance;
        let level_variance =
            self.level_variance + elapsed * (self.covariance + covariance + self.level_step);
        let error = y - self.level - elapsed * self.slope;
        let precision = (level_variance + noise).recip();
        self.level = y - noise * precision * error;
        self.slope += covariance * precision * error;
        self.level_variance = level_variance * noise * precision;
        self.covariance = covariance * noise * precision;
        self.slope_variance += elapsed * self.slope_step - covariance * covariance * precision;
        self.squares += error * error * precision;
        self.product *= level_variance + noise;
    }

    /// Takes the logarithm before the product can overflow.
    fn flush(&mut self) {
        self.log_product += std::mem::replace(&mut self.product, 1.0).ln();
    }
}

/// The least negative log-likelihood of one channel under these changes, and whether wandering is part of it.
fn surprise(
    samples: Samples<f64>,
    clock: Clock,
    starts: &[usize],
    has_slopes: bool,
) -> (f64, bool) {
    let slope_steps = &SLOPE_STEPS[..if has_slopes { SLOPE_STEPS.len() } else { 1 }];
    let with_slope_step = |&slope_step: &f64| {
        LEVEL_STEPS.map(|level_step| Filter {
            level_step,
            slope_step,
            product: 1.0,
            ..Filter::default()
        })
    };
    let mut filters: Vec<Filter> = slope_steps.iter().flat_map(with_slope_step).collect();
    let is_known = |i: &usize| samples.weight(*i) > 0.0;
    let count = (0..samples.len()).filter(is_known).count() as f64;
    let mean_weight = (0..samples.len()).map(|i| samples.weight(i)).sum::<f64>() / count;
    let mut predictions = 0usize;
    for range in pieces::ranges(starts, samples.len()) {
        let mut then = 0.0;
        for (seen, i) in range.filter(is_known).enumerate() {
            let y = samples.y[i];
            let noise = mean_weight / samples.weight(i);
            let elapsed = clock.at(i) - std::mem::replace(&mut then, clock.at(i));
            match seen {
                0 => filters
                    .iter_mut()
                    .for_each(|filter| filter.restart(y, noise)),
                1 if has_slopes => filters
                    .iter_mut()
                    .for_each(|filter| filter.aim(y, noise, elapsed.max(1e-3))),
                _ => {
                    vectorised(
                        #[inline(always)]
                        || {
                            filters
                                .iter_mut()
                                .for_each(|filter| filter.update(y, noise, elapsed))
                        },
                    );
                    predictions += 1;
                    if predictions.is_multiple_of(8) {
                        filters.iter_mut().for_each(Filter::flush);
                    }
                }
            }
        }
    }
    if predictions == 0 {
        return (f64::INFINITY, false);
    }
    let judge = |filter: &mut Filter| {
        filter.flush();
        let walks = f64::from(filter.level_step > 0.0) + f64::from(filter.slope_step > 0.0);
        let variance = (filter.squares / predictions as f64).max(f64::MIN_POSITIVE);
        (
            0.5 * (count * variance.ln() + filter.log_product + walks * count.ln()),
            walks > 0.0,
        )
    };
    filters
        .iter_mut()
        .map(judge)
        .fold((f64::INFINITY, false), |best, next| {
            if next.0 < best.0 { next } else { best }
        })
}

/// The same for all channels, with the cost of the changes.
fn score(segmenter: &Segmenter, starts: &[usize]) -> (f64, bool) {
    let has_slopes = segmenter.model == Model::Line;
    let changes = (starts.len() - 1) as f64;
    let parameters = (segmenter.channels.len() * (1 + usize::from(has_slopes))) as f64;
    let place = (segmenter.len() as f64 / changes.max(1.0)).ln();
    let of_changes = changes * (place + PARAMETER_COST * parameters);
    let each = segmenter
        .channels
        .iter()
        .map(|&samples| surprise(samples, segmenter.clock, starts, has_slopes));
    each.fold((of_changes, false), |sum, next| {
        (sum.0 + next.0, sum.1 || next.1)
    })
}

/// Schwarz's cost if all that one piece leaves were noise. A change that pays this stands out of any wandering.
fn highest_cost(segmenter: &Segmenter, variances: &[f64]) -> f64 {
    let spread = |(&samples, variance): (&Samples<f64>, &f64)| {
        let unit = if segmenter.is_joint { *variance } else { 1.0 };
        2.0 * samples.loss(&segmenter.fit(samples, &[0]).0) / unit
    };
    let total: f64 = segmenter.channels.iter().zip(variances).map(spread).sum();
    let len = segmenter.len() as f64;
    2.0 * len.ln() * total / len
}

/// A partition with fewer changes than `found`, if wandering explains the others better.
pub fn beyond(segmenter: &Segmenter, found: &Segmentation) -> Option<Segmentation> {
    if found.partition.starts.len() == 1 || found.jump_cost <= 0.0 {
        return None;
    }
    let (mut lowest, wanders) = score(segmenter, &found.partition.starts);
    if segmenter.model == Model::Level && !wanders {
        return None;
    }
    let unbroken = score(segmenter, &[0]).0;
    let highest_cost = highest_cost(segmenter, &found.variances);
    let mut jump_cost = found.jump_cost;
    let mut previous = found.partition.starts.clone();
    let mut best = None;
    let mut setbacks = 0;
    while jump_cost < highest_cost && previous.len() > 1 && (setbacks < 3 || unbroken < lowest) {
        jump_cost = highest_cost.min(2.0 * jump_cost);
        let partition = segmenter.partition(
            jump_cost,
            &found.variances,
            TRIAL_BUDGET,
            segmenter.watch.nested(),
        );
        if segmenter.watch.stopped().is_some() {
            break;
        }
        let is_last = jump_cost == highest_cost;
        if partition.starts == previous && !is_last {
            continue;
        }
        previous.clone_from(&partition.starts);
        let own = score(segmenter, &partition.starts).0;
        let value = if is_last { own.min(unbroken) } else { own };
        setbacks += 1;
        if value < lowest {
            lowest = value;
            setbacks = 0;
            best = Some(Segmentation {
                partition,
                has_settled: true,
                jump_cost,
                variances: found.variances.clone(),
            });
        }
    }
    best.filter(|best| best.partition.starts.len() < found.partition.starts.len())
}
