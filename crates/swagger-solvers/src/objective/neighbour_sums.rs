//! `S Φ(x)` for one term, in the form that is cheapest to keep up to date.

use swagger_core::internal::{Band, Form, Groups};

use super::regulariser::ExclusivityTerm;
use crate::numerics::SumTree;

/// Above this width, adding to every neighbour costs more than a tree of sums.
const WIDE_BAND: usize = 100;

enum Sums<'a> {
    /// `S Φ(x)` itself.
    Entries(Vec<f64>),
    /// One sum for each of some disjoint groups.
    Groups(&'a Groups, Vec<f64>),
    /// `Φ(x)` times the strength of a flat band, line after line.
    Ranges(&'a Band, SumTree),
}

pub struct NeighbourSums<'a> {
    pub term: &'a ExclusivityTerm,
    sums: Sums<'a>,
}

/// The start of the line of entry `j` when lines are laid end to end, and its position in that line.
fn place(band: &Band, j: usize) -> (usize, usize) {
    let slab = band.line_len() * band.stride();
    (
        j - j % slab + j % band.stride() * band.line_len(),
        j % slab / band.stride(),
    )
}

impl<'a> NeighbourSums<'a> {
    pub fn new(term: &'a ExclusivityTerm, len: usize) -> Self {
        let sums = match term.structure.form() {
            Form::Groups(groups) if groups.is_disjoint() => {
                Sums::Groups(groups, vec![0.0; groups.count()])
            }
            Form::Band(band) if band.width() > WIDE_BAND && band.flat_strength().is_some() => {
                Sums::Ranges(band, SumTree::new(len))
            }
            _ => Sums::Entries(vec![0.0; len]),
        };
        Self { term, sums }
    }

    /// The work of shifting each of `len` entries, judged from a few.
    pub fn pass_cost(&self, len: usize) -> f64 {
        let Sums::Entries(_) = self.sums else {
            return len as f64;
        };
        let stride = len / 8 + 1;
        let mut neighbours = 0;
        for j in (stride / 2..len).step_by(stride) {
            self.term
                .structure
                .for_each_neighbour(j, |_, _| neighbours += stride);
        }
        neighbours as f64
    }

    pub fn clear(&mut self) {
        match &mut self.sums {
            Sums::Entries(values) | Sums::Groups(_, values) => values.fill(0.0),
            Sums::Ranges(_, tree) => tree.clear(),
        }
    }

    /// Takes up all `activities`, when it is clear. If `counting`, every strength is taken as 1.
    pub fn fill(&mut self, activities: impl Iterator<Item = f64>, counting: bool) {
        if let (Sums::Entries(values), false) = (&mut self.sums, counting) {
            return self
                .term
                .structure
                .multiply(&activities.collect::<Vec<_>>(), values);
        }
        for (j, activity) in activities.enumerate().filter(|(_, a)| *a > 0.0) {
            self.shift(j, 0.0, activity, counting);
        }
    }

    /// Records that the activity of entry `j` went from `old` to `new`.
    #[inline]
    pub fn shift(&mut self, j: usize, old: f64, new: f64, counting: bool) {
        match &mut self.sums {
            Sums::Entries(values) => self.term.structure.for_each_neighbour(j, |i, strength| {
                values[i] += (new - old) * if counting { 1.0 } else { strength };
            }),
            // In this order a group with one active member holds exactly that member's activity.
            Sums::Groups(groups, values) => {
                values[groups.class(j)] = (values[groups.class(j)] - old) + new
            }
            Sums::Ranges(band, tree) => {
                let (line, position) = place(band, j);
                let strength = band.flat_strength().filter(|_| !counting).unwrap_or(1.0);
                tree.set(line + position, strength * new);
            }
        }
    }

    /// The sum over the neighbours of entry `j`, given its `own` activity.
    #[inline]
    pub fn at(&self, j: usize, own: impl FnOnce() -> f64) -> f64 {
        match &self.sums {
            Sums::Entries(values) => values[j],
            Sums::Groups(groups, values) => values[groups.class(j)] - own(),
            Sums::Ranges(band, tree) => {
                let (line, position) = place(band, j);
                let first = position.saturating_sub(band.width());
                let end = band.line_len().min(position + band.width() + 1);
                tree.sum(line + first..line + position) + tree.sum(line + position + 1..line + end)
            }
        }
    }
}
