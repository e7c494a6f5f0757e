//! Makes the plan of each task, and hands the task to the methods that it names.

use swagger_core::internal::vector::count_nonzeros;

use super::change_of_variables::Variables;
use super::matrices::Matrices;
use super::{least_squares, other_losses, restatements, simplex, transformed};
use crate::control::Watch;
use crate::convex::coordinate::columns::Columns;
use crate::objective::{DataTerm, Task};
use crate::paper::audit::Audit;
use crate::paper::{admm, proximal_gradient};
use crate::plan::choice;
use crate::plan::shape::{Shape, Storage, Transform};
use crate::plan::stage::Stage;
use crate::proof::library::{Groups, Library};
use crate::solution::Outcome;
use crate::{Loss, Plan, Real, Result, Solution, Solver, Status, Sum};

/// A solver with the set-up that tasks on one matrix share.
pub struct Engine<'a> {
    solver: Solver<'a>,
    matrices: &'a Matrices<'a>,
    /// Present for least squares with `B = I`; other losses reweight the columns as they go.
    columns: Option<Columns<'a>>,
    /// Present for non-negative mixtures from a few groups.
    library: Option<Library>,
    uses: usize,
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
        let mut engine = Self {
            solver,
            matrices,
            columns: None,
            library: None,
            uses,
        };
        let Some(model) = task.data.linear() else {
            return Ok(engine);
        };
        let design = matrices
            .design
            .as_deref()
            .filter(|_| solver.searches() && model.loss == Loss::Squares);
        let (Some(design), Some(regulariser)) = (design, task.direct_regulariser()) else {
            return model.a.check("A").map(|()| engine);
        };
        let groups = choice::fits_library(model.y.len(), task.len)
            .then(|| Groups::of(regulariser, task.sum))
            .flatten();
        let shape = Shape {
            uses,
            mixture: groups.as_ref().map(Groups::counts),
            ..matrices.shape(&solver, task, None)
        };
        // What the method cannot take is refused when it is solved, since a restatement may yet mend it.
        let plan = choice::plan(&shape).unwrap_or(Plan::EMPTY);
        let mut columns = Columns::new(design, model, plan.has(Stage::Screening))?;
        columns.cache_gram_if_worthwhile(uses, !shape.is_convex, watch);
        engine.columns = Some(columns);
        if plan.has(Stage::Enumeration) || plan.has(Stage::Pairs) {
            engine.library =
                groups.and_then(|groups| Library::new(design, model, groups, task.sum));
        }
        Ok(engine)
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

    fn run(&self, task: &Task, watch: Watch) -> Result<Outcome> {
        let tame = restatements::with_tame_lambda(task, watch).filter(|_| task.sum == Sum::Free);
        let stated = tame.as_ref().unwrap_or(task);
        let winsorised = restatements::winsorised(stated);
        let first_transform = self
            .matrices
            .transforms
            .as_ref()
            .filter(|_| self.solver.searches() && task.direct_regulariser().is_none());
        let first_transform =
            first_transform.map(|b| b.subrows(0..task.blocks[0].transform.shape().0));
        let variables = first_transform
            .as_ref()
            .and_then(|b| Variables::new(b, watch));
        let shape = Shape {
            uses: self.uses,
            mixture: self.library.as_ref().map(Library::counts),
            has_extreme_lambda: tame.is_some(),
            has_extreme_outliers: winsorised.is_some(),
            ..self.matrices.shape(
                &self.solver,
                stated,
                variables.as_ref().map(|variables| variables.band.order),
            )
        };
        if let (Some(stopped), true) = (watch.stopped(), self.is_unread(&shape)) {
            return Ok(Outcome::new(vec![0.0; task.len], 1.0, 0, stopped));
        }
        let plan = choice::plan(&shape)?;
        let follow = |task: &Task| self.follow(plan, task, variables.as_ref(), watch);
        let mut outcome = match &winsorised {
            Some(moved) => restatements::solve_winsorised(stated, moved, watch, follow)?,
            None => follow(stated)?,
        };
        if plan.has(Stage::TameLambda) {
            outcome = restatements::untamed(task, outcome);
        }
        let is_unpenalised = !shape.has_l1 && !shape.is_soft;
        outcome.is_separable |= is_unpenalised
            && task
                .data
                .linear()
                .is_some_and(|model| model.separates(&outcome.x));
        // The methods work in f64, but the caller's precision bounds what the result can be said to meet.
        let is_too_fine = self.solver.tolerance_for(task.epsilon) < task.epsilon;
        if outcome.status == Status::Converged && is_too_fine && count_nonzeros(&outcome.x) > 0 {
            outcome.status = Status::Stalled;
            outcome.stationarity = outcome.stationarity.max(task.epsilon);
        }
        Ok(Outcome { plan, ..outcome })
    }

    /// Whether a search lacks entries, as it does if the time runs out while an operator is being written out.
    fn is_unread(&self, shape: &Shape) -> bool {
        let is_hidden = shape.storage == Storage::Hidden || shape.transform == Transform::Hidden;
        is_hidden && self.solver.searches() && shape.sum == Sum::Free
    }

    fn follow(
        &self,
        plan: Plan,
        task: &Task,
        variables: Option<&Variables>,
        watch: Watch,
    ) -> Result<Outcome> {
        let solver = &self.solver;
        let program = self.matrices.program(solver, task, watch);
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
        let regulariser = &task.blocks[0].regulariser;
        if let (Some(library), Some(program), None) = (&self.library, &program, watch.poll())
            && let Some(outcome) = library.solve(solver, plan, program.data, regulariser, watch)
        {
            return Ok(outcome);
        }
        match (&program, &self.columns) {
            (Some(program), _) if plan.has(Stage::SumAsRow) => {
                simplex::solve(program, regulariser, task.sum, |restated| {
                    let matrices = Matrices::new(solver, restated, watch);
                    Engine::new(*solver, restated, &matrices, 1, watch)?.run(restated, watch)
                })
            }
            (Some(program), _) if plan.has(Stage::Factorisation) => {
                transformed::solve(solver, plan, task, program, variables)?.map_or_else(by_admm, Ok)
            }
            (Some(program), _) if plan.has(Stage::Models) => {
                other_losses::solve(solver, plan, task, program)
            }
            (Some(program), Some(columns)) => {
                least_squares::solve(solver, plan, task, columns, program)
            }
            _ if plan.has(Stage::Admm) => by_admm(),
            _ => proximal_gradient::solve(solver, task, regulariser, &audit, watch),
        }
    }
}
