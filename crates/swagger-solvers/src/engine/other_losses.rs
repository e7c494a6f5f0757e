//! The logistic, Poisson and Huber losses. Least-squares models propose supports, and the true loss judges them.

use std::collections::HashSet;

use crate::control::Watch;
use crate::convex::coordinate::descent::Descent;
use crate::convex::coordinate::newton::Newton;
use crate::convex::program::{Minimum, Program};
use crate::convex::reweighting;
use crate::objective::{LinearModel, RunningPenalty, Stack, Task};
use crate::proof::support_tree;
use crate::search::{restarts, tabu};
use crate::solution::Outcome;
use crate::{Result, Solver, Status};

/// The most searches of a model around the best point.
const MAX_SEARCHES: usize = 6;
/// The sweeps before a factorisation is offered the problem.
const FIRST_SWEEPS: usize = 300;
/// The work of factorisations, besides some passes over A: to check a result, and to finish one.
const CHECK: f64 = 3e8;
const CHECK_PASSES: f64 = 10.0;
const RESCUE: f64 = 3e10;
const RESCUE_PASSES: f64 = 3000.0;
/// The exchanges that are refitted at each step of the tabu search, the steps without a gain after which it ends, and
/// its work at effort 1 besides some passes over A.
const SHORTLIST: usize = 12;
const PATIENCE: f64 = 6.0;
const EXCHANGE_BUDGET: f64 = 5e8;
const EXCHANGE_PASSES: f64 = 100.0;

struct Search<'a> {
    newton: Newton<'a>,
    program: &'a Program<'a>,
    stack: Stack,
    watch: Watch<'a>,
}

pub fn solve(solver: &Solver, task: &Task, program: &Program, watch: Watch) -> Result<Outcome> {
    let regulariser = &task.blocks[0].regulariser;
    let inner = if regulariser.is_convex() {
        watch
    } else {
        watch.nested()
    };
    let newton = Newton::new(solver, program.design, program.data, regulariser, inner);
    let search = Search {
        newton,
        program,
        stack: Stack::new(task),
        watch,
    };
    let mut x = task.start.clone().unwrap_or_else(|| vec![0.0; task.len]);
    RunningPenalty::new(regulariser, x.len()).make_feasible(&mut x, |_| 1.0);
    if regulariser.is_convex() {
        return Ok(search.descend(x)?.into_outcome(&search.stack));
    }
    let mut best = search.judge(x)?;
    search.by_models(&mut best)?;
    if !regulariser.is_soft() && solver.effort > 0.0 {
        search.by_exchanges(&mut best)?;
    }
    let is_global = support_tree::search(
        program,
        &search.stack,
        solver.effort * solver.budget_share,
        &mut best,
    );
    if !is_global && !regulariser.is_soft() && watch.stopped().is_none() {
        // A refit proves nothing about the zeros.
        let last = search.descend(best.point.x.clone())?;
        if !best.status.is_solved() || search.improves(&last, &best) {
            best = last;
        }
    }
    best.status = watch.stopped().unwrap_or(best.status);
    Ok(Outcome {
        is_global,
        ..best.into_outcome(&search.stack)
    })
}

impl Search<'_> {
    fn improves(&self, new: &Minimum, old: &Minimum) -> bool {
        let before = old.objective(&self.stack);
        new.objective(&self.stack) < before - self.program.slack(before.min(f64::MAX))
    }

    fn refit(&self, x: Vec<f64>, is_rescue: bool) -> Option<Minimum> {
        let (base, passes) = if is_rescue {
            (RESCUE, RESCUE_PASSES)
        } else {
            (CHECK, CHECK_PASSES)
        };
        let program = self
            .program
            .with_budget(base + passes * self.program.pass_cost());
        reweighting::descend(&program, &self.stack, &program.iterate(x))
    }

    fn by_sweeps(&self, x: Vec<f64>, max_sweeps: usize) -> Result<Minimum> {
        let (outcome, _) = self.newton.descend(x, max_sweeps)?;
        let minimum = self
            .program
            .unfinished(self.program.iterate(outcome.x), outcome.status);
        Ok(Minimum {
            gap: outcome.stationarity,
            steps: outcome.iterations,
            ..minimum
        })
    }

    /// A stationary point below the feasible `x`: by coordinate descent, which a factorisation checks or finishes.
    fn descend(&self, x: Vec<f64>) -> Result<Minimum> {
        let regulariser = self.newton.regulariser;
        let mut best = self.by_sweeps(x, FIRST_SWEEPS)?;
        let is_local_minimum =
            best.status.is_solved() && regulariser.is_soft() && !regulariser.is_convex();
        if is_local_minimum
            || self.watch.stopped().is_some()
            || best.steps >= self.newton.solver.iteration_limit()
        {
            return Ok(best);
        }
        if let Some(refitted) = self.refit(best.point.x.clone(), !best.status.is_solved()) {
            if self.improves(&refitted, &best) {
                best = Minimum {
                    steps: best.steps + refitted.steps,
                    ..refitted
                };
            } else if refitted.status.is_solved() {
                best = Minimum {
                    status: refitted.status,
                    gap: best.gap.min(refitted.gap),
                    recedes: refitted.recedes,
                    ..best
                };
            }
        }
        if best.status == Status::IterationLimit {
            let last = self.by_sweeps(best.point.x, usize::MAX)?;
            best = Minimum {
                steps: best.steps + last.steps,
                ..last
            };
        }
        Ok(best)
    }

    /// The best that the true loss makes of the support of `x`.
    fn judge(&self, x: Vec<f64>) -> Result<Minimum> {
        let refitted = if self.newton.regulariser.is_soft() {
            None
        } else {
            self.refit(x.clone(), false)
        };
        refitted.map_or_else(|| self.descend(x), Ok)
    }

    /// Searches one least-squares model, and returns whether that gave a better point.
    fn by_model(&self, quadratic: &LinearModel, best: &mut Minimum) -> Result<bool> {
        let Newton {
            solver,
            regulariser,
            ..
        } = self.newton;
        let (x, sweeps) = self.newton.with_model(quadratic, true, |model| {
            restarts::best_point(solver, &model, regulariser, None, self.watch.nested())
        })?;
        let next = self.judge(x)?;
        let steps = best.steps + sweeps + next.steps;
        let improves = self.improves(&next, best);
        if improves {
            *best = next;
        }
        best.steps = steps;
        Ok(improves)
    }

    fn by_models(&self, best: &mut Minimum) -> Result<()> {
        let data = self.program.data;
        for quadratic in data.first_models() {
            self.by_model(&quadratic, best)?;
        }
        for round in 1..=MAX_SEARCHES {
            let improves = self.by_model(
                &data.quadratic_at(&self.program.predict(&best.point.x), 1.0),
                best,
            )?;
            let stopped = self.watch.report(
                round,
                round as f64 / MAX_SEARCHES as f64,
                Some(best.objective(&self.stack)),
            );
            if !improves || stopped.is_some() {
                break;
            }
        }
        Ok(())
    }

    /// Tabu search: the model around the present point shortlists exchanges, and the best refit is taken, uphill or not.
    fn by_exchanges(&self, best: &mut Minimum) -> Result<()> {
        let Newton {
            solver,
            regulariser,
            ..
        } = self.newton;
        let constraint = regulariser.as_constraint();
        let budget = solver.effort
            * solver.budget_share
            * (EXCHANGE_BUDGET + EXCHANGE_PASSES * self.program.pass_cost());
        let program = &self.program.with_budget(budget);
        let support = |x: &[f64]| -> Vec<usize> { (0..x.len()).filter(|&j| x[j] != 0.0).collect() };
        let mut seen = HashSet::from([support(&best.point.x)]);
        let mut x = best.point.x.clone();
        let mut idle = 0.0;
        while idle < PATIENCE * solver.effort.sqrt() && self.watch.poll().is_none() {
            let quadratic = program.data.quadratic_at(&program.predict(&x), 1.0);
            if program
                .budget
                .spend((3 + support(&x).len()) as f64 * program.pass_cost())
                .is_none()
            {
                break;
            }
            let neighbours = self.newton.with_model(&quadratic, false, |model| {
                let mut descent = Descent::new(&model, &constraint, x, self.watch.nested());
                Ok(tabu::neighbours(
                    &mut descent,
                    3 * SHORTLIST,
                    program.budget.left(),
                ))
            })?;
            let fresh = neighbours
                .into_iter()
                .filter(|x| seen.insert(support(x)))
                .take(SHORTLIST);
            let refits = fresh
                .filter_map(|x| reweighting::descend(program, &self.stack, &program.iterate(x)));
            let Some(next) = refits.min_by(|a, b| {
                a.objective(&self.stack)
                    .total_cmp(&b.objective(&self.stack))
            }) else {
                break;
            };
            x = next.point.x.clone();
            idle += 1.0;
            if self.improves(&next, best) {
                *best = Minimum {
                    steps: best.steps + next.steps,
                    ..next
                };
                idle = 0.0;
            }
        }
        Ok(())
    }
}
