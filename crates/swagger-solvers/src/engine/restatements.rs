//! Restates tasks that have a sum, or extreme values that would drown the rest. The minimum stays where it is.

use swagger_core::internal::vector::{count_nonzeros, dot, quantile};

use super::job::Job;
use crate::convex::Program;
use crate::numerics::smooth;
use crate::objective::{Block, Bound, ExclusivityTerm, LinearModel, Outcome, Simplex, Task};
use crate::{Loss, Matrix, Penalty, Problem, Result, Status, Structure, Sum, Term};
use swagger_core::Watch;

/// Observations this many spreads from the median are moved in to there.
const FAR: f64 = 1e3;
/// A λ this many times the curvature of `f` leaves violations below rounding error. None below `LARGE` is looked at.
const OVERWHELMING: f64 = 1e18;
const LARGE: f64 = 1e12;
/// The shade is counted in units this large, so that a ridge term on it is below rounding error.
const SHADE_UNIT: f64 = 268_435_456.0;
/// The largest λ whose products stay finite.
const LARGEST: f64 = 1e250;

/// `task` with its enormous observations moved in, if its loss is Huber's and it has any. Where that loss is linear,
/// this changes it by a constant.
pub fn winsorised<'a>(task: &Task<'a>) -> Option<Task<'a>> {
    let model = task.data.linear()?;
    let Loss::Huber(delta) = model.loss else {
        return None;
    };
    let mut values: Vec<f64> = model.samples().map(|(i, _)| model.y[i]).collect();
    let median = quantile(&mut values, 0.5);
    values.iter_mut().for_each(|y| *y = (*y - median).abs());
    let reach = FAR * (quantile(&mut values, 0.5) + delta);
    let y: Vec<f64> = model
        .y
        .iter()
        .map(|y| y.clamp(median - reach, median + reach))
        .collect();
    (y != model.y).then(|| task.with_model(LinearModel { y, ..model.clone() }))
}

/// Solves the `moved` task, and then `task` itself unless every observation that was moved is still an outlier.
pub fn solve_winsorised(
    task: &Task,
    moved: &Task,
    watch: Watch,
    solve: impl Fn(&Task) -> Result<Outcome>,
) -> Result<Outcome> {
    let outcome = solve(moved)?;
    let slopes = |task: &Task| {
        let eta = moved.data.linear()?.predict(&outcome.x).0;
        Some(task.data.linear()?.slopes_of(&eta))
    };
    match slopes(task) == slopes(moved) || watch.stopped().is_some() {
        // Its bound is on another objective.
        true => Ok(Outcome {
            bound: Bound::ZERO,
            ..outcome
        }),
        false => solve(task),
    }
}

/// The `outcome` of the tame task, or zero if that is better for `task`. What is left of a violation is rounding error,
/// but λ times that need not be small.
pub fn untamed(task: &Task, outcome: Outcome) -> Outcome {
    let status = outcome.status.max(Status::Stalled);
    let origin = Outcome::new(
        vec![0.0; task.len],
        outcome.stationarity,
        outcome.iterations,
        status,
    );
    let objective = |outcome: &Outcome| {
        task.measure::<f64>(outcome)
            .map_or(f64::INFINITY, |found| found.objective)
    };
    match objective(&origin) < objective(&outcome) * (1.0 - 1e-9) {
        true => origin,
        false => Outcome {
            bound: Bound::ZERO,
            ..outcome
        },
    }
}

/// `task` with an overwhelming λ made a constraint, or cut to what can be multiplied; `None` if it has none.
pub fn with_tame_lambda<'a>(task: &Task<'a>, watch: Watch) -> Option<Task<'a>> {
    let is_large = |block: &Block| block.regulariser.is_soft() && block.regulariser.lambda >= LARGE;
    if !task.blocks.iter().any(is_large) {
        return None;
    }
    let origin = vec![0.0; task.len];
    let curvature = smooth::curvature(
        &|x, gradient| task.data.evaluate(x, gradient),
        &origin,
        3,
        watch,
    );
    let mut tame = task.clone();
    for block in tame.blocks.iter_mut().filter(|block| is_large(block)) {
        let b = block.transform;
        let energy = |x: &[f64], gradient: &mut [f64]| {
            let mut z = vec![0.0; b.shape().0];
            b.forward(x, &mut z);
            b.backward(&z, gradient);
            0.0
        };
        let gain = smooth::curvature(&energy, &origin, 3, watch);
        let regulariser = &mut block.regulariser;
        let lambda = regulariser.lambda;
        let overwhelms = |term: &ExclusivityTerm| {
            // Under a power, the weight that suffices depends on the units of x.
            let enough = if term.phi.exponent() == 1.0 {
                OVERWHELMING * curvature / gain
            } else {
                LARGEST
            };
            term.shift == 0.0 && lambda * term.weight >= enough
        };
        regulariser.lambda = if regulariser.terms.iter().all(overwhelms) {
            f64::INFINITY
        } else {
            lambda.min(LARGEST)
        };
    }
    Some(tame)
}

/// Restates a task with a sum as a [`Simplex`], for `solve`.
pub fn solve_with_sum(job: Job, solve: impl FnOnce(Task) -> Result<Outcome>) -> Result<Outcome> {
    let Program {
        design,
        data,
        watch,
        ..
    } = *job.program;
    let regulariser = job.regulariser();
    let (rows, len) = design.shape();
    let width = len + usize::from(job.task.sum == Sum::AtMostOne);
    let mut entries = vec![0.0; (rows + 1) * width];
    for (j, column) in entries.chunks_mut(rows + 1).enumerate() {
        if j < len {
            design.copy(j, 0, &mut column[..rows]);
        }
        (0..rows).for_each(|i| column[i] = data.weight(i).sqrt() * (column[i] - data.y[i]));
    }
    let distances: Vec<f64> = entries
        .chunks(rows + 1)
        .map(|column| dot(column, column) + data.ridge)
        .collect();
    let simplex = Simplex::new(distances.iter().copied(), 0.0);
    let target = simplex.target(rows);
    entries
        .chunks_mut(rows + 1)
        .for_each(|column| column[rows] = target[rows]);
    let unit = if data.ridge > 0.0 { SHADE_UNIT } else { 1.0 };
    entries[len * (rows + 1)..]
        .iter_mut()
        .for_each(|entry| *entry *= unit);
    let with_shade = |term: &ExclusivityTerm| {
        let shade = (width > len)
            .then(|| Structure::unconstrained(1))
            .transpose()?;
        let s = shade.map_or(Ok(term.structure.clone()), |shade| {
            Structure::blocks([term.structure.clone(), shade])
        })?;
        Ok(Term::new(s).phi(term.phi).weight(term.weight))
    };
    let terms: Vec<_> = regulariser
        .terms
        .iter()
        .map(with_shade)
        .collect::<Result<_>>()?;
    let problem = Problem::new(Matrix::from_columns(&entries, rows + 1, width)?, &target)
        .nonneg(true)
        .l2(data.ridge)
        .max_nonzeros(regulariser.max_nonzeros)
        .penalty(Penalty::new(terms));
    let mut outcome = Task::with(&problem, watch, solve)?;
    outcome.x[len..].iter_mut().for_each(|shade| *shade *= unit);
    let nearest = (0..width).min_by(|&a, &b| distances[a].total_cmp(&distances[b]));
    if let (0, Some(nearest)) = (count_nonzeros(&outcome.x), nearest) {
        // It was stopped before its first step.
        outcome.x[nearest] = 1.0;
    }
    Ok(simplex.restore(outcome, len))
}
