//! An image problem in the solver's units, whatever its data came from.

use super::misfit::Misfit;
use super::units::Units;
use crate::Operator;
use crate::grid::Grid;
use crate::operators::Kernel;

/// The noise that is assumed at least, as a share of the contrast.
pub const LEAST_NOISE: f64 = 5e-4;

pub fn plausible_noise(sigma: f64) -> f64 {
    sigma.clamp(LEAST_NOISE, 1e3)
}

pub struct Task<'a> {
    /// That of the result.
    pub grid: Grid,
    pub model: Model<'a>,
    pub misfit: Misfit,
    pub units: Units,
    /// The standard deviation of the noise, if it is known before the solve.
    pub sigma: Option<f64>,
}

/// A.
pub enum Model<'a> {
    Camera(Camera),
    Linear(Linear<'a>),
}

/// A blur and then block means, each only if present.
pub struct Camera {
    /// The grid of the data.
    pub frame: Grid,
    /// It sums to 1.
    pub kernel: Option<Kernel>,
    pub upscale: usize,
}

/// The user's own A, scaled so that its columns have a mean squared length of 1 under the weights.
pub struct Linear<'a> {
    pub a: &'a dyn Operator<f32>,
    /// The factor on μ for each row. It evens out rows of different lengths and weights.
    pub ties: Vec<f32>,
    /// Whether each measurement shows any noise. One that is exactly zero was set so, or counted no photon.
    pub is_noisy: Vec<bool>,
    /// Roughly `AᵀA` under the ties, in the cosine basis.
    pub response: Vec<f32>,
    /// A rough image of each channel, by least squares.
    pub guess: Vec<Vec<f32>>,
}

impl Task<'_> {
    pub fn camera(&self) -> Option<&Camera> {
        match &self.model {
            Model::Camera(camera) => Some(camera),
            Model::Linear(_) => None,
        }
    }

    pub fn kernel(&self) -> Option<&Kernel> {
        self.camera()?.kernel.as_ref()
    }

    /// The channels that look most like the result before it is found, and their grid.
    pub fn picture(&self) -> (&[Vec<f32>], Grid) {
        match &self.model {
            Model::Camera(camera) => (&self.misfit.data, camera.frame),
            Model::Linear(linear) => (&linear.guess, self.grid),
        }
    }
}
