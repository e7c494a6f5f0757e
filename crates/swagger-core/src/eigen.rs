//! The smallest eigenvalue of a symmetric operator, by the Lanczos iteration.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::internal::vector::{add_scaled, dot, norm};

const MAX_STEPS: usize = 1 << 13;
/// Vector entries processed before five digits are accepted in place of thirteen.
const PATIENCE: usize = 20_000_000;

/// The smallest eigenvalue of the `len × len` operator `apply`.
///
/// Lanczos approaches it from above, so the last change is subtracted: a shift by the result errs toward convexity.
/// The extreme eigenvalue needs no reorthogonalisation, which keeps memory at three vectors.
/// `None` if it was `interrupted`.
pub fn smallest(
    len: usize,
    mut apply: impl FnMut(&[f64], &mut [f64]),
    interrupted: &dyn Fn() -> bool,
) -> Option<f64> {
    if len == 0 {
        return Some(0.0);
    }
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut current: Vec<f64> = (0..len).map(|_| rng.random_range(-1.0..1.0)).collect();
    let mut previous = vec![0.0; len];
    let mut next = vec![0.0; len];
    let mut length = norm(&current);
    let mut diagonal = Vec::new();
    let mut beside = Vec::new();
    let mut scale = 0.0f64;
    let mut earlier = f64::INFINITY;
    while !interrupted() {
        current.iter_mut().for_each(|v| *v /= length);
        apply(&current, &mut next);
        let coupling = if diagonal.is_empty() { 0.0 } else { length };
        add_scaled(&mut next, -coupling, &previous);
        let alpha = dot(&next, &current);
        add_scaled(&mut next, -alpha, &current);
        diagonal.push(alpha);
        beside.push(coupling);
        length = norm(&next);
        scale = scale.max(alpha.abs() + coupling + length);
        let steps = diagonal.len();
        if length <= 1e-14 * scale || !length.is_finite() {
            return Some(smallest_of_tridiagonal(&diagonal, &beside, scale));
        }
        if steps >= 16 && steps.is_power_of_two() {
            let estimate = smallest_of_tridiagonal(&diagonal, &beside, scale);
            let change = (earlier - estimate).abs();
            let tolerance = if steps * len > PATIENCE { 1e-5 } else { 1e-13 };
            if change <= tolerance * scale || steps >= MAX_STEPS {
                return Some(estimate - change);
            }
            earlier = estimate;
        }
        std::mem::swap(&mut previous, &mut current);
        std::mem::swap(&mut current, &mut next);
    }
    None
}

/// Bisects on whether `T - shift·I` is positive definite.
fn smallest_of_tridiagonal(diagonal: &[f64], beside: &[f64], bound: f64) -> f64 {
    let mut low = -bound;
    let mut high = bound;
    for _ in 0..60 {
        let shift = 0.5 * (low + high);
        let mut pivot = 1.0;
        let definite = diagonal.iter().zip(beside).all(|(d, b)| {
            pivot = d - shift - b * b / pivot;
            pivot > 0.0
        });
        if definite { low = shift } else { high = shift }
    }
    low
}
