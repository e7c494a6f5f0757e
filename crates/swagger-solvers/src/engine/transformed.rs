//! A B other than the identity. Every point that is proposed is refitted under the true loss and all the terms.

use super::change_of_variables::Variables;
use super::job::Job;
use crate::convex::{Allowance, Iterate, Minimum, Program, face, reweighting};
use crate::objective::{Outcome, Stack};
use crate::paper::admm;
use crate::plan::Stage;
use crate::proof::Factored;
use crate::search::{Incumbent, refits, regions};
use crate::starts::{eased, even_breaks};
use crate::{Loss, Result, Solver, Status};

/// `None` if the problem is convex but too large to factor, and so is ADMM's.
pub fn solve(job: Job, variables: Option<&Variables>) -> Result<Option<Outcome>> {
    let Job {
        solver,
        plan,
        task,
        program,
        ..
    } = job;
    let program = &program.with_allowance(Allowance::Rescue);
    let stack = &Stack::new(task);
    let best = regions::best_feasible(program, stack, &program.origin());
    let mut incumbent = Incumbent {
        program,
        stack,
        best,
    };
    let given = task.start.clone().map(|x| program.iterate(x));
    if stack.is_convex() {
        let start = given.unwrap_or_else(|| incumbent.best.point.clone());
        let variables = variables.filter(|_| plan.has(Stage::ChangeOfVariables));
        convex(solver, &mut incumbent, &start, variables)?;
        let is_over =
            program.watch.stopped().is_some() || incumbent.best.steps >= solver.iteration_limit();
        let bound = Factored::new(program, stack).bound(&incumbent.best);
        return Ok(
            (is_over || incumbent.best.status.is_solved()).then(|| incumbent.into_outcome(bound))
        );
    }
    if let Some(given) = &given {
        incumbent.descend_from(given);
    }
    if let Some(variables) =
        variables.filter(|_| plan.has(Stage::ChangeOfVariables) || plan.has(Stage::Pieces))
    {
        let mut given = given.map(|point| variables.b.apply(&point.x));
        incumbent
            .by_models(|incumbent, model| in_z(job, incumbent, model, variables, given.take()))?;
    }
    if let Some(point) = plan
        .has(Stage::Easing)
        .then(|| eased(program, stack))
        .flatten()
    {
        incumbent.descend_from(&point);
    }
    if plan.has(Stage::AdmmStart) && program.watch.stopped().is_none() {
        incumbent.offer(Some(admm::explore(solver, task, program)?));
    }
    if plan.has(Stage::Regions) {
        incumbent.offer(regions::improve(
            &program.clone(),
            stack,
            &incumbent.best.point,
        ));
    }
    if !incumbent.best.status.is_solved() {
        incumbent.descend_from(&incumbent.best.point.clone());
    }
    if plan.has(Stage::Zeros) {
        refits::vary_zeros(&mut incumbent, solver);
    }
    let bound = incumbent.try_short_tree(solver, plan);
    Ok(Some(incumbent.into_outcome(bound)))
}

/// With `variables`, coordinate descent in `z` takes over from factorisations that cost more than a check.
fn convex(
    solver: &Solver,
    incumbent: &mut Incumbent,
    start: &Iterate,
    variables: Option<&Variables>,
) -> Result<()> {
    let Incumbent { program, stack, .. } = *incumbent;
    let regulariser = &stack.blocks[0].1;
    if variables.is_some() && !regulariser.is_soft() {
        incumbent.offer(reweighting::descend(
            &program.with_allowance(Allowance::Check),
            stack,
            start,
        ));
    }
    if let Some(variables) = variables.filter(|_| !incumbent.best.status.is_solved()) {
        let found = variables.solve(solver, program, regulariser, Some(start.z.clone()))?;
        offer_exactly(incumbent, found);
    }
    if !incumbent.best.status.is_solved() {
        incumbent.descend_from(start);
    }
    Ok(())
}

/// Searches the least-squares `model` under the first B alone. Returns whether that gave a better point.
fn in_z(
    Job { solver, plan, .. }: Job,
    incumbent: &mut Incumbent,
    model: &Program,
    variables: &Variables,
    given: Option<Vec<f64>>,
) -> Result<bool> {
    let Incumbent { program, stack, .. } = *incumbent;
    let model = &Program {
        b: variables.b,
        ..model.clone()
    };
    let (regulariser, is_alone) = (&stack.blocks[0].1, stack.blocks.len() == 1);
    let descend_from = |incumbent: &mut Incumbent, partial: &Iterate| {
        let mut point = program.iterate(partial.x.clone());
        point.z[..partial.z.len()].copy_from_slice(&partial.z);
        incumbent.descend_from(&point)
    };
    // Pieces go on from the best point, unless a start of theirs follows.
    let mut point = incumbent.best.point.clone();
    point.z.truncate(variables.b.rows());
    let mut improves = false;
    if plan.has(Stage::ChangeOfVariables) {
        let found = variables.solve(solver, model, regulariser, given)?;
        point = found.point.clone();
        improves |= descend_from(incumbent, &point);
        if is_alone && program.data.loss == Loss::Squares {
            offer_exactly(incumbent, found);
        }
    }
    if plan.has(Stage::Pieces) && program.watch.stopped().is_none() {
        let constraint = &regulariser.as_constraint();
        if plan.has(Stage::EvenBreaks) {
            point = even_breaks(model, constraint, variables.band.rows());
        }
        point = variables.band.search(solver, model, constraint, point);
        improves |= descend_from(incumbent, &point);
        incumbent.offer(is_alone.then(|| program.unfinished(point, Status::Stalled)));
    }
    Ok(improves)
}

/// Offers a solution of the whole problem, with its zeros made exact.
fn offer_exactly(incumbent: &mut Incumbent, found: Minimum) {
    let program = incumbent.program.with_allowance(Allowance::Check);
    let slopes = incumbent.stack.slopes_at(&found.point.z);
    let point = face::project(&program, &slopes, &found.point).unwrap_or(found.point);
    let loss = program.loss(&point.x);
    incumbent.offer(Some(Minimum {
        loss,
        point,
        ..found
    }));
}
