//! The third split of ADMM, `w = x`, which keeps the values within their bounds and draws them to their levels.

use swagger_core::internal::vector::{sum_pairs, vectorised};

use super::stiffness::RELAXATION;
use crate::grid::Grid;

/// The indicator of `[low, high]`, plus `pull · (x - a)(b - x) / (b - a)` between neighbouring levels `a` and `b`.
#[derive(Debug, Clone)]
pub struct Limits {
    pub low: f32,
    pub high: f32,
    /// In rising order, from `low` to `high`, if there are any.
    pub levels: Vec<f32>,
    pub pull: f32,
}

impl Limits {
    /// Replaces each `t` by the `w` that minimises this function plus `½ β (w - t)²`.
    #[inline(always)]
    fn prox(&self, values: &mut [f32], beta: f32) {
        for t in values.iter_mut() {
            *t = t.max(self.low).min(self.high);
        }
        for pair in self.levels.windows(2).filter(|_| self.pull > 0.0) {
            let (a, b) = (pair[0], pair[1]);
            let middle = 0.5 * (a + b);
            // Once the sum is concave, the nearer level wins outright.
            let steepness = (1.0 - 2.0 * self.pull / (beta * (b - a))).max(1e-9).recip();
            for t in values.iter_mut() {
                let pushed = (middle + steepness * (*t - middle)).max(a).min(b);
                *t = if a < *t && *t < b { pushed } else { *t };
            }
        }
    }
}

/// One channel's split. Each line holds `w`, and then its multiplier scaled by `1 / β`.
pub struct ValueSplit {
    grid: Grid,
    values: Vec<f32>,
}

impl ValueSplit {
    pub fn new(grid: Grid) -> Self {
        let values = vec![0.0; 2 * grid.len()];
        Self { grid, values }
    }

    /// Line `i` of `w` and of its multiplier.
    #[inline(always)]
    pub fn line(&self, i: usize) -> (&[f32], &[f32]) {
        self.values[2 * i * self.grid.cols..][..2 * self.grid.cols].split_at(self.grid.cols)
    }

    /// Calls `work` on each line of `w`, of its multiplier and of `x`, and adds up the results.
    fn update(
        &mut self,
        x: &[f32],
        work: impl Fn(&mut [f32], &mut [f32], &[f32]) -> f64 + Sync,
    ) -> f64 {
        let cols = self.grid.cols;
        let line = |i: usize, line: &mut [f32]| {
            let (w, multiplier) = line.split_at_mut(cols);
            [work(w, multiplier, &x[i * cols..][..cols])]
        };
        self.grid.sum_lines(&mut self.values, 2, line)[0]
    }

    /// Sets `w` to the nearest point to `x` within the bounds.
    pub fn follow(&mut self, x: &[f32], limits: &Limits) {
        self.update(x, |w, _, x| {
            for (w, x) in w.iter_mut().zip(x) {
                *w = x.clamp(limits.low, limits.high);
            }
            0.0
        });
    }

    pub fn scale_multiplier(&mut self, factor: f32) {
        self.grid.sum_lines(&mut self.values, 2, |_, line| {
            line[self.grid.cols..]
                .iter_mut()
                .for_each(|value| *value *= factor);
            []
        });
    }

    /// Updates `w` and its multiplier, and returns `‖x - w‖²` from before.
    pub fn advance(&mut self, x: &[f32], limits: &Limits, beta: f32) -> f64 {
        self.update(x, |w, multiplier, x| {
            let violation = sum_pairs(x, w, |x, w| (x - w) * (x - w));
            vectorised(
                #[inline(always)]
                || {
                    for ((w, multiplier), x) in w.iter_mut().zip(&mut *multiplier).zip(x) {
                        *multiplier += *w + RELAXATION * (x - *w);
                        *w = *multiplier;
                    }
                    limits.prox(w, beta);
                    for (multiplier, w) in multiplier.iter_mut().zip(&*w) {
                        *multiplier -= w;
                    }
                },
            );
            violation
        })
    }

    pub fn w(&self) -> Vec<f32> {
        let lines = (0..self.grid.lines()).map(|i| self.line(i).0);
        lines.collect::<Vec<_>>().concat()
    }
}
