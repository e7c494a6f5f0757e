//! Tabu search over feasible supports: add one column, drop those that it excludes, and refit the rest.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use swagger_core::internal::vector::vectorised;

use crate::convex::coordinate::descent::Descent;
use crate::convex::coordinate::gram::Gram;
use crate::numerics::tableau::{MAX_DROPS, Tableau};
use crate::objective::{Regulariser, side};

const ABSENT: usize = usize::MAX;

#[derive(Clone, Copy)]
struct Move {
    change: f64,
    /// The candidate that enters and its sign.
    entering: Option<(usize, f64)>,
    slots: [usize; MAX_DROPS],
    drops: usize,
}

impl Move {
    const NONE: Self = Self {
        change: f64::INFINITY,
        entering: None,
        slots: [0; MAX_DROPS],
        drops: 0,
    };
}

struct Walk<'a> {
    regulariser: &'a Regulariser,
    /// Whether members must keep their signs.
    signed: bool,
    tableau: Tableau,
    /// The unknown behind each candidate, and the reverse.
    unknowns: &'a [usize],
    candidate_of: Vec<usize>,
    slot_of: Vec<usize>,
    /// The members that exclude each candidate: one list, or one for each sign if exclusion depends on it.
    blockers: Vec<Vec<usize>>,
    sides: usize,
    /// The step until which each candidate may not enter, or as a member may not leave.
    frozen_until: Vec<usize>,
}

/// Improves the feasible, refreshed point of `descent` within `budget` units of work, and leaves it unrefreshed.
/// Returns the objective of the second-best support that it met, or `None`, having done nothing, if the support is
/// too large for the budget.
pub fn improve(
    descent: &mut Descent,
    patience: usize,
    budget: f64,
    rng: &mut ChaCha8Rng,
) -> Option<f64> {
    let model = descent.model;
    let regulariser = descent.penalty.regulariser;
    let watch = descent.watch;
    let (columns, len) = (model.columns, descent.x.len());
    let support: Vec<usize> = (0..len).filter(|&j| descent.x[j] != 0.0).collect();
    let size = support.len() as f64 + 2.0;
    let step_cost = |count: usize, fetch: f64| count as f64 * (60.0 + 2.0 * size + fetch);

    // Candidates are all unknowns if their Gram columns are at hand or affordable, and otherwise a shortlist.
    let mut fetch = if columns.gram.is_some() {
        0.0
    } else {
        columns.design.column_cost()
    };
    let mut shortlist = Gram::default();
    if columns.gram.is_none() && step_cost(len, fetch) * (size + 10.0) > budget {
        let count = (4 * support.len() + 200).min(len);
        let price = columns.gram_cost(count as f64, count as f64);
        if price + step_cost(count, 0.0) * size > budget
            || !shortlist.cover(columns, &most_promising(descent, count), watch)
        {
            return None;
        }
        fetch = 0.0;
        descent.work += price;
    }
    let all: Vec<usize> = (0..len).collect();
    let gram = columns
        .gram
        .as_ref()
        .or((!shortlist.members.is_empty()).then_some(&shortlist));
    let unknowns = gram.map_or(&all, |gram| &gram.members);
    let max_steps = (budget / step_cost(unknowns.len(), fetch)) as usize;
    if max_steps < support.len() / 2 {
        return None;
    }
    let mut fetched = vec![0.0; if gram.is_some() { 0 } else { len }];
    let mut add = |walk: &mut Walk, j: usize, sign: f64| match gram {
        Some(gram) => walk.add(j, sign, gram.column(j)),
        None => {
            columns.gram_column(j, &mut fetched);
            walk.add(j, sign, &fetched);
        }
    };

    let moments = unknowns.iter().map(|&j| model.moments[j]).collect();
    let tableau = Tableau::new(
        moments,
        unknowns.iter().map(|&j| columns.norms[j].powi(2)).collect(),
        regulariser.l1,
    );
    let mut walk = Walk::new(regulariser, tableau, unknowns, len);
    for &j in &support {
        let candidate = walk.candidate_of[j];
        add(&mut walk, candidate, descent.x[j].signum());
    }
    let resolution = 1e-12 * model.null_loss;
    let mut best = descent.objective() - model.null_loss;
    let mut steps = 0;
    let mut idle = 0;
    let mut runner_up = f64::INFINITY;
    loop {
        while let Some(slot) = walk
            .tableau
            .worst_sign(|_, member| member.value)
            .filter(|_| walk.signed)
        {
            walk.drop(slot);
        }
        idle += 1;
        if (walk.value() - best).abs() > 1e3 * resolution {
            runner_up = runner_up.min(walk.value().max(best));
        }
        if walk.value() < best - resolution {
            best = walk.value();
            idle = 0;
            descent.x.fill(0.0);
            for member in walk.tableau.members.iter() {
                descent.x[unknowns[member.candidate]] = member.value;
            }
        }
        let exact_fit = best + model.null_loss <= resolution;
        if idle > patience
            || steps >= max_steps
            || exact_fit
            || (unknowns.len() > 256 && watch.poll().is_some())
        {
            break;
        }
        steps += 1;
        let Some(mut chosen) = walk.best_move(steps, best - resolution - walk.value()) else {
            continue;
        };
        chosen.slots[..chosen.drops].sort_unstable();
        for &slot in chosen.slots[..chosen.drops].iter().rev() {
            let gone = walk.drop(slot);
            walk.frozen_until[gone] = steps + rng.random_range(3..=10);
        }
        if let Some((j, sign)) = chosen.entering {
            add(&mut walk, j, sign);
            walk.frozen_until[j] = steps + rng.random_range(1..=2);
        }
    }
    descent.work += (steps + support.len()) as f64 * step_cost(unknowns.len(), fetch);
    Some(runner_up + model.null_loss)
}

/// The points that the `count` best exchanges from the refreshed point of `descent` would give, each by another
/// entering or leaving unknown. Their values are only a start for a refit. Empty if that would exceed `budget`.
pub fn neighbours(descent: &Descent, count: usize, budget: f64) -> Vec<Vec<f64>> {
    let (model, x) = (descent.model, &descent.x);
    let columns = model.columns;
    let support: Vec<usize> = (0..x.len()).filter(|&j| x[j] != 0.0).collect();
    let size = support.len() as f64 + 1.0;
    if size * x.len() as f64 * (size + columns.design.column_cost()) > budget {
        return Vec::new();
    }
    let all: Vec<usize> = (0..x.len()).collect();
    let regulariser = descent.penalty.regulariser;
    let tableau = Tableau::new(
        model.moments.clone(),
        columns.norms.iter().map(|norm| norm * norm).collect(),
        regulariser.l1,
    );
    let mut walk = Walk::new(regulariser, tableau, &all, x.len());
    let mut gram = vec![0.0; x.len()];
    for &j in &support {
        columns.gram_column(j, &mut gram);
        walk.add(j, x[j].signum(), &gram);
    }
    let members = &walk.tableau.members;
    let removals = (0..members.len())
        .filter(|_| regulariser.l0 > 0.0)
        .map(|slot| walk.removal(slot));
    let entries = all.iter().map(|&j| {
        let mut best = Move::NONE;
        walk.consider_entry(j, true, (1, f64::INFINITY), &mut best);
        best
    });
    let mut moves: Vec<Move> = removals
        .chain(entries)
        .filter(|found| found.change.is_finite())
        .collect();
    moves.sort_by(|a, b| a.change.total_cmp(&b.change));
    let point = |chosen: &Move| {
        let mut point = vec![0.0; x.len()];
        let staying =
            (0..members.len()).filter(|slot| !chosen.slots[..chosen.drops].contains(slot));
        staying.for_each(|slot| point[members[slot].candidate] = x[members[slot].candidate]);
        if let Some((j, sign)) = chosen.entering {
            point[j] = sign * 1e-6 * model.scale / columns.norms[j];
        }
        point
    };
    moves.iter().take(count).map(point).collect()
}

/// The support and the unknowns with the steepest slopes, sorted.
fn most_promising(descent: &Descent, count: usize) -> Vec<usize> {
    let norms = &descent.model.columns.norms;
    let nonneg = descent.penalty.regulariser.nonneg;
    let promise = |j: usize| match descent.slopes[j] {
        _ if descent.x[j] != 0.0 => f64::INFINITY,
        _ if norms[j] == 0.0 => f64::NEG_INFINITY,
        slope => (if nonneg { slope } else { slope.abs() }) / norms[j],
    };
    let mut order: Vec<usize> = (0..norms.len()).collect();
    order.select_nth_unstable_by(count - 1, |&a, &b| {
        promise(b).total_cmp(&promise(a)).then(a.cmp(&b))
    });
    order.truncate(count);
    order.sort_unstable();
    order
}

impl<'a> Walk<'a> {
    fn new(
        regulariser: &'a Regulariser,
        tableau: Tableau,
        unknowns: &'a [usize],
        len: usize,
    ) -> Self {
        let count = unknowns.len();
        let sides = 1 + usize::from(regulariser.is_one_sided());
        let mut candidate_of = vec![ABSENT; len];
        for (k, &j) in unknowns.iter().enumerate() {
            candidate_of[j] = k;
        }
        let slot_of = vec![ABSENT; count];
        let blockers = vec![Vec::new(); sides * count];
        let frozen_until = vec![0; count];
        Self {
            regulariser,
            signed: regulariser.is_signed(),
            tableau,
            unknowns,
            candidate_of,
            slot_of,
            blockers,
            sides,
            frozen_until,
        }
    }

    fn value(&self) -> f64 {
        self.tableau.value + self.regulariser.l0 * self.tableau.members.len() as f64
    }

    /// Visits the blocker lists in which member `j` of this sign belongs.
    fn for_each_blocked(&mut self, j: usize, sign: f64, mut visit: impl FnMut(&mut Vec<usize>)) {
        for term in self
            .regulariser
            .terms
            .iter()
            .filter(|term| term.phi.value(sign) > 0.0)
        {
            let both = self.sides == 2 && term.phi.value(-sign) > 0.0;
            let sides = if both {
                0..2
            } else {
                side(sign) % self.sides..side(sign) % self.sides + 1
            };
            term.structure
                .for_each_neighbour(self.unknowns[j], |other, _| {
                    if self.candidate_of[other] != ABSENT {
                        for s in sides.clone() {
                            visit(&mut self.blockers[self.candidate_of[other] * self.sides + s]);
                        }
                    }
                });
        }
    }

    fn add(&mut self, j: usize, sign: f64, gram: &[f64]) {
        if self.tableau.add(j, sign, gram) {
            self.slot_of[j] = self.tableau.members.len() - 1;
            self.for_each_blocked(j, sign, |list| {
                if list.last() != Some(&j) {
                    list.push(j);
                }
            });
        }
    }

    fn drop(&mut self, slot: usize) -> usize {
        let gone = self.tableau.drop(slot);
        self.slot_of[gone.candidate] = ABSENT;
        if let Some(moved) = self.tableau.members.get(slot) {
            self.slot_of[moved.candidate] = slot;
        }
        self.for_each_blocked(gone.candidate, gone.sign, |list| {
            list.retain(|&j| j != gone.candidate)
        });
        gone.candidate
    }

    /// The best move at `step`, uphill or not. A frozen candidate may move only for a change below `record`.
    fn best_move(&self, step: usize, record: f64) -> Option<Move> {
        let members = &self.tableau.members;
        let mut best = Move::NONE;
        for slot in (0..members.len()).filter(|_| self.regulariser.l0 > 0.0) {
            let removal = self.removal(slot);
            if removal.change < best.change
                && (self.frozen_until[members[slot].candidate] < step || removal.change < record)
            {
                best = removal;
            }
        }
        let count = self.unknowns.len();
        let is_free = |j: usize, s: usize| {
            self.slot_of[j] == ABSENT && self.blockers[j * self.sides + s].is_empty()
        };
        let mut has_free = false;
        for j in 0..count {
            self.consider_entry(j, false, (step, record), &mut best);
            has_free |= (0..self.sides).any(|s| is_free(j, s));
        }
        // A candidate that nothing blocks may replace any member. Those many exchanges are screened in vector code.
        let mut gains = vec![0.0; if has_free { count } else { 0 }];
        for slot in (0..members.len()).filter(|_| has_free) {
            let cost = vectorised(
                #[inline(always)]
                || self.tableau.entry_gains(Some(slot), &mut gains),
            );
            for (j, &gain) in gains.iter().enumerate() {
                let s = side(gain) % self.sides;
                if cost - gain.abs() < best.change && is_free(j, s) {
                    self.consider(j, s, [slot; MAX_DROPS], 1, (step, record), &mut best);
                }
            }
        }
        best.change.is_finite().then_some(best)
    }

    fn removal(&self, slot: usize) -> Move {
        let member = &self.tableau.members[slot];
        Move {
            change: 0.5 * member.value * member.value / member.inverse[slot] - self.regulariser.l0,
            entering: None,
            slots: [slot; MAX_DROPS],
            drops: 1,
        }
    }

    /// Makes `best` the best move by which `j` enters, if that is better. Only if `replacing` may it displace a member
    /// that does not block it.
    #[inline]
    fn consider_entry(&self, j: usize, replacing: bool, tabu: (usize, f64), best: &mut Move) {
        let members = self.tableau.members.len();
        for s in (0..self.sides).filter(|_| self.slot_of[j] == ABSENT) {
            let blockers = &self.blockers[j * self.sides + s];
            if blockers.len() > MAX_DROPS {
                continue;
            }
            let mut slots = [0; MAX_DROPS];
            for (slot, &member) in slots.iter_mut().zip(blockers) {
                *slot = self.slot_of[member];
            }
            if !blockers.is_empty() || members < self.regulariser.max_nonzeros {
                self.consider(j, s, slots, blockers.len(), tabu, best);
            }
            for slot in 0..if replacing && blockers.is_empty() {
                members
            } else {
                0
            } {
                self.consider(j, s, [slot; MAX_DROPS], 1, tabu, best);
            }
        }
    }

    /// Makes the exchange `best` if it is better, dropping as well any member that it would push past zero.
    #[inline]
    fn consider(
        &self,
        j: usize,
        s: usize,
        mut slots: [usize; MAX_DROPS],
        mut drops: usize,
        (step, record): (usize, f64),
        best: &mut Move,
    ) {
        while let Some(exchange) = self.tableau.price(j, &slots[..drops]) {
            let change = exchange.change + self.regulariser.l0 * (1.0 - drops as f64);
            let forbidden = (self.regulariser.nonneg && exchange.entry < 0.0)
                || (self.sides == 2 && side(exchange.entry) != s);
            if change >= best.change || change.is_nan() || forbidden {
                return;
            }
            let dropped = slots[..drops]
                .iter()
                .map(|&slot| self.tableau.members[slot].candidate);
            if change >= record && dropped.chain([j]).any(|k| self.frozen_until[k] >= step) {
                return;
            }
            match self
                .signed
                .then(|| self.tableau.worst_sign_after(j, &slots[..drops], &exchange))
                .flatten()
            {
                None => {
                    return *best = Move {
                        change,
                        entering: Some((j, exchange.entry.signum())),
                        slots,
                        drops,
                    };
                }
                Some(_) if drops == MAX_DROPS => return,
                Some(slot) => (slots[drops], drops) = (slot, drops + 1),
            }
        }
    }
}
