//! The best point so far, for searches whose proposals are judged by a refit under the true objective.

use crate::convex::{Iterate, Minimum, Program, reweighting};
use crate::objective::{Bound, LinearModel, Outcome, Stack};
use crate::plan::Stage;
use crate::proof::Factored;
use crate::{Loss, Plan, Result, Solver};

/// The most least-squares models around the best point that are searched.
const MAX_MODELS: usize = 6;

pub struct Incumbent<'a> {
    pub program: &'a Program<'a>,
    pub stack: &'a Stack,
    pub best: Minimum,
}

impl Incumbent<'_> {
    pub fn objective(&self) -> f64 {
        self.best.objective(self.stack)
    }

    /// Keeps `found` if it is better, or as good and further converged. Returns whether it is better.
    pub fn offer(&mut self, found: Option<Minimum>) -> bool {
        let Some(found) = found else { return false };
        let slack = self.program.slack(self.objective().min(f64::MAX));
        let change = found.objective(self.stack) - self.objective();
        let steps = self.best.steps + found.steps;
        if change < -slack || (change <= 1e3 * slack && found.status < self.best.status) {
            self.best = found;
        }
        self.best.steps = steps;
        change < -slack
    }

    /// Offers the local minimum below `point`, if the program's budget allows it.
    pub fn descend_from(&mut self, point: &Iterate) -> bool {
        self.offer(reweighting::descend(
            &self.program.clone(),
            self.stack,
            point,
        ))
    }

    /// Calls `search` on least-squares models of the loss, for as long as it finds better points.
    pub fn by_models(
        &mut self,
        mut search: impl FnMut(&mut Self, &Program) -> Result<bool>,
    ) -> Result<()> {
        let program = self.program;
        if program.data.loss == Loss::Squares {
            return search(self, program).map(drop);
        }
        let watch = program.watch;
        let mut search = |incumbent: &mut Self, data: &LinearModel| {
            search(
                incumbent,
                &Program {
                    data,
                    watch: watch.nested(),
                    ..program.clone()
                },
            )
        };
        for quadratic in program.data.first_models() {
            search(self, &quadratic)?;
        }
        for round in (1..=MAX_MODELS).take_while(|_| watch.stopped().is_none()) {
            let eta = program.predict(&self.best.point.x);
            if !search(self, &program.data.quadratic_at(&eta, 1.0))? {
                break;
            }
            watch.report(
                round,
                round as f64 / MAX_MODELS as f64,
                Some(self.objective()),
            );
        }
        Ok(())
    }

    /// Runs the short tree if `plan` has one, and returns its bound.
    pub fn try_short_tree(&mut self, solver: &Solver, plan: Plan) -> Bound {
        if !plan.has(Stage::ShortTree) || self.program.watch.stopped().is_some() {
            return Bound::ZERO;
        }
        let (found, bound) =
            Factored::new(self.program, self.stack).short_tree(&self.best, solver.share_of(1.0));
        self.offer(found);
        bound
    }

    pub fn into_outcome(mut self, bound: Bound) -> Outcome {
        self.best.status = self.program.watch.stopped().unwrap_or(self.best.status);
        Outcome {
            bound,
            ..self.best.into_outcome(self.stack)
        }
    }
}
