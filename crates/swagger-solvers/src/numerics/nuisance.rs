//! The directions in `x` that change no entry of `z`. They cost nothing, so they are projected out.

use swagger_core::internal::vector::{add_scaled, dot, norm};

use crate::numerics::qr::ThinQr;

/// A direction whose image is this much smaller than its terms is one that the data do not see.
const UNSEEN: f64 = 1e-13;

#[derive(Default)]
pub struct Nuisance {
    /// Of the directions' images under `W^½ A`.
    pub qr: ThinQr,
    directions: Vec<Vec<f64>>,
}

impl Nuisance {
    /// Adds a direction with its `image`, whose terms have about this `size`.
    pub fn push(&mut self, direction: &[f64], image: &[f64], size: f64) {
        let length = norm(image);
        let unit = |values: &[f64]| -> Vec<f64> { values.iter().map(|v| v / length).collect() };
        if length > UNSEEN * size && self.qr.push(&unit(image)).1 {
            self.directions.push(unit(direction));
        }
    }

    /// Removes from `image` what the directions explain, and returns that in orthonormal coordinates.
    pub fn remove(&self, image: &mut [f64]) -> Vec<f64> {
        let coordinates = self.qr.coordinates(image);
        self.qr.subtract(&coordinates, image);
        coordinates
    }

    /// The linear function `gradientᵀx`, in those coordinates.
    pub fn restrict(&self, gradient: &[f64]) -> Vec<f64> {
        let mut coordinates: Vec<f64> = self
            .directions
            .iter()
            .map(|direction| dot(direction, gradient))
            .collect();
        self.qr.solve_transposed(&mut coordinates);
        coordinates
    }

    /// Adds to `x` the direction whose image has these `coordinates`.
    pub fn add_to(&self, x: &mut [f64], mut coordinates: Vec<f64>) {
        self.qr.solve(&mut coordinates);
        for (direction, share) in self.directions.iter().zip(coordinates) {
            add_scaled(x, share, direction);
        }
    }
}
