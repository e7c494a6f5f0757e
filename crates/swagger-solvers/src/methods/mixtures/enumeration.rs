//! Tries every choice of at most one column from each group, with the candidates in the vector lanes.
//!
//! Each level of the search keeps every later candidate regressed on the columns chosen so far. Adding a column updates
//! those regressions in a few operations, and they tell the gain and the signs of each one-column extension.

use std::ops::Range;

use swagger_core::internal::vector::vectorised;

use super::lanes::{LANES, Lanes, Vector};

/// The most columns of a support.
pub const MAX_GROUPS: usize = 7;
/// A column that the chosen ones explain up to this share of its square adds nothing but rounding error.
const DEPENDENT: f64 = 1e-11;

/// Candidates, regressed on the chosen columns.
#[derive(Clone, Copy, Default)]
struct Candidates {
    /// The product of what is left of each with the residual, and with itself.
    moment: Lanes,
    square: Lanes,
    floor: Lanes,
    on_chosen: [Lanes; MAX_GROUPS - 1],
}

/// A non-negative least-squares fit on some slots.
#[derive(Clone, Copy, Default)]
pub struct Support {
    pub len: usize,
    pub slots: [usize; MAX_GROUPS],
    pub values: [f64; MAX_GROUPS],
    /// Twice the fall of the objective.
    pub gain: f64,
}

/// A group's runs of slots. A `fixed` slot must be chosen before any later group is tried.
#[derive(Clone)]
pub struct Group {
    pub runs: Range<usize>,
    pub fixed: Option<usize>,
}

pub struct Enumeration<'a> {
    /// A row for each slot; padding has zeros.
    gram: &'a [Lanes],
    levels: Vec<Vec<Candidates>>,
    /// Twice the cost of each column.
    cost: f64,
    max_len: usize,
    pub best: Support,
}

impl<'a> Enumeration<'a> {
    pub fn new(gram: &'a [Lanes], moments: &[Lanes], l0: f64, max_len: usize) -> Self {
        let start = |(run, &moment): (usize, &Lanes)| {
            let square: Lanes =
                std::array::from_fn(|lane| gram[(LANES * run + lane) * moments.len() + run][lane]);
            Candidates {
                moment,
                square,
                floor: square.map(|square| DEPENDENT * square),
                ..Candidates::default()
            }
        };
        let first: Vec<Candidates> = moments.iter().enumerate().map(start).collect();
        Self {
            gram,
            levels: vec![first; max_len.max(1)],
            cost: 2.0 * l0,
            max_len,
            best: Support::default(),
        }
    }

    /// Improves `best` by every support on these groups, the largest of which had best come last.
    pub fn search(&mut self, groups: &[Group]) {
        if self.max_len == 0 {
            return;
        }
        let empty = Support::default();
        groups
            .iter()
            .flat_map(|group| group.runs.clone())
            .for_each(|run| self.offer(&empty, run));
        self.descend(&empty, groups);
    }

    fn descend(&mut self, chosen: &Support, groups: &[Group]) {
        if chosen.len + 2 > self.max_len {
            return;
        }
        for (k, group) in groups.iter().enumerate().take(groups.len() - 1) {
            let later = &groups[k + 1..];
            let slots = group
                .fixed
                .map_or(LANES * group.runs.start..LANES * group.runs.end, |slot| {
                    slot..slot + 1
                });
            for slot in slots {
                let Some(next) = self.extended(chosen, slot) else {
                    continue;
                };
                // Nearly all supports end in the last group, and few of those are worth keeping.
                if later.len() == 1 && !self.regress_after::<false>(&next, later) {
                    continue;
                }
                if self.regress_after::<true>(&next, later) {
                    later
                        .iter()
                        .flat_map(|group| group.runs.clone())
                        .for_each(|run| self.offer(&next, run));
                }
                if later.len() > 1 {
                    self.descend(&next, later);
                }
            }
            if group.fixed.is_some() {
                break;
            }
        }
    }

    /// The least-squares fit on `chosen` and `slot`, whatever its signs.
    #[inline(always)]
    fn extended(&self, chosen: &Support, slot: usize) -> Option<Support> {
        let (candidates, lane) = (&self.levels[chosen.len][slot / LANES], slot % LANES);
        if candidates.square[lane] <= candidates.floor[lane] {
            return None;
        }
        let value = candidates.moment[lane] / candidates.square[lane];
        let mut next = Support {
            len: chosen.len + 1,
            gain: chosen.gain + value * candidates.moment[lane] - self.cost,
            ..*chosen
        };
        (0..chosen.len).for_each(|t| next.values[t] -= value * candidates.on_chosen[t][lane]);
        next.slots[chosen.len] = slot;
        next.values[chosen.len] = value;
        Some(next)
    }

    fn offer(&mut self, chosen: &Support, run: usize) {
        for slot in LANES * run..LANES * (run + 1) {
            let is_better = |next: &Support| {
                next.gain > self.best.gain
                    && next.values[..next.len].iter().all(|&value| value > 0.0)
            };
            if let Some(next) = self.extended(chosen, slot).filter(is_better) {
                self.best = next;
            }
        }
    }

    #[inline(always)]
    fn regress_after<const KEEPS: bool>(&mut self, next: &Support, later: &[Group]) -> bool {
        match next.len {
            1 => self.regress::<0, KEEPS>(next, later),
            2 => self.regress::<1, KEEPS>(next, later),
            3 => self.regress::<2, KEEPS>(next, later),
            4 => self.regress::<3, KEEPS>(next, later),
            5 => self.regress::<4, KEEPS>(next, later),
            _ => self.regress::<5, KEEPS>(next, later),
        }
    }

    /// Regresses the `later` candidates on the last column of `next` too, after the `K` before it. Returns whether
    /// any of them would then beat the best.
    #[inline(always)]
    fn regress<const K: usize, const KEEPS: bool>(
        &mut self,
        next: &Support,
        later: &[Group],
    ) -> bool {
        let [before, after] = &mut self.levels[K..K + 2] else {
            return false;
        };
        let slot = next.slots[K];
        let row = &self.gram[slot * before.len()..][..before.len()];
        let (own, lane) = (&before[slot / LANES], slot % LANES);
        let overlaps: [f64; K] = std::array::from_fn(|t| row.as_flattened()[next.slots[t]]);
        let on_chosen: [f64; K] = std::array::from_fn(|t| own.on_chosen[t][lane]);
        let (moment, inverse) = (own.moment[lane], own.square[lane].recip());
        let needed = self.best.gain + self.cost - next.gain;
        let values = &next.values;
        vectorised(
            #[inline(always)]
            move || {
                let mut margins = Vector([0.0; LANES]);
                for runs in later.iter().map(|group| group.runs.clone()) {
                    for ((old, new), &row) in before[runs.clone()]
                        .iter()
                        .zip(&mut after[runs.clone()])
                        .zip(&row[runs])
                    {
                        let mut overlap = Vector(row);
                        for (&lanes, weight) in old.on_chosen.iter().zip(overlaps) {
                            overlap = overlap - Vector(lanes) * weight;
                        }
                        let share = overlap * inverse;
                        let r = Vector(old.moment) - share * moment;
                        let d = Vector(old.square) - share * overlap;
                        // Every test is multiplied by `d`, which saves dividing by it.
                        let mut margin = r
                            .least(d - Vector(old.floor))
                            .least(r * r - d * needed)
                            .least(d * values[K] - share * r);
                        for t in 0..K {
                            let updated = Vector(old.on_chosen[t]) - share * on_chosen[t];
                            margin = margin.least(d * values[t] - updated * r);
                            if KEEPS {
                                new.on_chosen[t] = updated.0;
                            }
                        }
                        if KEEPS {
                            new.on_chosen[K] = share.0;
                            new.moment = r.0;
                            new.square = d.0;
                        }
                        margins = margins.most(margin);
                    }
                }
                // Keeps the compiler from splitting the lanes to test them one by one.
                std::hint::black_box(margins)
                    .0
                    .iter()
                    .any(|&margin| margin > 0.0)
            },
        )
    }
}
