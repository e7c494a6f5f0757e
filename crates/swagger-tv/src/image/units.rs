//! The solver works in `f32`, on an image of unit contrast. These are its units in the user's.

use super::{Image, noise};
use crate::Real;

#[derive(Debug, Clone, Copy)]
pub struct Units {
    /// A pixel is `centre + contrast · x`.
    pub centre: f64,
    pub contrast: f64,
    /// The unit of a difference: the contrast over the finest spacing.
    pub slope: f64,
    /// The unit of the data.
    pub data: f64,
    /// The unit of the noise, in a sample of weight 1.
    pub noise: f64,
    /// The unit of the objective.
    pub energy: f64,
}

impl Units {
    /// For an A that multiplies by `gain`.
    pub fn new(centre: f64, contrast: f64, gain: f64, finest_spacing: f64) -> Self {
        let data = gain * contrast;
        Self {
            centre,
            contrast,
            slope: contrast / finest_spacing,
            data,
            noise: data,
            energy: data * data,
        }
    }

    pub fn of_image<T: Real>(
        image: &Image<T>,
        known: Option<&[bool]>,
        finest_spacing: f64,
    ) -> Self {
        let (centre, contrast) = noise::centre_and_contrast(image, known);
        Self::new(centre, contrast, 1.0, finest_spacing)
    }

    pub fn of_tv(&self) -> f64 {
        self.energy / self.slope
    }

    pub fn of_lambda(&self, kappa: f64) -> f64 {
        self.energy / self.slope.powf(2.0 * kappa)
    }

    /// Far-off values stay within the range whose squares `f32` can hold.
    pub fn to_solver(self, value: f64) -> f32 {
        ((value - self.centre) / self.contrast).clamp(-1e12, 1e12) as f32
    }

    pub fn to_user(self, x: f32) -> f64 {
        self.centre + self.contrast * f64::from(x)
    }

    /// The channels of `values`, each of `len` pixels, with zero for those that are not `known`.
    pub fn scaled<T: Real>(
        &self,
        values: &[T],
        len: usize,
        known: Option<&[bool]>,
    ) -> Vec<Vec<f32>> {
        let scaled = |(k, value): (usize, &T)| match known.is_none_or(|known| known[k]) {
            true => self.to_solver(value.wide()),
            false => 0.0,
        };
        let channel = |channel: &[T]| channel.iter().enumerate().map(scaled).collect();
        values.chunks(len).map(channel).collect()
    }
}
