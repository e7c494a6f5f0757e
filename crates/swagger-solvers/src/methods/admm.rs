//! ADMM on the splitting `z = Bx`, one `z` for each distinct B.

use swagger_core::internal::vector::{add_scaled, distance, dot, max_abs, norm};

use super::proximal_step::Stepper;
use super::start::Start;
use crate::control::Watch;
use crate::numerics::convergence::{Plateau, fraction_done};
use crate::numerics::linear_map::LinearMap;
use crate::numerics::smooth::{self, Stop};
use crate::objective::{Regulariser, Task};
use crate::solution::Outcome;
use crate::{Method, Result, Solver, Status};

const INNER_STEPS: usize = 8;
/// Under a constraint, `λ/ρ` starts here and grows by `LEVEL_GROWTH` until `z` is feasible.
const FIRST_LEVEL: f64 = 1e-3;
const LEVEL_GROWTH: f64 = 1.02;

struct Split<'a> {
    b: &'a dyn LinearMap,
    regulariser: &'a Regulariser,
    /// `‖B‖²`, by which ρ is divided so that the units of B do not matter.
    gain: f64,
    /// Holds `z`.
    stepper: Stepper<'a>,
    /// The scaled multiplier.
    u: Vec<f64>,
}

/// Returns `½ weight ‖adjust(Bx)‖²` and adds its gradient; `adjust` shifts or masks each entry.
fn add_mismatch(
    b: &dyn LinearMap,
    weight: f64,
    x: &[f64],
    gradient: &mut [f64],
    adjust: impl Fn(usize, f64) -> f64,
) -> f64 {
    let mut gap = vec![0.0; b.shape().0];
    let mut back = vec![0.0; x.len()];
    b.forward(x, &mut gap);
    for (i, gap) in gap.iter_mut().enumerate() {
        *gap = adjust(i, *gap);
    }
    b.backward(&gap, &mut back);
    add_scaled(gradient, weight, &back);
    0.5 * weight * dot(&gap, &gap)
}

impl<'a> Split<'a> {
    fn new(
        b: &'a dyn LinearMap,
        regulariser: &'a Regulariser,
        x: &[f64],
        accelerated: bool,
    ) -> Self {
        let energy = |x: &[f64], gradient: &mut [f64]| {
            gradient.fill(0.0);
            add_mismatch(b, 1.0, x, gradient, |_, z| z)
        };
        let mut z = vec![0.0; b.shape().0];
        b.forward(x, &mut z);
        let mut stepper = Stepper::new(regulariser, z.len());
        stepper.accelerated = accelerated;
        stepper.begin(&|_, _| 0.0, z);
        Self {
            b,
            regulariser,
            gain: smooth::curvature(&energy, &vec![0.0; x.len()], 20),
            stepper,
            u: vec![0.0; b.shape().0],
        }
    }

    /// Updates `z` and `u`. Returns the squared primal and dual residuals in the units of `x`.
    fn update(&mut self, x: &[f64], rho: f64) -> Result<(f64, f64)> {
        let rho = rho / self.gain;
        let before = self.stepper.x().to_vec();
        let mut target = vec![0.0; before.len()];
        self.b.forward(x, &mut target);
        add_scaled(&mut target, 1.0, &self.u);
        let f = |z: &[f64], gradient: &mut [f64]| {
            for ((g, z), t) in gradient.iter_mut().zip(z).zip(&target) {
                *g = rho * (z - t);
            }
            0.5 * dot(gradient, gradient) / rho
        };
        self.stepper.alpha = rho.recip();
        self.stepper.begin(&f, before.clone());
        let first = self.stepper.advance(&f)?.0;
        for _ in 1..if self.stepper.lambda > 0.0 {
            INNER_STEPS
        } else {
            0
        } {
            if self.stepper.advance(&f)?.0 <= 0.01 * first {
                break;
            }
        }
        add_scaled(&mut target, -1.0, self.stepper.x());
        let primal = distance(&target, &self.u);
        self.u = target;
        Ok((
            primal.powi(2) / self.gain,
            distance(self.stepper.x(), &before).powi(2) / self.gain,
        ))
    }
}

pub fn solve(solver: &Solver, task: &Task, watch: Watch) -> Result<Outcome> {
    let Start {
        mut x,
        curvature,
        gradient_scale,
    } = Start::new(task, watch)?;
    let tolerance = solver.tolerance_for(task.epsilon);
    let limit = solver.iteration_limit();

    let regulariser: Vec<Regulariser> = task
        .blocks
        .iter()
        .map(|block| block.regulariser.simplest())
        .collect();
    let accelerated = solver.method != Method::AdmmProximal;
    let mut splits: Vec<Split> = task
        .blocks
        .iter()
        .zip(&regulariser)
        .map(|(block, regulariser)| Split::new(block.transform, regulariser, &x, accelerated))
        .collect();

    let mut level = regulariser
        .iter()
        .any(Regulariser::excludes)
        .then_some(FIRST_LEVEL);
    let mut rho = 0.1 * curvature;
    let mut least_rho = 1e-6 * curvature;
    let mut iterations = 0;
    let mut stationarity = 1.0;
    let mut plateau = Plateau::new();
    let mut status = loop {
        if let Some(stopped) = watch
            .stopped()
            .or((iterations >= limit).then_some(Status::IterationLimit))
        {
            break stopped;
        }
        iterations += 1;
        let mut primal = 0.0;
        let mut dual = 0.0;
        for split in &mut splits {
            if let Some(level) = level {
                split.stepper.lambda = level * rho / split.gain;
            }
            let (p, d) = split.update(&x, rho)?;
            primal += p;
            dual += d;
        }
        let augmented = |x: &[f64], gradient: &mut [f64]| {
            splits
                .iter()
                .fold(task.data.evaluate(x, gradient), |value, split| {
                    let z = split.stepper.x();
                    let u = &split.u;
                    value
                        + add_mismatch(split.b, rho / split.gain, x, gradient, |i, bx| {
                            bx - z[i] + u[i]
                        })
                })
        };
        let before = x.clone();
        let stop = Stop {
            reduction: 0.01,
            max_iterations: 200,
            interrupted: &|| watch.poll().is_some(),
        };
        smooth::minimise(
            &augmented,
            task.data.is_quadratic(),
            curvature + rho,
            &mut x,
            stop,
        );
        let primal = primal.sqrt().max(distance(&x, &before)) * curvature / gradient_scale;
        let dual = dual.sqrt() * rho / gradient_scale;
        stationarity = primal.max(dual);
        let objective = splits.iter().fold(task.data.value(&x).0, |sum, split| {
            sum + split.regulariser.cost(split.stepper.x())
        });
        watch.report(
            iterations,
            fraction_done(stationarity, tolerance),
            Some(objective),
        );

        if let Some(now) = level {
            let feasible = splits
                .iter()
                .all(|split| split.regulariser.penalty(split.stepper.x()) == 0.0);
            level =
                (!(feasible && stationarity < 1e-3) && now < 100.0).then_some(now * LEVEL_GROWTH);
            if level.is_none() {
                fix_supports(&mut splits);
            }
            continue;
        }
        plateau.record(stationarity);
        if stationarity <= tolerance {
            break Status::Converged;
        }
        if plateau.is_noise(task.epsilon) {
            break Status::Stalled;
        }
        // A nonconvex term makes the iteration cycle until ρ outweighs it.
        if plateau.since % 100 == 99
            && splits
                .iter()
                .any(|split| split.stepper.lambda > 0.0 || split.regulariser.l0 > 0.0)
        {
            least_rho = (2.0 * rho).min(1e6 * curvature);
        }
        let balanced = match iterations % 10 {
            0 if primal > 10.0 * dual => 2.0 * rho,
            0 if dual > 10.0 * primal => 0.5 * rho,
            _ => rho,
        };
        let next = balanced.clamp(least_rho, 1e6 * curvature);
        splits
            .iter_mut()
            .flat_map(|split| &mut split.u)
            .for_each(|u| *u *= rho / next);
        rho = next;
    };
    if level.is_some() {
        fix_supports(&mut splits);
    }
    let mut vanishing: Vec<Vec<bool>> = splits
        .iter()
        .map(|split| split.stepper.x().iter().map(|&z| z == 0.0).collect())
        .collect();
    if !enforce_zeros(&splits, &vanishing, &mut x, task.epsilon) {
        vanishing.clear();
        if regulariser.iter().any(Regulariser::excludes) {
            // The one point that is always feasible.
            x.fill(0.0);
            status = status.max(Status::Stalled);
        }
    }
    Ok(Outcome {
        vanishing,
        ..Outcome::new(x, stationarity, iterations, status)
    })
}

fn fix_supports(splits: &mut [Split]) {
    for split in splits {
        if split.regulariser.is_coupled() {
            split.stepper.fix_support()
        } else {
            split.stepper.lambda = 0.0
        }
    }
}

/// Moves `x` the least distance that makes `Bx` vanish wherever `z` does. Returns whether that succeeded.
fn enforce_zeros(splits: &[Split], vanishing: &[Vec<bool>], x: &mut [f64], epsilon: f64) -> bool {
    let leak = |x: &[f64], gradient: &mut [f64]| -> f64 {
        gradient.fill(0.0);
        let one = |(split, zero): (&Split, &Vec<bool>)| {
            add_mismatch(split.b, split.gain.recip(), x, gradient, |i, z| {
                if zero[i] { z } else { 0.0 }
            })
        };
        splits.iter().zip(vanishing).map(one).sum()
    };
    let size = max_abs(x);
    let length = norm(x);
    let remaining = |x: &[f64]| (2.0 * leak(x, &mut vec![0.0; x.len()])).sqrt();
    for _ in 0..4 {
        if remaining(x) <= f64::EPSILON * length {
            break;
        }
        let max_iterations = (4 * x.len() + 100).min(100 + 20_000_000 / x.len().max(1));
        smooth::minimise(
            &leak,
            true,
            splits.len() as f64,
            x,
            Stop {
                reduction: 1e-6,
                max_iterations,
                interrupted: &|| false,
            },
        );
    }
    merge_near_values(x, (256.0 * f64::EPSILON).max(4.0 * epsilon) * size);
    if splits.iter().any(|split| split.regulariser.nonneg) {
        x.iter_mut().for_each(|t| *t = t.max(0.0));
    }
    remaining(x) <= (1e4 * f64::EPSILON).max(64.0 * epsilon) * length
}

/// Gives entries that differ by at most `gap` from each other, or from zero, one value, so that selections and
/// differences of them vanish exactly.
fn merge_near_values(x: &mut [f64], gap: f64) {
    let mut order: Vec<(f64, usize)> = x.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    for run in order.chunk_by(|a, b| b.0 - a.0 <= gap) {
        let spans_zero = run[0].0 <= gap && run[run.len() - 1].0 >= -gap;
        for &(_, j) in run.iter() {
            x[j] = if spans_zero {
                0.0
            } else {
                run[run.len() / 2].0
            }
        }
    }
}
