//! Tries every choice of at most one column from each group, with the candidates in the vector lanes.
//!
//! Each level of the search keeps every later candidate regressed on the columns chosen so far. Adding a column updates
//! those regressions in a few operations, and they tell the gain and the signs of each one-column extension.

use std::ops::Range;

use swagger_core::internal::vector::vectorised;

use crate::numerics::lanes::{LANES, Lanes, Vector};

/// The most columns of a support.
pub const MAX_GROUPS: usize = 7;
/// A column that the chosen ones explain up to this share of its square adds nothing but rounding error.
const DEPENDENT: f64 = 1e-11;

/// Calls a method with the number of chosen columns as a constant.
macro_rules! with_len {
    ($len:expr, $self:ident.$method:ident $arguments:tt) => {
        match $len {
            0 => $self.$method::<0> $arguments,
            1 => $self.$method::<1> $arguments,
            2 => $self.$method::<2> $arguments,
            3 => $self.$method::<3> $arguments,
            4 => $self.$method::<4> $arguments,
            _ => $self.$method::<5> $arguments,
        }
    };
}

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
            let mut slots = group
                .fixed
                .map_or(LANES * group.runs.start..LANES * group.runs.end, |slot| {
                    slot..slot + 1
                });
            while let Some(slot) = self.next_worth_trying(chosen, &mut slots, later) {
                let Some(next) = self.extended(chosen, slot) else {
                    continue;
                };
                with_len!(chosen.len, self.regress(&next, later));
                later
                    .iter()
                    .flat_map(|group| group.runs.clone())
                    .for_each(|run| self.offer(&next, run));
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
        let Candidates { moment, square, .. } = self.levels[chosen.len][run];
        let needed = self.best.gain + self.cost - chosen.gain;
        let gains = |lane: &usize| {
            moment[*lane] > 0.0 && moment[*lane] * moment[*lane] > needed * square[*lane]
        };
        for slot in (0..LANES).filter(gains).map(|lane| LANES * run + lane) {
            let is_better = |next: &Support| {
                next.gain > self.best.gain
                    && next.values[..next.len].iter().all(|&value| value > 0.0)
            };
            if let Some(next) = self.extended(chosen, slot).filter(is_better) {
                self.best = next;
            }
        }
    }

    /// Nearly all supports end in the last group, and few of those beat the best, so they are only screened.
    fn next_worth_trying(
        &self,
        chosen: &Support,
        slots: &mut Range<usize>,
        later: &[Group],
    ) -> Option<usize> {
        let [last] = later else { return slots.next() };
        with_len!(chosen.len, self.screen(chosen, slots, last.runs.clone()))
    }

    /// Takes `slots` up to one that, after the `K` chosen and before one of `runs`, would beat the best.
    fn screen<const K: usize>(
        &self,
        chosen: &Support,
        slots: &mut Range<usize>,
        runs: Range<usize>,
    ) -> Option<usize> {
        let level = &self.levels[K];
        let candidates = &level[runs.clone()];
        // The lanes are kept from the optimiser, which would split them to test them one by one.
        let is_positive = |margins: Vector| {
            std::hint::black_box(margins)
                .0
                .iter()
                .any(|&margin| margin > 0.0)
        };
        vectorised(
            #[inline(always)]
            || {
                for slot in slots {
                    let (own, lane) = (&level[slot / LANES], slot % LANES);
                    if own.square[lane] <= own.floor[lane] {
                        continue;
                    }
                    let row = &self.gram[slot * level.len()..][..level.len()];
                    let column = Column::<K>::new(own, lane, row, chosen);
                    let value = column.moment * column.inverse;
                    let needed =
                        self.best.gain + 2.0 * self.cost - chosen.gain - value * column.moment;
                    // Every test is multiplied by `d`, which saves dividing by it.
                    let mut margins = Vector([0.0; LANES]);
                    for (old, &overlap) in candidates.iter().zip(&row[runs.clone()]) {
                        let (_, r, d) = column.remove_from(old, overlap);
                        margins = margins.most(r.least(r * r - d * needed));
                    }
                    if !is_positive(margins) {
                        continue;
                    }
                    let mut margins = Vector([0.0; LANES]);
                    for (old, &overlap) in candidates.iter().zip(&row[runs.clone()]) {
                        let (share, r, d) = column.remove_from(old, overlap);
                        let mut margin = r.least(r * r - d * needed).least(d * value - share * r);
                        for t in 0..K {
                            let updated = Vector(old.on_chosen[t]) - share * column.on_chosen[t];
                            margin = margin.least(
                                d * (chosen.values[t] - value * column.on_chosen[t]) - updated * r,
                            );
                        }
                        margins = margins.most(margin);
                    }
                    if is_positive(margins) {
                        return Some(slot);
                    }
                }
                None
            },
        )
    }

    /// Regresses the `later` candidates on the last column of `next` too, after the `K` before it.
    fn regress<const K: usize>(&mut self, next: &Support, later: &[Group]) {
        let [before, after] = &mut self.levels[K..K + 2] else {
            return;
        };
        let slot = next.slots[K];
        let row = &self.gram[slot * before.len()..][..before.len()];
        let column = Column::<K>::new(&before[slot / LANES], slot % LANES, row, next);
        for run in later.iter().flat_map(|group| group.runs.clone()) {
            let (old, new) = (&before[run], &mut after[run]);
            let (share, r, d) = column.remove_from(old, row[run]);
            for t in 0..K {
                new.on_chosen[t] = (Vector(old.on_chosen[t]) - share * column.on_chosen[t]).0;
            }
            new.on_chosen[K] = share.0;
            new.moment = r.0;
            new.square = d.0;
        }
    }
}

/// A column that joins `K` chosen ones.
struct Column<const K: usize> {
    overlaps: [f64; K],
    on_chosen: [f64; K],
    moment: f64,
    inverse: f64,
}

impl<const K: usize> Column<K> {
    #[inline(always)]
    fn new(own: &Candidates, lane: usize, row: &[Lanes], chosen: &Support) -> Self {
        Self {
            overlaps: std::array::from_fn(|t| row.as_flattened()[chosen.slots[t]]),
            on_chosen: std::array::from_fn(|t| own.on_chosen[t][lane]),
            moment: own.moment[lane],
            inverse: own.square[lane].recip(),
        }
    }

    /// The candidates' coefficients on this column, and their moments and squares without it.
    #[inline(always)]
    fn remove_from(&self, old: &Candidates, overlap: Lanes) -> (Vector, Vector, Vector) {
        let mut overlap = Vector(overlap);
        for (&lanes, weight) in old.on_chosen.iter().zip(self.overlaps) {
            overlap = overlap - Vector(lanes) * weight;
        }
        let share = overlap * self.inverse;
        (
            share,
            Vector(old.moment) - share * self.moment,
            Vector(old.square) - share * overlap,
        )
    }
}
