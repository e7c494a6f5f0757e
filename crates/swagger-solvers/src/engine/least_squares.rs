//! Least squares with `B = I`: the search, the last descent and the tree, in the order of the plan.

use super::finish::Finish;
use super::matrices::Matrices;
use crate::control::Watch;
use crate::convex::coordinate::columns::{Columns, Model};
use crate::convex::coordinate::descent::Descent;
use crate::convex::coordinate::screening::Screen;
use crate::convex::coordinate::semismooth::Handover;
use crate::convex::program::Program;
use crate::faer::MatRef;
use crate::objective::{Block, Bound, DataTerm, LinearModel, Outcome, Regulariser, Task};
use crate::plan::choice;
use crate::plan::stage::Stage;
use crate::proof::subsets;
use crate::search::global;
use crate::{Matrix, Plan, Result, Solver, Sum};

/// The nodes of a short tree at effort 1, which take about as long as a search.
const SHORT_TREE: f64 = 1000.0;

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
    let explore =
        |record: f64, max_nodes: usize| subsets::explore(program, columns, task, record, max_nodes);
    let objective = |x: &[f64]| program.loss(x) + task.blocks[0].regulariser.cost(x);
    if plan.has(Stage::Tree) {
        let first = Solver {
            max_iterations: None,
            ..*solver
        };
        let unlimited = Program {
            max_steps: usize::MAX,
            watch: program.watch.nested(),
            ..program.clone()
        };
        let searched = search(&first, plan, task, columns, &unlimited)?;
        let explored = explore(
            objective(&searched.x),
            solver.max_iterations.unwrap_or(usize::MAX),
        );
        let Outcome {
            x, stationarity, ..
        } = if explored.x.is_empty() {
            searched
        } else {
            explored.clone()
        };
        return Ok(Outcome {
            x,
            stationarity,
            ..explored
        });
    }
    if !plan.has(Stage::ShortTree) {
        return search(solver, plan, task, columns, program);
    }
    let explored = explore(f64::INFINITY, solver.share_of(SHORT_TREE) as usize);
    if explored.status.is_solved() && !explored.x.is_empty() {
        return Ok(explored);
    }
    let searched = search(solver, plan, task, columns, program)?;
    if explored.x.is_empty() || objective(&searched.x) <= objective(&explored.x) {
        return Ok(searched);
    }
    Ok(Outcome {
        x: explored.x,
        ..searched
    })
}

fn search(
    solver: &Solver,
    plan: Plan,
    task: &Task,
    columns: &Columns,
    program: &Program,
) -> Result<Outcome> {
    let (regulariser, watch) = (&task.blocks[0].regulariser, program.watch);
    let screen = Screen::new(columns, regulariser);
    let model = match screen {
        Some(_) => Model::without_moments(columns, &program.data.y),
        None => Model::new(columns, &program.data.y),
    };
    let given = task.start.as_deref().filter(|_| model.null_loss > 0.0);
    let mut descent = Descent::new(
        &model,
        regulariser,
        given.map_or_else(|| vec![0.0; task.len], <[f64]>::to_vec),
        watch,
    );
    let mut search_sweeps = 0;
    let is_searched = !regulariser.is_convex() && model.null_loss > 0.0;
    if is_searched {
        let found = global::best_point(solver, plan, &model, regulariser, given, watch)?;
        (descent.x, search_sweeps) = (found.x, found.sweeps);
        descent.watch = watch.nested();
    }
    descent.screen = screen;
    descent.handover = plan.has(Stage::DualNewton).then(|| Handover::new(columns));
    descent.precise = true;
    descent.make_feasible();
    let mut finish = Finish {
        solver,
        task,
        program,
        descent,
        bound: Bound::ZERO,
    };
    let status = finish.run()?;
    let status = watch
        .stopped()
        .filter(|_| is_searched || !status.is_solved())
        .unwrap_or(status);
    let Finish { descent, bound, .. } = finish;
    let outcome = Outcome::new(
        descent.x,
        descent.stationarity,
        search_sweeps + descent.sweeps,
        status,
    );
    // A nonconvex problem has a bound for one support only.
    Ok(if regulariser.is_convex() {
        Outcome { bound, ..outcome }
    } else {
        outcome
    })
}
