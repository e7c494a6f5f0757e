//! Non-negative unknowns that sum to one, as a problem without that sum.
//!
//! On the simplex `Ax - y = (A - y1ᵀ)x`. With `u = tx`, the least over `t` of `‖(A - y1ᵀ)u‖² + w(1ᵀu - 1)²` is `wf / (w + f)`,
//! which rises with `f = ‖Ax - y‖²`. So both have the same best support under any structure, and `x = u / 1ᵀu` exactly.
//! A sum of at most one gets a further column of zeros, the shade.

use super::outcome::{Bound, Outcome};

/// `‖(A - y1ᵀ)u‖² + w(1ᵀu - 1)²`. It does best with a `w` that is at least `f`, but not far above it.
#[derive(Clone, Copy)]
pub struct Simplex {
    pub weight: f64,
}

impl Simplex {
    /// `w` is the least of the columns' squared `distances` to `y`, each of which bounds `f`; but at least `least`.
    pub fn new(distances: impl Iterator<Item = f64>, least: f64) -> Self {
        let weights = distances.map(|distance| distance.max(least));
        Self {
            weight: weights
                .filter(|&weight| weight > 0.0)
                .reduce(f64::min)
                .unwrap_or(1.0),
        }
    }

    /// The target, where A has this many `rows`.
    pub fn target(self, rows: usize) -> Vec<f64> {
        let mut target = vec![0.0; rows + 1];
        target[rows] = self.weight.sqrt();
        target
    }

    /// Turns the `outcome` in `u`, which is not zero, into that in the `len` unknowns.
    pub fn restore(self, mut outcome: Outcome, len: usize) -> Outcome {
        let total: f64 = outcome.x.iter().sum();
        outcome.x.truncate(len);
        outcome.x.iter_mut().for_each(|t| *t /= total);
        outcome.vanishing.clear();
        let restored = |half: f64| half / (1.0 - 2.0 * half / self.weight).max(f64::EPSILON);
        let value = restored(outcome.bound.value);
        outcome.bound = Bound {
            value,
            error: value - restored(outcome.bound.lower()),
        };
        outcome
    }
}
