//! The noise of a pixel, as a function of its expected count.

use swagger_core::internal::vector::quantile;

use crate::Frame;

/// Squared residuals above this many variances are misfit, not noise.
const OUTLYING: f64 = 16.0;
/// A slope is believed from this many standard errors on.
const SIGNIFICANT: f64 = 4.0;
/// Noise beyond that of the photons counts from this share of theirs on.
const EXCESS: f64 = 0.15;

/// A pixel that expects `μ` counts has the variance `(μ - bias) / gain + floor`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Camera {
    /// Photons for each count; infinite if the noise does not grow with the light.
    pub gain: f64,
    /// The counts of no light. If it was estimated, it is lowered by what stands for the read noise.
    pub bias: f64,
    /// The variance at no light.
    pub floor: f64,
}

/// What a fit expects of a pixel, and the square of what it leaves.
pub type Sample = (f64, f64);

/// The variance of the noise in the quieter parts of `frames`, from second differences; never quite zero.
fn typical_variance(frames: &[Frame]) -> f64 {
    let bends = frames.iter().flat_map(|frame| {
        let cols = frame.cols;
        frame
            .values
            .windows(cols + 2)
            .map(move |w| w[0] - w[1] - w[cols] + w[cols + 1])
    });
    let mut squares: Vec<f64> = bends
        .filter(|bend| bend.is_finite())
        .map(|bend| bend * bend / 4.0)
        .collect();
    // A mean of the smaller ones, since whole counts make any one quantile coarse.
    let limit = quantile(&mut squares, 0.8);
    squares.retain(|&square| square <= limit);
    let variance = squares.iter().sum::<f64>() / squares.len().max(1) as f64 / 0.438;
    let largest = frames
        .iter()
        .flat_map(|frame| &frame.values)
        .filter(|value| value.is_finite())
        .fold(0.0, |largest, value| value.abs().max(largest));
    variance.max((1e-6 * largest).powi(2)).max(1e-200)
}

impl Camera {
    /// A camera with these fields, such as one that an earlier run measured.
    pub fn new(gain: f64, bias: f64, floor: f64) -> Self {
        Self { gain, bias, floor }
    }

    /// The variance of a pixel that expects this many counts. Half a photon is the least that is expected.
    #[inline]
    pub fn variance(self, expected: f64) -> f64 {
        let step = self.gain.recip();
        (expected - self.bias).max(0.5 * step) * step + self.floor
    }

    /// A guess that needs no fit, from what is known of the `gain` and the `bias`.
    pub(crate) fn guess(frames: &[Frame], gain: Option<f64>, bias: Option<f64>) -> Self {
        let variance = typical_variance(frames);
        let mut values: Vec<f64> = frames
            .iter()
            .flat_map(|frame| &frame.values)
            .copied()
            .filter(|value| value.is_finite())
            .collect();
        let level = quantile(&mut values, 0.4);
        match (gain, bias) {
            (Some(gain), Some(bias)) => Self {
                gain,
                bias,
                floor: 0.0,
            },
            (Some(gain), None) => Self {
                gain,
                bias: level - gain * variance,
                floor: 0.0,
            },
            (None, Some(bias)) if level > bias => Self {
                gain: (level - bias) / variance,
                bias,
                floor: 0.0,
            },
            _ => Self {
                gain: f64::INFINITY,
                bias: bias.unwrap_or(0.0),
                floor: variance,
            },
        }
    }

    /// Fits what is not known to the `samples`, by weighted least squares on the squared residuals.
    pub(crate) fn refitted(
        mut self,
        samples: &[Sample],
        gain: Option<f64>,
        bias: Option<f64>,
    ) -> Self {
        let least = 1e-2 * self.variance(self.bias);
        for _ in 0..6 {
            let weighted = samples
                .iter()
                .map(|&(level, square)| (level, square, self.variance(level)))
                .map(|(level, square, variance)| {
                    (level, square.min(OUTLYING * variance), variance.powi(-2))
                });
            let total: f64 = weighted.clone().map(|(.., weight)| weight).sum();
            if !total.is_normal() {
                break;
            }
            let mean = |of: &dyn Fn(f64, f64) -> f64| {
                weighted
                    .clone()
                    .map(|(level, square, weight)| weight / total * of(level, square))
                    .sum::<f64>()
            };
            let (level, variance) = (
                mean(&|level, _| level),
                mean(&|_, square| square).max(least),
            );
            let spread = mean(&|own, _| (own - level).powi(2));
            let slope = mean(&|own, square| (own - level) * square) / spread;
            self = match (gain, bias) {
                (Some(gain), Some(bias)) => {
                    let photons = Self {
                        gain,
                        bias,
                        floor: 0.0,
                    }
                    .variance(level);
                    Self {
                        gain,
                        bias,
                        floor: if variance > (1.0 + EXCESS) * photons {
                            variance - photons
                        } else {
                            0.0
                        },
                    }
                }
                (Some(gain), None) => Self::through(gain, level, variance),
                (None, Some(bias)) if level > bias => Self {
                    gain: (level - bias) / variance,
                    bias,
                    floor: 0.0,
                },
                (None, None) if slope > SIGNIFICANT * (2.0 / (total * spread)).sqrt() => {
                    Self::through(slope.recip(), level, variance)
                }
                _ => Self {
                    gain: f64::INFINITY,
                    bias: bias.unwrap_or(0.0),
                    floor: variance,
                },
            };
        }
        self
    }

    /// The line of this `gain` through a `variance` at a `level`.
    fn through(gain: f64, level: f64, variance: f64) -> Self {
        Self {
            gain,
            bias: level - gain * variance,
            floor: 0.0,
        }
    }
}
