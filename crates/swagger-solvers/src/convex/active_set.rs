//! Newton's method on one sign pattern after another.
//!
//! An entry that reaches a kink stays at zero. Where `z = x`, the gradient then says which zeros to release, as in
//! Lawson and Hanson's method; for any other B a point with zeros at kinks is left unproved.

use swagger_core::internal::vector::{add_scaled, count_nonzeros, dot, norm};

use super::face::{Face, Quadratic, Step, feasible_point};
use super::program::{Iterate, Minimum, Program, has_kink, linear_cost};
use crate::numerics::smooth::search_line;
use crate::objective::{Slopes, side};
use crate::{Loss, Status};

/// A slope below this share of the residual is rounding error.
const SLOPE_NOISE: f64 = 1e-13;
/// Where the loss is flat but has no minimum, Newton's step still moves predictions by about 1.
const RECEDING_STEP: f64 = 0.1;
/// Rounding may end the line search at a gap this many times the tolerance.
const ROUNDING_ALLOWANCE: f64 = 1e3;

/// A start whose loss is this many times that of zero would leave its rounding error in the result.
const FAR: f64 = 1e3;
/// The share of the loss by which `x` may fall short of the predictions that were carried along with it.
const DRIFT: f64 = 1e-5;

struct ActiveSet<'a> {
    program: &'a Program<'a>,
    slopes: &'a [Slopes],
    point: Iterate,
    eta: Vec<f64>,
    /// The side of zero on which each entry is, or 0 if it is held there.
    signs: Vec<f64>,
    column_norms: Vec<f64>,
}

/// The derivative of the loss along `step`, a share `t` of the way.
pub(super) fn loss_slope(program: &Program, eta: &[f64], step: &Step, t: f64) -> f64 {
    let data = program.data;
    let term = |(i, w): (usize, f64)| {
        w * step.eta[i] * data.loss.at(eta[i] + t * step.eta[i], data.y[i]).1
    };
    let slope: f64 = data.samples().map(term).sum();
    if slope.is_finite() {
        slope
    } else {
        f64::INFINITY
    }
}

pub fn minimise(
    program: &Program,
    slopes: &[Slopes],
    start: &Iterate,
    max_steps: usize,
) -> Option<Minimum> {
    let (mut point, mut face, mut zero) = feasible_point(program, slopes, start)?;
    let mut eta = program.predict(&point.x);
    let kinked = (0..zero.len())
        .filter(|&i| !zero[i] && has_kink(slopes[i]))
        .count();
    let null_loss = program.data.loss_of(&vec![0.0; eta.len()]);
    let is_near = program.data.loss_of(&eta) <= FAR * null_loss;
    // From far away, or with more kinks to reach than there are samples, it is shorter to begin afresh.
    if !is_near || (program.is_direct && kinked > eta.len()) {
        (point, face, zero) = feasible_point(program, slopes, &program.origin())?;
        eta = program.predict(&point.x);
    }
    let sign = |i: usize| match point.z[i] {
        _ if zero[i] => 0.0,
        0.0 if slopes[i][0] == f64::INFINITY => -1.0,
        0.0 => 1.0,
        t => t.signum(),
    };
    let signs = (0..zero.len()).map(sign).collect();
    Some(
        ActiveSet {
            program,
            slopes,
            point,
            eta,
            signs,
            column_norms: Vec::new(),
        }
        .run(face, max_steps),
    )
}

impl<'a> ActiveSet<'a> {
    fn objective(&self) -> f64 {
        self.program.data.loss_of(&self.eta) + linear_cost(self.slopes, &self.point.z)
    }

    fn run(mut self, face: Face<'a>, max_steps: usize) -> Minimum {
        let program = self.program;
        let mut face = Some(face);
        let mut status = Status::IterationLimit;
        let mut gap = 1.0;
        let mut steps = 0;
        let mut recedes = false;
        // The objective before the last release, and how many entries that freed.
        let mut before_release = f64::INFINITY;
        let mut released = 0;
        while steps < max_steps && program.watch.poll().is_none() {
            steps += 1;
            let Some(current) = face.take().or_else(|| self.face()) else {
                break;
            };
            let linear = self.linear_term();
            let quadratic = Quadratic {
                linear: &linear,
                ..Quadratic::of_loss(program, &self.eta)
            };
            let Some(step) = current.step(&self.point.x, &quadratic) else {
                break;
            };
            let objective = self.objective();
            let slack = program.slack(objective);
            let linear_slope = dot(&linear, &step.z);
            let slope_at = |t: f64| loss_slope(program, &self.eta, &step, t) + linear_slope;
            let decrement = -slope_at(0.0);
            let longest = (0..self.signs.len())
                .map(|i| self.share_to_kink(i, &step))
                .fold(f64::INFINITY, f64::min);
            let share = match () {
                () if longest == 0.0 => Some(0.0),
                () if decrement > slack => search_line(slope_at, -decrement, 1.0, longest),
                // So small a step may be rounding error, which a line search would stretch off the face.
                () if decrement > 0.0 && slope_at(longest.min(1.0)) <= decrement => {
                    Some(longest.min(1.0))
                }
                () => None,
            };
            gap = (decrement.abs() / slack * program.tolerance).min(1.0);
            if let Some(share) = share {
                self.advance(&step, share);
            }
            if share == Some(longest) {
                continue;
            }
            if decrement.abs() > slack && share.is_some() {
                face = Some(current);
                continue;
            }
            if decrement.abs() > ROUNDING_ALLOWANCE * slack {
                status = Status::Stalled;
                break;
            }
            recedes = matches!(program.data.loss, Loss::Logistic | Loss::Poisson)
                && program
                    .data
                    .samples()
                    .any(|(i, _)| step.eta[i].abs() > RECEDING_STEP);
            let has_held_kinks =
                (0..self.signs.len()).any(|i| self.signs[i] == 0.0 && has_kink(self.slopes[i]));
            if has_held_kinks && !program.is_direct {
                break;
            }
            // Entries that were freed together may have pushed each other back, so a futile batch is retried singly.
            let was_futile = before_release - self.objective() <= slack;
            if has_held_kinks && !(was_futile && released == 1) {
                before_release = self.objective();
                released = self.release(was_futile);
                if released > 0 {
                    continue;
                }
            }
            status = Status::Converged;
            break;
        }
        self.settle_values();
        let loss = program.loss(&self.point.x);
        let carried = program.data.loss_of(&self.eta);
        let null_loss = program.data.loss_of(&vec![0.0; self.eta.len()]);
        if loss - carried > DRIFT * self.objective() + program.slack(0.0).max(1e-22 * null_loss) {
            status = status.max(Status::Stalled);
        }
        Minimum {
            loss,
            point: self.point,
            status: program
                .watch
                .stopped()
                .filter(|_| !status.is_solved())
                .unwrap_or(status),
            gap,
            steps,
            recedes,
        }
    }

    fn face(&mut self) -> Option<Face<'a>> {
        let face = Face::new(self.program, &|i| self.signs[i] == 0.0, &[])?;
        face.enforce_ties(&mut self.point.x);
        self.settle_values();
        Some(face)
    }

    /// Recomputes `z` from `x`, without letting rounding carry an entry across a kink.
    fn settle_values(&mut self) {
        for (i, t) in self.point.z.iter_mut().enumerate() {
            *t = self.program.b.significant_dot(i, &self.point.x);
            if self.signs[i] == 0.0 || (has_kink(self.slopes[i]) && *t * self.signs[i] < 0.0) {
                *t = 0.0;
            }
            if let ([(j, _)], 0.0) = (self.program.b.row(i), *t) {
                self.point.x[*j] = 0.0;
            }
        }
    }

    fn linear_term(&self) -> Vec<f64> {
        let slope = |(&sign, slopes): (&f64, &Slopes)| {
            if sign == 0.0 {
                0.0
            } else {
                sign * slopes[side(sign)]
            }
        };
        self.signs.iter().zip(self.slopes).map(slope).collect()
    }

    /// The share of `step` at which entry `i` reaches a kink; infinite if it never does.
    fn share_to_kink(&self, i: usize, step: &Step) -> f64 {
        if self.signs[i] * step.z[i] < 0.0 && has_kink(self.slopes[i]) {
            (-self.point.z[i] / step.z[i]).max(0.0)
        } else {
            f64::INFINITY
        }
    }

    fn advance(&mut self, step: &Step, share: f64) {
        for i in 0..self.signs.len() {
            if self.share_to_kink(i, step) <= share {
                self.signs[i] = 0.0;
            }
            self.point.z[i] = if self.signs[i] == 0.0 {
                0.0
            } else {
                self.point.z[i] + share * step.z[i]
            };
        }
        add_scaled(&mut self.point.x, share, &step.x);
        add_scaled(&mut self.eta, share, &step.eta);
    }

    /// Frees the zeros whose gradients exceed their slopes the most, and returns how many.
    fn release(&mut self, singly: bool) -> usize {
        let Program { design, data, .. } = self.program;
        let len = self.signs.len();
        if self.column_norms.is_empty() {
            self.column_norms = vec![0.0; len];
            design.spreads(
                0,
                &vec![0.0; len],
                None,
                self.eta.len() as f64,
                &mut self.column_norms,
            );
            self.column_norms
                .iter_mut()
                .for_each(|norm| *norm = norm.sqrt());
        }
        let sample_slopes = data.slopes_of(&self.eta);
        let mut gradient = vec![0.0; len];
        design.backward(&sample_slopes, &mut gradient);
        let noise = SLOPE_NOISE * norm(&sample_slopes);
        let excess = |j: usize| {
            (gradient[j].abs() - self.slopes[j][side(-gradient[j])]) / self.column_norms[j]
        };
        let mut violators: Vec<usize> = (0..len)
            .filter(|&j| self.signs[j] == 0.0 && excess(j) > noise)
            .collect();
        violators.sort_by(|&j, &k| excess(k).total_cmp(&excess(j)));
        let free = count_nonzeros(&self.signs);
        violators.truncate(if singly {
            1
        } else {
            1 + free.min(self.eta.len().saturating_sub(free)) / 4
        });
        violators
            .iter()
            .for_each(|&j| self.signs[j] = -gradient[j].signum());
        violators.len()
    }
}
