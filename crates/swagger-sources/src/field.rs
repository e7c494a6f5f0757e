//! One tile of a frame, with its model so far.

use swagger_core::ImageConvolution;

use crate::background::Cells;
use crate::neighbours::Neighbours;
use crate::{Camera, Frame, Psf, Source};

/// The share of a source's light by which its model may be wrong in any pixel.
pub const MODEL_ERROR: f64 = 0.02;
/// The same as the background sees it, which so rests on the pixels between the sources.
const BACKGROUND_ERROR: f64 = 1.0;

/// What holds for every tile.
#[derive(Clone, Copy)]
pub struct Settings<'a> {
    pub psf: &'a Psf,
    pub camera: Camera,
    pub min_distance: f64,
    pub cost: f64,
    pub effort: f64,
    pub seed: u64,
}

pub struct Field<'a> {
    pub settings: Settings<'a>,
    pub frame: Frame,
    pub background: Vec<f64>,
    /// What the sources give each pixel.
    pub light: Vec<f64>,
    /// One over each pixel's variance; zero where it has no data, and then its value is zero too.
    pub weights: Vec<f64>,
    /// One that has been removed has no flux.
    pub sources: Vec<Source>,
    /// For each source, whether it or its surroundings have changed since it was fitted.
    pub is_stale: Vec<bool>,
}

impl<'a> Field<'a> {
    pub fn new(settings: Settings<'a>, mut frame: Frame) -> Self {
        let mut background = vec![0.0; frame.values.len()];
        Cells::new(frame.rows, frame.cols, settings.psf.full_width)
            .below(&frame.values, &mut background);
        let weights = frame
            .values
            .iter()
            .map(|value| f64::from(value.is_finite()))
            .collect();
        frame
            .values
            .iter_mut()
            .filter(|value| !value.is_finite())
            .for_each(|value| *value = 0.0);
        // A low quantile lies about half a deviation below the mean. Until there is a model, the data stand in for it.
        background
            .iter_mut()
            .for_each(|level| *level += 0.5 * settings.camera.variance(*level).sqrt());
        let light = frame
            .values
            .iter()
            .zip(&background)
            .map(|(value, level)| {
                (value - level - 3.0 * settings.camera.variance(*level).sqrt()).max(0.0)
            })
            .collect();
        let mut field = Self {
            settings,
            frame,
            background,
            light,
            weights,
            sources: Vec::new(),
            is_stale: Vec::new(),
        };
        field.reweigh();
        field.light.fill(0.0);
        field
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.frame.rows, self.frame.cols)
    }

    #[inline]
    pub fn residual(&self, pixel: usize) -> f64 {
        self.frame.values[pixel] - self.background[pixel] - self.light[pixel]
    }

    /// The blur of the core on a grid this much finer, for a patch of this `shape`.
    pub fn blur(&self, shape: (usize, usize), sampling: usize) -> crate::Result<ImageConvolution> {
        let (kernel, side) = self.settings.psf.kernel(sampling);
        ImageConvolution::new(&kernel, (side, side), shape, sampling)
    }

    pub fn neighbours(&self) -> Neighbours {
        Neighbours::new(
            &self.sources,
            self.shape(),
            2.0 * self.settings.psf.full_width,
        )
    }

    pub fn add(&mut self, source: Source) {
        self.sources.push(Source {
            flux: 0.0,
            ..source
        });
        self.is_stale.push(true);
        self.set(self.sources.len() - 1, source);
    }

    /// Puts `new` in the place of source `index`.
    pub fn set(&mut self, index: usize, new: Source) {
        let (old, shape) = (
            std::mem::replace(&mut self.sources[index], new),
            self.shape(),
        );
        for (source, sign) in [(old, -1.0), (new, 1.0)]
            .into_iter()
            .filter(|(source, _)| source.flux != 0.0)
        {
            self.settings.psf.stamp.add(
                source.x,
                source.y,
                sign * source.flux,
                shape,
                &mut self.light,
            );
        }
    }

    pub fn remove(&mut self, index: usize) {
        self.set(
            index,
            Source {
                flux: 0.0,
                ..self.sources[index]
            },
        );
    }

    /// Forgets the sources that were removed.
    pub fn compact(&mut self) {
        let mut kept = self.sources.iter().map(|source| source.flux > 0.0);
        self.is_stale.retain(|_| kept.next() == Some(true));
        self.sources.retain(|source| source.flux > 0.0);
    }

    pub fn reweigh(&mut self) {
        let camera = self.settings.camera;

        for ((weight, level), light) in self
            .weights
            .iter_mut()
            .zip(&self.background)
            .zip(&self.light)
        {
            *weight = f64::from(*weight > 0.0)
                / (camera.variance(level + light) + (MODEL_ERROR * light).powi(2));
        }
    }

    /// Fits the background to what the sources leave, and the weights to the model.
    /// Returns how far it moved, as a root mean square in standard deviations.
    pub fn refresh(&mut self) -> f64 {
        let (camera, mut background) = (self.settings.camera, vec![0.0; self.background.len()]);

        let pixel = |k: usize| {
            let variance = camera.variance(self.background[k] + self.light[k])
                + (BACKGROUND_ERROR * self.light[k]).powi(2);
            // What is far off is a source that is still to be found.
            let limit = 3.5 * variance.sqrt();
            (
                f64::from(self.weights[k] > 0.0) / variance,
                self.background[k] + self.residual(k).clamp(-limit, limit),
            )
        };
        Cells::new(
            self.frame.rows,
            self.frame.cols,
            self.settings.psf.full_width,
        )
        .through(pixel, &mut background);
        let square = |k: usize| self.weights[k] * (background[k] - self.background[k]).powi(2);
        let moved = (0..background.len()).map(square).sum::<f64>() / background.len() as f64;
        self.background = background;
        self.reweigh();
        moved.sqrt()
    }
}
