//! `B = I` and an A that is too large to write out. The search is the same, but nothing is factored.

use super::job::Job;
use crate::convex::{Columns, Descent, Model, Newton};
use crate::objective::{Outcome, Regulariser, Stack};
use crate::plan::Stage;
use crate::search::{Incumbent, global};
use crate::{Result, Status};

pub fn solve(job: Job) -> Result<Outcome> {
    let regulariser = job.regulariser();
    let mut outcome = match job.plan.has(Stage::Models) {
        true => other_loss(job, regulariser)?,
        false => least_squares(job, regulariser)?,
    };
    if !regulariser.is_convex() || !outcome.status.is_solved() {
        outcome.status = job.program.watch.stopped().unwrap_or(outcome.status);
    }
    Ok(outcome)
}

fn least_squares(job: Job, regulariser: &Regulariser) -> Result<Outcome> {
    let Job {
        solver,
        plan,
        task,
        program,
        ..
    } = job;
    let columns = Columns::new(program.design, program.data, false)?;
    let model = Model::new(&columns, &program.data.y);
    let given = task.start.as_deref().filter(|_| model.null_loss > 0.0);
    let (x, sweeps, watch) = if regulariser.is_convex() || model.null_loss == 0.0 {
        (
            given.map_or_else(|| vec![0.0; task.len], Vec::from),
            0,
            program.watch,
        )
    } else {
        let found = global::best_point(solver, plan, &model, regulariser, given, program.watch)?;
        (found.x, found.sweeps, program.watch.nested())
    };
    let mut descent = Descent::new(&model, regulariser, x, watch);
    descent.precise = true;
    descent.make_feasible();
    let mut status =
        descent.converge(solver.tolerance_for(task.epsilon), solver.iteration_limit())?;
    if status.is_solved() && descent.has_wide_gap() {
        status = Status::Stalled;
    }
    Ok(Outcome::new(
        descent.x,
        descent.stationarity,
        sweeps + descent.sweeps,
        status,
    ))
}

/// Least-squares models propose supports, and Newton's method on the true loss judges them.
fn other_loss(job: Job, regulariser: &Regulariser) -> Result<Outcome> {
    let Job {
        solver,
        plan,
        task,
        program,
        ..
    } = job;
    let stack = &Stack::new(task);
    let watch = if regulariser.is_convex() {
        program.watch
    } else {
        program.watch.nested()
    };
    let solver = &solver.tolerance(solver.tolerance_for(task.epsilon));
    let newton = Newton::new(solver, program, regulariser, watch);
    let mut x = task.start.clone().unwrap_or_else(|| vec![0.0; task.len]);
    stack.make_feasible(&mut x);
    let best = match regulariser.is_convex() || task.start.is_some() {
        true => newton.descend(x, usize::MAX)?,
        false => program.unfinished(program.origin(), Status::Stalled),
    };
    let mut incumbent = Incumbent {
        program,
        stack,
        best,
    };
    if !regulariser.is_convex() {
        incumbent.by_models(|incumbent, quadratic| {
            let columns = Columns::new(program.design, quadratic.data, false)?;
            let model = Model::new(&columns, &quadratic.data.y);
            let found = global::best_point(solver, plan, &model, regulariser, None, watch)?;
            Ok(incumbent.offer(Some(newton.descend(found.x, usize::MAX)?)))
        })?;
    }
    Ok(incumbent.best.into_outcome(stack))
}
