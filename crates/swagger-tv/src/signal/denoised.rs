//! A fitted signal, and its segments.

use super::pieces;
use crate::{Loss, Note, Real, Status};

/// What a signal is like between its changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Shape {
    /// Constant.
    #[default]
    Level,
    /// Straight. The pieces need not meet.
    Line,
    /// Whichever of the two explains the signal more cheaply.
    Auto,
}

/// A fitted signal.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Denoised<T> {
    /// The fit, with a value for missing samples too.
    pub x: Vec<T>,
    /// The objective at `x`.
    pub objective: f64,
    /// The jump cost that was used.
    pub jump_cost: f64,
    /// The estimated long-run noise level, if it was used. Under a Poisson loss it is in units of `√x`.
    pub noise: Option<f64>,
    /// Why the method stopped.
    pub status: Status,
    /// The shape that was fitted; never [`Shape::Auto`].
    pub shape: Shape,
    /// The loss, as given or chosen.
    pub loss: Loss,
    /// The number of wild readings that the default left out.
    pub outliers: usize,
    /// Whether the default's levels plainly misfit, so that [`Shape::Auto`] may do better.
    pub has_trends: bool,
    /// What the defaults chose, where they misfit, and options that had no effect.
    pub notes: Vec<Note>,
    /// Empty if the runs of `x` tell them.
    pub(super) starts: Vec<usize>,
    /// Empty for levels.
    pub(super) slopes: Vec<T>,
}

/// A stretch between two changes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Segment<T> {
    /// The index of its first sample.
    pub start: usize,
    /// One past the index of its last sample.
    pub end: usize,
    /// Its value at `start`.
    pub level: T,
    /// Its rise from one sample to the next.
    pub slope: T,
}

impl<T: Real> Denoised<T> {
    pub(super) fn of_levels(x: Vec<T>, objective: f64, jump_cost: f64, status: Status) -> Self {
        Self {
            x,
            objective,
            jump_cost,
            noise: None,
            status,
            shape: Shape::Level,
            loss: Loss::Squares,
            outliers: 0,
            has_trends: false,
            notes: Vec::new(),
            starts: Vec::new(),
            slopes: Vec::new(),
        }
    }

    /// The segments; for levels that are not joint, the runs of equal values of `x`.
    pub fn segments(&self) -> Vec<Segment<T>> {
        let len = self.x.len();
        let starts = match &self.starts[..] {
            [] => (0..len)
                .filter(|&i| i == 0 || self.x[i] != self.x[i - 1])
                .collect(),
            starts => starts.to_vec(),
        };
        let slopes = self
            .slopes
            .iter()
            .copied()
            .chain(std::iter::repeat(T::zero()));
        let ranges = pieces::ranges(&starts, len).zip(slopes);
        ranges
            .map(|(range, slope)| Segment {
                start: range.start,
                end: range.end,
                level: self.x[range.start],
                slope,
            })
            .collect()
    }
}
