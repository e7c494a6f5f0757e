//! Chooses the columns of a window: those that overlap its seed, or the nonzeros next to it, most.

use super::trials::Trials;
use crate::convex::{Descent, Overlaps};
use crate::numerics::{IndexMap, SparseSum};

/// The correlation that an exclusion counts as, and how much a steep slope and each step from the seed change a
/// candidate's distance.
pub const EXCLUSION_CORRELATION: f64 = 0.05;
const SLOPE_BONUS: f64 = 0.3;
const STEP_DISTANCE: f64 = 0.15;

/// The size of a window, and how hard it is searched at effort 1.
#[derive(Clone, Copy)]
pub struct Depth {
    pub candidates: usize,
    /// The candidates around the seed.
    pub core: usize,
    /// The nonzeros around which the others are taken.
    pub neighbours: usize,
    pub trials: Trials,
}

/// What one thread needs to gather a window.
pub struct Scratch {
    pub sum: SparseSum,
    met: IndexMap,
    pub entries: IndexMap,
}

impl Scratch {
    pub fn new(len: usize) -> Self {
        Self {
            sum: SparseSum::new(len),
            met: IndexMap::new(len),
            entries: IndexMap::new(len),
        }
    }
}

/// A column that a window may take, by its distances from the seed.
#[derive(Clone, Copy)]
struct Nearby {
    /// Along a chain of nonzeros.
    path: f64,
    /// What it is ranked by.
    rank: f64,
}

/// Fills `scratch.entries` with the window of `seed`, and returns the size of its core.
pub fn gather(
    descent: &Descent,
    overlaps: &Overlaps,
    seed: usize,
    depth: Depth,
    scratch: &mut Scratch,
) -> usize {
    let Scratch { sum, met, entries } = scratch;
    let Descent { x, slopes, .. } = descent;
    let norms = &overlaps.norms;
    let size = x[seed].abs() * norms[seed];
    met.clear();
    entries.clear();
    met.insert(seed);
    let mut nearby = vec![Nearby {
        path: 0.0,
        rank: -1.0,
    }];
    // The nonzeros whose neighbours are still to be met, by slot, and those whose neighbours have been.
    let mut waiting = vec![0];
    let mut expanded = Vec::new();
    let mut core = 0;
    while expanded.len() < depth.neighbours
        && let Some(place) = (0..waiting.len())
            .min_by(|&a, &b| nearby[waiting[a]].path.total_cmp(&nearby[waiting[b]].path))
    {
        let slot = waiting.remove(place);
        let j = met.keys()[slot];
        let path = nearby[slot].path;
        expanded.push(j);
        let mut meet = |k: usize, correlation: f64| {
            if norms[k] == 0.0 {
                return;
            }
            let steepness = slopes[k].abs() / (slopes[k].abs() + size * norms[k]);
            let rank = 1.0 - correlation - SLOPE_BONUS * steepness + STEP_DISTANCE * path;
            let path = path + 1.0 - correlation;
            if let Some(known) = nearby.get_mut(met.insert(k)) {
                known.path = known.path.min(path);
                known.rank = known.rank.min(rank);
            } else {
                waiting.extend((x[k] != 0.0).then_some(nearby.len()));
                nearby.push(Nearby { path, rank });
            }
        };
        for &(k, overlap) in overlaps.of(j, sum) {
            meet(k, overlap.abs() / (norms[j] * norms[k]));
        }
        for term in &descent.penalty.regulariser.terms {
            term.structure
                .for_each_neighbour(j, |k, _| meet(k, EXCLUSION_CORRELATION));
        }
        if j == seed {
            take_nearest(&nearby, met, depth.core, entries);
            core = entries.keys().len();
        }
    }
    take_nearest(&nearby, met, depth.candidates, entries);
    for j in expanded {
        entries.insert(j);
    }
    core
}

/// Adds the `count` columns of lowest rank to `entries`; in order, if they are the first.
fn take_nearest(nearby: &[Nearby], met: &IndexMap, count: usize, entries: &mut IndexMap) {
    let mut ranked: Vec<(usize, f64)> = met
        .keys()
        .iter()
        .zip(nearby)
        .map(|(&j, nearby)| (j, nearby.rank))
        .collect();
    if count < ranked.len() {
        ranked.select_nth_unstable_by(count, |a, b| a.1.total_cmp(&b.1));
        ranked.truncate(count);
    }
    if entries.keys().is_empty() {
        ranked.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
    }
    for (j, _) in ranked {
        entries.insert(j);
    }
}
