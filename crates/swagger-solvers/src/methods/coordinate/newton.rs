//! Proximal Newton: any built-in loss as a sequence of weighted least-squares problems.

use super::columns::{Columns, Model};
use super::descent::Descent;
use super::search;
use crate::control::Watch;
use crate::numerics::convergence::fraction_done;
use crate::numerics::design::Design;
use crate::objective::LinearModel;
use crate::objective::Regulariser;
use crate::objective::RunningPenalty;
use crate::objective::Task;
use crate::solution::Outcome;
use crate::{Loss, Result, Solver, Status};

const MAX_STEPS: usize = 500;
const MAX_SEARCHES: usize = 6;

struct Newton<'a> {
    solver: &'a Solver<'a>,
    design: &'a dyn Design,
    data: &'a LinearModel<'a>,
    regulariser: &'a Regulariser,
    /// The size of the data, against which steps are measured.
    scale: f64,
    watch: Watch<'a>,
}

pub fn newton(
    solver: &Solver,
    task: &Task,
    design: &dyn Design,
    data: &LinearModel,
    regulariser: &Regulariser,
    watch: Watch,
) -> Result<Outcome> {
    let origin = vec![0.0; task.len];
    let scale = (2.0 * data.loss_of(&data.predict(&origin).0))
        .sqrt()
        .max(1e-150);
    let newton = Newton {
        solver,
        design,
        data,
        regulariser,
        scale,
        watch: if regulariser.is_convex() {
            watch
        } else {
            watch.nested()
        },
    };
    let mut x = task.start.clone().unwrap_or(origin);
    RunningPenalty::new(regulariser, x.len()).make_feasible(&mut x, |_| 1.0);
    let (mut best, mut objective) = newton.descend(x)?;
    for round in 0..if regulariser.is_convex() {
        0
    } else {
        MAX_SEARCHES
    } {
        // Counts are first modelled around themselves, which is far closer than any model around a poor fit.
        let saturated = round == 0 && data.loss == Loss::Poisson;
        let eta = if saturated {
            data.y.iter().map(|y| (y + 0.5).ln()).collect()
        } else {
            data.predict(&best.x).0
        };
        let found = newton.with_model(&eta, 1.0, true, |model| {
            search::minimise(solver, model, regulariser, None, watch.nested())
        })?;
        let (next, value) = newton.descend(found.x)?;
        let improved = value < objective - 1e-9 * objective.abs();
        let iterations = best.iterations + next.iterations;
        if improved {
            best = next;
            objective = value;
        }
        best.iterations = iterations;
        if let Some(stopped) = watch.report(
            round + 1,
            (round + 1) as f64 / MAX_SEARCHES as f64,
            Some(objective),
        ) {
            best.status = stopped;
            break;
        }
        if !improved && !saturated {
            break;
        }
    }
    Ok(best)
}

impl Newton<'_> {
    /// Runs `work` on the quadratic model at the predictions `eta`, with its curvature multiplied by `damping`.
    fn with_model<R>(
        &self,
        eta: &[f64],
        damping: f64,
        searching: bool,
        work: impl FnOnce(&Model) -> Result<R>,
    ) -> Result<R> {
        let data = self.data;
        let sample = |i: usize| match data.weight(i) {
            0.0 => (0.0, 0.0),
            weight => {
                let curvature = damping * data.loss.curvature(eta[i], data.y[i]);
                (
                    weight * curvature,
                    eta[i] - data.loss.at(eta[i], data.y[i]).1 / curvature,
                )
            }
        };
        let (weights, target): (Vec<f64>, Vec<f64>) = (0..eta.len()).map(sample).unzip();
        let mut columns = Columns::new(self.design, Some(weights), data.intercept)?;
        columns.cache_gram_if_worthwhile(1, searching, self.watch);
        let mut model = Model::new(&columns, &target);
        model.scale = self.scale;
        work(&model)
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
    fn descend(&self, mut x: Vec<f64>) -> Result<(Outcome, f64)> {
        let (mut eta, mut objective) = self.evaluate(&x);
        for _ in 0..1100 {
            if objective <= 1e3 * self.scale * self.scale + self.regulariser.cost(&x)
                && objective.is_finite()
            {
                break;
            }
            x.iter_mut().for_each(|t| *t *= 0.5);
            (eta, objective) = self.evaluate(&x);
        }
        let tolerance = self.solver.tolerance_for(f64::EPSILON);
        let limit = self.solver.iteration_limit();
        let mut damping = 1.0;
        let mut stationarity = 1.0f64;
        let mut sweeps = 0;
        let mut status = Status::IterationLimit;
        for _ in 0..MAX_STEPS {
            let next = self.with_model(&eta, damping, false, |model| {
                let mut descent =
                    Descent::new(model, self.regulariser, x.clone(), self.watch.nested());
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
            })?;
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
