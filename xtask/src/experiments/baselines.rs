//! The methods that SWAGGER is compared with, each solved to convergence and checked.

use swagger_prox::p_shrink;
use swagger_solvers::{Operator, Problem};

use super::trial::Trial;
use crate::Result;

/// The largest violation of optimality or stationarity that is accepted, relative to `‖Aᵀy‖∞`.
pub const TOLERANCE: f64 = 1e-6;

/// An estimate, and by how much it misses its optimality or stationarity conditions.
pub type Checked = (Vec<f64>, f64);

pub struct Baselines<'a> {
    trial: &'a Trial,
    gram: Vec<Vec<f64>>,
    moments: Vec<f64>,
    /// `‖Aᵀy‖∞`, the scale of every weight.
    pub scale: f64,
    /// For each pair, the number of E-LASSO groups that hold both.
    shared_groups: Vec<Vec<f64>>,
    step: f64,
    minimum_norm: Vec<f64>,
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |largest, value| largest.max(value.abs()))
}

/// `total + scale · Σ weights[j] · columns[j]`, skipping zeros.
fn combine(
    mut total: Vec<f64>,
    scale: f64,
    columns: &[Vec<f64>],
    weights: impl Iterator<Item = f64>,
) -> Vec<f64> {
    for (column, weight) in columns
        .iter()
        .zip(weights)
        .filter(|(_, weight)| *weight != 0.0)
    {
        for (total, entry) in total.iter_mut().zip(column) {
            *total += scale * weight * entry;
        }
    }
    total
}

impl<'a> Baselines<'a> {
    pub fn new(trial: &'a Trial) -> Self {
        let (a, len) = (trial.a(), trial.s.len());
        let pull_back = |y: &[f64]| {
            let mut out = vec![0.0; len];
            a.adjoint(y, &mut out);
            out
        };
        let gram_column = |j: usize| {
            let mut column = vec![0.0; a.rows()];
            a.apply(
                &(0..len).map(|i| f64::from(i == j)).collect::<Vec<_>>(),
                &mut column,
            );
            pull_back(&column)
        };
        let gram: Vec<Vec<f64>> = (0..len).map(gram_column).collect();
        let moments = pull_back(&trial.y);
        let groups: Vec<Vec<f64>> = (0..len)
            .map(|i| {
                (0..len)
                    .map(|j| trial.s.entry(i, j) + f64::from(i == j))
                    .collect()
            })
            .collect();
        let shared_groups = groups
            .iter()
            .map(|group| combine(vec![0.0; len], 1.0, &groups, group.iter().copied()))
            .collect();
        let mut probe = moments.clone();
        let mut curvature = 1.0;
        for _ in 0..60 {
            probe = combine(
                vec![0.0; len],
                largest(probe.iter().copied()).recip(),
                &gram,
                probe.into_iter(),
            );
            curvature = largest(probe.iter().copied());
        }
        let mut this = Self {
            trial,
            gram,
            scale: largest(moments.iter().copied()),
            moments,
            shared_groups,
            step: 0.9 / curvature,
            minimum_norm: vec![0.0; len],
        };
        // With no shrinkage, gradient steps from zero lead to the minimum-norm fit.
        this.minimum_norm = this.p_shrinkage(0.0).map_or(vec![0.0; len], |(x, _)| x);
        this
    }

    fn slopes(&self, x: &[f64]) -> Vec<f64> {
        combine(self.moments.clone(), -1.0, &self.gram, x.iter().copied())
    }

    /// The worst violation of `slope ∈ threshold · ∂|x|`.
    fn violation(&self, x: &[f64], threshold: impl Fn(usize) -> f64) -> f64 {
        let excess = |(j, slope): (usize, f64)| {
            if x[j] == 0.0 {
                (slope.abs() - threshold(j)).max(0.0)
            } else {
                slope - threshold(j).copysign(x[j])
            }
        };
        largest(self.slopes(x).into_iter().enumerate().map(excess)) / self.scale
    }

    pub fn lasso(&self, weight: f64, start: &[f64]) -> Result<Checked> {
        let x = Problem::new(self.trial.a(), &self.trial.y)
            .l1(weight)
            .start(start)
            .solve()?
            .x;
        let violation = self.violation(&x, |_| weight);
        Ok((x, violation))
    }

    /// `weight · Σᵢ ‖x on group i‖₁²`, which is convex, by coordinate descent.
    pub fn elitist_lasso(&self, weight: f64, start: &[f64]) -> Checked {
        let loads_at = |x: &[f64]| {
            combine(
                vec![0.0; x.len()],
                2.0 * weight,
                &self.shared_groups,
                x.iter().map(|x| x.abs()),
            )
        };
        let mut x = start.to_vec();
        let mut violation = f64::INFINITY;
        for _ in 0..20_000 {
            let mut slopes = self.slopes(&x);
            let mut loads = loads_at(&x);
            violation = self.violation(&x, |j| loads[j]);
            if violation <= TOLERANCE {
                break;
            }
            for j in (0..x.len()).cycle().take(20 * x.len()) {
                let own = 2.0 * weight * self.shared_groups[j][j];
                let pull = slopes[j] + self.gram[j][j] * x[j];
                let new = (pull.abs() - loads[j] + own * x[j].abs())
                    .max(0.0)
                    .copysign(pull)
                    / (self.gram[j][j] + own);
                if new != x[j] {
                    slopes = combine(slopes, x[j] - new, &self.gram[j..=j], [1.0].into_iter());
                    loads = combine(
                        loads,
                        2.0 * weight * (new.abs() - x[j].abs()),
                        &self.shared_groups[j..=j],
                        [1.0].into_iter(),
                    );
                    x[j] = new;
                }
            }
        }
        (x, violation)
    }

    /// A fixed point of gradient steps and p-shrinkage with p = 0.5, from the minimum-norm fit, with restarted momentum.
    pub fn p_shrinkage(&self, weight: f64) -> Result<Checked> {
        let advance = |from: &[f64]| -> Result<Checked> {
            let mut next: Vec<f64> = from
                .iter()
                .zip(self.slopes(from))
                .map(|(x, slope)| x + self.step * slope)
                .collect();
            p_shrink(&mut next, self.step * weight, 0.5)?;
            let moved =
                largest(next.iter().zip(from).map(|(a, b)| a - b)) / (self.step * self.scale);
            Ok((next, moved))
        };
        let mut x = self.minimum_norm.clone();
        let mut ahead = self.minimum_norm.clone();
        let mut run = 0.0;
        for _ in 0..100_000 {
            let (next, moved) = advance(&ahead)?;
            let uphill = (0..x.len())
                .map(|j| (ahead[j] - next[j]) * (next[j] - x[j]))
                .sum::<f64>()
                > 0.0;
            run = if uphill { 0.0 } else { run + 1.0 };
            ahead = next
                .iter()
                .zip(&x)
                .map(|(next, x)| next + run / (run + 3.0) * (next - x))
                .collect();
            x = next;
            if moved <= 0.5 * TOLERANCE {
                break;
            }
        }
        let moved = advance(&x)?.1;
        Ok((x, moved))
    }
}
