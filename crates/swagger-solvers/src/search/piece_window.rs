//! One window of a problem with a banded B, as a small problem in `z`.

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use swagger_core::internal::vector::{add_scaled, dot, norm};

use super::trials::{self, Trials, Window};
use crate::convex::program::{Iterate, Program};
use crate::numerics::index_map::IndexMap;
use crate::numerics::nuisance::Nuisance;
use crate::numerics::pseudo_inverse::PseudoInverse;
use crate::numerics::sparse_rows::SparseRows;
use crate::objective::{Regulariser, RunningPenalty};

/// The candidates of a window besides its breaks: at most the first, at least the second, and between them as many
/// as keep its matrix within the third. A longer window takes a sample, so that its cost is linear in its length.
const MAX_CANDIDATES: usize = 96;
const MIN_CANDIDATES: usize = 10;
const MAX_ENTRIES: usize = 1 << 22;
/// A candidate of which the nuisance leaves less than this share of its energy is one that the data do not see.
const UNSEEN: f64 = 1e-20;
/// A move of the breaks that gains less than this share of the window's misfit is a tie.
const TIE: f64 = 1e-9;

/// The unknowns that may change, and the rows of B between the window's ends, both in order.
pub struct Span<'a> {
    pub unknowns: &'a [usize],
    pub rows: Vec<usize>,
    /// How many of the outermost breaks among `rows` must stay.
    pub loose_breaks: usize,
}

pub struct Scratch {
    rows: IndexMap,
    samples: IndexMap,
    candidates: IndexMap,
}

impl Scratch {
    pub fn new(program: &Program) -> Self {
        Self {
            rows: IndexMap::new(program.b.rows()),
            samples: IndexMap::new(program.data.y.len()),
            candidates: IndexMap::new(program.b.rows()),
        }
    }
}

/// The changes that a window proposes.
pub struct Proposal {
    /// For each unknown of the span.
    x: Vec<f64>,
    z: Vec<(usize, f64)>,
    eta: Vec<(usize, f64)>,
    pub moves_breaks: bool,
}

pub struct Pieces<'a> {
    program: &'a Program<'a>,
    /// The transpose of B.
    by_unknown: SparseRows,
    pub point: Iterate,
    residual: Vec<f64>,
    penalty: RunningPenalty<'a>,
}

/// A window's parts of A and B, in its own numbering.
struct Local {
    /// The columns of `W^½ A`.
    a: SparseRows,
    /// The rows of B whose values the window sets.
    b: SparseRows,
    /// The first of those, which may become breaks.
    open: Vec<usize>,
    /// The other breaks that it reaches. They stay, and take whatever values they get.
    loose: SparseRows,
    loose_rows: Vec<usize>,
    /// `W^½ (y - Ax)`.
    residual: Vec<f64>,
}

impl<'a> Pieces<'a> {
    pub fn new(program: &'a Program<'a>, regulariser: &'a Regulariser, point: Iterate) -> Self {
        let mut penalty = RunningPenalty::new(regulariser, point.z.len());
        penalty.reset(&point.z);
        Self {
            program,
            by_unknown: program.b.transposed(),
            point,
            residual: Vec::new(),
            penalty,
        }
    }

    /// Recomputes the residual, with the best intercept.
    pub fn refresh(&mut self) {
        let eta = self.program.predict(&self.point.x);
        self.residual = self
            .program
            .data
            .y
            .iter()
            .zip(eta)
            .map(|(y, eta)| y - eta)
            .collect();
    }

    fn localise(&self, span: &Span, scratch: &mut Scratch) -> Local {
        let Program { design, data, .. } = self.program;
        let Scratch { rows, samples, .. } = scratch;
        let z = &self.point.z;
        let mut breaks: Vec<usize> = span.rows.iter().copied().filter(|&i| z[i] != 0.0).collect();
        let mut kept = Vec::new();
        for _ in 0..span.loose_breaks {
            kept.extend(breaks.pop());
            breaks.reverse();
        }
        let open: Vec<usize> = span
            .rows
            .iter()
            .copied()
            .filter(|i| !kept.contains(i))
            .collect();
        rows.clear();
        for &i in &open {
            rows.insert(i);
        }
        let touched = || {
            span.unknowns
                .iter()
                .flat_map(|&j| self.by_unknown.row(j))
                .map(|&(i, _)| i)
        };
        for i in touched().filter(|&i| z[i] == 0.0) {
            rows.insert(i);
        }
        let set = rows.keys().len();
        for i in touched() {
            rows.insert(i);
        }
        let mut columns = SparseRows::new(rows.keys().len());
        samples.clear();
        let mut a = SparseRows::new(0);
        for &j in span.unknowns {
            columns.push_row(
                self.by_unknown
                    .row(j)
                    .iter()
                    .map(|&(i, value)| (rows.insert(i), value)),
            );
            design.for_each(j, &mut |i, value| {
                a.push(samples.insert(i), data.weight(i).sqrt() * value)
            });
            a.end_row();
        }
        let all = columns.transposed();
        Local {
            a: a.with_cols(samples.keys().len()),
            b: all.subrows(0..set),
            open,
            loose: all.subrows(set..all.rows()),
            loose_rows: rows.keys()[set..].to_vec(),
            residual: samples
                .keys()
                .iter()
                .map(|&i| data.weight(i).sqrt() * self.residual[i])
                .collect(),
        }
    }

    /// Places in `open`: all of them if there are few. Otherwise the breaks, the steepest place of each piece, and a
    /// sample that is densest near those.
    fn candidates(&self, open: &[usize], slopes: &[f64], rng: &mut ChaCha8Rng) -> Vec<usize> {
        let is_break = |k: usize| self.point.z[open[k]] != 0.0;
        let mut chosen: Vec<usize> = (0..open.len()).filter(|&k| is_break(k)).collect();
        let count =
            chosen.len() + (MAX_ENTRIES / open.len().max(1)).clamp(MIN_CANDIDATES, MAX_CANDIDATES);
        if open.len() <= count {
            return (0..open.len()).collect();
        }
        let places: Vec<usize> = (0..open.len()).collect();
        let steepest = |piece: &[usize]| {
            piece
                .iter()
                .copied()
                .max_by(|&a, &b| slopes[a].abs().total_cmp(&slopes[b].abs()))
        };
        chosen.extend(places.split(|&k| is_break(k)).filter_map(steepest));
        let centres = chosen.clone();
        let mut taken = vec![false; open.len()];
        chosen.iter().for_each(|&k| taken[k] = true);
        while chosen.len() < count {
            let distance = (open.len() as f64).powf(rng.random::<f64>()) as usize;
            let centre = centres[rng.random_range(0..centres.len())];
            let k = if rng.random() {
                centre + distance
            } else {
                centre.wrapping_sub(distance)
            };
            if taken.get(k) == Some(&false) {
                taken[k] = true;
                chosen.push(k);
            }
        }
        chosen
    }

    /// Searches one window. `None` if its ends leave `x` too little freedom.
    pub fn propose(
        &self,
        span: &Span,
        trials: Trials,
        rng: &mut ChaCha8Rng,
        scratch: &mut Scratch,
    ) -> Option<Proposal> {
        let z = &self.point.z;
        let local = self.localise(span, scratch);
        let Local { a, open, .. } = &local;
        let inverse = PseudoInverse::new(&local.b, f64::INFINITY, self.program.watch)?;
        let mut nuisance = Nuisance::default();
        for direction in inverse.null_space() {
            let terms =
                (0..a.rows()).flat_map(|j| a.row(j).iter().map(move |&(_, value)| (j, value)));
            let energy: f64 = terms.map(|(j, value)| (value * direction[j]).powi(2)).sum();
            nuisance.push(&direction, &a.adjoint(&direction), energy.sqrt());
        }
        // The loose breaks keep their signs, so their l1 term is linear.
        let l1 = self.penalty.regulariser.l1;
        let linear = local.loose.adjoint(
            &local
                .loose_rows
                .iter()
                .map(|&i| l1 * z[i].signum())
                .collect::<Vec<_>>(),
        );
        let mut residual = local.residual.clone();
        let mut free_step = nuisance.remove(&mut residual);
        let free_linear = nuisance.restrict(&linear);
        nuisance.qr.subtract(
            &free_linear.iter().map(|c| -c).collect::<Vec<_>>(),
            &mut residual,
        );
        add_scaled(&mut free_step, -1.0, &free_linear);
        let all_slopes = inverse.adjoint(
            |j, scale, out| out[0] += scale * (a.dot(j, &residual) - linear[j]),
            1,
        );

        let mut chosen = self.candidates(open, &all_slopes, rng);
        chosen.shuffle(rng);
        let width = chosen.len();
        let directions = inverse.apply_to_entries((0..width).map(|k| (chosen[k], k, 1.0)), width);
        let mut images = Images::new(a, &directions, width);
        let mut slopes = images.adjoint(&residual);
        for (j, &c) in linear.iter().enumerate().filter(|(_, c)| **c != 0.0) {
            add_scaled(&mut slopes, -c, &directions[j * width..][..width]);
        }
        drop(directions);
        let whole = images.energies();
        let explained: Vec<Vec<f64>> = nuisance.qr.q_columns().map(|q| images.remove(q)).collect();
        let mut curvatures = images.energies();
        for (curvature, whole) in curvatures.iter_mut().zip(whole) {
            *curvature = if *curvature > UNSEEN * whole {
                *curvature
            } else {
                0.0
            };
        }

        scratch.candidates.clear();
        for &k in &chosen {
            scratch.candidates.insert(open[k]);
        }
        let window = Window {
            penalty: &self.penalty,
            z,
            entries: &scratch.candidates,
            slopes,
            curvatures,
            gram: &|k| images.gram_column(k),
            core: width,
        };
        let values = trials::search(window, trials, rng);

        let steps: Vec<f64> = chosen
            .iter()
            .zip(&values)
            .map(|(&k, new)| new - z[open[k]])
            .collect();
        let mut targets = vec![0.0; local.b.rows()];
        chosen
            .iter()
            .zip(&steps)
            .for_each(|(&k, &step)| targets[k] = step);
        let mut x = vec![0.0; span.unknowns.len()];
        inverse.move_onto(&mut x, &targets);
        for (step, explained) in free_step.iter_mut().zip(&explained) {
            *step -= dot(explained, &steps);
        }
        nuisance.add_to(&mut x, free_step);
        let image = a.adjoint(&x);
        let weight = |i: usize| self.program.data.weight(i);
        let eta = scratch
            .samples
            .keys()
            .iter()
            .zip(&image)
            .filter(|(i, _)| weight(**i) > 0.0);
        let changes = chosen
            .iter()
            .map(|&k| open[k])
            .zip(steps)
            .filter(|change| change.1 != 0.0);
        Some(Proposal {
            moves_breaks: norm(&image) > TIE * norm(&local.residual)
                && chosen
                    .iter()
                    .zip(&values)
                    .any(|(&k, &new)| (new == 0.0) != (z[open[k]] == 0.0)),
            z: changes
                .chain(local.loose_rows.iter().copied().zip(local.loose.apply(&x)))
                .collect(),
            eta: eta
                .map(|(&i, change)| (i, change / weight(i).sqrt()))
                .collect(),
            x,
        })
    }

    /// Makes the changes if they are feasible and lower the objective.
    pub fn apply(&mut self, span: &Span, proposal: &Proposal) -> bool {
        let data = self.program.data;
        let gain = |&(i, change): &(usize, f64)| {
            data.weight(i) * change * (self.residual[i] - 0.5 * change)
        };
        let gain: f64 = proposal.eta.iter().map(gain).sum();
        let moves: Vec<(usize, f64)> = proposal
            .z
            .iter()
            .map(|&(i, change)| (i, self.point.z[i] + change))
            .collect();
        let accepted = self.penalty.try_moves(&mut self.point.z, &moves, gain);
        if accepted {
            proposal
                .eta
                .iter()
                .for_each(|&(i, change)| self.residual[i] -= change);
            span.unknowns
                .iter()
                .zip(&proposal.x)
                .for_each(|(&j, change)| self.point.x[j] += change);
        }
        accepted
    }
}

/// The images of the candidates' directions, with a row for each sample.
struct Images {
    values: Vec<f64>,
    width: usize,
}

impl Images {
    fn new(a: &SparseRows, directions: &[f64], width: usize) -> Self {
        let mut values = vec![0.0; a.cols() * width];
        for j in 0..a.rows() {
            for &(i, value) in a.row(j) {
                add_scaled(
                    &mut values[i * width..][..width],
                    value,
                    &directions[j * width..][..width],
                );
            }
        }
        Self { values, width }
    }

    fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.width.max(1))
    }

    fn adjoint(&self, samples: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.width];
        self.rows()
            .zip(samples)
            .for_each(|(row, &value)| add_scaled(&mut out, value, row));
        out
    }

    fn gram_column(&self, k: usize) -> Vec<f64> {
        self.adjoint(&self.rows().map(|row| row[k]).collect::<Vec<_>>())
    }

    fn energies(&self) -> Vec<f64> {
        let mut out = vec![0.0; self.width];
        for row in self.rows() {
            out.iter_mut()
                .zip(row)
                .for_each(|(out, value)| *out += value * value);
        }
        out
    }

    /// Projects out the unit vector `q`, and returns each image's coordinate along it.
    fn remove(&mut self, q: &[f64]) -> Vec<f64> {
        let coordinates = self.adjoint(q);
        for (row, q) in self.values.chunks_exact_mut(self.width.max(1)).zip(q) {
            add_scaled(row, -q, &coordinates);
        }
        coordinates
    }
}
