//! Tries every choice of at most one column from each group, with the candidates in the vector lanes.
//!
//! Each level of the search keeps every later candidate regressed on the columns chosen so far. Adding a column updates
//! those regressions in a few operations, and they tell the gain and the signs of each one-column extension.
//!
//! A Gram matrix loses half the digits, so this is only a filter. With the diagonal lowered by its rounding error, each
//! gain errs upwards. Every support that may be the best survives, and so does every one that has a doubtful pivot.

use std::ops::Range;

use swagger_core::internal::vector::widely_vectorised;

use crate::numerics::{LANES, Lanes, Vector, relative_error};

/// The most columns of a support.
pub const MAX_GROUPS: usize = 7;
/// A column of which the chosen ones leave less than this square is in doubt.
const DOUBTFUL: f64 = 1e-7;
/// With more survivors, the filter is of no use.
const MAX_SURVIVORS: usize = 4096;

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

    on_chosen: [Lanes; MAX_GROUPS - 1],
}

/// A non-negative least-squares fit on some slots.
#[derive(Clone, Copy, Default)]
pub struct Support {
    pub len: usize,
    pub slots: [usize; MAX_GROUPS],
    pub values: [f64; MAX_GROUPS],
    /// The fall of the objective, as a share of `f(0)`; infinite if the last pivot is in doubt.
    pub gain: f64,
}

/// The slots of a group. If it `is_fixed`, its one slot must be chosen before any later group is tried.
#[derive(Clone)]
pub struct Group {
    pub slots: Range<usize>,
    pub is_fixed: bool,
}

impl Group {
    fn runs(&self) -> Range<usize> {
        self.slots.start / LANES..self.slots.end.div_ceil(LANES)
    }
}

/// The columns and the data are at most of unit length.
pub struct Enumeration<'a> {
    /// A row for each slot. Padding has a unit column of its own, with a negative moment.
    gram: &'a [Lanes],
    levels: Vec<Vec<Candidates>>,
    /// The cost of each column, as a share of `f(0)`.
    cost: f64,
    max_len: usize,
    /// The rounding error of the Gram matrix of a support.
    rounding: f64,
    /// Its gain errs downwards.
    pub best: Support,
    pub survivors: Vec<Support>,
}

impl<'a> Enumeration<'a> {
    /// For products of vectors with this many `rows`.
    pub fn new(
        gram: &'a [Lanes],
        moments: &[Lanes],
        rows: usize,
        cost: f64,
        max_len: usize,
    ) -> Self {
        let rounding = (max_len + 1) as f64 * relative_error(rows);
        let start = |(run, &moment): (usize, &Lanes)| {
            let square = std::array::from_fn(|lane| {
                gram[(LANES * run + lane) * moments.len() + run][lane] - rounding
            });
            Candidates {
                moment,
                square,
                ..Candidates::default()
            }
        };
        let first: Vec<Candidates> = moments.iter().enumerate().map(start).collect();
        let best = Support::default();
        Self {
            gram,
            levels: vec![first; max_len.max(1)],
            cost,
            max_len,
            rounding,
            best,
            survivors: Vec::new(),
        }
    }

    /// The most gain that a sign can hide which rounding has turned, given that no pivot is in doubt.
    /// A fit's values times the moments sum to at most 1, so a positive `least_moment` bounds their size.
    pub fn error(&self, least_moment: f64) -> f64 {
        let squared_size = least_moment.max(DOUBTFUL.sqrt()).powi(-2);
        self.max_len as f64 * self.rounding.powi(2) * squared_size / DOUBTFUL
    }

    /// Improves `best` by every support on these groups, the largest of which had best come last. `None` if there are too
    /// many survivors.
    pub fn search(&mut self, groups: &[Group]) -> Option<()> {
        let empty = Support::default();
        self.survivors.clear();
        self.survivors.push(empty);
        if self.max_len > 0 {
            self.offer_each(&empty, groups);
            self.descend(&empty, groups);
        }
        (self.survivors.len() <= MAX_SURVIVORS).then_some(())
    }

    fn descend(&mut self, chosen: &Support, groups: &[Group]) {
        if chosen.len + 2 > self.max_len {
            return;
        }
        for (k, group) in groups.iter().enumerate().take(groups.len() - 1) {
            let later = &groups[k + 1..];
            let mut slots = group.slots.clone();
            while self.survivors.len() <= MAX_SURVIVORS
                && let Some(slot) = self.next_worth_trying(chosen, &mut slots, later)
            {
                let next = self.extended(chosen, slot);
                if next.gain == f64::INFINITY {
                    continue;
                }
                if with_len!(chosen.len, self.regress(&next, later)) {
                    self.offer_each(&next, later);
                }
                if later.len() > 1 {
                    self.descend(&next, later);
                }
            }
            if group.is_fixed {
                break;
            }
        }
    }

    /// The least-squares fit on `chosen` and `slot`, whatever its signs.
    #[inline(always)]
    fn extended(&self, chosen: &Support, slot: usize) -> Support {
        let (candidates, lane) = (&self.levels[chosen.len][slot / LANES], slot % LANES);
        let value = candidates.moment[lane] / candidates.square[lane];
        let mut next = *chosen;
        (0..chosen.len).for_each(|t| next.values[t] -= value * candidates.on_chosen[t][lane]);
        next.slots[chosen.len] = slot;
        next.values[chosen.len] = value;
        next.len += 1;
        next.gain += match candidates.square[lane] < DOUBTFUL {
            true => f64::INFINITY,
            false => value * candidates.moment[lane] - self.cost,
        };
        next
    }

    /// Offers the extensions of `chosen` by each slot of these `groups`.
    fn offer_each(&mut self, chosen: &Support, groups: &[Group]) {
        for group in groups {
            for run in group.runs() {
                let Candidates { moment, square, .. } = &self.levels[chosen.len][run];
                let needed = self.best.gain + self.cost - chosen.gain;
                let gains = |lane: usize| {
                    (moment[lane] > 0.0) & (moment[lane].powi(2) > needed * square[lane])
                };
                let passes: [bool; LANES] =
                    std::array::from_fn(|lane| gains(lane) | (square[lane] < DOUBTFUL));
                if passes != [false; LANES] {
                    for lane in (0..LANES).filter(|&lane| passes[lane]) {
                        self.offer(self.extended(chosen, LANES * run + lane));
                    }
                }
            }
        }
    }

    fn offer(&mut self, next: Support) {
        let values = &next.values[..next.len];
        if next.gain == f64::INFINITY {
            self.survivors.push(next);
        } else if next.gain > self.best.gain && values.iter().all(|&value| value > 0.0) {
            let gain = next.gain - 2.0 * self.rounding * (1.0 + values.iter().sum::<f64>()).powi(2);
            if gain > self.best.gain && self.survivors.len() <= MAX_SURVIVORS {
                self.best = Support { gain, ..next };
                self.survivors.retain(|other| other.gain > gain);
            }
            self.survivors.push(next);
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
        with_len!(chosen.len, self.screen(chosen, slots, last.runs()))
    }

    /// Takes `slots` up to one that, after the `K` chosen and before one of `runs`, would beat the best or be in doubt.
    fn screen<const K: usize>(
        &self,
        chosen: &Support,
        slots: &mut Range<usize>,
        runs: Range<usize>,
    ) -> Option<usize> {
        let level = &self.levels[K];
        let candidates = &level[runs.clone()];
        widely_vectorised(
            #[inline(always)]
            || {
                for slot in slots {
                    let (own, lane) = (&level[slot / LANES], slot % LANES);
                    if own.square[lane] < DOUBTFUL {
                        continue;
                    }
                    let row = &self.gram[slot * level.len()..][..level.len()];
                    let column = Column::<K>::new(own, lane, row, chosen);
                    let value = column.moment * column.inverse;
                    let needed =
                        self.best.gain + 2.0 * self.cost - chosen.gain - value * column.moment;
                    // Every test is multiplied by `d`, which saves dividing by it.
                    let mut gains = Vector([0.0; LANES]);
                    let mut pivots = Vector([1.0; LANES]);
                    for (old, &overlap) in candidates.iter().zip(&row[runs.clone()]) {
                        let (_, r, d) = column.remove_from(old, overlap);
                        gains = gains.most(r.least(r * r - d * needed));
                        pivots = pivots.least(d);
                    }
                    let mut margins = Vector([DOUBTFUL; LANES]) - pivots;
                    if !margins.most(gains).has_positive() {
                        continue;
                    }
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
                    if margins.has_positive() {
                        return Some(slot);
                    }
                }
                None
            },
        )
    }

    /// Regresses the `later` candidates on the last column of `next` too, after the `K` before it. Returns whether any of
    /// them may then be worth an offer.
    fn regress<const K: usize>(&mut self, next: &Support, later: &[Group]) -> bool {
        let needed = self.best.gain + self.cost - next.gain;
        let [before, after] = &mut self.levels[K..K + 2] else {
            return false;
        };
        let slot = next.slots[K];
        let row = &self.gram[slot * before.len()..][..before.len()];
        let column = Column::<K>::new(&before[slot / LANES], slot % LANES, row, next);
        widely_vectorised(
            #[inline(always)]
            || {
                let mut margins = Vector([0.0; LANES]);
                for group in later {
                    for run in group.runs() {
                        let (old, new) = (&before[run], &mut after[run]);
                        let (share, r, d) = column.remove_from(old, row[run]);
                        for t in 0..K {
                            new.on_chosen[t] =
                                (Vector(old.on_chosen[t]) - share * column.on_chosen[t]).0;
                        }
                        (new.on_chosen[K], new.moment, new.square) = (share.0, r.0, d.0);
                        margins = margins.most(
                            r.least(r * r - d * needed)
                                .most(Vector([DOUBTFUL; LANES]) - d),
                        );
                    }
                }
                margins.has_positive()
            },
        )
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
