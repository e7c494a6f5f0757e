//! The search of least squares with `B = I`: starts, exchanges and restarts, then windows.

use std::sync::OnceLock;

use rand_chacha::ChaCha8Rng;
use swagger_core::internal::vector::count_nonzeros;

use super::restarts::{self, Attempt};
use super::{column_windows, prices, swaps, tabu};
use crate::control::Watch;
use crate::convex::{Descent, Model, SCOUTING_TOLERANCE};
use crate::objective::Regulariser;
use crate::plan::Stage;
use crate::starts::{Draw, Start, continuation, list};
use crate::{Plan, Result, Solver};

/// The work allowed at effort 1: about 50 ms, plus this many passes over A.
const BASE_BUDGET: f64 = 2e8;
const BUDGET_PASSES: f64 = 30.0;
/// The most sweeps of a descent whose result is only compared.
const SCOUTING_SWEEPS: usize = 2000;
/// The exchanges without a gain after which a tabu search ends at effort 1, besides one for each nonzero.
const PATIENCE: f64 = 30.0;
/// The most rounds of swaps, and the relative gain at effort 1 for which another is made.
const SWAP_ROUNDS: usize = 10;
const SWAP_GAIN: f64 = 1e-3;

struct Search<'a> {
    solver: &'a Solver<'a>,
    plan: Plan,
    model: &'a Model<'a>,
    watch: Watch<'a>,
    origin: OnceLock<Vec<f64>>,
    /// The work that restarts may add up to.
    budget: f64,
}

/// The best point that the search finds for a nonconvex `regulariser`.
pub fn best_point(
    solver: &Solver,
    plan: Plan,
    model: &Model,
    regulariser: &Regulariser,
    given: Option<&[f64]>,
    watch: Watch,
) -> Result<Attempt> {
    let pass = model.columns.len() as f64 * model.columns.design.column_cost();
    let budget = solver.share_of(BASE_BUDGET + BUDGET_PASSES * pass);
    let search = Search {
        solver,
        plan,
        model,
        watch: watch.nested(),
        origin: OnceLock::new(),
        budget,
    };
    let constraint = regulariser.as_constraint();
    if !plan.has(Stage::Easing) {
        return search.constrained(&constraint, given, watch);
    }
    let eased = |index| search.attempt(regulariser, continuation::to_lambda, None, index);
    let mut best = restarts::best_of(eased, solver, budget, model.null_loss, watch)?;
    // When λ is large, the best feasible point is a start like no other.
    let feasible = match solver.effort > 0.0 && watch.stopped().is_none() {
        true => Some(search.constrained(&constraint, None, watch.nested())?.x),
        false => None,
    };
    for from in given.into_iter().chain(feasible.as_deref()) {
        best.absorb(
            search.attempt(regulariser, list::given, Some(from), 0)?,
            0.0,
        );
    }
    Ok(best)
}

impl<'a> Search<'a> {
    /// The best point under a hard `constraint`.
    fn constrained(
        &self,
        constraint: &Regulariser,
        given: Option<&[f64]>,
        watch: Watch,
    ) -> Result<Attempt> {
        let Self {
            solver,
            plan,
            model,
            ..
        } = *self;
        let start = |index| list::start_of(plan, given.is_some(), index);
        let mut best = if plan.has(Stage::Continuation) {
            let attempt = |index| self.attempt(constraint, start(index), given, index);
            restarts::best_of(attempt, solver, self.budget, model.null_loss, watch)?
        } else {
            let descent = self.begin(constraint, start(0), given, 0, &mut solver.rng(0));
            Attempt::of(descent, f64::INFINITY)
        };
        let effort = match (plan.has(Stage::Windows), plan.has(Stage::ShallowWindows)) {
            _ if watch.stopped().is_some() => return Ok(best),
            (true, _) => solver.effort,
            (_, true) => (solver.effort - 1.0).max(0.0),
            _ => return Ok(best),
        };
        let in_windows = |regulariser: &Regulariser, x: Vec<f64>, effort: f64| {
            let mut descent = Descent::new(model, regulariser, x, self.watch);
            column_windows::improve(&mut descent, solver, effort, watch)?;
            Ok(Attempt::of(descent, f64::INFINITY))
        };
        best = Attempt {
            sweeps: best.sweeps,
            ..in_windows(constraint, best.x, effort)?
        };
        if count_nonzeros(&best.x) == constraint.max_nonzeros {
            let priced =
                prices::meet_cap(model, constraint, best.x.clone(), effort, watch, in_windows)?;
            best.absorb(in_windows(constraint, priced, effort)?, 0.0);
        }
        Ok(best)
    }

    /// A descent at a feasible point from `start`.
    fn begin(
        &self,
        regulariser: &'a Regulariser,
        start: Start,
        given: Option<&[f64]>,
        index: usize,
        rng: &mut ChaCha8Rng,
    ) -> Descent<'a> {
        let zero = vec![0.0; self.model.columns.len()];
        let mut descent = Descent::new(self.model, regulariser, zero, self.watch);
        let (effort, origin) = (self.solver.effort, &self.origin);
        start(
            &mut descent,
            &mut Draw {
                index,
                rng,
                effort,
                given,
                origin,
            },
        );
        descent.make_feasible();
        descent
    }

    /// Restart number `index`.
    fn attempt(
        &self,
        regulariser: &Regulariser,
        start: Start,
        given: Option<&[f64]>,
        index: usize,
    ) -> Result<Attempt> {
        let effort = self.solver.effort;
        let max_sweeps = self.solver.iteration_limit().min(SCOUTING_SWEEPS);
        let rng = &mut self.solver.rng(index);
        let mut descent = self.begin(regulariser, start, given, index, rng);
        descent.converge(SCOUTING_TOLERANCE, max_sweeps)?;
        if !self.plan.has(Stage::Exchanges)
            || regulariser.is_soft()
            || self.watch.stopped().is_some()
        {
            return Ok(Attempt::of(descent, f64::INFINITY));
        }
        let patience = (PATIENCE * effort.sqrt()) as usize + count_nonzeros(&descent.x);
        let runner_up = tabu::improve(&mut descent, patience, self.budget, rng);
        if runner_up.is_some() {
            descent.converge(SCOUTING_TOLERANCE, max_sweeps)?;
        }
        // Without the whole Gram matrix the tabu search may have seen only a shortlist, or not run.
        for _ in (0..SWAP_ROUNDS).filter(|_| self.model.columns.gram.is_none()) {
            let before = descent.objective();
            if !swaps::swap_neighbours(&mut descent) {
                break;
            }
            descent.converge(SCOUTING_TOLERANCE, max_sweeps)?;
            if descent.objective() > before * (1.0 - SWAP_GAIN / effort) {
                break;
            }
        }
        Ok(Attempt::of(descent, runner_up.unwrap_or(f64::INFINITY)))
    }
}
