//! Tabu search over a whole problem: it takes the best move, uphill or not, and may not undo it for a while.

use std::ops::RangeInclusive;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use swagger_core::internal::vector::{count_nonzeros, picked};

use super::moves::{Move, Moves, Rules};
use super::state::{Candidates, State};
use crate::convex::{Descent, Gram, Model};
use crate::numerics::IndexMap;
use swagger_core::Watch;

/// The steps for which a candidate that has left may not enter, and one that has entered may not leave.
const EXILE: RangeInclusive<usize> = 3..=10;
const TENURE: RangeInclusive<usize> = 1..=2;
/// A shortlist has this many candidates for each member, and this many more.
const LISTED_EACH: usize = 4;
const LISTED_BESIDES: usize = 200;
/// The work of pricing one candidate, besides that for each member.
const PRICING_COST: f64 = 60.0;
/// A move that would cost as much as this many samples' squared residuals is not worth a refit.
const HOPELESS: f64 = 300.0;
/// The least change that counts, relative to `f(0)`.
const RESOLUTION: f64 = 1e-12;

/// The step until which a candidate is frozen that may never move.
const PINNED: usize = usize::MAX;

/// How far a search goes.
pub struct Walk<'a> {
    /// The objective of an empty support, and the one to beat.
    pub null_loss: f64,
    pub best: f64,
    pub patience: usize,
    pub max_steps: usize,
    /// The candidates that neither enter nor leave.
    pub pinned: &'a [usize],
    pub watch: Watch<'a>,
}

struct Tabu {
    /// The step until which each candidate may not move.
    frozen_until: Vec<usize>,
    step: usize,
    /// A change below this sets a record, for which any candidate may move.
    record: f64,
}

impl Rules for Tabu {
    fn allows(&self, candidate: usize, change: f64) -> bool {
        self.frozen_until[candidate] < self.step
            || (change < self.record && self.frozen_until[candidate] != PINNED)
    }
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
    let columns = descent.model.columns;
    let size = count_nonzeros(&descent.x);
    let step_cost =
        |count: usize, fetch: f64| count as f64 * (PRICING_COST + 2.0 * (size + 2) as f64 + fetch);
    // Candidates are all unknowns if their Gram columns are at hand or affordable, and otherwise a shortlist.
    let mut shortlist = Gram::default();
    let mut gram = columns.gram.as_ref();
    let whole_step = step_cost(columns.len(), columns.design.column_cost());
    if gram.is_none() && whole_step * (size + 12) as f64 > budget {
        let count = (LISTED_EACH * size + LISTED_BESIDES).min(columns.len());
        let price = columns.gram_cost(count as f64, count as f64);
        if price + step_cost(count, 0.0) * (size + 2) as f64 > budget
            || !shortlist.cover(columns, &most_promising(descent, count), descent.watch)
        {
            return None;
        }
        descent.work += price;
        gram = Some(&shortlist);
    }
    let step_cost = gram.map_or(whole_step, |gram| step_cost(gram.members.len(), 0.0));
    let max_steps = (budget / step_cost) as usize;
    if max_steps < size / 2 {
        return None;
    }
    let (steps, runner_up) = with_state(descent, gram, |descent, moves, state| {
        let (keys, watch) = (moves.candidates.entries.keys(), descent.watch);
        let walk = Walk {
            null_loss: descent.model.null_loss,
            best: descent.objective(),
            patience,
            max_steps,
            pinned: &[],
            watch,
        };
        walk.run(moves, state, rng, |state| {
            descent.x.fill(0.0);
            for member in &state.tableau.members {
                descent.x[keys[member.candidate]] = member.value;
            }
        })
    });
    descent.work += (steps + size) as f64 * step_cost;
    Some(runner_up)
}

/// The points that the `count` best moves from the point of `descent` would give. Their values are only a start for a
/// refit. Empty if that would exceed `budget`.
pub fn neighbours(descent: &mut Descent, count: usize, budget: f64) -> Vec<Vec<f64>> {
    let columns = descent.model.columns;
    let size = count_nonzeros(&descent.x) as f64 + 1.0;
    if size * columns.len() as f64 * (size + columns.design.column_cost()) > budget {
        return Vec::new();
    }
    with_state(descent, None, |Descent { model, x, .. }, moves, state| {
        let point = |chosen: &Move| {
            let mut point = vec![0.0; x.len()];
            for (slot, member) in state.tableau.members.iter().enumerate() {
                if !chosen.leaving.as_slice().contains(&slot) {
                    point[member.candidate] = x[member.candidate];
                }
            }
            if let Some((j, sign)) = chosen.entering {
                point[j] = sign * 1e-6 * model.scale / columns.norms[j];
            }
            point
        };
        let noise = 2.0 * (model.null_loss + state.tableau.value).abs() / columns.samples();
        let plausible = |chosen: &&Move| chosen.change <= HOPELESS * noise;
        moves
            .ranked(&state)
            .iter()
            .take(count)
            .take_while(plausible)
            .map(point)
            .collect()
    })
}

/// Runs `work` on the support of `descent`. The candidates are the members of `gram`, or else all unknowns.
fn with_state<R>(
    descent: &mut Descent,
    gram: Option<&Gram>,
    work: impl FnOnce(&mut Descent, &mut Moves, State) -> R,
) -> R {
    let Model {
        columns, moments, ..
    } = descent.model;
    let entries = match gram {
        Some(gram) => IndexMap::of(columns.len(), gram.members.iter().copied()),
        None => IndexMap::of(columns.len(), 0..columns.len()),
    };
    let gram_column =
        |k: usize| gram.map_or_else(|| columns.gram_column(k), |gram| gram.column(k).to_vec());
    let candidates = Candidates::new(descent.penalty.regulariser, &entries, &gram_column);
    let pick = |values: &[f64]| picked(values, entries.keys());
    let curvatures = pick(&columns.norms).iter().map(|n| n * n).collect();
    let state = candidates.state(pick(moments), curvatures, &pick(&descent.x));
    work(descent, &mut Moves::new(&candidates), state)
}

impl Walk<'_> {
    /// Shows `keep` each state that sets a record. Returns the number of steps, and the objective of the second-best support.
    pub fn run(
        self,
        moves: &mut Moves,
        mut state: State,
        rng: &mut ChaCha8Rng,
        mut keep: impl FnMut(&State),
    ) -> (usize, f64) {
        let Self {
            null_loss,
            mut best,
            patience,
            max_steps,
            ..
        } = self;
        let candidates = moves.candidates;
        let resolution = RESOLUTION * null_loss;
        let mut tabu = Tabu {
            frozen_until: vec![0; candidates.len()],
            step: 0,
            record: 0.0,
        };
        self.pinned
            .iter()
            .for_each(|&k| tabu.frozen_until[k] = PINNED);
        let mut runner_up = f64::INFINITY;
        let mut idle = 0;
        candidates.restore_signs(&mut state);
        loop {
            let objective = null_loss + candidates.value(&state);
            idle += 1;
            if (objective - best).abs() > 1e3 * resolution {
                runner_up = runner_up.min(objective.max(best));
            }
            if objective < best - resolution {
                best = objective;
                idle = 0;
                keep(&state);
            }
            let is_stopped = candidates.len() > 256 && self.watch.poll().is_some();
            if idle > patience || tabu.step >= max_steps || best <= resolution || is_stopped {
                return (tabu.step, runner_up);
            }
            tabu.step += 1;
            tabu.record = best - resolution - objective;
            let Some(chosen) = moves.best(&state, &tabu, f64::INFINITY) else {
                continue;
            };
            let mut freeze =
                |k: usize, steps| tabu.frozen_until[k] = tabu.step + rng.random_range(steps);
            moves.make(&mut state, chosen, |k| freeze(k, EXILE));
            if let Some((k, _)) = chosen.entering {
                freeze(k, TENURE);
            }
        }
    }
}

/// The support and the unknowns with the steepest slopes, sorted.
fn most_promising(descent: &Descent, count: usize) -> Vec<usize> {
    let norms = &descent.model.columns.norms;
    let promise = |j: usize| match descent.slopes[j] {
        _ if descent.x[j] != 0.0 => f64::INFINITY,
        _ if norms[j] == 0.0 => f64::NEG_INFINITY,
        slope => descent.penalty.regulariser.dual_size(slope) / norms[j],
    };
    let mut order: Vec<usize> = (0..norms.len()).collect();
    order.select_nth_unstable_by(count - 1, |&a, &b| {
        promise(b).total_cmp(&promise(a)).then(a.cmp(&b))
    });
    order.truncate(count);
    order.sort_unstable();
    order
}
