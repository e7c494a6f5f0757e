//! Non-negative mixtures of at most one column from each of a few groups, as in spectral unmixing.
//!
//! All that depends on A alone is done once. Where the supports are few enough, [`enumeration`] tries them all, which is
//! a proof. Otherwise it tries all those of two groups at a time, from several starts. [`simplex`] adds a sum of one.

use std::borrow::Cow;
use std::ops::Range;

use rand::RngExt;
use swagger_core::internal::vector::dot;

use super::enumeration::{Enumeration, Group, MAX_GROUPS, Support};
use crate::control::Watch;
use crate::numerics::design::Design;
use crate::numerics::lanes::{LANES, Lanes};
use crate::objective::{LinearModel, Regulariser};
use crate::plan::stage::Stage;
use crate::problem::Sum;
use crate::solution::Outcome;
use crate::{Phi, Plan, Solver, Status, Structure};

/// The most starts of a search at effort 1, and how many must reach its best point.
const STARTS: f64 = 24.0;
const AGREEING: f64 = 5.0;

pub struct Library {
    /// The column in each slot. Groups are padded to whole runs of lanes, and the shade has no column.
    slots: Vec<Option<usize>>,
    /// The slots of each group that are in use, smallest first.
    groups: Vec<Range<usize>>,
    /// By slot, times the sample weights.
    weighted: Vec<Vec<f64>>,
    gram: Vec<Lanes>,
    len: usize,
    sum: Sum,
    counts: (usize, f64),
}

/// `w`, from the squared distances of the columns to `y`: of the size of `f`, so that neither term drowns the other.
pub fn weight(distances: impl Iterator<Item = f64> + Clone) -> f64 {
    let farthest = distances.clone().fold(0.0, f64::max);
    if farthest > 0.0 {
        distances.fold(farthest, f64::min).max(1e-4 * farthest)
    } else {
        1.0
    }
}

/// The columns of each group, smallest first. The shade has none.
pub struct Groups(Vec<Vec<Option<usize>>>);

impl Groups {
    /// `None` unless `regulariser` makes the unknowns a non-negative mixture from a few disjoint groups.
    pub fn of(regulariser: &Regulariser, sum: Sum) -> Option<Self> {
        let [term] = &regulariser.terms[..] else {
            return None;
        };
        if !(regulariser.nonneg && term.phi == Phi::Abs && term.weight > 0.0) {
            return None;
        }
        let groups = disjoint_groups(&term.structure)?.into_iter();
        let mut groups: Vec<Vec<_>> = groups
            .map(|group| group.into_iter().map(Some).collect())
            .collect();
        groups.extend((sum == Sum::AtMostOne).then(|| vec![None]));
        groups.sort_by_key(Vec::len);
        Some(Self(groups))
    }

    /// The numbers of groups and of supports.
    pub fn counts(&self) -> (usize, f64) {
        (
            self.0.len(),
            self.0
                .iter()
                .map(|group| 1.0 + group.len() as f64)
                .product(),
        )
    }
}

/// The groups, if `s` is a few disjoint ones.
fn disjoint_groups(s: &Structure) -> Option<Vec<Vec<usize>>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for i in 0..s.len() {
        let mut members = vec![i];
        s.for_each_neighbour(i, |j, _| members.push(j));
        members.sort_unstable();
        members.dedup();
        if members[0] == i && groups.len() + 1 < MAX_GROUPS {
            groups.push(members);
        } else if !groups.contains(&members) {
            return None;
        }
    }
    (groups.iter().map(Vec::len).sum::<usize>() == s.len()).then_some(groups)
}

impl Library {
    pub fn counts(&self) -> (usize, f64) {
        self.counts
    }

    pub fn new(
        design: &dyn Design,
        model: &LinearModel,
        members: Groups,
        sum: Sum,
    ) -> Option<Self> {
        let (rows, len) = design.shape();
        let counts = members.counts();
        let mut slots = Vec::new();
        let mut groups = Vec::new();
        for group in members.0 {
            groups.push(slots.len()..slots.len() + group.len());
            slots.extend(group);
            slots.resize(slots.len().next_multiple_of(LANES), None);
        }
        let column = |slot: &Option<usize>| {
            let mut column = vec![0.0; rows];
            slot.inspect(|&j| design.for_each(j, &mut |i, value| column[i] += value));
            column
        };
        let columns: Vec<Vec<f64>> = slots.iter().map(column).collect();
        let weighted: Vec<Vec<f64>> = columns
            .iter()
            .map(|column| model.weighted(column))
            .collect();
        let gram: Vec<f64> = columns
            .iter()
            .flat_map(|a| weighted.iter().map(|b| dot(a, b)))
            .collect();
        // Products of four such numbers must neither overflow nor vanish.
        let is_modest = |square: &f64| *square == 0.0 || (1e-40..1e40).contains(square);
        gram.iter()
            .step_by(slots.len() + 1)
            .all(is_modest)
            .then(|| Self {
                gram: gram.as_chunks().0.to_vec(),
                slots,
                groups,
                weighted,
                len,
                sum,
                counts,
            })
    }

    /// `None` if the weights of the `regulariser` or the size of the data call for another method.
    pub fn solve(
        &self,
        solver: &Solver,
        plan: Plan,
        model: &LinearModel,
        regulariser: &Regulariser,
        watch: Watch,
    ) -> Option<Outcome> {
        let energy = dot(&model.y, &model.weighted(&model.y));
        let is_whole = plan.has(Stage::Enumeration);
        if !(is_whole || plan.has(Stage::Pairs))
            || !(energy == 0.0 || (1e-40..1e40).contains(&energy))
        {
            return None;
        }
        let max_len = regulariser.max_nonzeros.min(self.groups.len());
        let mut moments: Vec<f64> = self
            .weighted
            .iter()
            .map(|column| dot(column, &model.y))
            .collect();
        let gram: Cow<[Lanes]> = if self.sum == Sum::Free {
            self.gram[..].into()
        } else {
            self.homogenised(&mut moments, energy).into()
        };
        let mut enumeration =
            Enumeration::new(&gram, moments.as_chunks().0, regulariser.l0, max_len);
        let mut passes = 1;
        if is_whole {
            enumeration.search(
                &(0..self.groups.len())
                    .map(|k| self.group(k, None))
                    .collect::<Vec<_>>(),
            );
        } else {
            passes = self.search_by_pairs(&mut enumeration, solver, watch);
        }

        let Support {
            len, slots, values, ..
        } = enumeration.best;
        let total = if self.sum == Sum::Free {
            1.0
        } else {
            values[..len].iter().sum()
        };
        let mut x = vec![0.0; self.len];
        for (&slot, value) in slots[..len].iter().zip(values) {
            self.slots[slot].inspect(|&j| x[j] = value / total);
        }
        let status = if is_whole {
            Status::Optimal
        } else {
            watch.stopped().unwrap_or(Status::Converged)
        };
        Some(Outcome {
            lower_bound: is_whole.then_some(0.0),
            ..Outcome::new(x, 0.0, passes, status)
        })
    }

    fn group(&self, k: usize, fixed: Option<usize>) -> Group {
        let slots = fixed.map_or(self.groups[k].clone(), |slot| slot..slot + 1);
        Group {
            runs: slots.start / LANES..slots.end.div_ceil(LANES),
            fixed,
        }
    }

    /// The Gram matrix of [`simplex`]'s problem, whose moments replace `moments`.
    fn homogenised(&self, moments: &mut [f64], energy: f64) -> Vec<Lanes> {
        let side = self.slots.len();
        let used = || self.groups.iter().flat_map(Range::clone);
        let apart = |i: usize, j: usize| {
            self.gram.as_flattened()[i * side + j] - moments[i] - moments[j] + energy
        };
        let weight = weight(used().map(|j| apart(j, j)));
        let mut gram = vec![[0.0; LANES]; self.gram.len()];
        for i in used() {
            for group in &self.groups {
                let row = &mut gram.as_flattened_mut()[i * side..][group.clone()];
                row.iter_mut()
                    .zip(group.clone())
                    .for_each(|(entry, j)| *entry = apart(i, j) + weight);
            }
        }
        used().for_each(|j| moments[j] = weight);
        gram
    }

    /// Leaves the best support in `enumeration`, and returns the number of pairs that were tried.
    fn search_by_pairs(
        &self,
        enumeration: &mut Enumeration,
        solver: &Solver,
        watch: Watch,
    ) -> usize {
        let count = self.groups.len();
        let pairs: Vec<(usize, usize)> = (0..count)
            .flat_map(|b| (0..b).map(move |a| (a, b)))
            .collect();
        let mut rng = solver.rng(0);
        let mut best = Support::default();
        let mut agreeing = 0.0;
        let mut tried = 0;
        for start in 0..((STARTS * solver.effort) as usize).max(1) {
            let mut choices: Vec<Option<usize>> = self
                .groups
                .iter()
                .map(|group| Some(rng.random_range(group.clone())))
                .collect();
            enumeration.best = Support::default();
            let mut idle = 0;
            for &(a, b) in pairs.iter().cycle().skip(start % pairs.len()) {
                let others = (0..count).filter(|&k| k != a && k != b && choices[k].is_some());
                let groups: Vec<Group> = others
                    .map(|k| self.group(k, choices[k]))
                    .chain([a, b].map(|k| self.group(k, None)))
                    .collect();
                let before = enumeration.best.gain;
                enumeration.search(&groups);
                let Support {
                    len, slots, gain, ..
                } = enumeration.best;
                for (choice, group) in choices.iter_mut().zip(&self.groups) {
                    *choice = slots[..len]
                        .iter()
                        .copied()
                        .find(|slot| group.contains(slot));
                }
                tried += 1;
                idle = if gain > before * (1.0 + 1e-13) {
                    1
                } else {
                    idle + 1
                };
                if idle == pairs.len() {
                    break;
                }
            }
            let found = enumeration.best;
            if found.gain > best.gain * (1.0 + 1e-12) {
                best = found;
                agreeing = 1.0;
            } else if found.gain >= best.gain * (1.0 - 1e-12) {
                agreeing += 1.0;
            }
            if agreeing >= AGREEING * solver.effort.sqrt() || watch.poll().is_some() {
                break;
            }
        }
        enumeration.best = best;
        tried
    }
}
