//! Non-negative unknowns that sum to one, as a problem without that sum.
//!
//! On the simplex `Ax - y = (A - y1ᵀ)x`. With `u = tx`, the least over `t` of `‖(A - y1ᵀ)u‖² + w(1ᵀu - 1)²` is `wf / (w + f)`,
//! which rises with `f = ‖Ax - y‖²`. So both have the same best support under any structure, and `x = u / 1ᵀu` exactly.
//! A sum of at most one gets a further column of zeros, the shade.

use swagger_core::internal::vector::{add_scaled, dot};

use super::dispatch::{Engine, Matrices};
use crate::control::Watch;
use crate::numerics::design::Design;
use crate::objective::{LinearModel, Regulariser, Task};
use crate::problem::Sum;
use crate::solution::Outcome;
use crate::{Error, Loss, Matrix, Penalty, Problem, Result, Solver, Structure, Term};

/// The most entries of `A - y1ᵀ`, which is dense.
const MAX_ENTRIES: usize = 1 << 27;

pub const UNSUPPORTED: Error = Error::Unsupported {
    method: "a constraint on the sum",
    what: "anything but least squares on a stored matrix with B = I, without lambda, l1, l0 or an \
           intercept",
};

/// `w`, from the squared distances of the columns to `y`: of the size of `f`, so that neither term drowns the other.
pub fn weight(distances: impl Iterator<Item = f64> + Clone) -> f64 {
    let farthest = distances.clone().fold(0.0, f64::max);
    if farthest > 0.0 {
        distances.fold(farthest, f64::min).max(1e-4 * farthest)
    } else {
        1.0
    }
}

pub fn check(model: &LinearModel, regulariser: &Regulariser, sum: Sum) -> Result<()> {
    let is_weighted =
        regulariser.l1 > 0.0 || regulariser.l0 > 0.0 || regulariser.lambda.is_finite();
    if is_weighted || model.loss != Loss::Squares || model.intercept {
        return Err(UNSUPPORTED);
    }
    if sum == Sum::One && (regulariser.max_nonzeros == 0 || model.a.shape().1 == 0) {
        return Err(Error::Insufficient(
            "no unknown may be nonzero, so they cannot sum to one".into(),
        ));
    }
    Ok(())
}

/// By the general methods.
pub fn solve(
    solver: &Solver,
    design: &dyn Design,
    model: &LinearModel,
    regulariser: &Regulariser,
    sum: Sum,
    watch: Watch,
) -> Result<Outcome> {
    let (rows, len) = design.shape();
    let shade = usize::from(sum == Sum::AtMostOne);
    swagger_core::internal::check::limit(
        "the number of entries of A, under a constraint on the sum",
        rows.saturating_mul(len),
        MAX_ENTRIES,
    )?;
    if shade > 0 && regulariser.max_nonzeros < usize::MAX {
        return Err(Error::Unsupported {
            method: "a sum of at most one",
            what: "a cap on nonzeros",
        });
    }
    let mut entries = vec![0.0; (rows + 1) * (len + shade)];
    for (j, column) in entries.chunks_mut(rows + 1).enumerate() {
        if j < len {
            design.for_each(j, &mut |i, value| column[i] += value);
        }
        add_scaled(&mut column[..rows], -1.0, &model.y);
        for (entry, weight) in column.iter_mut().zip(model.weights.iter().flatten()) {
            *entry *= weight.sqrt();
        }
    }
    let distances: Vec<f64> = entries
        .chunks(rows + 1)
        .map(|column| dot(column, column))
        .collect();
    let weight = weight(distances.iter().copied());
    entries
        .iter_mut()
        .skip(rows)
        .step_by(rows + 1)
        .for_each(|entry| *entry = weight.sqrt());
    let mut target = vec![0.0; rows + 1];
    target[rows] = weight.sqrt();

    let mut terms = Vec::new();
    for term in &regulariser.terms {
        let s = if shade > 0 {
            Structure::blocks([term.structure.clone(), Structure::unconstrained(1)?])?
        } else {
            term.structure.clone()
        };
        terms.push(Term::new(s).phi(term.phi).weight(term.weight));
    }
    let a = Matrix::from_columns(&entries, rows + 1, len + shade)?;
    let problem = Problem::new(a, &target)
        .nonneg(true)
        .max_nonzeros(regulariser.max_nonzeros)
        .penalty(Penalty::new(terms));
    let mut outcome = Task::with(&problem, watch, |task| {
        let matrices = Matrices::new(solver, &task, watch);
        Engine::new(*solver, &task, &matrices, 1, watch)?.run(&task, watch)
    })?;
    let total: f64 = outcome.x.iter().sum();
    if total > 0.0 {
        outcome.x.iter_mut().for_each(|value| *value /= total);
    } else if let Some(nearest) =
        (0..len + shade).min_by(|&a, &b| distances[a].total_cmp(&distances[b]))
    {
        // It was stopped before its first step.
        outcome.x[nearest] = 1.0;
    }
    outcome.x.truncate(len);
    outcome.vanishing.clear();
    outcome.lower_bound = outcome
        .lower_bound
        .map(|bound| weight * bound / (weight - 2.0 * bound).max(f64::MIN_POSITIVE));
    Ok(outcome)
}
