//! The slopes of a LASSO without a pass over A.
//!
//! A [`Rough`] product bounds every slope. Only the support and the zeros that may want to move most are then computed
//! exactly. The largest move is always among them, so stationarity is what a whole pass would give.

use swagger_core::internal::vector::norm;

use super::columns::{Columns, Residual};
use crate::numerics::Rough;
use crate::objective::Regulariser;

/// If more than one column in this many is wanted exactly, a whole pass is better.
const FOLLOWED: usize = 3;

pub struct Screen<'a> {
    columns: &'a Columns<'a>,
    rough: &'a Rough,
    regulariser: &'a Regulariser,
    is_skipped: Vec<bool>,
}

impl<'a> Screen<'a> {
    pub fn new(columns: &'a Columns, regulariser: &'a Regulariser) -> Option<Self> {
        let rough = columns.rough.as_ref()?;
        regulariser.has_duality_gap().then(|| Self {
            columns,
            rough,
            regulariser,
            is_skipped: vec![false; columns.len()],
        })
    }

    /// Whether the last slope of `j` was only rough.
    pub fn skipped(&self, j: usize) -> bool {
        self.is_skipped[j]
    }

    /// Writes the slopes at `x`, which has this `residual`.
    pub fn slopes(&mut self, x: &[f64], residual: &Residual, out: &mut [f64]) {
        if !self.screen(x, residual, out) {
            self.columns.slopes(residual, out);
            self.is_skipped.fill(false);
        }
    }

    /// False if too many zeros may want to move.
    fn screen(&mut self, x: &[f64], residual: &Residual, out: &mut [f64]) -> bool {
        self.is_skipped.fill(true);
        self.rough.backward(&residual.values, out);
        let size = norm(&residual.values);
        // What stays rough errs outwards, so that the duality gap is never too small.
        for (slope, error) in out.iter_mut().zip(&self.rough.errors) {
            *slope += (size * error).copysign(if self.regulariser.nonneg { 1.0 } else { *slope });
        }
        let (mut wanted, zeros): (Vec<usize>, Vec<usize>) =
            (0..x.len()).partition(|&j| x[j] != 0.0);
        let largest_move = |j: usize| (self.step(j, out[j]), j);
        let zeros = zeros.into_iter().filter(|&j| self.columns.norms[j] > 0.0);
        let mut candidates: Vec<(f64, usize)> = zeros
            .map(largest_move)
            .filter(|(step, _)| *step > 0.0 || step.is_nan())
            .collect();

        let room = self.columns.room(wanted.len());
        let mut rest = Vec::new();
        if candidates.len() > room {
            candidates.select_nth_unstable_by(room, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            rest = candidates.split_off(room);
        }
        wanted.extend(candidates.iter().map(|&(_, j)| j));
        if !self.compute(wanted, residual, out) {
            return false;
        }
        let found = candidates
            .iter()
            .map(|&(_, j)| self.step(j, out[j]))
            .fold(0.0, f64::max);
        rest.retain(|(step, _)| *step > found || step.is_nan());
        self.compute(rest.iter().map(|&(_, j)| j).collect(), residual, out)
    }

    /// How far the zero `j` would move, in the units of the data, with this `slope`.
    fn step(&self, j: usize, slope: f64) -> f64 {
        (self.regulariser.dual_size(slope) - self.regulariser.l1) / self.columns.norms[j]
    }

    /// The exact slopes of `set`; false if they are too many.
    fn compute(&mut self, mut set: Vec<usize>, residual: &Residual, slopes: &mut [f64]) -> bool {
        let columns = self.columns;
        if FOLLOWED * set.len() > columns.len() {
            return false;
        }
        set.sort_unstable();
        let exact = columns.slopes_of(&set, residual);
        for (j, slope) in set.into_iter().zip(exact) {
            slopes[j] = slope;
            self.is_skipped[j] = false;
        }
        true
    }
}
