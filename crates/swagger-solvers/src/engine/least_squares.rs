//! Least squares with `B = I`: the search, the last descent and the tree, in the order of the plan.

use super::finish::Finish;
use super::matrices::Matrices;
use crate::control::Watch;
use crate::convex::budget::Allowance;
use crate::convex::coordinate::columns::{Columns, Model};
use crate::convex::coordinate::descent::Descent;
use crate::convex::coordinate::dominant::Dominant;
use crate::convex::coordinate::screening::Screen;
use crate::convex::coordinate::semismooth::Handover;
use crate::convex::program::Program;
use crate::convex::reweighting;
use crate::faer::MatRef;
use crate::objective::{Block, Bound, DataTerm, LinearModel, Outcome, Regulariser, Stack, Task};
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
    LeastSquares {
        solver,
        plan,
        task: &task,
        columns: &columns,
        dominant: None,
    }
    .solve(&program)
}

#[derive(Clone, Copy)]
pub struct LeastSquares<'a> {
    pub solver: &'a Solver<'a>,
    pub plan: Plan,
    pub task: &'a Task<'a>,
    pub columns: &'a Columns<'a>,
    /// Present if the search is to be damped.
    pub dominant: Option<&'a Dominant>,
}

impl LeastSquares<'_> {
    pub fn solve(self, program: &Program) -> Result<Outcome> {
        let Self {
            solver,
            plan,
            task,
            columns,
            ..
        } = self;
        let explore = |record: f64, max_nodes: usize| {
            subsets::explore(program, columns, task, record, max_nodes)
        };
        let objective = |x: &[f64]| program.loss(x) + task.blocks[0].regulariser.cost(x);
        if plan.has(Stage::Tree) {
            // The limit on iterations is the tree's.
            let solver = &Solver {
                max_iterations: None,
                ..*solver
            };
            let unlimited = Program {
                max_steps: usize::MAX,
                watch: program.watch.nested(),
                ..program.clone()
            };
            let Outcome {
                x, stationarity, ..
            } = LeastSquares { solver, ..self }.descend(&unlimited, None)?;
            let explored = explore(
                objective(&x),
                self.solver.max_iterations.unwrap_or(usize::MAX),
            );
            return Ok(if explored.x.is_empty() {
                Outcome {
                    x,
                    stationarity,
                    ..explored
                }
            } else {
                explored
            });
        }
        let short = plan
            .has(Stage::ShortTree)
            .then(|| explore(f64::INFINITY, solver.share_of(SHORT_TREE) as usize));
        match short.filter(|explored| !explored.x.is_empty()) {
            Some(explored) if explored.status.is_solved() => Ok(explored),
            unfinished => self.descend(program, unfinished.map(|explored| explored.x)),
        }
    }

    /// Descends from the best of the search and of a `rival` point.
    fn descend(self, program: &Program, rival: Option<Vec<f64>>) -> Result<Outcome> {
        let Self {
            solver,
            plan,
            task,
            columns,
            ..
        } = self;
        let (regulariser, watch) = (&task.blocks[0].regulariser, program.watch);
        let screen = Screen::new(columns, regulariser);
        let model = match screen {
            Some(_) => Model::without_moments(columns, &program.data.y),
            None => Model::new(columns, &program.data.y),
        };
        let given = task.start.clone().filter(|_| model.null_loss > 0.0);
        let is_searched = !regulariser.is_convex() && model.null_loss > 0.0;
        let (mut x, search_sweeps) = match is_searched {
            true => self.search(program, &model, given)?,
            false => (given.unwrap_or_else(|| vec![0.0; task.len]), 0),
        };
        let objective = |x: &[f64]| program.loss(x) + regulariser.cost(x);
        x = rival
            .filter(|rival| objective(rival) < objective(&x))
            .unwrap_or(x);
        let mut descent = Descent::new(
            &model,
            regulariser,
            x,
            if is_searched { watch.nested() } else { watch },
        );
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

    /// The best point of the search, and its sweeps.
    fn search(
        self,
        program: &Program,
        model: &Model,
        given: Option<Vec<f64>>,
    ) -> Result<(Vec<f64>, usize)> {
        let Self {
            solver,
            plan,
            task,
            columns,
            ..
        } = self;
        let (regulariser, watch) = (&task.blocks[0].regulariser, program.watch);
        let Some(dominant) = self.dominant else {
            let found =
                global::best_point(solver, plan, model, regulariser, given.as_deref(), watch)?;
            return Ok((found.x, found.sweeps));
        };
        let y = dominant.damped(columns.target(&program.data.y));
        let column = |j: usize| {
            if columns.norms[j] > 0.0 {
                dominant.damped(columns.whole(j))
            } else {
                vec![0.0; y.len()]
            }
        };
        let entries: Vec<f64> = (0..task.len).flat_map(column).collect();
        let a = MatRef::from_column_major_slice(&entries, y.len(), task.len);
        let found = solve_dense(solver, a, y, regulariser, given, watch)?;
        // Sweeps would let any unknown enter to mend the dominant part of the residual.
        let start = program.iterate(found.x);
        let refitted = reweighting::descend(
            &program.with_allowance(Allowance::Audit),
            &Stack::new(task),
            &start,
        );
        Ok((
            refitted.map_or(start, |refitted| refitted.point).x,
            found.iterations,
        ))
    }
}
