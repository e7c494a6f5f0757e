//! Non-negative unknowns that sum to one, as a problem without that sum.
//!
//! On the simplex `Ax - y = (A - y1ᵀ)x`. With `u = tx`, the least over `t` of `‖(A - y1ᵀ)u‖² + w(1ᵀu - 1)²` is `wf / (w + f)`,
//! which rises with `f = ‖Ax - y‖²`. So both have the same best support under any structure, and `x = u / 1ᵀu` exactly.
//! A sum of at most one gets a further column of zeros, the shade.

use swagger_core::internal::vector::{add_scaled, dot};

use crate::convex::program::Program;
use crate::objective::{Regulariser, Task};
use crate::problem::Sum;
use crate::proof::library::weight;
use crate::solution::Outcome;
use crate::{Matrix, Penalty, Problem, Result, Structure, Term};

/// Restates `program` under a `sum`, for `solve`.
pub fn solve(
    program: &Program,
    regulariser: &Regulariser,
    sum: Sum,
    solve: impl FnOnce(&Task) -> Result<Outcome>,
) -> Result<Outcome> {
    let Program {
        design,
        data: model,
        watch,
        ..
    } = *program;
    let (rows, len) = design.shape();
    let shade = usize::from(sum == Sum::AtMostOne);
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
    let mut outcome = Task::with(&problem, watch, |task| solve(&task))?;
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
