//! The paper's Algorithms 1 and 3.

use swagger_core::internal::vector::{all_finite, distance, dot, norm};
use swagger_prox::{L1Squared, Scratch, project};

use crate::conjugate::{self, Stop};
use crate::control::Watch;
use crate::fit::{self, Smooth};
use crate::pressure::Pressure;
use crate::pull::side;
use crate::rules::Rules;
use crate::solution::Outcome;
use crate::task::{DIVERGED, Task};
use crate::{Error, Method, Phi, Result, SignRule, Solver, Status};

/// The default multiplier step, in units of curvature over `‖x‖²`. On the paper's problems it equals `1/L`.
const ASCENT: f64 = 2e-4;
const ASCENT_GROWTH: f64 = 1.002;

/// A point with its smooth loss and gradient.
#[derive(Clone)]
struct Point {
    x: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
}

impl Point {
    fn new(f: &Smooth, x: Vec<f64>) -> Self {
        let mut gradient = vec![0.0; x.len()];
        Self {
            loss: f(&x, &mut gradient),
            x,
            gradient,
        }
    }
}

/// Proximal steps on `f + λ R + l1 + l0`.
pub struct Stepper<'a> {
    pub lambda: f64,
    pub alpha: f64,
    pub accelerated: bool,
    pub backtracking: bool,
    pub sign_rule: SignRule,
    /// The rounding error of the objective, relative to its size.
    pub epsilon: f64,
    /// Once set, the support is fixed and the terms are left out.
    allowed: Option<Vec<[bool; 2]>>,
    pressure: Pressure<'a>,
    scratch: Scratch,
    current: Point,
    first_loss: f64,
    previous: Vec<f64>,
    leader: Vec<f64>,
    momentum: (f64, f64),
}

impl<'a> Stepper<'a> {
    pub fn new(rules: &'a Rules, len: usize) -> Self {
        Self {
            lambda: if rules.is_constrained() {
                0.0
            } else {
                rules.lambda
            },
            alpha: 1.0,
            accelerated: false,
            backtracking: true,
            sign_rule: SignRule::Downhill,
            epsilon: f64::EPSILON,
            allowed: None,
            pressure: Pressure::new(rules, len),
            scratch: Scratch::new(),
            current: Point {
                x: vec![0.0; len],
                loss: 0.0,
                gradient: Vec::new(),
            },
            first_loss: 0.0,
            previous: Vec::new(),
            leader: Vec::new(),
            momentum: (0.0, 1.0),
        }
    }

    pub fn x(&self) -> &[f64] {
        &self.current.x
    }

    pub fn begin(&mut self, f: &Smooth, mut x: Vec<f64>) {
        if self.pressure.rules.nonneg {
            x.iter_mut().for_each(|t| *t = t.max(0.0));
        }
        self.previous = x.clone();
        self.leader = x.clone();
        self.momentum = (0.0, 1.0);
        self.current = Point::new(f, x);
        self.first_loss = self.first_loss.max(self.current.loss.abs());
    }

    /// Makes the current point feasible and keeps later steps on its support. Call [`Stepper::begin`] next.
    pub fn fix_support(&mut self) {
        let x = &mut self.current.x;
        if let [link] = &self.pressure.rules.links[..]
            && link.phi == Phi::Abs
        {
            // Exact where the structure allows it; the greedy pass below serves the rest.
            project(x, &link.structure, &mut self.scratch).ok();
        }
        self.pressure.make_feasible(x, |_| 1.0);
        self.allowed = Some(self.pressure.allowed_signs(x));
        self.lambda = 0.0;
    }

    fn objective(&self, point: &Point) -> f64 {
        let rules = self.pressure.rules;
        let penalty = if self.lambda > 0.0 {
            self.lambda * rules.penalty(&point.x)
        } else {
            0.0
        };
        let value = point.loss + penalty + rules.separable_cost(&point.x);
        if value.is_nan() { f64::INFINITY } else { value }
    }

    fn step_from(&mut self, f: &Smooth, from: &Point) -> Option<Point> {
        let (rules, alpha) = (self.pressure.rules, self.alpha);
        let mut z: Vec<f64> = from
            .x
            .iter()
            .zip(&from.gradient)
            .map(|(x, g)| x - alpha * g)
            .collect();
        match &rules.links[..] {
            // The paper's splitting: R = ‖x‖₁² - |x|ᵀ S̄ |x| with S̄ = 11ᵀ - S, the second part linearised.
            [link] if link.phi == Phi::Abs && rules.l0 == 0.0 && self.allowed.is_none() => {
                let weight = 2.0 * alpha * self.lambda * link.weight;
                let sizes: Vec<f64> = from.x.iter().map(|x| x.abs()).collect();
                let total = sizes.iter().sum::<f64>();
                let mut load = vec![0.0; z.len()];
                link.structure.multiply(&sizes, &mut load);
                for j in 0..z.len() {
                    let direction = if sizes[j] == 0.0 && self.sign_rule == SignRule::Downhill {
                        z[j]
                    } else {
                        from.x[j]
                    };
                    if direction != 0.0 {
                        z[j] +=
                            direction.signum() * weight * (total - load[j] + link.shift * sizes[j]);
                    }
                }
                L1Squared::new(weight)
                    .l1(alpha * rules.l1)
                    .nonneg(rules.nonneg)
                    .apply(&mut z, &mut self.scratch)
                    .ok()?;
            }
            // Otherwise each entry is minimised exactly against its neighbours' present values.
            _ => {
                self.pressure.lambda = self.lambda;
                self.pressure.reset(&from.x);
                for (j, z) in z.iter_mut().enumerate() {
                    let allowed = self
                        .allowed
                        .as_ref()
                        .is_none_or(|allowed| allowed[j][side(*z)]);
                    *z = if allowed {
                        self.pressure
                            .pull(j, from.x[j])
                            .minimise(alpha.recip(), *z / alpha)
                    } else {
                        0.0
                    };
                }
            }
        }
        all_finite(&z).then(|| Point::new(f, z))
    }

    /// One iteration. Returns the length of its plain step over `α`, and the objective.
    pub fn advance(&mut self, f: &Smooth) -> Result<(f64, f64)> {
        let from = self.current.clone();
        let before = self.objective(&from);
        let noise = 16.0 * self.epsilon * (before.abs() + (before.abs() * self.first_loss).sqrt());
        // A jump to or from zero, which l0 and concave powers make, promises descent but no set amount of it.
        let rules = self.pressure.rules;
        let demand = if rules.l0 > 0.0 || rules.has_powers() {
            1e-4
        } else {
            0.4
        };
        let mut halvings = 0;
        let (mut next, mut value, moved) = loop {
            if let Some(next) = self.step_from(f, &from) {
                let value = self.objective(&next);
                let moved = distance(&next.x, &from.x);
                let descends = value <= before - demand * moved * moved / self.alpha + noise;
                let within_rounding = moved <= 4.0 * f64::EPSILON * norm(&from.x);
                if value.is_finite() && (descends || within_rounding || !self.backtracking) {
                    break (next, value, moved);
                }
            }
            halvings += 1;
            if !self.backtracking || halvings > 200 {
                return Err(DIVERGED);
            }
            self.alpha *= 0.5;
        };
        if self.accelerated {
            let (earlier, t) = self.momentum;
            let extrapolate = |j: usize| {
                from.x[j]
                    + earlier / t * (self.leader[j] - from.x[j])
                    + (earlier - 1.0) / t * (from.x[j] - self.previous[j])
            };
            let ahead = Point::new(f, (0..from.x.len()).map(extrapolate).collect());
            self.momentum = (t, 0.5 + (t * t + 0.25).sqrt());
            match self
                .step_from(f, &ahead)
                .map(|leap| (self.objective(&leap), leap))
            {
                Some((leap_value, leap)) if leap_value <= value => {
                    (value, next) = (leap_value, leap)
                }
                // The printed method lets a failed leap keep its momentum; dropping it restores a linear rate.
                _ => self.momentum = (0.0, 1.0),
            }
            self.leader.clone_from(&next.x);
        }
        self.previous = from.x;
        self.current = next;
        Ok((moved / self.alpha, value))
    }
}

/// The first point of a gradient method and the scales that make its tolerances free of units.
pub struct Start {
    pub x: Vec<f64>,
    pub curvature: f64,
    pub gradient_scale: f64,
}

impl Start {
    pub fn new(task: &Task, watch: Watch) -> Result<Self> {
        let f = |x: &[f64], gradient: &mut [f64]| task.fit.evaluate(x, gradient);
        let origin = Point::new(&f, vec![0.0; task.len]);
        let mut first = task
            .start
            .clone()
            .map_or_else(|| origin.clone(), |x| Point::new(&f, x));
        if !(first.loss.is_finite() && all_finite(&first.gradient)) {
            return Err(Error::Overflow {
                cause: "the loss or its gradient is not finite at the start",
            });
        }
        let curvature = fit::curvature(&f, &first.x, 30);
        let scales = [norm(&origin.gradient), norm(&first.gradient)];
        if task.start.is_none() {
            // Other losses may have no minimum at all, so they only get a few steps toward one.
            let max_iterations = if task.fit.is_quadratic() { 200 } else { 10 };
            let stop = Stop {
                reduction: 1e-8f64.max(100.0 * task.epsilon),
                max_iterations,
                interrupted: &|| watch.poll().is_some(),
            };
            conjugate::minimise(&f, task.fit.is_quadratic(), curvature, &mut first.x, stop);
        }
        Ok(Self {
            x: first.x,
            curvature,
            gradient_scale: scales.into_iter().find(|s| s.is_normal()).unwrap_or(1.0),
        })
    }
}

/// Notices when a residual has stopped falling.
pub struct Plateau {
    best: f64,
    pub since: usize,
}

impl Plateau {
    pub fn new() -> Self {
        Self {
            best: f64::INFINITY,
            since: 0,
        }
    }

    pub fn record(&mut self, residual: f64) {
        self.since += 1;
        if residual < 0.9 * self.best {
            self.best = residual;
            self.since = 0;
        }
    }

    /// Whether it has rested for long at a level that rounding error can explain.
    pub fn is_noise(&self, epsilon: f64) -> bool {
        self.since > 500 && self.best < 10.0 * epsilon.sqrt()
    }
}

/// How far a residual has come from 1 toward `tolerance`, on a logarithmic scale.
pub fn fraction_done(residual: f64, tolerance: f64) -> f64 {
    residual.ln() / tolerance.max(f64::EPSILON).ln()
}

pub fn solve(solver: &Solver, task: &Task, rules: &Rules, watch: Watch) -> Result<Outcome> {
    let f = |x: &[f64], gradient: &mut [f64]| task.fit.evaluate(x, gradient);
    let rules = &rules.simplest();
    let start = Start::new(task, watch)?;
    let tolerance = solver.tolerance_for(task.epsilon);
    let limit = solver.iteration_limit();
    let mut stepper = Stepper::new(rules, task.len);
    stepper.accelerated = solver.method != Method::Proximal;
    (stepper.alpha, stepper.backtracking) = (
        solver.step.unwrap_or(start.curvature.recip()),
        solver.step.is_none(),
    );
    (stepper.sign_rule, stepper.epsilon) = (solver.sign_rule, task.epsilon);
    stepper.first_loss = Some(task.fit.value(&vec![0.0; task.len]).0.abs())
        .filter(|v| v.is_finite())
        .unwrap_or(0.0);
    let mut ascent = ASCENT * start.curvature / dot(&start.x, &start.x).max(f64::MIN_POSITIVE);
    stepper.begin(&f, start.x);

    let mut iterations = 0;
    let mut stationarity = 1.0;
    let mut status = Status::Converged;
    if rules.excludes() {
        // A tenth of the iterations is kept for the refit.
        status = Status::IterationLimit;
        while iterations < limit - limit / 10 {
            let violation = rules.penalty(stepper.x());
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
        if stationarity <= tolerance {
            break Status::Converged;
        }
        if stationarity < 4.0 * task.epsilon
            || (plateau.is_noise(task.epsilon) && stationarity < 1e3 * task.epsilon)
        {
            break Status::Stalled;
        }
        if stepper.backtracking && !task.fit.is_quadratic() {
            stepper.alpha *= 1.05;
        }
    };
    Ok(Outcome::new(
        stepper.current.x,
        stationarity,
        iterations,
        status.max(ending),
    ))
}
