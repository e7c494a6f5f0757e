//! Hands each task to the method that takes it.

use super::{extremes, least_squares, other_losses, simplex, transformed};
use crate::control::Watch;
use crate::convex::coordinate::columns::Columns;
use crate::convex::program::Program;
use crate::numerics::design::Design;
use crate::numerics::linear_map::sparse_if_mostly_zero;
use crate::numerics::sparse_rows::SparseRows;
use crate::objective::{DataTerm, LinearModel, Task, stacked_transforms};
use crate::paper::audit::Audit;
use crate::paper::{admm, proximal_gradient};
use crate::proof::library::Library;
use crate::proof::tree;
use crate::solution::Outcome;
use crate::{Error, Loss, Method, Real, Result, Solution, Solver, Status, Sum};

/// The most entries of a dense operator that is written out: for a search, and only to audit a gradient method.
const SEARCHED_ENTRIES: usize = 1 << 24;
const AUDITED_ENTRIES: usize = 1 << 20;

/// The entries of A and of every B, as far as they can be had.
pub struct Matrices<'a> {
    design: Option<Box<dyn Design + 'a>>,
    transforms: Option<SparseRows>,
}

fn searches(solver: &Solver) -> bool {
    matches!(solver.method, Method::Auto | Method::Exact)
}

impl<'a> Matrices<'a> {
    pub fn new(solver: &Solver, task: &Task<'a>, watch: Watch) -> Self {
        let design = match &task.data {
            DataTerm::Linear(model) if searches(solver) => model
                .a
                .design(SEARCHED_ENTRIES, watch)
                .map(|design| sparse_if_mostly_zero(design, model.weights.as_deref())),
            DataTerm::Linear(model) => model.a.design(AUDITED_ENTRIES, watch),
            DataTerm::Custom(_) => None,
        };
        Self {
            design,
            transforms: stacked_transforms(task, watch),
        }
    }
}

/// A solver with the set-up that tasks on one matrix share.
pub struct Engine<'a> {
    solver: Solver<'a>,
    matrices: &'a Matrices<'a>,
    /// Present for least squares with `B = I`; other losses reweight the columns as they go.
    columns: Option<Columns<'a>>,
    /// Present for non-negative mixtures from a few groups.
    library: Option<Library>,
}

impl<'a> Engine<'a> {
    /// Prepares for about `uses` tasks that differ from `task` in `y`, the start or the weights of the penalties.
    pub fn new(
        solver: Solver<'a>,
        task: &Task,
        matrices: &'a Matrices,
        uses: usize,
        watch: Watch,
    ) -> Result<Self> {
        let mut columns = None;
        let mut library = None;
        if let DataTerm::Linear(model) = &task.data {
            match (matrices.design.as_deref(), task.direct_regulariser()) {
                (Some(design), Some(regulariser))
                    if searches(&solver) && model.loss == Loss::Squares =>
                {
                    // A path brings its own l1 weights.
                    let screened = regulariser.is_lasso() && (regulariser.l1 > 0.0 || uses > 1);
                    // The norms of the columns show a bad entry, which saves a pass to look for one.
                    let made = Columns::with_screening(
                        design,
                        model.weights.clone(),
                        model.intercept,
                        screened,
                    );
                    let mut made =
                        made.map_err(|error| model.a.check("A").err().unwrap_or(error))?;
                    made.cache_gram_if_worthwhile(uses, !regulariser.is_convex(), watch);
                    columns = Some(made);
                    if solver.method == Method::Auto && solver.effort > 0.0 {
                        library = Library::new(design, model, regulariser, task.sum);
                    }
                }
                _ => model.a.check("A")?,
            }
        }
        Ok(Self {
            solver,
            matrices,
            columns,
            library,
        })
    }

    pub fn solve<T: Real>(&self, task: &Task, watch: Watch) -> Result<Solution<T>> {
        let outcome = self.run(task, watch)?;
        match (&task.data, &self.columns) {
            // The design has kept the columns of the support, which A itself may hold far apart.
            (DataTerm::Linear(model), Some(columns)) if columns.rough.is_some() => task
                .measure_with(outcome, |x| {
                    let mut eta = vec![0.0; model.y.len()];
                    columns.design.forward(x, &mut eta);
                    let intercept = model.add_intercept(&mut eta);
                    (model.loss_of(&eta), intercept)
                }),
            _ => task.measure(outcome),
        }
    }

    pub fn run(&self, task: &Task, watch: Watch) -> Result<Outcome> {
        if let Some(outcome) = self.run_mixture(task, watch)? {
            return Ok(outcome);
        }
        let tame = extremes::with_tame_lambda(task, watch);
        let mut outcome = self.run_robustly(tame.as_ref().unwrap_or(task), watch)?;
        if tame.is_some() {
            // What is left of a violation is rounding error, but λ times that need not be small.
            let origin = Outcome::new(
                vec![0.0; task.len],
                outcome.stationarity,
                outcome.iterations,
                outcome.status.max(Status::Stalled),
            );
            let objective = |outcome: &Outcome| {
                task.measure::<f64>(outcome.clone())
                    .map_or(f64::INFINITY, |found| found.objective)
            };
            if objective(&origin) < objective(&outcome) * (1.0 - 1e-9) {
                outcome = origin;
            }
        }
        if let DataTerm::Linear(model) = &task.data {
            let is_unpenalised = task
                .blocks
                .iter()
                .all(|block| block.regulariser.l1 == 0.0 && !block.regulariser.is_soft());
            outcome.is_separable |= is_unpenalised && separates(model, &outcome.x);
        }
        // The methods work in f64, but the caller's precision bounds what the result can be said to meet.
        let beyond_precision = self
            .solver
            .tolerance
            .is_some_and(|tolerance| tolerance < task.epsilon);
        if outcome.status == Status::Converged
            && beyond_precision
            && outcome.x.iter().any(|&t| t != 0.0)
        {
            outcome.status = Status::Stalled;
            outcome.stationarity = outcome.stationarity.max(task.epsilon);
        }
        Ok(outcome)
    }

    /// `None` unless the task is a mixture from a few groups, or has a constraint on its sum.
    fn run_mixture(&self, task: &Task, watch: Watch) -> Result<Option<Outcome>> {
        let is_free = task.sum == Sum::Free;
        let (DataTerm::Linear(model), Some(regulariser), Some(design)) = (
            &task.data,
            task.direct_regulariser(),
            self.matrices.design.as_deref(),
        ) else {
            return if is_free {
                Ok(None)
            } else {
                Err(simplex::UNSUPPORTED)
            };
        };
        if !is_free {
            simplex::check(model, regulariser, task.sum)?;
        }
        let library = self.library.as_ref().filter(|_| watch.poll().is_none());
        match library.and_then(|library| library.solve(&self.solver, model, regulariser, watch)) {
            None if !is_free => {
                simplex::solve(&self.solver, design, model, regulariser, task.sum, watch).map(Some)
            }
            found => Ok(found),
        }
    }

    /// Solves without enormous outliers first, if there are any.
    fn run_robustly(&self, task: &Task, watch: Watch) -> Result<Outcome> {
        if let DataTerm::Linear(model) = &task.data
            && let Some(moved) = extremes::winsorised(model)
        {
            let outcome = self.dispatch(
                &Task {
                    data: DataTerm::Linear(moved.clone()),
                    ..task.clone()
                },
                watch,
            )?;
            if extremes::is_still_linear(model, &moved, &outcome.x) || watch.stopped().is_some() {
                return Ok(outcome);
            }
        }
        self.dispatch(task, watch)
    }

    fn program<'t>(&'t self, task: &'t Task, watch: Watch<'t>) -> Option<Program<'t>> {
        let DataTerm::Linear(data) = &task.data else {
            return None;
        };
        Some(Program {
            design: self.matrices.design.as_deref()?,
            data,
            b: self.matrices.transforms.as_ref()?,
            is_direct: task.direct_regulariser().is_some(),
            tolerance: self.solver.tolerance_for(f64::EPSILON).max(1e-14),
            watch,
            max_steps: self.solver.iteration_limit(),
            budget: Default::default(),
        })
    }

    fn dispatch(&self, task: &Task, watch: Watch) -> Result<Outcome> {
        let solver = &self.solver;
        let program = self.program(task, watch);
        let direct = task.direct_regulariser();
        if let (Some(stopped), None, true) = (watch.stopped(), &program, searches(solver)) {
            // The time ran out while an operator was being written out.
            return Ok(Outcome::new(vec![0.0; task.len], 1.0, 0, stopped));
        }
        let unsupported = |method, what| Err(Error::Unsupported { method, what });
        let audit = Audit {
            solver,
            task,
            program: program.as_ref(),
        };
        let by_admm = || {
            admm::solve(
                solver,
                task,
                &audit,
                self.matrices.transforms.as_ref(),
                watch,
            )
        };
        match (solver.method, &program, direct, &self.columns) {
            (Method::Exact, Some(program), Some(regulariser), Some(columns)) => {
                tree::check(columns, regulariser)?;
                let first = Solver {
                    max_iterations: None,
                    ..*solver
                };
                let incumbent = least_squares::solve(
                    &first,
                    task,
                    columns,
                    &Program {
                        max_steps: usize::MAX,
                        ..program.clone()
                    },
                    watch.nested(),
                )?;
                Ok(tree::solve(
                    solver,
                    columns,
                    &program.data.y,
                    regulariser,
                    incumbent,
                    watch,
                ))
            }
            (Method::Exact, ..) => unsupported(
                "the exact solver",
                "anything but least squares on a stored matrix with B = I",
            ),
            (Method::Auto, Some(program), Some(_), Some(columns)) => {
                least_squares::solve(solver, task, columns, program, watch)
            }
            (Method::Auto, Some(program), Some(_), None) => {
                other_losses::solve(solver, task, program, watch)
            }
            _ if task.blocks[0].regulariser.max_nonzeros < usize::MAX => match direct {
                Some(_) => unsupported("a gradient method", "a cap on nonzeros; use l0"),
                None => unsupported("a B other than I", "a cap on nonzeros; use l0"),
            },
            (Method::Auto | Method::Proximal | Method::Accelerated, _, Some(regulariser), _) => {
                proximal_gradient::solve(solver, task, regulariser, &audit, watch)
            }
            (Method::Proximal | Method::Accelerated, ..) => {
                unsupported("a proximal method", "a B other than I; use ADMM")
            }
            (Method::Auto, Some(program), ..) => {
                transformed::solve(solver, task, program)?.map_or_else(by_admm, Ok)
            }
            _ => by_admm(),
        }
    }
}

/// Whether the predictions at `x` put every logistic label on its own side.
fn separates(model: &LinearModel, x: &[f64]) -> bool {
    if model.loss != Loss::Logistic || model.y.is_empty() {
        return false;
    }
    let eta = model.predict(x).0;
    model.samples().all(|(i, _)| {
        if eta[i] > 0.0 {
            model.y[i] == 1.0
        } else {
            eta[i] < 0.0 && model.y[i] <= 0.0
        }
    })
}
