//! The search of a long problem with a banded B, a few pieces at a time.
//!
//! A nonzero of `z` is a break between pieces. A window runs from one break to a later one, so that `x` can change within
//! it and nowhere else. The windows of a pass are searched in parallel, then checked and applied in order.

use std::ops::Range;

use rand::RngExt;
use rayon::prelude::*;

use super::piece_window::{Pieces, Proposal, Scratch, Span};
use super::trials::Trials;
use crate::Solver;
use crate::convex::program::{Iterate, Program};
use crate::numerics::envelope::Envelope;
use crate::numerics::pool::Pool;
use crate::objective::{FORBIDDEN, Regulariser, RunningPenalty};

/// The most positions that a row of a banded B spans, less one.
const MAX_ORDER: usize = 32;
/// The pieces of a window, for a B of order up to 2.
const PIECES: usize = 6;
/// Breaks begin this far apart. Pruning them finds alternating features that adding one break at a time would not.
const FIRST_SPACING: usize = 24;
/// A stretch is left alone once this many windows in a row have not moved its breaks.
const IDLE_VISITS: u8 = 3;
const MAX_PASSES: usize = 100;
const BATCH: usize = 256;
/// The trials in a row without a gain after which a window is left, at effort 1.
const PATIENCE: f64 = 24.0;
const MAX_RUIN: usize = 3;

/// The rows and the unknowns of a banded B, in order along it.
pub struct Band {
    /// Each row, with its first and last positions.
    rows: Vec<(usize, usize, usize)>,
    unknowns: Vec<usize>,
    order: usize,
}

impl Band {
    pub fn of(program: &Program) -> Option<Self> {
        let b = program.b;
        let envelope = Envelope::new(b);
        let last = |i: usize| {
            b.row(i)
                .iter()
                .map(|&(j, _)| envelope.positions[j])
                .max()
                .unwrap_or(0)
        };
        let rows: Vec<_> = envelope
            .rows
            .iter()
            .map(|&(first, i)| (i, first, last(i)))
            .collect();
        let order = rows.iter().map(|&(_, first, last)| last - first).max()?;
        let mut unknowns = vec![0; b.cols()];
        envelope
            .positions
            .iter()
            .enumerate()
            .for_each(|(j, &p)| unknowns[p] = j);
        (order <= MAX_ORDER).then_some(Self {
            rows,
            unknowns,
            order,
        })
    }

    /// The best fit with evenly spaced breaks.
    fn first_point(&self, program: &Program, regulariser: &Regulariser) -> Option<Iterate> {
        let constraint = Regulariser {
            l1: 0.0,
            ..regulariser.clone()
        };
        let mut penalty = RunningPenalty::new(&constraint, self.rows.len());
        let mut z = vec![0.0; self.rows.len()];
        self.rows
            .iter()
            .step_by(FIRST_SPACING)
            .skip(1)
            .for_each(|&(i, ..)| z[i] = 1.0);
        loop {
            penalty.make_feasible(&mut z, |_| 1.0);
            let slopes: Vec<_> = z
                .iter()
                .map(|&t| if t == 0.0 { FORBIDDEN } else { [0.0; 2] })
                .collect();
            let point = program.refit_roughly(&slopes, &program.origin())?.point;
            // Under a one-sided Φ, the signs of the fit may be in conflict.
            z.clone_from(&point.z);
            penalty.make_feasible(&mut z, |_| 1.0);
            if z == point.z {
                return Some(point);
            }
        }
    }

    /// The window between two breaks, given by their places in `rows`, or an end.
    fn span(&self, from: Option<usize>, to: Option<usize>) -> Option<(Range<usize>, Span<'_>)> {
        let inside = from.map_or(0, |k| k + 1)..to.unwrap_or(self.rows.len());
        let unknowns = from.map_or(0, |k| self.rows[k].2)
            ..to.map_or(self.unknowns.len(), |k| self.rows[k].1 + 1);
        let span = Span {
            unknowns: self.unknowns.get(unknowns)?,
            rows: self.rows[inside.clone()].iter().map(|&(i, ..)| i).collect(),
            // The two ends free two rows, and x has to join the rest of the signal by as many as its order.
            loose_breaks: if from.and(to).is_some() {
                self.order.saturating_sub(2)
            } else {
                0
            },
        };
        Some((inside, span))
    }

    /// Improves `start`, which meets the hard constraint `regulariser`, or else begins afresh. The loss is least squares.
    pub fn search(
        &self,
        solver: &Solver,
        program: &Program,
        regulariser: &Regulariser,
        start: Option<Iterate>,
    ) -> Iterate {
        let watch = program.watch;
        let point = start
            .or_else(|| self.first_point(program, regulariser))
            .unwrap_or_else(|| program.origin());
        let mut state = Pieces::new(program, regulariser, point);
        let trials = Trials {
            patience: (PATIENCE * solver.effort.sqrt()) as usize,
            max_ruin: MAX_RUIN,
        };
        let pieces = PIECES + self.order.saturating_sub(2);
        let mut idle = vec![0; self.rows.len()];
        let pool = Pool::new();
        let mut windows = 0;
        for pass in 0..MAX_PASSES {
            let breaks: Vec<usize> = (0..self.rows.len())
                .filter(|&k| state.point.z[self.rows[k].0] != 0.0)
                .collect();
            let offset = if breaks.len() > pieces {
                solver.rng(pass).random_range(0..pieces)
            } else {
                breaks.len()
            };
            let cuts = breaks.into_iter().skip(offset).step_by(pieces).map(Some);
            let cuts: Vec<Option<usize>> = [None].into_iter().chain(cuts).chain([None]).collect();
            let spans = cuts
                .windows(2)
                .filter_map(|pair| self.span(pair[0], pair[1]));
            let spans: Vec<_> = spans
                .filter(|(inside, _)| {
                    idle[inside.clone()]
                        .iter()
                        .any(|&count| count < IDLE_VISITS)
                })
                .collect();
            let settled = idle
                .iter()
                .map(|&count| f64::from(count.min(IDLE_VISITS)))
                .sum::<f64>();
            let fraction = settled / (f64::from(IDLE_VISITS) * idle.len() as f64);
            if spans.is_empty() || watch.report(windows, fraction, None).is_some() {
                break;
            }
            state.refresh();
            // Batches bound the memory of the proposals.
            for batch in spans.chunks(BATCH) {
                let propose = |(k, (_, span)): (usize, &(Range<usize>, Span))| {
                    if watch.poll().is_some() {
                        return None;
                    }
                    let mut rng = solver.rng(windows + k);
                    pool.with(
                        || Scratch::new(program),
                        |scratch| state.propose(span, trials, &mut rng, scratch),
                    )
                };
                let proposals: Vec<Option<Proposal>> =
                    batch.par_iter().enumerate().map(propose).collect();
                windows += batch.len();
                for ((inside, span), proposal) in batch.iter().zip(proposals) {
                    let has_moved = proposal.is_some_and(|proposal| {
                        state.apply(span, &proposal) && proposal.moves_breaks
                    });
                    idle[inside.clone()]
                        .iter_mut()
                        .for_each(|count| *count = if has_moved { 0 } else { *count + 1 });
                }
            }
        }
        state.point
    }
}
