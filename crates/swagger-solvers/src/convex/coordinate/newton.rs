//! Proximal Newton: any built-in loss as a sequence of weighted least-squares problems.

use super::columns::{Columns, Model};
use super::descent::Descent;
use crate::control::Watch;
use crate::numerics::convergence::fraction_done;
use crate::numerics::design::Design;
use crate::objective::{LinearModel, Regulariser};
use crate::solution::Outcome;
use crate::{Result, Solver, Status};

const MAX_STEPS: usize = 500;
/// Steps are measured against the loss at zero, or against this many times the present one if that is less.
const LOSS_ALLOWANCE: f64 = 1e6;

pub struct Newton<'a> {
    pub solver: &'a Solver<'a>,
    design: &'a dyn Design,
    data: &'a LinearModel<'a>,
    pub regulariser: &'a Regulariser,
    /// `f(0)`.
    null_loss: f64,
    watch: Watch<'a>,
}

impl<'a> Newton<'a> {
    pub fn new(
        solver: &'a Solver,
        design: &'a dyn Design,
        data: &'a LinearModel,
        regulariser: &'a Regulariser,
        watch: Watch<'a>,
    ) -> Self {
        let null_loss = data
            .loss_of(&data.predict(&vec![0.0; design.shape().1]).0)
            .max(1e-300);
        Self {
            solver,
            design,
            data,
            regulariser,
            null_loss,
            watch,
        }
    }

    /// Runs `work` on the least-squares model `quadratic`.
    pub fn with_model<R>(
        &self,
        quadratic: &LinearModel,
        searching: bool,
        work: impl FnOnce(Model) -> Result<R>,
    ) -> Result<R> {
        let mut columns =
            Columns::new(self.design, quadratic.weights.clone(), quadratic.intercept)?;
        columns.cache_gram_if_worthwhile(1, searching, self.watch);
        work(Model::new(&columns, &quadratic.y))
    }

    fn evaluate(&self, x: &[f64]) -> (Vec<f64>, f64) {
        let eta = self.data.predict(x).0;
        let objective = self.data.loss_of(&eta) + self.regulariser.cost(x);
        (
            eta,
            if objective.is_nan() {
                f64::INFINITY
            } else {
                objective
            },
        )
    }

    /// Descends from the feasible `x` to a stationary point, and returns it with its objective.
    ///
    /// A step that overflows or fails to descend is retried on a stiffer model. Unlike a line search, that never
    /// visits the infeasible points between two supports.
    pub fn descend(&self, mut x: Vec<f64>, max_sweeps: usize) -> Result<(Outcome, f64)> {
        let (mut eta, mut objective) = self.evaluate(&x);
        for _ in 0..1100 {
            if objective <= 2e3 * self.null_loss + self.regulariser.cost(&x)
                && objective.is_finite()
            {
                break;
            }
            x.iter_mut().for_each(|t| *t *= 0.5);
            (eta, objective) = self.evaluate(&x);
        }
        let tolerance = self.solver.tolerance_for(f64::EPSILON);
        let limit = self.solver.iteration_limit().min(max_sweeps);
        let mut damping = 1.0;
        let mut stationarity = 1.0f64;
        let mut sweeps = 0;
        let mut status = Status::IterationLimit;
        for _ in 0..MAX_STEPS {
            let next = self.with_model(
                &self.data.quadratic_at(&eta, damping),
                false,
                |mut model| {
                    let size = (LOSS_ALLOWANCE * objective.abs())
                        .clamp(self.null_loss / LOSS_ALLOWANCE, self.null_loss);
                    model.scale = (2.0 * size).sqrt();
                    let mut descent =
                        Descent::new(&model, self.regulariser, x.clone(), self.watch.nested());
                    descent.converge(f64::INFINITY, 0)?;
                    stationarity = descent.stationarity;
                    if stationarity > tolerance {
                        descent.converge(
                            (0.01 * stationarity).max(0.3 * tolerance),
                            limit.saturating_sub(sweeps),
                        )?;
                    }
                    sweeps += descent.sweeps;
                    Ok(descent.x)
                },
            )?;
            if stationarity <= tolerance || damping > 1e12 {
                status = if damping > 1e3 {
                    Status::Stalled
                } else {
                    Status::Converged
                };
                break;
            }
            let (next_eta, value) = self.evaluate(&next);
            if value <= objective + 1e-14 * objective.abs() {
                x = next;
                eta = next_eta;
                objective = value;
                damping = (0.5 * damping).max(1.0);
            } else {
                damping *= 4.0;
            }
            let stopped = self.watch.report(
                sweeps,
                fraction_done(stationarity, tolerance),
                Some(objective),
            );
            if stopped.is_some() || sweeps >= limit {
                status = stopped.unwrap_or(status);
                break;
            }
        }
        Ok((Outcome::new(x, stationarity, sweeps, status), objective))
    }
}
