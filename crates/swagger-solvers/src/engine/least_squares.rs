//! Least squares: the search, then a descent to a point that passes a test of optimality.

use super::matrices::Matrices;
use crate::control::Watch;
use crate::convex::coordinate::columns::{Columns, Model};
use crate::convex::coordinate::descent::Descent;
use crate::convex::coordinate::screening::Screen;
use crate::convex::coordinate::semismooth::{self, Handover};
use crate::convex::program::Program;
use crate::convex::reweighting;
use crate::faer::MatRef;
use crate::objective::{Block, DataTerm, LinearModel, Regulariser, Stack, Task};
use crate::plan::choice;
use crate::plan::stage::Stage;
use crate::proof::tree;
use crate::search::global;
use crate::solution::Outcome;
use crate::{Matrix, Plan, Result, Solver, Status, Sum};

/// The sweeps before a factorisation is first offered the problem. Each later turn has four times as many.
const FIRST_SWEEPS: usize = 200;
const MAX_TURNS: usize = 12;
/// A LASSO is solved if its relative duality gap is at most this many tolerances.
const GAP_ALLOWANCE: f64 = 1e3;
/// Beyond this relative gap it is not converged unless a factorisation says so, however little each coordinate moves.
const WIDE_GAP: f64 = 1e-2;
/// The work of checking a result, besides some passes over A: for a convex problem, and for one support.
const CONVEX_CHECK: f64 = 3e8;
const SUPPORT_CHECK: f64 = 3e7;
const CHECK_PASSES: f64 = 10.0;
/// The work of factorisations, relative to that of sweeps which did not converge; more once they have stalled.
const RESCUE: f64 = 8.0;
const LAST_RESCUE: f64 = 3e10;

/// Solves a restated problem, whose weights and intercept are already in `a` and `y`.
pub fn solve_dense(
    solver: &Solver,
    a: MatRef<f64>,
    y: Vec<f64>,
    regulariser: &Regulariser,
    start: Option<Vec<f64>>,
    watch: Watch,
) -> Result<Outcome> {
    let (matrix, identity) = (Matrix::from(a), Matrix::<f64>::identity(a.ncols()));
    let model = LinearModel::plain(&matrix, y);
    let block = Block {
        transform: &identity,
        regulariser: regulariser.clone(),
        is_bound: false,
    };
    let task = Task {
        len: a.ncols(),
        data: DataTerm::Linear(model),
        blocks: vec![block],
        start,
        sum: Sum::Free,
        epsilon: f64::EPSILON,
    };
    let matrices = Matrices::new(solver, &task, watch);
    let plan = choice::plan(&matrices.shape(solver, &task, None))?;
    let program = matrices
        .program(solver, &task, watch)
        .expect("the matrix is stored");
    let mut columns = Columns::new(program.design, program.data, plan.has(Stage::Screening))?;
    columns.cache_gram_if_worthwhile(1, !regulariser.is_convex(), watch);
    solve(solver, plan, &task, &columns, &program)
}

pub fn solve(
    solver: &Solver,
    plan: Plan,
    task: &Task,
    columns: &Columns,
    program: &Program,
) -> Result<Outcome> {
    if !plan.has(Stage::Tree) {
        return search(solver, plan, task, columns, program, program.watch);
    }
    let first = Solver {
        max_iterations: None,
        ..*solver
    };
    let unlimited = Program {
        max_steps: usize::MAX,
        ..program.clone()
    };
    let incumbent = search(
        &first,
        plan,
        task,
        columns,
        &unlimited,
        program.watch.nested(),
    )?;
    Ok(tree::solve(
        solver,
        columns,
        &program.data.y,
        &task.blocks[0].regulariser,
        incumbent,
        program.watch,
    ))
}

fn search(
    solver: &Solver,
    plan: Plan,
    task: &Task,
    columns: &Columns,
    program: &Program,
    watch: Watch,
) -> Result<Outcome> {
    let regulariser = &task.blocks[0].regulariser;
    let screen = Screen::new(columns, regulariser);
    let model = match screen {
        Some(_) => Model::without_moments(columns, &program.data.y),
        None => Model::new(columns, &program.data.y),
    };
    let is_convex = regulariser.is_convex();
    let searching = !is_convex && model.null_loss > 0.0;
    let start = task.start.as_deref().filter(|_| model.null_loss > 0.0);
    let (x, search_sweeps) = if searching {
        let found = global::best_point(solver, plan, &model, regulariser, start, watch)?;
        (found.x, found.sweeps)
    } else {
        (
            start.map_or_else(|| vec![0.0; task.len], <[f64]>::to_vec),
            0,
        )
    };
    let mut descent = Descent::new(
        &model,
        regulariser,
        x,
        if searching { watch.nested() } else { watch },
    );
    descent.screen = screen;
    descent.handover = plan.has(Stage::DualNewton).then(|| Handover::new(columns));
    descent.precise = true;
    descent.make_feasible();

    let stack = Stack::new(task);
    let tolerance = solver.tolerance_for(f64::EPSILON);
    let check = CHECK_PASSES * program.pass_cost()
        + if is_convex {
            CONVEX_CHECK
        } else {
            SUPPORT_CHECK
        };
    let mut status = Status::IterationLimit;
    for turn in 0..MAX_TURNS {
        let sweeps_left = solver.iteration_limit().saturating_sub(descent.sweeps);
        status = descent.converge(tolerance, sweeps_left.min(FIRST_SWEEPS << (2 * turn)))?;
        if status.is_solved() {
            descent.polish();
        } else if descent.sweeps >= solver.iteration_limit() {
            break;
        }
        let objective = descent.objective();
        let gap = descent.duality_gap();
        let is_proved = gap.is_some_and(|gap| gap <= GAP_ALLOWANCE * tolerance * objective);
        let is_local_minimum = regulariser.is_soft() && !is_convex;
        if watch.stopped().is_some() || (status.is_solved() && (is_proved || is_local_minimum)) {
            break;
        }
        let is_due = |handover: &mut Handover| handover.is_due(&descent.x, descent.work);
        if status == Status::IterationLimit && descent.handover.take_if(is_due).is_some() {
            let target = 0.1 * GAP_ALLOWANCE * tolerance;
            descent.x = semismooth::minimise(&model, regulariser, &descent.x, target, watch);
            continue;
        }
        if status.is_solved() && gap.is_some_and(|gap| gap > WIDE_GAP * objective) {
            status = Status::Stalled;
        }
        // No coordinate can move much. On nearly dependent columns, several together still may.
        let budget = match status {
            Status::Converged => check * f64::from(1 << turn),
            Status::Stalled => check + RESCUE * descent.work + LAST_RESCUE,
            // A LASSO's support takes a factorisation for each change, so there the sweeps mostly win.
            _ if gap.is_some() => check + descent.work,
            _ => check + RESCUE * descent.work,
        };
        let program = &program.with_budget(budget);
        let Some(minimum) =
            reweighting::descend(program, &stack, &program.iterate(descent.x.clone()))
        else {
            if status == Status::IterationLimit {
                continue;
            }
            break;
        };
        let improves = minimum.objective(&stack) < objective - program.slack(objective);
        let is_settled = minimum.status.is_solved() && (is_convex || !improves);
        if improves {
            descent.x = minimum.point.x;
            status = minimum.status.max(Status::Stalled);
        }
        if is_settled {
            status = Status::Converged;
            descent.stationarity = descent.stationarity.min(minimum.gap);
        }
        if is_settled || !(improves || status == Status::IterationLimit) {
            break;
        }
    }
    let status = watch
        .stopped()
        .filter(|_| searching || !status.is_solved())
        .unwrap_or(status);
    Ok(Outcome::new(
        descent.x,
        descent.stationarity,
        search_sweeps + descent.sweeps,
        status,
    ))
}
