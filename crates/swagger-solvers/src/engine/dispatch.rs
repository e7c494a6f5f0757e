//! Makes the plan of each task, and hands the task to the methods that it names.

use std::sync::OnceLock;

use swagger_core::internal::vector::count_nonzeros;

use super::basis::Basis;
use super::change_of_variables::Variables;
use super::job::Job;
use super::matrices::Matrices;
use super::{
    automatic, by_products, joint, least_squares, other_losses, restatements, transformed,
};
use crate::convex::{Columns, Dominant};
use crate::objective::{Bound, DataTerm, Outcome, Task};
use crate::paper::{Audit, admm, proximal_gradient};
use crate::plan::{Shape, Stage, Storage, Transform, choice};
use crate::proof::{Library, Pixel, certify, convex_bound, groups_of, perspective, proves};
use crate::review::filled_with_noise;
use crate::search::pairs;
use crate::{Loss, Method, Plan, Real, Result, Solution, Solver, Status, Sum};
use swagger_core::Watch;

/// A solver with the set-up that tasks on one matrix share.
pub struct Engine<'a> {
    pub(super) solver: Solver<'a>,
    pub(super) matrices: &'a Matrices<'a>,
    /// Present for least squares with `B = I`; other losses reweight the columns as they go.
    pub(super) columns: Option<Columns<'a>>,
    /// Present for non-negative mixtures from a few groups.
    library: Option<Library>,
    /// See [`Shape::mixture`].
    mixture: Option<(usize, f64)>,
    dominant: OnceLock<Dominant>,
    /// No bound from the `columns` then holds for A itself.
    has_lost_column: bool,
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
            mixture: None,
            dominant: OnceLock::new(),
            has_lost_column: false,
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
            .then(|| groups_of(regulariser, task.sum))
            .flatten();
        let supports = |groups: &[Vec<usize>]| {
            groups
                .iter()
                .map(|group| 1.0 + group.len() as f64)
                .product()
        };
        engine.mixture = groups
            .as_ref()
            .map(|groups| (groups.len(), supports(groups)));
        let shape = Shape {
            uses,
            mixture: engine.mixture,
            ..matrices.shape(&solver, task, None)
        };
        // What the method cannot take is refused when it is solved, since a restatement may yet mend it.
        let plan = choice::plan(&shape).unwrap_or(Plan::EMPTY);
        let mut columns = Columns::new(design, model, plan.has(Stage::Screening))?;
        columns.cache_gram_if_worthwhile(uses, !shape.is_convex, watch);

        if plan.has(Stage::Enumeration) || plan.has(Stage::Pairs) {
            engine.library = groups.and_then(|groups| Library::new(&columns, groups, watch));
        }
        engine.has_lost_column = columns.has_lost_column();
        engine.columns = Some(columns);
        Ok(engine)
    }

    pub fn solve<T: Real>(&self, task: &Task, watch: Watch) -> Result<Solution<T>> {
        Ok(self
            .solve_together(std::slice::from_ref(task), watch)?
            .remove(0))
    }

    /// Solves `tasks` that differ only in `y` and the start, and that share one support.
    pub fn solve_together<T: Real>(
        &self,
        tasks: &[Task],
        watch: Watch,
    ) -> Result<Vec<Solution<T>>> {
        match tasks[0].is_l0_automatic {
            true => automatic::solve(self, tasks, watch),
            false => self.solve_as_stated(&self.solver, tasks, watch),
        }
    }

    /// The same at their own `l0`, by a `solver` that may differ from the engine's in its effort.
    pub(super) fn solve_as_stated<T: Real>(
        &self,
        solver: &Solver,
        tasks: &[Task],
        watch: Watch,
    ) -> Result<Vec<Solution<T>>> {
        let is_apart = tasks.len() == 1
            || tasks[0]
                .blocks
                .iter()
                .all(|block| block.regulariser.is_convex());
        if !is_apart || !tasks[0].always.is_empty() {
            return joint::solve(self, solver, tasks, watch);
        }
        tasks
            .iter()
            .map(|task| self.solve_one(solver, task, watch))
            .collect()
    }

    fn solve_one<T: Real>(
        &self,
        solver: &Solver,
        task: &Task,
        watch: Watch,
    ) -> Result<Solution<T>> {
        let outcome = self.run(solver, task, watch)?;
        let mut solution = match (&task.data, &self.columns) {
            // The design has kept the columns of the support, which A itself may hold far apart.
            (DataTerm::Linear(model), Some(columns)) if columns.rough.is_some() => task
                .measure_with(&outcome, |x| {
                    let mut eta = vec![0.0; model.y.len()];
                    columns.design.forward(x, &mut eta);
                    let intercept = model.add_intercept(&mut eta);
                    (model.loss_of(&eta), intercept)
                }),
            _ => task.measure(&outcome),
        }?;
        let bound = self.bound(task, &outcome, solution.objective, watch);
        certify(&mut solution, bound, task);
        solution
            .notes
            .extend(self.columns.as_ref().and_then(|columns| {
                filled_with_noise(task, &columns.norms, &outcome.x, solution.loss)
            }));
        Ok(solution)
    }

    /// The bound of an `outcome` with this `objective`, from its own methods or else from a check.
    fn bound(&self, task: &Task, outcome: &Outcome, objective: f64, watch: Watch) -> Bound {
        let mut bound = outcome.bound;
        // Sweeps have tried all that they can afford, unless that was on a restated task.
        let plan = outcome.plan;
        let is_unchecked =
            plan.has(Stage::Duality) && (!plan.has(Stage::Sweeps) || plan.has(Stage::Winsorised));
        if is_unchecked && outcome.status.is_solved() && !proves(bound, objective, task) {
            let program = self.matrices.program(&self.solver, task, watch);
            bound = bound.or(convex_bound(task, program, &outcome.x, objective));
        }
        if self.has_lost_column {
            bound = Bound::ZERO;
        }
        if plan.has(Stage::Perspective)
            && !plan.has(Stage::Tree)
            && outcome.status.is_solved()
            && !proves(bound, objective, task)
        {
            bound = bound.or(self.root_bound(task, &outcome.x).unwrap_or(Bound::ZERO));
        }
        bound
    }

    /// What the ridge term proves from the slopes at `x`.
    fn root_bound(&self, task: &Task, x: &[f64]) -> Option<Bound> {
        let (model, regulariser) = (
            task.data.linear()?,
            task.direct_regulariser()
                .filter(|_| task.sum == Sum::Free)?,
        );
        let sizes = match (&self.columns, self.matrices.design.as_deref()) {
            (Some(columns), _) => (0..task.len).map(|j| columns.size(j)).collect(),
            (None, Some(design)) => model.column_sizes(design),
            (None, None) => model.probed_sizes(),
        };
        Some(perspective::bound_at(model, regulariser, x, &sizes))
    }

    /// The plan for `shape`, and that of effort 0 if it is to be finished first.
    fn plans(shape: &Shape) -> Result<(Plan, Option<Plan>)> {
        let first = choice::first_descent(shape)?;
        let resumed = Shape {
            is_resumed: first.is_some(),
            ..*shape
        };
        Ok((choice::plan(&resumed)?, first))
    }

    /// Follows `first` at effort 0, and then `plan` from there. So the effort can only improve on that point, however
    /// soon it is stopped.
    fn anytime(
        &self,
        solver: &Solver,
        [first, plan]: [Plan; 2],
        task: &Task,
        variables: Option<&Variables>,
        watch: Watch,
    ) -> Result<Outcome> {
        let plain = self.follow(
            &solver.effort(0.0),
            first,
            task,
            variables,
            None,
            watch.nested(),
        )?;
        if watch.stopped().is_some() {
            return Ok(plain);
        }
        let objective = |outcome: &Outcome| {
            task.measure::<f64>(outcome)
                .map(|solution| solution.objective)
        };
        if plan.has(Stage::Perspective)
            && plain.status.is_solved()
            && let Some(bound) = self.root_bound(task, &plain.x)
            && proves(bound, objective(&plain)?, task)
        {
            return Ok(Outcome { bound, ..plain });
        }
        let resumed = Task {
            start: Some(plain.x.clone()),
            ..task.clone()
        };
        let settled = Some(&plain).filter(|plain| plain.status.is_solved());
        let mut found = self.follow(solver, plan, &resumed, variables, settled, watch)?;
        found.iterations += plain.iterations;
        if found.x == plain.x || objective(&found)? <= objective(&plain)? * (1.0 + 1e-12) {
            return Ok(found);
        }
        Ok(Outcome {
            status: watch.stopped().unwrap_or(plain.status),
            bound: found.bound,
            iterations: found.iterations,
            ..plain
        })
    }

    /// The outcome of a task with matrices of its own, without a further bound.
    pub(super) fn run_alone(solver: &Solver, task: &Task, watch: Watch) -> Result<Outcome> {
        let matrices = Matrices::new(solver, task, watch);
        Engine::new(*solver, task, &matrices, 1, watch)?.run(solver, task, watch)
    }

    /// The outcome of a `restated` task, which has matrices of its own.
    fn run_restated(solver: &Solver, restated: &Task, watch: Watch) -> Result<Outcome> {
        let matrices = Matrices::new(solver, restated, watch);
        let engine = Engine::new(*solver, restated, &matrices, 1, watch)?;
        let outcome = engine.run(solver, restated, watch)?;
        let objective = restated.measure::<f64>(&outcome)?.objective;
        Ok(Outcome {
            bound: engine.bound(restated, &outcome, objective, watch),
            ..outcome
        })
    }

    /// `None` unless B is an orthogonal basis that is worth solving in.
    fn in_basis(&self, solver: &Solver, task: &Task, watch: Watch) -> Option<Result<Outcome>> {
        if solver.method != Method::Auto
            || task.sum != Sum::Free
            || task.direct_regulariser().is_some()
        {
            return None;
        }
        let longest_row = self
            .matrices
            .transforms
            .as_ref()
            .and_then(|b| (0..b.rows()).map(|i| b.row(i).len()).max());
        let is_worthwhile = choice::may_be_basis(self.matrices.design.is_some(), longest_row);
        let basis = is_worthwhile.then(|| Basis::of(task)).flatten()?;
        let found = basis.solve(task, |restated| {
            Self::run_restated(solver, &restated, watch)
        });
        Some(found.map(|found| Outcome {
            plan: found.plan.with(Stage::OrthogonalBasis),
            ..found
        }))
    }

    fn run(&self, solver: &Solver, task: &Task, watch: Watch) -> Result<Outcome> {
        if let Some(found) = self.in_basis(solver, task, watch) {
            return found;
        }
        let tame = restatements::with_tame_lambda(task, watch).filter(|_| task.sum == Sum::Free);
        let stated = tame.as_ref().unwrap_or(task);
        let winsorised = restatements::winsorised(stated);
        let first_transform = self
            .matrices
            .transforms
            .as_ref()
            .filter(|_| solver.searches() && task.direct_regulariser().is_none());
        let first_transform =
            first_transform.map(|b| b.subrows(0..task.blocks[0].transform.shape().0));
        let variables = first_transform
            .as_ref()
            .and_then(|b| Variables::new(b, watch));
        let shape = Shape {
            uses: self.uses,
            mixture: self.mixture,
            dominance: self.dominant(stated).map_or(1.0, |dominant| dominant.gap),
            has_extreme_lambda: tame.is_some(),
            has_extreme_outliers: winsorised.is_some(),
            ..self.matrices.shape(
                solver,
                stated,
                variables.as_ref().map(|variables| variables.band.order),
            )
        };
        if let (Some(stopped), true) = (watch.stopped(), self.is_unread(&shape)) {
            return Ok(Outcome::new(vec![0.0; task.len], 1.0, 0, stopped));
        }
        let (plan, first) = Self::plans(&shape)?;
        let follow = |task: &Task| match first {
            Some(first) => self.anytime(solver, [first, plan], task, variables.as_ref(), watch),
            None => self.follow(solver, plan, task, variables.as_ref(), None, watch),
        };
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
        let is_too_fine = solver.tolerance_for(task.epsilon) < task.epsilon;
        if outcome.status == Status::Converged && is_too_fine && count_nonzeros(&outcome.x) > 0 {
            outcome.status = Status::Stalled;
            outcome.stationarity = outcome.stationarity.max(task.epsilon);
        }
        let plan = first.map_or(plan, |first| plan.union(first));
        Ok(Outcome { plan, ..outcome })
    }

    /// `None` unless `task` is a search of least squares that could be damped.
    fn dominant(&self, task: &Task) -> Option<&Dominant> {
        let columns = self
            .columns
            .as_ref()
            .filter(|_| !task.blocks[0].regulariser.is_convex())?;
        let (rows, cols) = columns.design.shape();
        choice::fits_damping(rows, cols)
            .then(|| self.dominant.get_or_init(|| Dominant::of(columns)))
    }

    /// Whether a search lacks entries, as it does if the time runs out while an operator is being written out.
    fn is_unread(&self, shape: &Shape) -> bool {
        let is_hidden = shape.storage == Storage::Hidden || shape.transform == Transform::Hidden;
        is_hidden && self.solver.searches() && shape.sum == Sum::Free
    }

    /// `None` unless the task is a mixture whose library is well enough conditioned to be enumerated.
    fn unmix(
        &self,
        Job {
            solver,
            plan,
            task,
            program,
            ..
        }: Job,
    ) -> Option<Outcome> {
        let is_planned = plan.has(Stage::Enumeration) || plan.has(Stage::Pairs);
        if !is_planned || program.watch.poll().is_some() {
            return None;
        }
        let pixel = Pixel::new(
            self.library.as_ref()?,
            program,
            self.columns.as_ref()?,
            task,
        );
        if plan.has(Stage::Pairs) {
            return pairs::search(&pixel, solver, program.watch);
        }
        let found = pixel.enumerate()?;
        (proves(found.bound, found.bound.value, task) || !plan.has(Stage::ShortTree))
            .then_some(found)
    }

    fn follow(
        &self,
        solver: &Solver,
        plan: Plan,
        task: &Task,
        variables: Option<&Variables>,
        settled: Option<&Outcome>,
        watch: Watch,
    ) -> Result<Outcome> {
        let program = self.matrices.program(solver, task, watch);
        let program = program.as_ref();
        let job = program.map(|program| Job {
            solver,
            plan,
            task,
            program,
            settled,
        });
        if let Some(outcome) = job.map_or(Ok(None), |job| self.by_entries(job, variables))? {
            return Ok(outcome);
        }
        let by_products = self
            .matrices
            .any_design()
            .filter(|_| plan.has(Stage::Products));
        if let Some(program) =
            &by_products.and_then(|design| self.matrices.program_on(design, solver, task, watch))
        {
            return by_products::solve(Job {
                solver,
                plan,
                task,
                program,
                settled,
            });
        }
        let audit = &Audit {
            solver,
            task,
            program,
        };
        match plan.has(Stage::Admm) {
            true => admm::solve(audit, self.matrices.transforms.as_ref(), watch),
            false => proximal_gradient::solve(audit, watch),
        }
    }

    /// The methods that read the entries of A. `None` if the plan has none, or they leave the task to ADMM.
    fn by_entries(&self, job: Job, variables: Option<&Variables>) -> Result<Option<Outcome>> {
        let (plan, watch) = (job.plan, job.program.watch);
        let outcome = if let Some(outcome) = self.unmix(job) {
            outcome
        } else if plan.has(Stage::SumAsRow) {
            restatements::solve_with_sum(job, |restated| {
                Self::run_restated(job.solver, &restated, watch)
            })?
        } else if plan.has(Stage::Factorisation) {
            return transformed::solve(job, variables);
        } else if plan.has(Stage::Models) {
            other_losses::solve(job)?
        } else if let Some(columns) = &self.columns {
            let dominant = self.dominant.get().filter(|_| plan.has(Stage::Damped));
            least_squares::solve(job, columns, dominant)?
        } else {
            return Ok(None);
        };
        Ok(Some(outcome))
    }
}
