//! Preconditioned conjugate gradients. The residual is the negative gradient.

use super::vector::{add_scaled, dot};
use crate::Real;

/// A smooth convex function, as conjugate gradients need it.
pub trait Function<T> {
    /// Whether successive residuals are orthogonal, as for a quadratic with exact products. If not, Polak and
    /// Ribière's formula allows for their overlap.
    const HAS_EXACT_RESIDUALS: bool;

    fn is_done(&self, residual: &[T]) -> bool;

    /// Applies an approximate inverse of the Hessian.
    fn precondition(&mut self, _residual: &mut [T]) {}

    /// The step from `x` to the minimum along `direction`, or `None` if there is none. It moves `residual` there.
    /// `energy` is the residual times its preconditioned self.
    fn line_minimum(
        &mut self,
        x: &[T],
        direction: &[T],
        energy: f64,
        residual: &mut [T],
    ) -> Option<f64>;
}

/// Moves `x` and its `residual` toward the minimum of `f`.
pub fn minimise<T: Real, F: Function<T>>(
    f: &mut F,
    x: &mut [T],
    residual: &mut [T],
    max_iterations: usize,
) {
    let mut direction = Vec::new();
    let mut last_residual = Vec::new();
    let mut last_energy = 0.0;
    for iteration in 0..max_iterations {
        if f.is_done(residual) {
            return;
        }
        let mut next = residual.to_vec();
        f.precondition(&mut next);
        let energy = dot(residual, &next);
        if iteration > 0 {
            let overlap = if F::HAS_EXACT_RESIDUALS {
                0.0
            } else {
                dot::<T, T>(&last_residual, &next)
            };
            add_scaled(
                &mut next,
                ((energy - overlap) / last_energy).max(0.0),
                &direction,
            );
        }
        direction = next;
        last_energy = energy;
        if !F::HAS_EXACT_RESIDUALS {
            last_residual = residual.to_vec();
        }
        let Some(step) = f.line_minimum(x, &direction, energy, residual) else {
            return;
        };
        add_scaled(x, step, &direction);
    }
}
