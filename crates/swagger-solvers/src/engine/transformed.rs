//! The default solver for a B other than the identity.
//!
//! A B of full row rank is a change of variables, made for the whole problem in [`change_of_variables`] and a window at a
//! time in [`pieces`]. Any other B is left to ADMM and the moves of [`regions`]. Every point that they propose is
//! refitted under the true loss and all the terms.

use super::change_of_variables;
use crate::convex::program::{Iterate, Minimum, Program};
use crate::convex::{face, reweighting};
use crate::numerics::pseudo_inverse::PseudoInverse;
use crate::objective::{LinearModel, Regulariser, Stack, Task};
use crate::paper::admm;
use crate::proof::support_tree;
use crate::search::piece_windows::Band;
use crate::search::regions;
use crate::solution::Outcome;
use crate::{Loss, Result, Solver, Status};

/// The work of the factorisations of one descent, besides some passes over A and B.
const BUDGET: f64 = 3e10;
const BUDGET_PASSES: f64 = 5000.0;
/// Beyond this work, coordinate descent in `z` beats them on a dense A.
const DENSE_BUDGET: f64 = 5e8;
/// The most entries of the dense design in `z`: always, and where windows can take over.
const MAX_DENSE: usize = 1 << 27;
const MAX_DENSE_IF_BANDED: usize = 1 << 15;
/// The most entries of a dense A that is searched in windows, and of the design in `z` under a soft penalty.
const MODERATE: usize = 1 << 21;
/// A B of no more rows than this needs no windows.
const WINDOWED: usize = 32;
/// The most least-squares models around the best point that are searched, for another loss.
const MAX_MODELS: usize = 4;
/// A soft penalty is eased in from `λ / 4^RAMP`.
const RAMP: i32 = 4;

struct Search<'a> {
    solver: &'a Solver<'a>,
    task: &'a Task<'a>,
    program: &'a Program<'a>,
    stack: Stack,
    best: Minimum,
}

/// `None` if the problem is convex but too large to factor, and so is ADMM's.
pub fn solve(solver: &Solver, task: &Task, program: &Program) -> Result<Option<Outcome>> {
    let program = &program.with_budget(BUDGET + BUDGET_PASSES * program.pass_cost());
    let stack = Stack::new(task);
    let best = regions::best_feasible(program, &stack, &program.origin());
    let mut search = Search {
        solver,
        task,
        program,
        stack,
        best,
    };
    let mut is_global = false;
    if search.stack.is_convex() {
        search.convex()?;
        if !search.best.status.is_solved()
            && program.watch.stopped().is_none()
            && search.best.steps < solver.iteration_limit()
        {
            return Ok(None);
        }
    } else {
        search.nonconvex()?;
        is_global = support_tree::search(
            program,
            &search.stack,
            solver.effort * solver.budget_share,
            &mut search.best,
        );
    }
    let Search {
        mut best, stack, ..
    } = search;
    best.status = program.watch.stopped().unwrap_or(best.status);
    Ok(Some(Outcome {
        is_global,
        ..best.into_outcome(&stack)
    }))
}

impl Search<'_> {
    /// Whether the problem is least squares with one B, so that a change of variables is the whole of it.
    fn is_plain(&self) -> bool {
        self.stack.blocks.len() == 1 && self.program.data.loss == Loss::Squares
    }

    fn start(&self) -> Option<Iterate> {
        self.task.start.clone().map(|x| self.program.iterate(x))
    }

    /// Keeps `found` if it is better, or as good and further proved. Returns whether it is better.
    fn offer(&mut self, found: Option<Minimum>) -> bool {
        let Some(found) = found else { return false };
        let record = self.best.objective(&self.stack);
        let slack = self.program.slack(record.min(f64::MAX));
        let change = found.objective(&self.stack) - record;
        let steps = self.best.steps + found.steps;
        if change < -slack || (change <= 1e3 * slack && found.status < self.best.status) {
            self.best = found;
        }
        self.best.steps = steps;
        change < -slack
    }

    fn descend_from(&mut self, point: &Iterate) -> bool {
        self.offer(reweighting::descend(
            &self.program.clone(),
            &self.stack,
            point,
        ))
    }

    fn convex(&mut self) -> Result<()> {
        let program = self.program;
        let start = self.start().unwrap_or_else(|| self.best.point.clone());
        let prefers_descent =
            self.is_plain() && (!program.design.is_sparse() || self.stack.blocks[0].1.is_soft());
        if prefers_descent && !self.stack.blocks[0].1.is_soft() {
            self.offer(reweighting::descend(
                &program.with_budget(DENSE_BUDGET),
                &self.stack,
                &start,
            ));
        }
        if prefers_descent && !self.best.status.is_solved() {
            let limit = if program.design.is_sparse() {
                MODERATE
            } else {
                MAX_DENSE
            };
            if let Some(inverse) = PseudoInverse::new(program.b, BUDGET, program.watch)
                .filter(|_| dense_size(program) <= limit)
            {
                let found = change_of_variables::solve(
                    self.solver,
                    program,
                    &inverse,
                    &self.stack.blocks[0].1,
                    Some(&start.z),
                )?;
                self.offer_exactly(found);
            }
        }
        if !self.best.status.is_solved() {
            self.descend_from(&start);
        }
        Ok(())
    }

    /// Offers a solution of the whole problem, with its zeros made exact.
    fn offer_exactly(&mut self, found: Minimum) {
        let slopes = self.stack.slopes_at(&found.point.z);
        let projected = face::project(
            &self.program.with_budget(DENSE_BUDGET),
            &slopes,
            &found.point,
        );
        let point = projected.unwrap_or(found.point);
        self.offer(Some(Minimum {
            loss: self.program.loss(&point.x),
            point,
            ..found
        }));
    }

    fn nonconvex(&mut self) -> Result<()> {
        let program = self.program;
        if let Some(start) = self.start() {
            self.descend_from(&start);
        }
        let (range, first) = self.stack.blocks[0].clone();
        let b = program.b.subrows(range);
        let inverse = PseudoInverse::new(&b, BUDGET, program.watch);
        let mut is_searched = false;
        if let Some(inverse) = &inverse {
            is_searched = self.by_models(
                &Program {
                    b: &b,
                    ..program.clone()
                },
                inverse,
                &first,
            )?;
        }
        let is_soft = self.stack.any(Regulariser::is_soft);
        if is_soft && !self.stack.any(Regulariser::counts_nonzeros) {
            self.ease_in();
        }
        let has_one_transform = self.task.blocks[1..].iter().all(|block| block.is_bound);
        if !(is_searched && has_one_transform) && program.watch.stopped().is_none() {
            let found = admm::explore(self.solver, self.task, program)?;
            self.offer(Some(found));
        }
        if !(is_searched && self.stack.blocks.len() == 1 && !is_soft) && self.solver.effort > 0.0 {
            self.offer(regions::improve(
                &program.clone(),
                &self.stack,
                &self.best.point,
            ));
        }
        if !self.best.status.is_solved() {
            self.descend_from(&self.best.point.clone());
        }
        Ok(())
    }

    /// Descends from the convex problem as λ rises to its value.
    fn ease_in(&mut self) {
        let program = &Program {
            tolerance: 1e-5,
            ..self.program.clone()
        };
        let mut point = self.program.origin();
        for stage in (1..=RAMP).rev() {
            let eased = self.stack.map(|regulariser| Regulariser {
                lambda: regulariser.lambda / 4f64.powi(stage),
                ..regulariser.clone()
            });
            let Some(found) = reweighting::descend(program, &eased, &point) else {
                return;
            };
            point = found.point;
        }
        self.descend_from(&point);
    }

    /// Searches least-squares models of the loss under the first block alone, whose B has full row rank. Returns whether
    /// that was possible.
    fn by_models(
        &mut self,
        program: &Program,
        inverse: &PseudoInverse,
        regulariser: &Regulariser,
    ) -> Result<bool> {
        let data = program.data;
        let (rows, cols) = program.design.shape();
        let band =
            Band::of(program).filter(|_| program.design.is_sparse() || rows * cols <= MODERATE);
        let limit = match (
            band.is_some() && program.design.is_sparse(),
            regulariser.is_soft(),
        ) {
            (false, _) => MAX_DENSE,
            (true, true) => MODERATE,
            (true, false) => MAX_DENSE_IF_BANDED,
        };
        let is_dense = dense_size(program) <= limit
            || (program.b.rows() <= WINDOWED && dense_size(program) <= MAX_DENSE);
        if !is_dense && band.is_none() {
            return Ok(false);
        }
        let mut first_models = data.first_models().into_iter();
        for round in 0..if data.loss == Loss::Squares {
            1
        } else {
            MAX_MODELS
        } {
            let first_model = first_models.next();
            let is_first = first_model.is_some();
            let quadratic: LinearModel = match first_model {
                Some(model) => model,
                None if data.loss == Loss::Squares => data.clone(),
                None => data.quadratic_at(&program.predict(&self.best.point.x), 1.0),
            };
            let watch = if data.loss == Loss::Squares {
                program.watch
            } else {
                program.watch.nested()
            };
            let model = &Program {
                data: &quadratic,
                watch,
                ..program.clone()
            };
            let mut start = None;
            let mut improves = false;
            if is_dense {
                let given = self
                    .task
                    .start
                    .clone()
                    .filter(|_| round == 0)
                    .map(|x| program.iterate(x).z);
                let found = change_of_variables::solve(
                    self.solver,
                    model,
                    inverse,
                    regulariser,
                    given.as_deref(),
                )?;
                improves |= self.offer_partial(found.point.clone());
                start = Some(found.point.clone()).filter(|_| !regulariser.is_soft());
                if self.is_plain() {
                    self.offer_exactly(found);
                }
            }
            if let Some(band) = band.as_ref().filter(|_| {
                (program.b.rows() > WINDOWED || !is_dense) && program.watch.stopped().is_none()
            }) {
                let point = band.search(self.solver, model, &regulariser.as_constraint(), start);
                improves |= self.offer_partial(point.clone());
                if self.stack.blocks.len() == 1 {
                    self.offer(Some(self.program.unfinished(point, Status::Stalled)));
                }
            }
            if (!improves && !is_first) || program.watch.stopped().is_some() {
                break;
            }
        }
        Ok(true)
    }

    /// Descends from a point that has only the first block's `z`.
    fn offer_partial(&mut self, partial: Iterate) -> bool {
        let mut point = self.program.iterate(partial.x);
        point.z[..partial.z.len()].copy_from_slice(&partial.z);
        self.descend_from(&point)
    }
}

/// The entries of the design in `z`, with the null space.
fn dense_size(program: &Program) -> usize {
    let (rows, cols) = program.design.shape();
    rows.max(cols - program.b.rows()).saturating_mul(cols)
}
