//! The paper's Algorithms 1 and 3: proximal subgradient steps, with ascent on λ under a constraint.

use swagger_core::internal::vector::dot;

use super::audit::{Audit, TIGHTENING};
use super::proximal_step::Stepper;
use super::start::Start;
use crate::control::Watch;
use crate::convex::program::Iterate;
use crate::numerics::convergence::{Plateau, fraction_done};
use crate::objective::{Outcome, Regulariser, Task, imbalance};
use crate::{Method, Result, Solver, Status};

/// The default multiplier step, in units of curvature over `‖x‖²`. On the paper's problems it equals `1/L`.
const ASCENT: f64 = 2e-4;
const ASCENT_GROWTH: f64 = 1.002;

pub fn solve(
    solver: &Solver,
    task: &Task,
    regulariser: &Regulariser,
    audit: &Audit,
    watch: Watch,
) -> Result<Outcome> {
    let f = |x: &[f64], gradient: &mut [f64]| task.data.evaluate(x, gradient);
    let regulariser = &regulariser.simplest();
    let start = Start::new(task, watch)?;
    let tolerance = solver.tolerance_for(task.epsilon);
    let limit = solver.iteration_limit();
    let mut stepper = Stepper::new(regulariser, task.len);
    stepper.accelerated = solver.method != Method::Proximal;
    (stepper.alpha, stepper.backtracking) = (
        solver.step.unwrap_or(start.curvature.recip()),
        solver.step.is_none(),
    );
    (stepper.sign_rule, stepper.epsilon) = (solver.sign_rule, task.epsilon);
    stepper.first_loss = Some(task.data.value(&vec![0.0; task.len]).0.abs())
        .filter(|v| v.is_finite())
        .unwrap_or(0.0);
    let mut ascent = ASCENT * start.curvature / dot(&start.x, &start.x).max(f64::MIN_POSITIVE);
    stepper.begin(&f, start.x);

    let mut iterations = 0;
    let mut stationarity = 1.0;
    let mut status = Status::Converged;
    if regulariser.excludes() {
        // A tenth of the iterations is kept for the refit.
        status = Status::IterationLimit;
        while iterations < limit - limit / 10 {
            let violation = regulariser.penalty(stepper.x());
            let (moved, objective) = stepper.advance(&f)?;
            iterations += 1;
            stationarity = moved / start.gradient_scale;
            if violation == 0.0 && stationarity <= tolerance.max(1e-5) {
                status = Status::Converged;
                break;
            }
            // Beyond this, λ excludes no more and only slows the steps.
            let raised = stepper.lambda + solver.multiplier_step.unwrap_or(ascent) * violation;
            stepper.lambda = raised.min(1e3 * start.curvature);
            ascent = (ascent * ASCENT_GROWTH).min(1e300);
            if watch
                .report(
                    iterations,
                    0.5 * fraction_done(stationarity, 1e-5),
                    Some(objective),
                )
                .is_some()
            {
                break;
            }
        }
        stepper.fix_support();
        stepper.begin(&f, stepper.x().to_vec());
        stepper.accelerated = true;
        stepper.alpha = solver.step.unwrap_or(start.curvature.recip());
    }
    let mut plateau = Plateau::new();
    let mut target = tolerance;
    let ending = loop {
        if let Some(stopped) = watch
            .stopped()
            .or((iterations >= limit).then_some(Status::IterationLimit))
        {
            break stopped;
        }
        let (moved, objective) = stepper.advance(&f)?;
        iterations += 1;
        stationarity = moved / start.gradient_scale;
        watch.report(
            iterations,
            fraction_done(stationarity, tolerance),
            Some(objective),
        );
        plateau.record(stationarity);
        if stationarity <= target {
            let x = stepper.x();
            let point = Iterate {
                x: x.to_vec(),
                z: x.to_vec(),
            };
            if audit.passes(&point, || optimality_residual(task, regulariser, x)) {
                break Status::Converged;
            }
            target = TIGHTENING * stationarity;
        }
        if stationarity < 4.0 * task.epsilon
            || (plateau.is_noise(task.epsilon) && stationarity < 1e3 * task.epsilon)
        {
            break Status::Stalled;
        }
        if stepper.backtracking && !task.data.is_quadratic() {
            stepper.alpha *= 1.05;
        }
    };
    Ok(Outcome::new(
        stepper.x().to_vec(),
        stationarity,
        iterations,
        status.max(ending),
    ))
}

/// How far each entry of `-∇f(x)` lies outside the regulariser's subdifferential.
fn optimality_residual(task: &Task, regulariser: &Regulariser, x: &[f64]) -> Vec<f64> {
    let mut gradient = vec![0.0; x.len()];
    task.data.evaluate(x, &mut gradient);
    let slopes = regulariser.slopes_at(x);
    (0..x.len())
        .map(|j| imbalance(-gradient[j], slopes[j], x[j]))
        .collect()
}
