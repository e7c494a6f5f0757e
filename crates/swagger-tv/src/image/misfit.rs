//! The data and their loss, in the solver's units.

use swagger_core::internal::vector::sum_pairs;

use super::units::Units;
use crate::Loss;

/// The loss of one sample.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PixelLoss {
    Squares,
    Huber(f32),
    /// Half the deviance of rates that are zero at `black`, times `weight`.
    Poisson {
        black: f32,
        weight: f32,
    },
}

impl PixelLoss {
    pub fn value(self, fit: f64, y: f64) -> f64 {
        let error = (fit - y).abs();
        match self {
            Self::Huber(delta) if error > delta.into() => {
                f64::from(delta) * (error - 0.5 * f64::from(delta))
            }
            Self::Squares | Self::Huber(_) => 0.5 * error * error,
            Self::Poisson { black, weight } => {
                let rate = (fit - f64::from(black)).max(1e-9);
                let count = (y - f64::from(black)).max(1e-30);
                f64::from(weight) * (rate - count + count * (count / rate).ln())
            }
        }
    }

    /// The `v` that minimises `step` times the loss plus `½ (v - target)²`.
    #[inline(always)]
    pub fn prox(self, target: f32, y: f32, step: f32) -> f32 {
        let squares = (y - target) * step / (1.0 + step);
        match self {
            Self::Squares => target + squares,
            Self::Huber(delta) => target + squares.max(-delta * step).min(delta * step),
            // A sample that does not count does not hold its rate above zero either.
            Self::Poisson { .. } if step == 0.0 => target,
            Self::Poisson { black, weight } => {
                let half = 0.5 * (target - black - weight * step);
                let product = weight * step * (y - black).max(0.0);
                let root = (half * half + product).sqrt();
                let rate = if half < 0.0 {
                    product / (root - half)
                } else {
                    half + root
                };
                black + rate
            }
        }
    }

    /// What an error tells of the noise's variance. Huber's loss takes a large one for an outlier.
    fn variance(self, fit: f64, y: f64) -> f64 {
        match self {
            Self::Huber(delta) => (fit - y).abs().min(delta.into()).powi(2),
            _ => 2.0 * self.value(fit, y),
        }
    }
}

/// `Σ weight · loss(fit, y)`, over all channels.
#[derive(Clone)]
pub struct Misfit {
    /// One vector for each channel.
    pub data: Vec<Vec<f32>>,
    /// One for each sample of a channel. Those that are not zero have a mean of 1.
    pub weights: Option<Vec<f32>>,
    pub loss: PixelLoss,
}

impl Misfit {
    /// `data` are in `units` already. The weights and the loss are rescaled, and `units` follows them.
    pub fn new(
        data: Vec<Vec<f32>>,
        weights: Option<&[f64]>,
        loss: Option<Loss>,
        units: &mut Units,
    ) -> Self {
        let weights = weights.map(|weights| {
            let counted = weights.iter().filter(|&&weight| weight > 0.0).count();
            let mean: f64 = weights.iter().map(|weight| weight / counted as f64).sum();
            units.energy *= mean;
            units.noise *= mean.sqrt();
            weights
                .iter()
                .map(|weight| (weight / mean) as f32)
                .collect()
        });
        let mut misfit = Self {
            data,
            weights,
            loss: PixelLoss::Squares,
        };
        if let Some(Loss::Huber(delta)) = loss {
            misfit.loss = PixelLoss::Huber((delta / units.data).min(1e6) as f32);
        } else if loss == Some(Loss::Poisson) {
            // Weighted so that its curvature is 1 at the brightness of a typical photon.
            let black = -units.centre / units.contrast;
            let moment = |power: i32| {
                let term = |_, y: f64| (y - black).max(1e-9).powi(power);
                let channels = misfit.data.iter().enumerate();
                channels.map(|(c, y)| misfit.sum(c, y, term)).sum::<f64>()
            };
            let weight = moment(2) / moment(1);
            units.energy /= weight * units.data;
            misfit.loss = PixelLoss::Poisson {
                black: black as f32,
                weight: weight as f32,
            };
        }
        misfit
    }

    /// Whether it is `½‖fit - y‖²`.
    pub fn is_plain(&self) -> bool {
        self.loss == PixelLoss::Squares && self.weights.is_none()
    }

    /// Whether sample `k` has any weight.
    pub fn counts(&self, k: usize) -> bool {
        self.weights.as_ref().is_none_or(|weights| weights[k] > 0.0)
    }

    /// The number of such samples in a channel.
    pub fn count(&self) -> usize {
        (0..self.data[0].len()).filter(|&k| self.counts(k)).count()
    }

    /// Their share of all samples.
    pub fn coverage(&self) -> f64 {
        self.count() as f64 / self.data[0].len() as f64
    }

    /// `Σ weight · term(fit, y)` in channel `c`.
    fn sum(&self, c: usize, fit: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
        let Some(weights) = &self.weights else {
            return sum_pairs(fit, &self.data[c], term);
        };
        let samples = fit.iter().zip(&self.data[c]).zip(weights);
        samples
            .map(|((&fit, &y), &weight)| f64::from(weight) * term(fit.into(), y.into()))
            .sum()
    }

    /// The value in channel `c`.
    pub fn value(&self, c: usize, fit: &[f32]) -> f64 {
        self.sum(c, fit, |fit, y| self.loss.value(fit, y))
    }

    /// The sum of the squared errors in channel `c`, as far as they are noise.
    pub fn power(&self, c: usize, fit: &[f32]) -> f64 {
        self.sum(c, fit, |fit, y| self.loss.variance(fit, y))
    }

    /// `weight · (fit - y)` in channel `c`.
    pub fn weighted_errors(&self, c: usize, mut fit: Vec<f32>) -> Vec<f32> {
        for (fit, y) in fit.iter_mut().zip(&self.data[c]) {
            *fit -= y;
        }
        self.weighted(fit)
    }

    pub fn weighted(&self, mut values: Vec<f32>) -> Vec<f32> {
        for (value, weight) in values.iter_mut().zip(self.weights.iter().flatten()) {
            *value *= weight;
        }
        values
    }
}
