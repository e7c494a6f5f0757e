//! A visit to a working set by products alone: all its coordinates move at once, along conjugate directions.

use swagger_core::internal::vector::{dot, max_abs, picked, support};

use super::columns::Residual;
use super::descent::{Descent, Visit};
use crate::objective::{FORBIDDEN, Slopes, excess, side};

/// The share of the entries and exits that is tried next, if together they raise the objective.
const FEWER: usize = 4;
/// The most steps of the refit that judges them.
const TRIAL_STEPS: usize = 20;

/// The coordinates of a convex problem, each with what it pays above and below zero.
struct Face {
    set: Vec<usize>,
    slopes: Vec<Slopes>,
}

impl Face {
    /// The steepest way down for coordinate `k` at the value `t`, where the loss has this `pull`.
    fn downhill(&self, k: usize, t: f64, pull: f64) -> f64 {
        match t {
            0.0 => excess(pull, self.slopes[k]).max(0.0).copysign(pull),
            _ => pull - self.slopes[k][side(t)].copysign(t),
        }
    }

    /// Whether it meets a kink on its way from `old` to `new`.
    fn crosses(&self, k: usize, old: f64, new: f64) -> bool {
        old * new < 0.0 && self.slopes[k] != [0.0; 2]
    }
}

impl Descent<'_> {
    /// Where nonzeros are counted or exclude each other, the support changes first, and only if a refit confirms it.
    pub(super) fn visit_by_products(&mut self, set: Vec<usize>, visit: Visit) {
        let regulariser = self.penalty.regulariser;
        if regulariser.is_convex() {
            return self.minimise(set, visit);
        }
        let flips = self.flips(&set);
        let (before, objective) = (self.x.clone(), self.objective());
        let trial = Visit {
            max_sweeps: visit.max_sweeps.min(TRIAL_STEPS),
            ..visit
        };
        let counts = std::iter::successors(Some(flips.len()), |&count| {
            (count > 1).then(|| count.div_ceil(FEWER))
        });
        for count in counts.filter(|&count| count > 0) {
            for &j in &flips[..count] {
                let (old, new) = (self.x[j], self.best_value(j).0);
                self.penalty.moved(j, old, new);
                self.x[j] = new;
            }
            self.refresh();
            self.refit(&set, trial);
            if self.objective() < objective {
                return;
            }
            self.x.clone_from(&before);
            self.penalty.reset(&before);
            self.refresh();
            if self.watch.stopped().is_some() {
                return;
            }
        }
        // The lengths of the columns are only estimates, and so is what a flip gains.
        self.refuted.extend(flips);
        self.refit(&set, visit);
    }

    /// The best value of coordinate `j` alone, and what that gains.
    fn best_value(&mut self, j: usize) -> (f64, f64) {
        let (old, curvature) = (self.x[j], self.model.columns.norms[j].powi(2));
        let scalar = self.penalty.at(j, old);
        let new = scalar.minimise(curvature, self.slopes[j] + curvature * old);
        (
            new,
            (new - old) * (self.slopes[j] - 0.5 * curvature * (new - old))
                - scalar.change(old, new),
        )
    }

    /// Those of `set` that want to enter or to leave, from the greatest gain down.
    fn flips(&mut self, set: &[usize]) -> Vec<usize> {
        let mut flips = Vec::new();
        for &j in set {
            let (new, gain) = self.best_value(j);
            if (new == 0.0) != (self.x[j] == 0.0) && !self.refuted.contains(&j) {
                flips.push((gain, j));
            }
        }
        flips.sort_by(|a, b| b.0.total_cmp(&a.0));
        flips.into_iter().map(|(_, j)| j).collect()
    }

    fn refit(&mut self, set: &[usize], visit: Visit) {
        self.minimise(
            set.iter().copied().filter(|&j| self.x[j] != 0.0).collect(),
            visit,
        );
    }

    fn face(&mut self, set: Vec<usize>) -> Face {
        let keeps_signs =
            self.penalty.regulariser.excludes() && self.penalty.regulariser.is_one_sided();
        let slopes = |&j: &usize| {
            let mut slopes = self.penalty.at(j, self.x[j]).slopes_at(self.x[j]);
            if keeps_signs {
                slopes[side(-self.x[j])] = FORBIDDEN[0];
            }
            slopes
        };
        Face {
            slopes: set.iter().map(slopes).collect(),
            set,
        }
    }

    /// The image of `step` on the coordinates of `face`, and its squared length.
    fn image(&mut self, face: &Face, step: &[f64]) -> (Residual, f64) {
        let mut direction = vec![0.0; self.x.len()];
        face.set
            .iter()
            .zip(step)
            .for_each(|(&j, &step)| direction[j] = step);
        self.work += self.model.columns.pass_cost();
        self.model.columns.image(&direction)
    }

    /// Conjugate gradients with the lengths of the columns as preconditioner. A step stops each coordinate at a kink
    /// that it meets. Call it refreshed; it keeps the slopes and the loss up to date.
    fn minimise(&mut self, set: Vec<usize>, visit: Visit) {
        let (columns, mut face) = (self.model.columns, self.face(set));
        let norms = picked(&columns.norms, &face.set);
        let mut direction = vec![0.0; norms.len()];
        let mut last = direction.clone();
        for _ in 0..visit.max_sweeps {
            let values = picked(&self.x, &face.set);
            let downhill =
                |k: usize| face.downhill(k, values[k], self.slopes[face.set[k]]) / norms[k];
            let downhill: Vec<f64> = (0..norms.len()).map(downhill).collect();
            if max_abs(&downhill) <= visit.target || self.watch.poll().is_some() {
                break;
            }
            let inertia = (dot(&downhill, &downhill) - dot(&downhill, &last)) / dot(&last, &last);
            let mut rate = 0.0;
            for inertia in [
                if inertia.is_finite() {
                    inertia.max(0.0)
                } else {
                    0.0
                },
                0.0,
            ] {
                for (k, d) in direction.iter_mut().enumerate() {
                    *d = downhill[k] / norms[k] + inertia * *d;
                    if values[k] == 0.0 && *d * downhill[k] <= 0.0 {
                        *d = 0.0;
                    }
                }
                rate = (0..norms.len())
                    .map(|k| direction[k] * downhill[k] * norms[k])
                    .sum();
                if rate > 0.0 {
                    break;
                }
            }
            self.sweeps += 1;
            if self.step(&face, &values, &direction, rate).is_none() {
                break;
            }
            last = downhill;
            if self.penalty.regulariser.is_soft() {
                self.penalty.reset(&self.x);
                face = self.face(face.set);
            }
        }
        self.penalty.reset(&self.x);
    }

    /// `x` after this `step`.
    fn moved(&self, face: &Face, step: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut x = self.x.clone();
        face.set
            .iter()
            .zip(step)
            .for_each(|(&j, step)| x[j] += step);
        x
    }

    /// By how much a `step` that passes no kink raises the regulariser.
    fn cost_of(&self, face: &Face, step: &[f64]) -> f64 {
        let regulariser = self.penalty.regulariser;
        if regulariser.is_soft() {
            return regulariser.cost(&self.moved(face, step.iter().copied()))
                - regulariser.cost(&self.x);
        }
        let paid = |k: usize| {
            let middle = self.x[face.set[k]] + 0.5 * step[k];
            step[k] * face.slopes[k][side(middle)].copysign(middle)
        };
        support(step).map(paid).sum()
    }

    /// The curvature of a soft penalty along `direction`, over a `length` that passes no kink.
    fn bending(&mut self, face: &Face, direction: &[f64], length: f64) -> f64 {
        let x = self.moved(face, direction.iter().map(|d| length * d));
        self.penalty.reset(&x);
        let rise = |k: usize| {
            let (j, t) = (face.set[k], x[face.set[k]]);
            (self.penalty.at(j, t).slopes_at(t)[side(t)] - face.slopes[k][side(t)])
                * t.signum()
                * direction[k]
        };
        support(direction).map(rise).sum::<f64>() / length
    }

    /// Goes from `values` along `direction`, in which the objective falls at this `rate`. `None` if it is flat.
    fn step(&mut self, face: &Face, values: &[f64], direction: &[f64], rate: f64) -> Option<()> {
        let pulls = picked(&self.slopes, &face.set);
        let (straight, curvature) = self.image(face, direction);
        let kink = |k: usize| {
            face.crosses(k, values[k], direction[k])
                .then(|| -values[k] / direction[k])
        };
        let first_kink = (0..values.len())
            .filter_map(kink)
            .fold(f64::INFINITY, f64::min);
        let mut length = Some(rate / curvature).filter(|length| length.is_finite())?;
        let is_soft = self.penalty.regulariser.is_soft();
        if is_soft {
            let bending = self.bending(face, direction, length.min(0.5 * first_kink));
            length = rate / (curvature + bending.max(-0.5 * curvature));
        }
        let (step, image, scale, energy) = loop {
            let moved = |k: usize| match kink(k) {
                Some(at) if at <= length => -values[k],
                _ => length * direction[k],
            };
            let step: Vec<f64> = (0..values.len()).map(moved).collect();
            if length <= first_kink {
                break (step, straight, length, length * length * curvature);
            }
            let (image, energy) = self.image(face, &step);
            if 0.5 * energy - dot(&pulls, &step) + self.cost_of(face, &step) < 0.0 {
                break (step, image, 1.0, energy);
            }
            length = (0.3 * length).max(first_kink);
        };
        face.set
            .iter()
            .zip(&step)
            .for_each(|(&j, step)| self.x[j] += step);
        self.loss += 0.5 * energy - dot(&pulls, &step);
        self.residual.subtract(scale, &image);
        self.model.columns.slopes(&self.residual, &mut self.slopes);
        self.work += self.model.columns.pass_cost();
        Some(())
    }
}
