//! The logistic, Poisson and Huber losses with `B = I`. Least-squares models propose supports, and the true loss judges them.

use super::job::{Job, have_same_signs};
use crate::convex::{Allowance, Columns, Minimum, Model, Newton, reweighting};
use crate::objective::{Bound, Outcome, Stack, Task};
use crate::plan::Stage;
use crate::proof::{Factored, Tangent, proves};
use crate::search::{Incumbent, global, refits};
use crate::{Result, Status};

/// The sweeps before a factorisation is offered the problem.
const FIRST_SWEEPS: usize = 300;

pub fn solve(job: Job) -> Result<Outcome> {
    let Job {
        solver,
        plan,
        task,
        program,
        settled,
    } = job;
    let (regulariser, stack) = (&task.blocks[0].regulariser, &Stack::new(task));
    let program = &program.with_allowance(Allowance::Check);
    let watch = if regulariser.is_convex() {
        program.watch
    } else {
        program.watch.nested()
    };
    let newton = Newton::new(solver, program, regulariser, watch);
    let mut x = task.start.clone().unwrap_or_else(|| vec![0.0; task.len]);
    stack.make_feasible(&mut x);
    if regulariser.is_convex() {
        let (best, bound) = descend(&newton, task, stack, x)?;
        return Ok(Outcome {
            bound,
            ..best.into_outcome(stack)
        });
    }
    // The best that the true loss makes of a support.
    let judge = |x: Vec<f64>| {
        let refit = || reweighting::descend(&program.clone(), stack, &program.iterate(x.clone()));
        let refitted = if regulariser.is_soft() { None } else { refit() };
        refitted.map_or_else(|| Ok(descend(&newton, task, stack, x)?.0), Ok)
    };
    let best = match settled {
        Some(settled) => Minimum {
            gap: settled.stationarity,
            recedes: settled.is_separable,
            ..program.unfinished(program.iterate(x), settled.status)
        },
        None => judge(x)?,
    };
    let mut incumbent = Incumbent {
        program,
        stack,
        best,
    };
    incumbent.by_models(|incumbent, quadratic| {
        let mut columns = Columns::new(program.design, quadratic.data, false)?;
        columns.cache_gram_if_worthwhile(1, true, watch);
        let model = Model::new(&columns, &quadratic.data.y);
        let best = &incumbent.best.point.x;
        let found = global::best_point(solver, plan, &model, regulariser, None, watch)?;
        let is_known = have_same_signs(&found.x, best);
        incumbent.best.steps += found.sweeps;
        if is_known && incumbent.best.status.is_solved() && !regulariser.is_soft() {
            return Ok(false);
        }
        Ok(incumbent.offer(Some(judge(found.x)?)))
    })?;
    if plan.has(Stage::Refits) {
        refits::exchange(&mut incumbent, solver)?;
    }
    if plan.has(Stage::Zeros) {
        refits::vary_zeros(&mut incumbent, solver);
    }
    let bound = incumbent.try_short_tree(solver, plan);
    let is_settled = settled.is_some_and(|settled| settled.x == incumbent.best.point.x);
    if !is_settled
        && !proves(bound, incumbent.objective(), task)
        && !regulariser.is_soft()
        && watch.stopped().is_none()
    {
        // A refit proves nothing about the zeros.
        let (last, _) = descend(&newton, task, stack, incumbent.best.point.x.clone())?;
        incumbent.offer(Some(last));
    }
    Ok(incumbent.into_outcome(bound))
}

/// A stationary point below the feasible `x`: by coordinate descent, which a factorisation checks or finishes. If
/// the problem is convex, it comes with a bound.
fn descend(newton: &Newton, task: &Task, stack: &Stack, x: Vec<f64>) -> Result<(Minimum, Bound)> {
    let Newton {
        solver,
        program,
        regulariser,
        ..
    } = *newton;
    let best = newton.descend(x, FIRST_SWEEPS)?;
    let is_local_minimum =
        best.status.is_solved() && regulariser.is_soft() && !regulariser.is_convex();
    if is_local_minimum
        || program.watch.stopped().is_some()
        || best.steps >= solver.iteration_limit()
    {
        return Ok((best, Bound::ZERO));
    }
    let mut bound = Bound::ZERO;
    if best.status.is_solved() && regulariser.is_convex() {
        let sizes = program.data.column_sizes(program.design);
        bound = Tangent::at(program.data, regulariser, &best.point.x, sizes).bound();
        if proves(bound, best.objective(stack), task) {
            return Ok((best, bound));
        }
    }
    let first = if regulariser.is_convex() {
        Allowance::Audit
    } else {
        Allowance::Check
    };
    let mut incumbent = Incumbent {
        program,
        stack,
        best,
    };
    if incumbent.best.status.is_solved() {
        bound = bound.or(refit(&mut incumbent, first));
    }
    // The sweeps did not converge, or the check gained much and could not finish.
    if !incumbent.best.status.is_solved() {
        bound = bound.or(refit(&mut incumbent, Allowance::Rescue));
    }
    if incumbent.best.status == Status::IterationLimit {
        incumbent.offer(Some(
            newton.descend(incumbent.best.point.x.clone(), usize::MAX)?,
        ));
    }
    Ok((incumbent.best, bound))
}

/// Offers a refit within this `allowance`, and returns its bound if the problem is convex.
fn refit(incumbent: &mut Incumbent, allowance: Allowance) -> Bound {
    let (program, stack) = (incumbent.program.with_allowance(allowance), incumbent.stack);
    let Some(found) = reweighting::descend(&program, stack, &incumbent.best.point) else {
        return Bound::ZERO;
    };
    let bound = stack
        .is_convex()
        .then(|| Factored::new(&program, stack).bound(&found));
    incumbent.best.recedes = found.recedes;
    incumbent.offer(Some(found));
    bound.unwrap_or(Bound::ZERO)
}
