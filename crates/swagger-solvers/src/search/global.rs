//! The search of least squares with `B = I`: starts, exchanges and restarts, then windows.

use std::sync::OnceLock;

use swagger_core::internal::vector::{count_nonzeros, support};

use super::restarts::{self, Attempt};
use super::{column_windows, prices, slides, swaps, tabu, working_set};
use crate::convex::{Descent, Model, SCOUTING_TOLERANCE};
use crate::objective::{Regulariser, RunningPenalty};
use crate::plan::{Stage, choice};
use crate::starts::{Draw, Start, continuation, list, projection};
use crate::{Plan, Result, Solver};
use swagger_core::Watch;

/// The work allowed at effort 1: about 50 ms, plus this many passes over A.
const BASE_BUDGET: f64 = 2e8;
const BUDGET_PASSES: f64 = 30.0;
/// The passes of a usual continuation.
const CONTINUATION_PASSES: f64 = 30.0;
/// On a fine grid a restart costs more and is right less often: of 16 sums of exponentials, 3 were missed at 1e9.
/// A lower effort asks for speed, so it gets less than its share of this.
const FINE_BUDGET: f64 = 3e9;
/// The most sweeps of a descent whose result is only compared.
const SCOUTING_SWEEPS: usize = 2000;
/// The exchanges without a gain after which a tabu search ends at effort 1, besides one for each nonzero.
const PATIENCE: f64 = 30.0;
/// The most rounds of swaps, and the relative gain at effort 1 for which another is made.
const SWAP_ROUNDS: usize = 10;
const SWAP_GAIN: f64 = 1e-3;
/// The most working sets at effort 1.
const WORKING_SETS: f64 = 8.0;
/// Noise reaches `√(2 ln N)` standard deviations; a nonzero below twice its square is in doubt.
const DOUBT: f64 = 4.0;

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
    let base = if plan.has(Stage::Slides) {
        BASE_BUDGET.max(FINE_BUDGET * solver.effort.min(1.0))
    } else {
        BASE_BUDGET
    };
    let budget = solver.share_of(base + BUDGET_PASSES * model.columns.pass_cost());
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
    let mut best = restarts::best_of(eased(0)?, eased, solver, budget, model.null_loss, watch)?;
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
        if plan.has(Stage::Projection) && model.columns.are_orthogonal() {
            let mut descent = self.descent(constraint);
            if projection::project(&mut descent) {
                descent.make_feasible();
                descent.refresh();
                return Ok(Attempt::of(descent, f64::INFINITY));
            }
        }
        let mut best = self.best_start(constraint, given)?;
        if plan.has(Stage::Exchanges) {
            let attempt =
                |index| self.attempt(constraint, continuation::to_constraint, None, index);
            best = restarts::best_of(best, attempt, solver, self.budget, model.null_loss, watch)?;
        }
        if plan.has(Stage::WorkingSet) {
            return self.in_working_sets(constraint, best);
        }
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
            // Where every column meets all others, windows at each price would only cost time.
            let at_price = |regulariser: &Regulariser, x: Vec<f64>, effort: f64| match plan
                .has(Stage::Windows)
            {
                true => in_windows(regulariser, x, effort),
                false => self.descended(regulariser, x),
            };
            let priced =
                prices::meet_cap(model, constraint, best.x.clone(), effort, watch, at_price)?;
            best.absorb(in_windows(constraint, priced, effort)?, 0.0);
        }
        Ok(best)
    }

    /// Searches working sets around `best`, for as long as that pays.
    fn in_working_sets(&self, constraint: &Regulariser, mut best: Attempt) -> Result<Attempt> {
        let Self {
            solver,
            watch,
            model,
            ..
        } = *self;
        let search = |model: &Model, part: &Regulariser, x: &[f64]| {
            Ok(best_point(
                solver,
                choice::within_working_set(),
                model,
                part,
                Some(x),
                watch,
            )?
            .x)
        };
        for _ in 0..(WORKING_SETS * solver.effort.sqrt()).ceil() as usize {
            let is_clear = !self.plan.has(Stage::Relaxation) && !self.is_doubtful(&best.x);
            if watch.stopped().is_some() || best.is_exact_fit(model.null_loss) || is_clear {
                break;
            }
            let mut descent = Descent::new(model, constraint, best.x.clone(), watch);
            descent.refresh();
            let (before, x) = (best.objective, working_set::improved(&descent, search)?);
            best.absorb(
                self.descended(constraint, x)?,
                best.resolution(model.null_loss),
            );
            if best.objective > before * (1.0 - SWAP_GAIN / solver.effort) {
                break;
            }
        }
        Ok(best)
    }

    /// The best attempt from the starts of the plan. It is charged the work of the first, so that the others take nothing
    /// from the restarts.
    fn best_start(&self, constraint: &Regulariser, given: Option<&[f64]>) -> Result<Attempt> {
        let is_planned = |stage: Stage| match stage {
            Stage::Given => given.is_some(),
            // A given point takes the place of the first start.
            Stage::Continuation | Stage::Pursuit | Stage::Thresholding | Stage::Projection => {
                self.plan.has(stage) && given.is_none()
            }
            _ => self.plan.has(stage),
        };
        let mut starts = list::STARTS
            .into_iter()
            .filter(|&(stage, _)| is_planned(stage));
        let (_, first) = starts.next().expect("every search has a start");
        let mut best = self.attempt(constraint, first, given, 0)?;
        let null_loss = self.model.null_loss;
        // Restarts are priced by this work, and each of them makes a continuation.
        let spared = given.map_or(0.0, |_| {
            let columns = self.model.columns;
            let of_penalty =
                RunningPenalty::new(constraint, columns.len()).pass_cost(columns.len());
            CONTINUATION_PASSES * (columns.pass_cost() + of_penalty)
        });
        let work = best.work + spared;
        for (stage, start) in starts {
            if self.watch.stopped().is_some() || best.is_exact_fit(null_loss) {
                break;
            }
            let may_gain = match stage {
                Stage::MessagePassing => self.is_doubtful(&best.x),
                Stage::Relaxation if self.plan.has(Stage::Pursuit) => self.is_crowded(&best.x),
                _ => true,
            };
            if may_gain {
                best.absorb(
                    self.attempt(constraint, start, given, 0)?,
                    best.resolution(null_loss),
                );
            }
        }
        Ok(Attempt { work, ..best })
    }

    /// Whether the noise that `x` leaves could have produced some of its nonzeros, were the columns incoherent.
    fn is_doubtful(&self, x: &[f64]) -> bool {
        let columns = self.model.columns;
        let (samples, size) = (columns.samples(), count_nonzeros(x) as f64);
        // The fit has taken a share of the noise, and inflates that of each coefficient by as much again.
        let noise = 2.0 * self.model.residual(x).1 * samples / (samples - size).max(1.0).powi(2);
        let chance = DOUBT * noise * (columns.len() as f64).ln();
        size == 0.0 || support(x).any(|j| (x[j] * columns.norms[j]).powi(2) < chance)
    }

    /// Whether the nonzeros of `x` meet each sample once or more, on average. Short of that, a window holds all that interact.
    fn is_crowded(&self, x: &[f64]) -> bool {
        let design = self.model.columns.design;
        let mut entries = 0;
        support(x).for_each(|j| design.for_each(j, &mut |_, _| entries += 1));
        entries >= design.shape().0
    }

    /// The nearest minimum below `x`.
    fn descended(&self, regulariser: &Regulariser, x: Vec<f64>) -> Result<Attempt> {
        let mut descent = Descent::new(self.model, regulariser, x, self.watch);
        descent.make_feasible();
        descent.converge(
            SCOUTING_TOLERANCE,
            self.solver.iteration_limit().min(SCOUTING_SWEEPS),
        )?;
        Ok(Attempt::of(descent, f64::INFINITY))
    }

    fn descent(&self, regulariser: &'a Regulariser) -> Descent<'a> {
        Descent::new(
            self.model,
            regulariser,
            vec![0.0; self.model.columns.len()],
            self.watch,
        )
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
        let mut descent = self.descent(regulariser);
        let origin = &self.origin;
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
        descent.converge(SCOUTING_TOLERANCE, max_sweeps)?;
        if !self.plan.has(Stage::Exchanges)
            || regulariser.is_soft()
            || self.watch.stopped().is_some()
        {
            return Ok(Attempt::of(descent, f64::INFINITY));
        }
        let slide = |descent: &mut Descent| match self.plan.has(Stage::Slides)
            && slides::improve(descent, self.budget)
        {
            true => descent.converge(SCOUTING_TOLERANCE, max_sweeps).map(drop),
            false => Ok(()),
        };
        slide(&mut descent)?;
        let patience = (PATIENCE * effort.sqrt()) as usize + count_nonzeros(&descent.x);
        let runner_up = tabu::improve(&mut descent, patience, self.budget, rng);
        if runner_up.is_some() {
            descent.converge(SCOUTING_TOLERANCE, max_sweeps)?;
            slide(&mut descent)?;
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
