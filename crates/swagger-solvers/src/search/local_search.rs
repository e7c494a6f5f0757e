//! The search of a sparse A, one window around each nonzero at a time.
//!
//! Windows follow the Gram matrix, not the order of the columns. A batch of them is searched in parallel from one
//! state, and their proposals are then checked and applied in order, so threads do not change the answer.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::BTreeSet;

use rayon::prelude::*;
use swagger_core::internal::vector::count_nonzeros;

use super::neighbourhood::{Depth, EXCLUSION_CORRELATION, Scratch, gather};
use super::overlaps::Overlaps;
use super::restarts::SCOUTING_TOLERANCE;
use super::trials::{self, Trials, Window};
use crate::control::Watch;
use crate::convex::coordinate::columns::Model;
use crate::convex::coordinate::descent::Descent;
use crate::numerics::index_map::SparseSum;
use crate::numerics::pool::Pool;
use crate::objective::Regulariser;
use crate::{Phi, Result, Solver};

/// For every nonzero.
const USUAL: Depth = Depth {
    candidates: 96,
    core: 40,
    neighbours: 6,
    trials: Trials {
        patience: 10,
        max_ruin: 2,
    },
};
/// For those around which the fit is plainly worse than elsewhere. A run of nonzeros may all be wrong together.
const DEEP: Depth = Depth {
    candidates: 192,
    core: 80,
    neighbours: 12,
    trials: Trials {
        patience: 50,
        max_ruin: 7,
    },
};
/// A misfit is plainly worse if it exceeds the median by this many standard errors, and is among this share of the worst.
const SUSPECT_EXCESS: f64 = 2.0;
const SUSPECT_SHARE: f64 = 0.04;
const FEWEST_SUSPECTS: usize = 4;
const DEEP_ROUNDS: usize = 4;
const DEEP_VISITS: u8 = 2;
/// A batch takes every `SPACING`th of the first waiting seeds, so that its windows seldom meet.
const BATCH: usize = 128;
const SPACING: usize = 8;
/// The most times that all windows are searched, when the intercept keeps moving.
const MAX_ROUNDS: usize = 8;
/// The prices that are tried to meet a cap on nonzeros.
const ROUGH_PRICES: usize = 24;
const FINE_PRICES: usize = 5;

type Sparse = Vec<(usize, f64)>;

struct LocalSearch<'a> {
    solver: &'a Solver<'a>,
    /// Its slopes are kept up to date, at a fixed intercept.
    descent: Descent<'a>,
    overlaps: Overlaps<'a>,
    scratch: SparseSum,
    pool: Pool<Scratch>,
    effort: f64,
    /// The nonzeros whose windows are still to be searched.
    waiting: BTreeSet<usize>,
    windows: usize,
}

/// Improves `x` under the hard constraint `regulariser`, with the patience of this `effort`.
pub fn improve(
    solver: &Solver,
    effort: f64,
    model: &Model,
    regulariser: &Regulariser,
    x: Vec<f64>,
    watch: Watch,
) -> Result<(Vec<f64>, f64)> {
    let run = |regulariser: &Regulariser, x: Vec<f64>, effort: f64| -> Result<(Vec<f64>, f64)> {
        let mut descent = Descent::new(model, regulariser, x, watch.nested());
        descent.precise = true;
        descent.make_feasible();
        let overlaps = Overlaps::new(model.columns);
        let scratch = SparseSum::new(model.columns.len());
        LocalSearch {
            solver,
            descent,
            overlaps,
            scratch,
            pool: Pool::new(),
            effort,
            waiting: BTreeSet::new(),
            windows: 0,
        }
        .run(watch)
    };
    let found = run(regulariser, x, effort)?;
    if count_nonzeros(&found.0) < regulariser.max_nonzeros {
        return Ok(found);
    }
    // No window can move a nonzero to a better place far away. A price on each nonzero can.
    let gain = |(moment, norm): (&f64, &f64)| {
        if *norm > 0.0 {
            0.5 * (moment / norm).powi(2)
        } else {
            0.0
        }
    };
    let mut price = 0.25
        * model
            .moments
            .iter()
            .zip(&model.columns.norms)
            .map(gain)
            .fold(0.0, f64::max);
    let mut x = found.0.clone();
    // First roughly, by descents alone, then with the whole search.
    for (effort, steps) in [(0.0, ROUGH_PRICES), (effort, FINE_PRICES)] {
        let mut too_low = 0.0f64;
        let mut too_high = f64::INFINITY;
        for _ in (0..steps).take_while(|_| watch.poll().is_none()) {
            let priced = Regulariser {
                l0: regulariser.l0 + price,
                max_nonzeros: usize::MAX,
                ..regulariser.clone()
            };
            x = run(&priced, x, effort)?.0;
            match count_nonzeros(&x).cmp(&regulariser.max_nonzeros) {
                Ordering::Less => too_high = price,
                Ordering::Greater => too_low = price,
                Ordering::Equal => break,
            }
            if too_low > 0.9 * too_high {
                break;
            }
            let middle = if too_low > 0.0 {
                (too_low * too_high).sqrt()
            } else {
                0.0
            };
            price = middle.clamp(price / 3.0, 3.0 * price);
        }
    }
    let other = run(regulariser, x, effort)?;
    Ok(if other.1 < found.1 { other } else { found })
}

impl LocalSearch<'_> {
    /// The best point and its objective.
    fn run(mut self, watch: Watch) -> Result<(Vec<f64>, f64)> {
        let has_intercept = self
            .descent
            .model
            .columns
            .means
            .iter()
            .any(|&mean| mean != 0.0);
        self.descent.refresh();
        self.project_if_orthogonal();
        let mut objective = f64::INFINITY;
        for _ in 0..if has_intercept { MAX_ROUNDS } else { 1 } {
            self.add_greedily(watch);
            self.waiting
                .extend((0..self.descent.x.len()).filter(|&j| self.descent.x[j] != 0.0));
            self.search_waiting(watch);
            if self.effort > 0.0 {
                self.search_suspects(watch);
            }
            self.descent
                .converge(SCOUTING_TOLERANCE, self.solver.iteration_limit().min(100))?;
            let before = std::mem::replace(&mut objective, self.descent.objective());
            if objective > before - 1e-3 * objective.abs() || watch.stopped().is_some() {
                break;
            }
        }
        Ok((self.descent.x, objective))
    }

    /// The value at which the zero `j` would enter, and by how much the objective would fall.
    fn offer(&mut self, j: usize) -> (f64, f64) {
        let curvature = self.overlaps.norms[j].powi(2);
        if curvature == 0.0 || self.descent.x[j] != 0.0 {
            return (0.0, 0.0);
        }
        let value = self
            .descent
            .penalty
            .at(j, 0.0)
            .minimise(curvature, self.descent.slopes[j]);
        (value, 0.5 * curvature * value * value)
    }

    /// Where no columns overlap, the best support is a projection, which is exact for a band or for groups.
    fn project_if_orthogonal(&mut self) {
        let len = self.descent.x.len();
        let regulariser = self.descent.penalty.regulariser;
        let [term] = &regulariser.terms[..] else {
            return;
        };
        let design = self.descent.model.columns.design;
        let is_empty = self.descent.x.iter().all(|&t| t == 0.0);
        if !is_empty
            || term.phi != Phi::Abs
            || (0..len).any(|j| design.overlaps(j, None, &mut self.scratch).len() > 1)
        {
            return;
        }
        let worth = |(_, gain): (f64, f64)| (gain - regulariser.l0).max(0.0).sqrt();
        let mut sizes: Vec<f64> = (0..len).map(|j| worth(self.offer(j))).collect();
        if swagger_prox::project(&mut sizes, &term.structure, &mut Default::default()).is_ok() {
            let moves: Sparse = (0..len)
                .filter(|&j| sizes[j] > 0.0)
                .map(|j| (j, self.offer(j).0))
                .collect();
            self.apply(&moves);
        }
    }

    /// Matching pursuit: adds the zeros that gain most first, for as long as any gains.
    fn add_greedily(&mut self, watch: Watch) {
        let floor = 1e-20 * self.descent.model.null_loss;
        let mut is_done = false;
        while !is_done && watch.poll().is_none() {
            let offers = (0..self.descent.x.len()).map(|j| (self.offer(j).1, j));
            let mut offers: Vec<(f64, usize)> = offers.filter(|offer| offer.0 > floor).collect();
            offers.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            is_done = true;
            for (promised, j) in offers {
                let (value, gain) = self.offer(j);
                // One whose gain has fallen waits for the next pass, behind those that are now better.
                if gain > 0.8 * promised && self.apply(&[(j, value)]) {
                    self.waiting.insert(j);
                    self.overlaps.forget_if_full();
                    is_done = false;
                }
            }
        }
    }

    fn search_waiting(&mut self, watch: Watch) {
        while !self.waiting.is_empty() && watch.stopped().is_none() {
            let seeds = next_batch(&mut self.waiting, SPACING);
            self.search_batch(seeds, USUAL, watch);
            if self.waiting.is_empty() {
                self.add_greedily(watch);
            }
        }
    }

    /// Each suspect has its own allowance, so that a gain in one place does not cost another search everywhere.
    fn search_suspects(&mut self, watch: Watch) {
        let mut visits = vec![0; self.descent.x.len()];
        for _ in 0..DEEP_ROUNDS {
            let mut suspects = self.suspects();
            suspects.retain(|&j| visits[j] < DEEP_VISITS);
            suspects.iter().for_each(|&j| visits[j] += 1);
            while !suspects.is_empty() && watch.stopped().is_none() {
                let seeds = next_batch(&mut suspects, 1);
                self.search_batch(seeds, DEEP, watch);
            }
            self.search_waiting(watch);
        }
    }

    /// The nonzeros on whose samples the residual is largest, if it is plainly larger than on most.
    fn suspects(&self) -> BTreeSet<usize> {
        let Descent { model, x, .. } = &self.descent;
        let squares = model.squared_residuals(x);
        let misfit = |j: usize| {
            let mut sum = 0.0;
            let mut count = 0.0f64;
            model.columns.design.for_each(j, &mut |i, _| {
                sum += squares[i];
                count += 1.0;
            });
            (j, sum / count, 1.0 + SUSPECT_EXCESS * (2.0 / count).sqrt())
        };
        let mut misfits: Vec<(usize, f64, f64)> =
            (0..x.len()).filter(|&j| x[j] != 0.0).map(misfit).collect();
        misfits.sort_by(|a, b| b.1.total_cmp(&a.1));
        let median = misfits
            .get(misfits.len() / 2)
            .map_or(0.0, |middle| middle.1);
        let worst = misfits
            .iter()
            .take(FEWEST_SUSPECTS + (SUSPECT_SHARE * misfits.len() as f64) as usize);
        worst
            .filter(|(_, misfit, allowed)| *misfit > allowed * median)
            .map(|suspect| suspect.0)
            .collect()
    }

    fn search_batch(&mut self, seeds: Vec<usize>, depth: Depth, watch: Watch) {
        let len = self.descent.x.len();
        let propose = |(k, &seed): (usize, &usize)| {
            if self.descent.x[seed] == 0.0 || watch.poll().is_some() {
                return Vec::new();
            }
            self.pool.with(
                || Scratch::new(len),
                |scratch| self.propose(seed, depth, self.windows + k, scratch),
            )
        };
        let proposals: Vec<Sparse> = seeds.par_iter().enumerate().map(propose).collect();
        self.windows += seeds.len();

        let mut is_stale = false;
        for (seed, moves) in seeds.into_iter().zip(proposals) {
            let x = &self.descent.x;
            let changed: Vec<usize> = moves
                .iter()
                .filter(|&&(j, new)| (new == 0.0) != (x[j] == 0.0))
                .map(|m| m.0)
                .collect();
            let accepted = self.apply(&moves);
            if accepted && !changed.is_empty() {
                changed.into_iter().for_each(|j| self.wake_around(j));
                is_stale = true;
            } else if is_stale && !changed.is_empty() {
                self.waiting.insert(seed);
            }
        }
        self.overlaps.forget_if_full();
        watch.report(
            self.windows,
            self.windows as f64 / (self.windows + 2 * self.waiting.len()) as f64,
            None,
        );
    }

    /// Puts the nonzeros that `j` meets or excludes back in line.
    fn wake_around(&mut self, j: usize) {
        let x = &self.descent.x;
        let norms = &self.overlaps.norms;
        for &(k, overlap) in self.overlaps.of(j, &mut self.scratch) {
            if x[k] != 0.0 && overlap.abs() > EXCLUSION_CORRELATION * norms[j] * norms[k] {
                self.waiting.insert(k);
            }
        }
        for term in &self.descent.penalty.regulariser.terms {
            term.structure.for_each_neighbour(j, |k, _| {
                self.waiting.extend(Some(k).filter(|&k| x[k] != 0.0))
            });
        }
    }

    /// Makes the `moves` if they are feasible and lower the objective.
    fn apply(&mut self, moves: &[(usize, f64)]) -> bool {
        let steps: Sparse = moves
            .iter()
            .map(|&(j, new)| (j, new - self.descent.x[j]))
            .collect();
        let slope = |slopes: &[f64]| steps.iter().map(|&(j, step)| step * slopes[j]).sum::<f64>();
        let mut shift = |slopes: &mut [f64], direction: f64| {
            for &(j, step) in &steps {
                for &(k, overlap) in self.overlaps.of(j, &mut self.scratch) {
                    slopes[k] -= direction * step * overlap;
                }
            }
        };
        let before = slope(&self.descent.slopes);
        shift(&mut self.descent.slopes, 1.0);
        let gain = 0.5 * (before + slope(&self.descent.slopes));
        let noise = 1e-15 * self.descent.model.null_loss / self.descent.x.len() as f64;
        let accepted = self
            .descent
            .penalty
            .try_moves(&mut self.descent.x, moves, gain - noise);
        if !accepted {
            shift(&mut self.descent.slopes, -1.0);
        }
        accepted
    }

    /// The new values that the window of `seed` proposes.
    fn propose(&self, seed: usize, depth: Depth, number: usize, scratch: &mut Scratch) -> Sparse {
        let core = gather(&self.descent, &self.overlaps, seed, depth, scratch);
        let Scratch { sum, entries, .. } = scratch;
        let keys = entries.keys();
        let sum = RefCell::new(sum);
        let gram = |k: usize| {
            let mut column = vec![0.0; keys.len()];
            for &(other, overlap) in self.overlaps.of(keys[k], &mut sum.borrow_mut()) {
                if let Some(slot) = entries.get(other) {
                    column[slot] = overlap;
                }
            }
            column
        };
        let x = &self.descent.x;
        let window = Window {
            penalty: &self.descent.penalty,
            z: x,
            entries,
            slopes: keys.iter().map(|&j| self.descent.slopes[j]).collect(),
            curvatures: keys
                .iter()
                .map(|&j| self.overlaps.norms[j].powi(2))
                .collect(),
            gram: &gram,
            core,
        };
        let trials = depth.trials.at_effort(self.effort);
        let values = trials::search(window, trials, &mut self.solver.rng(number));
        keys.iter()
            .copied()
            .zip(values)
            .filter(|&(j, new)| new != x[j])
            .collect()
    }
}

/// Takes every `spacing`th of the first `seeds`.
fn next_batch(seeds: &mut BTreeSet<usize>, spacing: usize) -> Vec<usize> {
    let batch: Vec<usize> = seeds.iter().copied().step_by(spacing).take(BATCH).collect();
    for seed in &batch {
        seeds.remove(seed);
    }
    batch
}
