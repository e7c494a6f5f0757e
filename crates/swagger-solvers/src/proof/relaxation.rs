//! Least squares with optional ℓ₁ and non-negativity, solved exactly by an active-set method.

use swagger_core::internal::vector::{add_scaled, dot, norm};

use super::tree::Role;
use crate::control::Watch;
use crate::convex::coordinate::columns::Columns;
use crate::numerics::qr::ThinQr;
use crate::objective::Regulariser;

/// The problem on columns of unit length, rotated into as few rows as its rank.
pub struct Convex {
    columns: Vec<Vec<f64>>,
    y: Vec<f64>,
    /// The loss that no `x` can remove.
    floor: f64,
    l1: Vec<f64>,
    nonneg: bool,
    signed: bool,
    /// The slope below which a column counts as optimal at zero.
    tolerance: f64,
}

impl Convex {
    /// `None` if the watch stopped it.
    pub fn new(
        columns: &Columns,
        y: &[f64],
        regulariser: &Regulariser,
        watch: Watch,
    ) -> Option<Self> {
        let roots = columns.root_weights();
        let mut qr = ThinQr::default();
        let mut rotated = Vec::new();
        let mut column = vec![0.0; y.len()];
        for (j, &length) in columns.norms.iter().enumerate() {
            columns.copy(j, 0, roots.as_deref(), &mut column);
            column.iter_mut().for_each(|a| *a /= length);
            rotated.push(if length > 0.0 {
                qr.push(&column).0
            } else {
                Vec::new()
            });
            if watch.poll().is_some() {
                return None;
            }
        }
        for column in rotated.iter_mut() {
            column.resize(qr.len(), 0.0);
        }
        let mut rest = y.to_vec();
        columns.centre(&mut rest);
        rest.iter_mut()
            .zip(roots.iter().flatten())
            .for_each(|(y, root)| *y *= root);
        let tolerance = 1e-13 * norm(&rest);
        let y = qr.coordinates(&rest);
        qr.subtract(&y, &mut rest);
        let l1 = columns
            .norms
            .iter()
            .map(|length| regulariser.l1 / length)
            .collect();
        Some(Self {
            columns: rotated,
            y,
            floor: 0.5 * dot(&rest, &rest),
            l1,
            nonneg: regulariser.nonneg,
            signed: regulariser.is_signed(),
            tolerance,
        })
    }
}

#[derive(Clone, Copy)]
struct Entry {
    index: usize,
    value: f64,
    sign: f64,
}

/// A solution, from which a child node starts.
#[derive(Clone, Default)]
pub struct Relaxation {
    active: Vec<Entry>,
    qr: ThinQr,
}

impl Relaxation {
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.active.iter().map(|entry| (entry.index, entry.value))
    }

    fn remove(&mut self, slot: usize) {
        self.active.remove(slot);
        self.qr.remove(slot);
    }

    /// Moves by `step` times a share of at most `most`. If an entry reaches zero first it is removed, and the
    /// share is returned.
    fn advance(&mut self, step: &[f64], most: f64, signed: bool) -> Option<f64> {
        let toward_zero =
            (0..step.len()).filter(|&k| signed && step[k] * self.active[k].sign < 0.0);
        let first = toward_zero
            .map(|k| (k, (-self.active[k].value / step[k]).max(0.0)))
            .min_by(|a, b| a.1.total_cmp(&b.1));
        let first = first.filter(|(_, share)| *share < most);
        let share = first.map_or(most, |(_, share)| share);
        for (entry, step) in self.active.iter_mut().zip(step) {
            entry.value += share * step;
        }
        self.remove(first?.0);
        Some(share)
    }

    /// Minimises over the active columns and returns the residual.
    fn minimise_active(&mut self, problem: &Convex) -> Vec<f64> {
        loop {
            let mut fitted = self.qr.coordinates(&problem.y);
            if problem.signed {
                let mut shrinkage: Vec<f64> = self
                    .active
                    .iter()
                    .map(|entry| entry.sign * problem.l1[entry.index])
                    .collect();
                self.qr.solve_transposed(&mut shrinkage);
                add_scaled(&mut fitted, -1.0, &shrinkage);
            }
            let mut step = fitted.clone();
            self.qr.solve(&mut step);
            for (step, entry) in step.iter_mut().zip(&self.active) {
                *step -= entry.value;
            }
            if self.advance(&step, 1.0, problem.signed).is_none() {
                let mut residual = problem.y.clone();
                self.qr.subtract(&fitted, &mut residual);
                return residual;
            }
        }
    }

    /// The minimum over the unknowns that are not forbidden; `None` if its optimality conditions were not met.
    pub fn solve(&mut self, problem: &Convex, roles: &[Role], watch: Watch) -> Option<f64> {
        for slot in (0..self.active.len()).rev() {
            if roles[self.active[slot].index] == Role::Forbidden {
                self.remove(slot);
            }
        }
        for round in 1..100 + 10 * roles.len() {
            let residual = self.minimise_active(problem);
            let mut closed: Vec<bool> = roles.iter().map(|&role| role == Role::Forbidden).collect();
            for entry in self.active.iter() {
                closed[entry.index] = true;
            }
            let excess = |j: usize| {
                let slope = dot(&problem.columns[j], &residual);
                (
                    j,
                    slope.signum(),
                    if problem.nonneg { slope } else { slope.abs() } - problem.l1[j],
                )
            };
            let steepest = (0..roles.len())
                .filter(|&j| !closed[j])
                .map(excess)
                .max_by(|a, b| a.2.total_cmp(&b.2));
            let Some((index, sign, _)) = steepest.filter(|steepest| steepest.2 > problem.tolerance)
            else {
                let paid: f64 = self
                    .active
                    .iter()
                    .map(|entry| problem.l1[entry.index] * entry.value.abs())
                    .sum();
                return Some(problem.floor + 0.5 * dot(&residual, &residual) + paid)
                    .filter(|value| value.is_finite());
            };
            let mut value = 0.0;
            while let (mut step, false) = self.qr.push(&problem.columns[index]) {
                // A dependent column enters along the null space, in place of the first entry to reach zero.
                self.qr.solve(&mut step);
                step.iter_mut().for_each(|step| *step *= -sign);
                value += sign * self.advance(&step, f64::INFINITY, problem.signed)?;
            }
            self.active.push(Entry { index, value, sign });
            if round.is_multiple_of(32) && watch.poll().is_some() {
                return None;
            }
        }
        None
    }
}
