//! One support for several least-squares problems on the same columns: the tabu search, with their gains summed.
//!
//! Any combination of the right-hand sides has that support too, so each restart begins at the descent for another.

use std::cell::{OnceCell, RefCell};

use rand::RngExt;
use rand_distr::StandardNormal;
use swagger_core::internal::memory;
use swagger_core::internal::vector::{add_scaled, count_nonzeros, dot, norm, picked, support};

use super::global;
use super::moves::{Move, Moves};
use super::restarts::{self, Attempt};
use super::state::{Candidates, State};
use super::tabu::Walk;
use crate::convex::{Columns, Model, Overlaps, Residual};
use crate::numerics::{IndexMap, SparseSum};
use crate::objective::{Regulariser, RunningPenalty};
use crate::plan::choice;
use crate::{Plan, Result, Solver};
use swagger_core::Watch;

/// The work of restarts at effort 1, and the exchanges without a gain after which a walk ends.
const BUDGET: f64 = 3e8;
const PATIENCE: f64 = 30.0;
/// The columns of a run of a long problem, and the passes over all runs, each of which cuts them elsewhere.
const RUN: usize = 240;
const PASSES: usize = 3;

pub struct Shared<'a> {
    pub solver: &'a Solver<'a>,
    pub plan: Plan,
    pub columns: &'a Columns<'a>,
    /// Under a bound on signs, the first is the sum of the right-hand sides, and alone keeps that bound.
    pub targets: Vec<Vec<f64>>,
    /// A hard constraint without `l1`. Its cap leaves out the unknowns that are `always` in.
    pub regulariser: &'a Regulariser,
    pub always: &'a [usize],
    pub watch: Watch<'a>,
}

/// A support, as ones, with the values and the residual of each right-hand side.
struct Point<'a> {
    used: Vec<f64>,
    penalty: RunningPenalty<'a>,
    xs: Vec<Vec<f64>>,
    residuals: Vec<Residual>,
}

/// Rotates `targets` so that the first is their sum, which changes no sum of squares.
pub fn sum_first(targets: &mut [Vec<f64>]) {
    let Some((sum, rest)) = targets.split_first_mut() else {
        return;
    };
    for (k, next) in rest.iter_mut().enumerate() {
        let sin = ((k + 2) as f64).sqrt().recip();
        let cos = (1.0 - sin * sin).sqrt();
        for (a, b) in sum.iter_mut().zip(next) {
            (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
        }
    }
}

impl<'a> Shared<'a> {
    /// The best support that is found, as ones. It is no worse than the `given` one.
    pub fn best(&self, given: Option<&[f64]>) -> Result<Vec<f64>> {
        let null_loss = self
            .targets
            .iter()
            .map(|y| Model::without_moments(self.columns, y).null_loss)
            .sum();
        let mut best = self.attempt(given, 0)?;
        if self.solver.effort > 0.0 && !self.is_in_runs(&best.x) {
            let budget = self.solver.share_of(BUDGET);
            best = restarts::best_of(
                best,
                |index| self.attempt(None, index),
                self.solver,
                budget,
                null_loss,
                self.watch,
            )?;
        }
        Ok(best.x)
    }

    /// The `count` supports that the best moves from `used` lead to.
    pub fn neighbours(&self, used: &[f64], count: usize) -> Vec<Vec<f64>> {
        if self.is_in_runs(used) {
            return Vec::new();
        }
        let all: Vec<usize> = (0..used.len()).collect();
        self.with_state(
            &self.point(used.to_vec()),
            &all,
            None,
            |moves, state, pinned| {
                let leaving = |chosen: &Move| -> Vec<usize> {
                    chosen
                        .leaving
                        .as_slice()
                        .iter()
                        .map(|&slot| state.tableau.members[slot].candidate)
                        .collect()
                };
                let is_allowed = |chosen: &&Move| {
                    leaving(chosen)
                        .iter()
                        .chain(chosen.entering.iter().map(|(k, _)| k))
                        .all(|k| !pinned.contains(k))
                };
                let after = |chosen: &Move| {
                    let mut next = vec![0.0; used.len()];
                    state
                        .tableau
                        .members
                        .iter()
                        .for_each(|member| next[member.candidate] = 1.0);
                    self.always.iter().for_each(|&j| next[j] = 1.0);
                    leaving(chosen).into_iter().for_each(|k| next[k] = 0.0);
                    chosen.entering.inspect(|&(k, _)| next[k] = 1.0);
                    next
                };
                moves
                    .ranked(&state)
                    .iter()
                    .filter(is_allowed)
                    .take(count)
                    .map(after)
                    .collect()
            },
        )
    }

    fn is_in_runs(&self, used: &[f64]) -> bool {
        choice::is_shared_in_runs(
            self.columns.design.is_sparse(),
            used.len(),
            count_nonzeros(used),
        )
    }

    /// A combination of unit length: the strongest for restart 0, and else a random one.
    fn combination(&self, index: usize) -> Vec<f64> {
        let rng = &mut self.solver.rng(index);
        let mut shares: Vec<f64> = self
            .targets
            .iter()
            .map(|_| rng.sample(StandardNormal))
            .collect();
        let combined = |shares: &[f64], vectors: &[Vec<f64>]| {
            let mut sum = vec![0.0; vectors[0].len()];
            shares.iter().zip(vectors).for_each(|(share, y)| {
                add_scaled(&mut sum, share / norm(shares).max(f64::MIN_POSITIVE), y)
            });
            sum
        };
        if self.regulariser.nonneg {
            shares[0] = 2.0 * norm(&shares);
        } else if index == 0 {
            let centred: Vec<Vec<f64>> = self
                .targets
                .iter()
                .map(|y| self.columns.target(y))
                .collect();
            for _ in 0..8 {
                let sum = combined(&shares, &centred);
                shares = centred
                    .iter()
                    .map(|y| dot(y, &sum) / norm(&sum).max(f64::MIN_POSITIVE))
                    .collect();
            }
        }
        combined(&shares, &self.targets)
    }

    fn attempt(&self, given: Option<&[f64]>, index: usize) -> Result<Attempt> {
        let (columns, watch) = (self.columns, self.watch.nested());
        let (x, mut work) = match given {
            Some(used) => (used.to_vec(), 0.0),
            None => {
                let y = self.combination(index);
                let model = Model::new(columns, &y);
                let own = Regulariser {
                    l0: self.regulariser.l0 / self.targets.len() as f64,
                    ..self.regulariser.clone()
                };
                match model.null_loss > 0.0 {
                    true => {
                        let found = global::best_point(
                            &self.solver.effort(0.0),
                            self.plan,
                            &model,
                            &own,
                            None,
                            watch,
                        )?;
                        (found.x, found.work)
                    }
                    false => (vec![0.0; columns.len()], 0.0),
                }
            }
        };
        let mut point = self.point(x);
        let (len, size) = (columns.len(), count_nonzeros(&point.used));
        let (run, passes) = if self.is_in_runs(&point.used) {
            (RUN, PASSES)
        } else {
            (len.max(1), 1)
        };
        memory::require(
            memory::bytes(run, memory::bytes(size.min(run), 16)),
            "the search for a shared support",
        )?;
        let overlaps = (passes > 1).then(|| Overlaps::new(columns));
        let mut runner_up = f64::INFINITY;
        let rng = &mut self.solver.rng(index);
        let all: Vec<usize> = (0..len).collect();
        for pass in 0..passes {
            let (first, rest) = all.split_at(pass * run / passes);
            for set in [first]
                .into_iter()
                .chain(rest.chunks(run))
                .filter(|set| !set.is_empty())
            {
                if watch.poll().is_some() {
                    break;
                }
                let null_loss = point
                    .residuals
                    .iter()
                    .map(|residual| 0.5 * columns.energy(residual))
                    .sum::<f64>();
                let mut best = None;
                let (steps, second) =
                    self.with_state(&point, set, overlaps.as_ref(), |moves, state, pinned| {
                        let patience = (PATIENCE * self.solver.effort.sqrt()) as usize / passes;
                        let null_loss =
                            null_loss - if pass > 0 { state.tableau.value } else { 0.0 };
                        let walk = Walk {
                            null_loss,
                            best: f64::MAX,
                            patience,
                            max_steps: 20 * (set.len() + patience),
                            pinned,
                            watch,
                        };
                        walk.run(moves, state, rng, |state| best = Some(state.clone()))
                    });
                best.inspect(|state| self.take(&mut point, set, state));
                runner_up = second;
                work += ((steps + size) * set.len() * self.targets.len()) as f64
                    * (20.0 + 2.0 * size as f64);
            }
        }
        let losses = self
            .targets
            .iter()
            .zip(&point.xs)
            .map(|(y, x)| Model::without_moments(columns, y).residual(x).1);
        let objective =
            losses.sum::<f64>() + self.regulariser.l0 * count_nonzeros(&point.used) as f64;
        Ok(Attempt {
            x: point.used,
            objective,
            runner_up,
            work: work
                + columns.pass_cost()
                    * (2 * self.targets.len() + if columns.gram.is_some() { 0 } else { 2 * size })
                        as f64,
            sweeps: 0,
        })
    }

    /// The support of `x`, made feasible beside the unknowns that are always in, with no values yet.
    fn point(&self, mut x: Vec<f64>) -> Point<'a> {
        let regulariser = self.regulariser;
        for &j in self.always {
            x[j] = 0.0;
            regulariser.for_each_excluded(j, 1.0, |k, _| x[k] = 0.0);
        }
        x.iter_mut().for_each(|t| *t = t.abs());
        let mut penalty = RunningPenalty::new(regulariser, x.len());
        penalty.make_feasible(&mut x, |j| self.columns.norms[j]);
        let mut used: Vec<f64> = x.iter().map(|&t| f64::from(t != 0.0)).collect();
        self.always.iter().for_each(|&j| used[j] = 1.0);
        penalty.reset(&used);
        let zeros = vec![0.0; x.len()];
        let residual = |y: &Vec<f64>| Model::without_moments(self.columns, y).residual(&zeros).0;
        Point {
            used,
            penalty,
            residuals: self.targets.iter().map(residual).collect(),
            xs: vec![zeros; self.targets.len()],
        }
    }

    /// Runs `work` on the fit of the sorted columns `set`, with the rest held; and on the places in it that are pinned.
    fn with_state<R>(
        &self,
        point: &Point,
        set: &[usize],
        overlaps: Option<&Overlaps>,
        work: impl FnOnce(&mut Moves, State, &[usize]) -> R,
    ) -> R {
        let columns = self.columns;
        let entries = IndexMap::of(columns.len(), set.iter().copied());
        let (cache, scratch) = (
            vec![OnceCell::new(); set.len()],
            RefCell::new(SparseSum::new(columns.len())),
        );
        let column = |k: usize| match overlaps {
            None => columns.gram_column(set[k]),
            Some(overlaps) => {
                let mut column = vec![0.0; set.len()];
                for &(j, overlap) in overlaps.of(set[k], &mut scratch.borrow_mut()) {
                    entries.get(j).inspect(|&at| column[at] = overlap);
                }
                column
            }
        };
        let gram = |k: usize| cache[k].get_or_init(|| column(k)).clone();
        let moments = |(x, residual): (&Vec<f64>, &Residual)| {
            let mut moments = vec![0.0; set.len()];
            match overlaps {
                None => columns.slopes(residual, &mut moments),
                Some(_) => moments
                    .iter_mut()
                    .zip(set)
                    .for_each(|(slope, &j)| *slope = columns.slope(j, residual)),
            }
            (0..set.len())
                .filter(|&k| x[set[k]] != 0.0)
                .for_each(|k| add_scaled(&mut moments, x[set[k]], &gram(k)));
            moments
        };
        let mut moments: Vec<Vec<f64>> =
            point.xs.iter().zip(&point.residuals).map(moments).collect();
        let norms = overlaps.map_or(&columns.norms, |overlaps| &overlaps.norms);
        let (used, curvatures) = (
            picked(&point.used, set),
            set.iter().map(|&j| norms[j].powi(2)).collect(),
        );
        let mut candidates = Candidates::new(self.regulariser, &entries, &gram);
        let mut state = candidates.shared_state(moments.remove(0), moments, curvatures, &used);
        candidates.bar_from_outside(&mut state, &point.penalty, &used);
        let mut pinned: Vec<usize> = self.always.iter().filter_map(|&j| entries.get(j)).collect();
        let outside = count_nonzeros(&point.used)
            - count_nonzeros(&used)
            - (self.always.len() - pinned.len());
        let held = state
            .tableau
            .members
            .iter()
            .filter(|member| pinned.contains(&member.candidate))
            .count();
        candidates.max_members = (self.regulariser.max_nonzeros - outside).saturating_add(held);
        for &j in self.always {
            self.regulariser
                .for_each_excluded(j, 1.0, |k, _| pinned.extend(entries.get(k)));
        }
        work(&mut Moves::new(&candidates), state, &pinned)
    }

    /// Gives the columns `set` their values in `state`.
    fn take(&self, point: &mut Point, set: &[usize], state: &State) {
        let tableau = &state.tableau;
        let mut used = vec![0.0; set.len()];
        tableau
            .members
            .iter()
            .for_each(|member| used[member.candidate] = 1.0);
        for (k, &j) in set
            .iter()
            .enumerate()
            .filter(|(_, j)| !self.always.contains(j))
        {
            point.penalty.moved(j, point.used[j], used[k]);
            point.used[j] = used[k];
        }
        for (side, (x, residual)) in point.xs.iter_mut().zip(&mut point.residuals).enumerate() {
            let mut steps: Vec<f64> = set.iter().map(|&j| -std::mem::take(&mut x[j])).collect();
            for (slot, member) in tableau.members.iter().enumerate() {
                let value = side
                    .checked_sub(1)
                    .map_or(member.value, |other| tableau.others[other].values[slot]);
                x[set[member.candidate]] = value;
                steps[member.candidate] += value;
            }
            support(&steps).for_each(|k| self.columns.shift(set[k], steps[k], residual));
        }
    }
}
