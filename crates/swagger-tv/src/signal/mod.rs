//! Piecewise-constant signals.

mod denoiser;
mod jump_cost;
mod partition;
mod recovery;
mod reweighted;
mod taut_string;
mod total_variation;

pub use denoiser::{Denoised, Denoiser, Segment};
pub use recovery::Recovery;

use crate::Real;

/// Observations with their weights. A sample of weight zero is never read, so it may be NaN.
#[derive(Clone, Copy)]
struct Samples<'a, T> {
    y: &'a [T],
    weights: Option<&'a [f64]>,
}

impl<T: Real> Samples<'_, T> {
    fn len(&self) -> usize {
        self.y.len()
    }

    #[inline(always)]
    fn weight(&self, i: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[i])
    }

    /// `½ Σ wᵢ (xᵢ - yᵢ)²`.
    fn loss<U: Real>(&self, x: &[U]) -> f64 {
        let Some(weights) = self.weights else {
            return swagger_core::internal::vector::sum_pairs(x, self.y, |x, y| {
                0.5 * (x - y) * (x - y)
            });
        };
        let terms = x.iter().zip(self.y).zip(weights).filter(|(_, w)| **w > 0.0);
        terms.fold(0.0, |sum, ((x, y), w)| {
            sum + 0.5 * w * (x.wide() - y.wide()).powi(2)
        })
    }
}
