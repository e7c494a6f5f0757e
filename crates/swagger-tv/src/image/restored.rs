//! The result of an image problem, and the way back to the user's units.

use rayon::prelude::*;

use super::Image;
use super::schedule::Finished;
use super::settings::Settings;
use super::task::Task;
use crate::operators::Border;
use crate::{Error, Note, Real, Result, Status};

/// A restored image and the settings that made it, in the units of the input.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Restored<T> {
    /// The estimate. It is within the bounds, and not clipped otherwise.
    pub image: Image<T>,
    /// The standard deviation of the noise, as given or estimated. For measurements with a given weight, it is the
    /// root mean square of the residual.
    pub noise: f64,
    /// The levels in rising order, as given or estimated; none unless they were asked for.
    pub levels: Vec<f64>,
    /// For each pixel, the index of its level.
    pub labels: Vec<u8>,
    /// The weight of total variation.
    pub tv: f64,
    /// The knee of total variation; infinite if it is plain.
    pub knee: f64,
    /// Whether total variation is isotropic.
    pub isotropic: bool,
    /// The weight of LN-TV.
    pub lambda: f64,
    /// The exponent of LN-TV.
    pub kappa: f64,
    /// Whether edges were allowed a grey pixel; see [`Prior::grey_edges`](crate::Prior::grey_edges).
    pub grey_edges: bool,
    /// The number of wild pixels that the default replaced by their neighbours' median.
    pub outliers: usize,
    /// Whether the result swings far beyond the range of the data both ways. It is then never called converged.
    pub has_blown_up: bool,
    /// The border of the blur.
    pub border: Border,
    /// The objective of [`Restorer`](crate::Restorer) at `image`. With open borders it includes the margin beyond the frame.
    pub objective: f64,
    /// The rounds that were run.
    pub iterations: usize,
    /// Why the method stopped.
    pub status: Status,
    /// What the defaults chose, reasons to doubt the result, and options that had no effect.
    pub notes: Vec<Note>,
}

impl<T: Real> Restored<T> {
    pub(super) fn new(settings: &Settings, task: &Task, finished: Finished) -> Result<Self> {
        let Finished { x, prior, .. } = &finished;
        let (units, grid) = (task.units, task.grid);
        if !finished.objective.is_finite() {
            return Err(Error::Overflow {
                cause: "a weight or a bound is too large for the contrast of the image",
            });
        }
        let (low, high) = settings.bounds.interval();
        let [lowest, highest] = [low, high].map(|bound| units.to_solver(bound));
        // A value on a bound is that bound exactly, whatever the rounding of the units.
        let within_bounds = |x: f32| match x {
            _ if x <= lowest && low.is_finite() => low,
            _ if x >= highest && high.is_finite() => high,
            _ => units.to_user(x).clamp(low, high),
        };
        let mut levels = settings.bounds.sorted_levels();
        if levels.is_empty() {
            let estimated = finished.levels.iter();
            levels.extend(estimated.map(|&level| within_bounds(level)));
        }
        let starts: Vec<usize> = finished.grid.starts_of(grid, finished.origin).collect();
        let labels = starts.iter().filter(|_| !levels.is_empty());
        let labels: Vec<u8> = labels
            .flat_map(|&start| &finished.labels[start..][..grid.cols])
            .copied()
            .collect();
        let mut values = vec![T::zero(); grid.len() * x.len()];
        let lines = values.par_chunks_mut(grid.cols).enumerate();
        lines
            .with_min_len(grid.lines_per_job())
            .for_each(|(i, line)| {
                let x = &x[i / grid.lines()][starts[i % grid.lines()]..];
                for (value, &x) in line.iter_mut().zip(x) {
                    *value = T::of(within_bounds(x));
                }
            });
        for (value, &label) in values.iter_mut().zip(&labels) {
            *value = T::of(levels[usize::from(label)]);
        }
        let given = settings.prior;
        Ok(Self {
            image: Image::volume(grid.planes, grid.rows, grid.cols, x.len(), values)?,
            noise: settings.noise.unwrap_or(finished.sigma * units.noise),
            levels,
            labels,
            tv: given.tv.unwrap_or(f64::from(prior.tv) * units.of_tv()),
            knee: given.knee.unwrap_or(f64::from(prior.knee) * units.slope),
            isotropic: prior.isotropic,
            lambda: given
                .lambda
                .unwrap_or(f64::from(prior.lambda) * units.of_lambda(given.exponent())),
            kappa: given.exponent(),
            grey_edges: prior.grey_edges,
            outliers: 0,
            has_blown_up: false,
            border: finished.border,
            objective: finished.objective * units.energy,
            iterations: finished.iterations,
            status: finished.status,
            notes: Vec::new(),
        })
    }
}
