//! The windows of a banded B: a few pieces each.
//!
//! A nonzero of `z` is a break between pieces. A window runs from one break to a later one, so that `x` can change within
//! it and nowhere else.

use std::ops::Range;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::pieces::{Pieces, Proposal, Scratch, Span};
use super::trials::Trials;
use super::windows::{self, Windows};
use crate::Solver;
use crate::convex::{Iterate, Program};
use crate::numerics::{Envelope, SparseRows};
use crate::objective::Regulariser;

/// The pieces of a window, for a B of order up to 2.
const PIECES: usize = 6;
/// A stretch is left alone once this many windows in a row have not moved its breaks.
const IDLE_VISITS: u8 = 3;
const MAX_PASSES: usize = 100;
/// Batches bound the memory of the proposals.
const BATCH: usize = 256;
const TRIALS: Trials = Trials {
    patience: 24,
    max_ruin: 3,
};

/// The rows and the unknowns of a banded B, in order along it.
pub struct Band {
    /// Each row, with its first and last positions.
    rows: Vec<(usize, usize, usize)>,
    unknowns: Vec<usize>,
    /// The most positions that a row spans, less one.
    pub order: usize,
}

impl Band {
    pub fn of(b: &SparseRows) -> Self {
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
        let order = rows
            .iter()
            .map(|&(_, first, last)| last - first)
            .max()
            .unwrap_or(0);
        let mut unknowns = vec![0; b.cols()];
        envelope
            .positions
            .iter()
            .enumerate()
            .for_each(|(j, &p)| unknowns[p] = j);
        Self {
            rows,
            unknowns,
            order,
        }
    }

    /// The rows of B, in order along it.
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|&(i, ..)| i)
    }

    /// The window between two breaks, given by their places in `rows`, or an end.
    fn span(&self, from: Option<usize>, to: Option<usize>) -> Option<Place<'_>> {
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

    /// Improves `start`, which meets the hard constraint `regulariser`. The loss is least squares.
    pub fn search(
        &self,
        solver: &Solver,
        program: &Program,
        regulariser: &Regulariser,
        start: Iterate,
    ) -> Iterate {
        let mut windows = PieceWindows {
            band: self,
            solver,
            pieces: Pieces::new(program, regulariser, start),
            passes: 0,
            waiting: Vec::new().into_iter(),
            idle: vec![0; self.rows.len()],
            fraction_done: 0.0,
        };
        windows::search(&mut windows, solver, program.watch);
        windows.pieces.point
    }
}

/// A window, with the places of its rows in the band.
type Place<'a> = (Range<usize>, Span<'a>);

struct PieceWindows<'a> {
    band: &'a Band,
    solver: &'a Solver<'a>,
    pieces: Pieces<'a>,
    passes: usize,
    /// The rest of this pass.
    waiting: std::vec::IntoIter<Place<'a>>,
    /// For each place, the windows in a row that have not moved a break.
    idle: Vec<u8>,
    fraction_done: f64,
}

impl PieceWindows<'_> {
    /// Cuts the band at every few breaks from a random one on, and lines up the windows that may still move.
    fn begin_pass(&mut self) {
        let band = self.band;
        let width = PIECES + band.order.saturating_sub(2);
        let is_break = |&k: &usize| self.pieces.point.z[band.rows[k].0] != 0.0;
        let breaks: Vec<usize> = (0..band.rows.len()).filter(is_break).collect();
        let offset = match breaks.len() > width {
            true => self.solver.rng(self.passes).random_range(0..width),
            false => breaks.len(),
        };
        let cuts = breaks.into_iter().skip(offset).step_by(width).map(Some);
        let cuts: Vec<Option<usize>> = [None].into_iter().chain(cuts).chain([None]).collect();
        let may_move = |(inside, _): &Place| {
            self.idle[inside.clone()]
                .iter()
                .any(|&count| count < IDLE_VISITS)
        };
        let places = cuts
            .windows(2)
            .filter_map(|cuts| band.span(cuts[0], cuts[1]));
        self.waiting = places.filter(may_move).collect::<Vec<_>>().into_iter();
        let settled = self
            .idle
            .iter()
            .map(|&count| f64::from(count.min(IDLE_VISITS)));
        self.fraction_done =
            settled.sum::<f64>() / (f64::from(IDLE_VISITS) * self.idle.len() as f64);
        self.pieces.refresh();
        self.passes += 1;
    }
}

impl<'a> Windows for PieceWindows<'a> {
    type Place = Place<'a>;
    type Proposal = Proposal;
    type Scratch = Scratch;

    fn scratch(&self) -> Scratch {
        Scratch::new(self.pieces.program)
    }

    fn next_batch(&mut self) -> Vec<Place<'a>> {
        if self.waiting.len() == 0 && self.passes < MAX_PASSES {
            self.begin_pass();
        }
        self.waiting.by_ref().take(BATCH).collect()
    }

    fn propose(
        &self,
        (_, span): &Place,
        rng: &mut ChaCha8Rng,
        scratch: &mut Scratch,
    ) -> Option<Proposal> {
        let trials = TRIALS.at_effort(self.solver.effort);
        self.pieces.propose(span, trials, rng, scratch)
    }

    fn apply(&mut self, (inside, span): Place, proposal: Option<Proposal>) {
        let has_moved = proposal
            .is_some_and(|proposal| self.pieces.apply(&span, &proposal) && proposal.moves_breaks);
        for count in &mut self.idle[inside] {
            *count = if has_moved { 0 } else { *count + 1 };
        }
    }

    fn fraction_done(&self, _: usize) -> f64 {
        self.fraction_done
    }
}
