//! The convex problem behind every support: `f(x)` plus a cost on each entry of `z = Bx` that is linear on either side
//! of zero. An infinite slope forbids that side.
//!
//! Its methods factor the problem, so neither units nor conditioning mislead them, and they stop on a gap in the
//! objective. They refit supports, finish what coordinate descent cannot, and audit the gradient methods.

mod active_set;
mod budget;
mod face;
mod interior_point;
mod reweighting;

pub use budget::Budget;
pub use face::project;
pub use reweighting::descend;

use crate::Status;
use crate::control::Watch;
use crate::numerics::design::Design;
use crate::numerics::sparse_rows::SparseRows;
use crate::objective::{FORBIDDEN, LinearModel, Slopes, Stack, side};
use crate::solution::Outcome;

/// A point `x` with its `z = Bx`, whose zeros are exact.
#[derive(Clone)]
pub struct Iterate {
    pub x: Vec<f64>,
    pub z: Vec<f64>,
}

/// Where a method ended.
#[derive(Clone)]
pub struct Minimum {
    pub point: Iterate,
    pub loss: f64,
    pub status: Status,
    /// The decrease that was still predicted, relative to the objective.
    pub gap: f64,
    pub steps: usize,
    /// Whether the loss still fell along a direction in which it is flat, as it does for separable labels.
    pub recedes: bool,
}

impl Minimum {
    pub fn objective(&self, stack: &Stack) -> f64 {
        self.loss + stack.cost(&self.point.z)
    }

    pub fn into_outcome(self, stack: &Stack) -> Outcome {
        Outcome {
            vanishing: stack.zeros(&self.point.z),
            is_separable: self.recedes,
            ..Outcome::new(self.point.x, self.gap, self.steps, self.status)
        }
    }
}

/// A linear model and its transforms, with their entries at hand.
#[derive(Clone)]
pub struct Program<'a> {
    pub design: &'a dyn Design,
    pub data: &'a LinearModel<'a>,
    pub b: &'a SparseRows,
    /// Whether `z` is `x` itself.
    pub is_direct: bool,
    /// The relative gap at which to stop.
    pub tolerance: f64,
    pub watch: Watch<'a>,
    /// The most steps of one minimisation.
    pub max_steps: usize,
    pub budget: Budget,
}

/// The steps of an active-set method before an interior-point method takes over: for a general B, which it cannot
/// finish alone, for a sparse A, where few factorisations cost as much, and for a dense one.
const GENERAL_STEPS: usize = 12;
const SPARSE_STEPS: usize = 60;
const DENSE_STEPS: usize = 3000;
/// Newton's method needs no more where there is no kink.
const SMOOTH_STEPS: usize = 300;

fn has_kink(slopes: Slopes) -> bool {
    slopes != FORBIDDEN && slopes[0] + slopes[1] > 0.0
}

/// The cost of `z` at these slopes.
fn linear_cost(slopes: &[Slopes], z: &[f64]) -> f64 {
    let nonzeros = z.iter().zip(slopes).filter(|(t, _)| **t != 0.0);
    nonzeros.fold(0.0, |sum, (&t, slopes)| sum + slopes[side(t)] * t.abs())
}

impl<'a> Program<'a> {
    pub fn with_budget(&self, budget: f64) -> Self {
        Self {
            budget: Budget::new(budget),
            ..self.clone()
        }
    }

    /// The work of one pass over A and B.
    pub fn pass_cost(&self) -> f64 {
        self.b.cols() as f64 * self.design.column_cost() + 10.0 * self.b.nonzeros() as f64
    }

    /// `x` with its `z`, in which rounding error counts as zero.
    pub fn iterate(&self, x: Vec<f64>) -> Iterate {
        let z = (0..self.b.rows())
            .map(|i| self.b.significant_dot(i, &x))
            .collect();
        Iterate { x, z }
    }

    pub fn origin(&self) -> Iterate {
        Iterate {
            x: vec![0.0; self.b.cols()],
            z: vec![0.0; self.b.rows()],
        }
    }

    /// The predictions at `x`, with the best intercept.
    pub fn predict(&self, x: &[f64]) -> Vec<f64> {
        let mut eta = vec![0.0; self.data.y.len()];
        self.design.forward(x, &mut eta);
        self.data.add_intercept(&mut eta);
        eta
    }

    /// `f(x)`; infinite if it overflows.
    pub fn loss(&self, x: &[f64]) -> f64 {
        let loss = self.data.loss_of(&self.predict(x));
        if loss.is_nan() { f64::INFINITY } else { loss }
    }

    /// `point` as it stands, with this status.
    pub fn unfinished(&self, point: Iterate, status: Status) -> Minimum {
        Minimum {
            loss: self.loss(&point.x),
            point,
            status,
            gap: 1.0,
            steps: 0,
            recedes: false,
        }
    }

    /// The least change of an `objective` that counts.
    pub fn slack(&self, objective: f64) -> f64 {
        self.tolerance * objective.abs() + self.data.resolution()
    }

    /// Minimises from `start`, which need not be feasible. `None` if the budget does not allow a beginning.
    pub fn minimise(&self, slopes: &[Slopes], start: &Iterate) -> Option<Minimum> {
        let kinked = slopes.iter().any(|&slopes| has_kink(slopes));
        let steps = match (kinked, self.is_direct, self.design.is_sparse()) {
            (false, ..) => SMOOTH_STEPS,
            (true, false, _) => GENERAL_STEPS,
            (true, true, true) => SPARSE_STEPS,
            (true, true, false) => DENSE_STEPS,
        };
        let first = active_set::minimise(self, slopes, start, steps.min(self.max_steps))?;
        if first.status.is_solved() || !kinked || self.watch.stopped().is_some() {
            return Some(first);
        }
        let Some(second) = interior_point::minimise(self, slopes, &first.point) else {
            return Some(first);
        };
        let value = |minimum: &Minimum| minimum.loss + linear_cost(slopes, &minimum.point.z);
        let steps = first.steps + second.steps;
        // Of two equally good points, the first has the cleaner zeros.
        let better = if value(&second) < value(&first) - self.slack(value(&first)) {
            second
        } else {
            Minimum {
                status: second.status,
                gap: second.gap,
                ..first
            }
        };
        Some(Minimum { steps, ..better })
    }

    /// How much the convex problem that agrees with `stack` at `point` can gain on it, and whether that is proved.
    pub fn possible_gain(&self, stack: &Stack, point: &Iterate) -> Option<(f64, bool)> {
        let slopes = stack.slopes_at(&point.z);
        let minimum = self.minimise(&slopes, point)?;
        let before = self.loss(&point.x) + linear_cost(&slopes, &point.z);
        Some((
            before - minimum.loss - linear_cost(&slopes, &minimum.point.z),
            minimum.status.is_solved(),
        ))
    }

    /// A few Newton steps on the support of `start`, for a search that will move on anyway.
    pub fn refit_roughly(&self, slopes: &[Slopes], start: &Iterate) -> Option<Minimum> {
        active_set::minimise(self, slopes, start, 2)
    }
}
