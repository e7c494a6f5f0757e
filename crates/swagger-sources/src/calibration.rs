//! What rough fits to a few frames show: the noise of the camera, and how common faint sources are.

use rayon::prelude::*;
use swagger_core::Watch;

use crate::camera::Sample;
use crate::field::{MODEL_ERROR, Settings};
use crate::locator::fit;
use crate::{Camera, Frame, Located, Locator, Result, Source};

/// They are judged on a square of this side, or as many pixels, from the middles of the first frames.
pub const SIDE: usize = 256;
/// The most rough fits, and the change of the variance and the cost, as a share, below which no more are made.
const ROUNDS: usize = 2;
const STEADY: f64 = 0.05;
/// The cost of a source where faint ones are rare: half the square of 4.9 standard deviations.
pub const COST: f64 = 12.0;
/// A source is faint below this many standard errors, and noise may add this share to the faint ones.
const FAINT: f64 = 20.0;
const FALSE_SHARE: f64 = 0.05;
/// A smooth Gaussian field has `PEAKS z exp(-z²/2)` peaks above `z` in each square of its full width.
const PEAKS: f64 = 0.176;
/// The flux of a Gaussian has the noise of this many such squares.
const NOISE_AREA: f64 = 2.27;
/// A pixel shows the noise if the error of the model is under this share of its variance.
const QUIET: f64 = 0.1;

fn middle(frame: &Frame) -> Frame {
    let (rows, cols) = (frame.rows.min(SIDE), frame.cols.min(SIDE));
    let (top, left) = ((frame.rows - rows) / 2, (frame.cols - cols) / 2);
    let line = |i: usize| &frame.values[(top + i) * frame.cols + left..][..cols];
    Frame {
        rows,
        cols,
        values: (0..rows).flat_map(line).copied().collect(),
    }
}

/// The noise around each pixel that no bright source lights, from second differences along both axes. Sources that were
/// missed are too smooth to reach those.
fn samples(part: &Frame, located: &Located, camera: Camera) -> Vec<Sample> {
    let (cols, residual) = (part.cols, &located.residual);
    let sample = |k: usize| {
        let across = |k: usize| residual[k - 1] - 2.0 * residual[k] + residual[k + 1];
        let bend = (across(k - cols) - 2.0 * across(k) + across(k + cols)) / 6.0;
        let level = part.values[k] - residual[k];
        let error = MODEL_ERROR * (level - located.background[k]);
        let is_quiet = error * error < QUIET * camera.variance(level);
        (bend.is_finite() && is_quiet).then_some((level, bend * bend))
    };
    let inner = (1..part.rows - 1).flat_map(|i| i * cols + 1..(i + 1) * cols - 1);
    inner.filter_map(sample).collect()
}

/// How many of the sources would be faint even with no neighbours.
fn faint_sources(part: &Frame, located: &Located, settings: Settings) -> usize {
    let is_faint = |source: &&Source| {
        let (i, j) = (
            (source.y.round() as usize).min(part.rows - 1),
            (source.x.round() as usize).min(part.cols - 1),
        );
        let variance = settings
            .camera
            .variance(located.background[i * part.cols + j]);
        source.flux < FAINT * (NOISE_AREA * variance).sqrt() * settings.psf.full_width
    };
    located.sources.iter().filter(is_faint).count()
}

/// The cost at which noise adds [`FALSE_SHARE`] to so many `faint` sources in an `area` of squared full widths.
fn cost_among(faint: usize, area: f64) -> f64 {
    let allowed = FALSE_SHARE * faint as f64 / area;
    let next = |cost: f64, _| {
        (PEAKS * (2.0 * cost).sqrt() / allowed)
            .ln()
            .clamp(2.0, COST)
    };
    if faint == 0 {
        COST
    } else {
        (0..4).fold(COST, next)
    }
}

impl<'a> Locator<'a> {
    /// The settings for a series that begins with these prepared `frames`.
    pub(crate) fn calibrated(&self, frames: &[Frame], watch: Watch) -> Result<Settings<'a>> {
        if let (Some(camera), Some(cost)) = (self.camera, self.cost) {
            return Ok(self.settings(camera, cost));
        }
        let parts: Vec<Frame> = frames.iter().map(middle).collect();
        let mut camera = self
            .camera
            .unwrap_or_else(|| Camera::guess(&parts, self.gain, self.bias));
        let pixels = parts
            .iter()
            .flat_map(|part| &part.values)
            .filter(|value| value.is_finite())
            .count();
        let area = pixels as f64 / self.psf.full_width.powi(2);
        let mut cost = self.cost.unwrap_or(COST);
        for _ in 0..ROUNDS {
            let rough = Settings {
                effort: 0.0,
                ..self.settings(camera, cost)
            };
            let fits: Vec<Located> = parts
                .par_iter()
                .map(|part| Ok(fit(part, rough, watch)?.0))
                .collect::<Result<_>>()?;
            let faint = parts
                .iter()
                .zip(&fits)
                .map(|(part, located)| faint_sources(part, located, rough))
                .sum();
            cost = self.cost.unwrap_or_else(|| cost_among(faint, area));
            let samples: Vec<Sample> = parts
                .iter()
                .zip(&fits)
                .flat_map(|(part, located)| samples(part, located, camera))
                .collect();
            let before = camera;
            camera = self
                .camera
                .unwrap_or_else(|| camera.refitted(&samples, self.gain, self.bias));
            let is_steady = |&(level, _): &Sample| {
                (camera.variance(level) / before.variance(level) - 1.0).abs() < STEADY
            };
            let is_settled =
                samples.iter().all(is_steady) && (cost / rough.cost - 1.0).abs() < STEADY;
            if is_settled || watch.stopped().is_some() {
                break;
            }
        }
        Ok(self.settings(camera, cost))
    }
}
