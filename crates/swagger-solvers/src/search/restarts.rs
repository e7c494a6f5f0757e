//! The search for the global minimum: continuation in λ, exchange moves and seeded restarts.

use std::sync::OnceLock;

use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;
use swagger_core::internal::vector::{count_nonzeros, dot, quantile};

use super::{column_windows, prices, tabu};
use crate::control::Watch;
use crate::convex::coordinate::columns::Model;
use crate::convex::coordinate::descent::{Descent, SCOUTING_TOLERANCE};
use crate::convex::coordinate::overlaps::interacts_locally;
use crate::numerics::index_map::SparseSum;
use crate::numerics::smooth::{self, Stop};
use crate::objective::Regulariser;
use crate::starts::projection;
use crate::{Result, Solver};

/// The work allowed at effort 1: about 50 ms, plus this many passes over A.
const BASE_BUDGET: f64 = 2e8;
const BUDGET_PASSES: f64 = 30.0;
/// How many restarts must reach the best point, and how many if every rival's objective is more than twice its own.
const AGREEMENT: f64 = 24.0;
const AGREEMENT_IF_CLEAR: f64 = 3.0;
/// The spreads of the restarts' log-normal factors, in turn. The wide one is close to a random start.
const JITTER: [f64; 4] = [3.2, 0.8, 0.8, 1.2];

/// Above this many columns a sparse A is also searched in windows, and above `LONG`, if its columns interact locally,
/// only there.
const WINDOWED: usize = 100;
const LONG: usize = 2000;

struct Candidate {
    x: Vec<f64>,
    objective: f64,
    /// The objective of the second-best point met on the way.
    runner_up: f64,
    work: f64,
    sweeps: usize,
}

struct Search<'a> {
    solver: &'a Solver<'a>,
    model: &'a Model<'a>,
    regulariser: &'a Regulariser,
    watch: Watch<'a>,
    /// Where continuations begin.
    origin: OnceLock<Vec<f64>>,
    /// The work that restarts may add up to.
    budget: f64,
}

/// The best point that the search finds for a nonconvex `regulariser`, and the sweeps that it took.
pub fn best_point(
    solver: &Solver,
    model: &Model,
    regulariser: &Regulariser,
    start: Option<&[f64]>,
    watch: Watch,
) -> Result<(Vec<f64>, usize)> {
    let pass = model.columns.len() as f64 * model.columns.design.column_cost();
    let search = Search {
        solver,
        model,
        regulariser,
        watch,
        origin: OnceLock::new(),
        budget: solver.effort * solver.budget_share * (BASE_BUDGET + BUDGET_PASSES * pass),
    };
    let constraint = regulariser.as_constraint();
    if !regulariser.is_soft() {
        let best = search.constrained(&constraint, start, watch)?;
        return Ok((best.x, best.sweeps));
    }
    let mut best = search.restarts(
        |index, rng| search.penalised_point(regulariser, index, rng),
        watch,
    )?;
    let mut sweeps = best.sweeps;
    let mut starts: Vec<Vec<f64>> = start.map(<[f64]>::to_vec).into_iter().collect();
    // When λ is large, the best feasible point is a start like no other.
    if solver.effort > 0.0 && watch.stopped().is_none() {
        starts.push(search.constrained(&constraint, None, watch.nested())?.x);
    }
    for from in starts {
        let other = search.finish(search.descent(regulariser, &from))?;
        sweeps += other.sweeps;
        if other.objective < best.objective {
            best = other;
        }
    }
    Ok((best.x, sweeps))
}

/// Near the least-squares fit of least norm, with columns scaled to unit length.
fn minimum_norm_fit(model: &Model, regulariser: &Regulariser, watch: Watch) -> Vec<f64> {
    let norms = &model.columns.norms;
    let unscaled = |v: &[f64]| -> Vec<f64> {
        v.iter()
            .zip(norms)
            .map(|(v, &n)| if n > 0.0 { v / n } else { 0.0 })
            .collect()
    };
    let f = |v: &[f64], gradient: &mut [f64]| {
        let loss = model.slopes(&unscaled(v), gradient);
        for (g, &n) in gradient.iter_mut().zip(norms) {
            *g = if n > 0.0 { -*g / n } else { 0.0 };
        }
        loss
    };
    let mut v = vec![0.0; norms.len()];
    let max_iterations = if model.columns.gram.is_some() { 30 } else { 2 };
    smooth::minimise(
        &f,
        true,
        1.0,
        &mut v,
        Stop {
            reduction: 1e-3,
            max_iterations,
            interrupted: &|| watch.poll().is_some(),
        },
    );
    for v in v.iter_mut().filter(|v| regulariser.nonneg && **v < 0.0) {
        *v = 0.0;
    }
    unscaled(&v)
}

impl Search<'_> {
    fn origin(&self) -> &[f64] {
        // Not `get_or_init`: products run on the thread pool, whose threads may be waiting here.
        if self.origin.get().is_none() {
            self.origin
                .set(minimum_norm_fit(self.model, self.regulariser, self.watch))
                .ok();
        }
        self.origin.get().expect("it was just set")
    }

    /// The best point under a hard `constraint`.
    fn constrained(
        &self,
        constraint: &Regulariser,
        start: Option<&[f64]>,
        watch: Watch,
    ) -> Result<Candidate> {
        let (solver, columns) = (self.solver, self.model.columns);
        let is_windowed =
            columns.design.is_sparse() && columns.len() > WINDOWED && solver.effort > 0.0;
        let is_local = is_windowed && interacts_locally(columns);
        let whole = if is_local && columns.len() > LONG {
            let x = start.map_or_else(|| vec![0.0; columns.len()], <[f64]>::to_vec);
            Candidate {
                x,
                objective: f64::INFINITY,
                runner_up: f64::INFINITY,
                work: 0.0,
                sweeps: 0,
            }
        } else {
            self.restarts(
                |index, rng| {
                    self.feasible_point(constraint, start.filter(|_| index == 0), index, rng)
                },
                watch,
            )?
        };
        if !is_windowed || (watch.stopped().is_some() && whole.objective.is_finite()) {
            return Ok(whole);
        }
        // Where every column meets different ones, a window holds little that single exchanges would not find.
        let effort = if is_local {
            solver.effort
        } else {
            solver.effort - 1.0
        };
        let effort = effort.max(0.0);
        let search = |regulariser: &Regulariser, x: Vec<f64>, effort: f64| -> Result<_> {
            let mut scratch = SparseSum::new(x.len());
            let mut descent = self.descent(regulariser, &x);
            if count_nonzeros(&x) == 0
                && (0..x.len()).all(|j| columns.design.overlaps(j, None, &mut scratch).len() <= 1)
            {
                projection::project(&mut descent);
            }
            column_windows::improve(&mut descent, solver, effort, watch)?;
            Ok((descent.objective(), descent.x))
        };
        let (mut objective, mut x) = search(constraint, whole.x, effort)?;
        if count_nonzeros(&x) == constraint.max_nonzeros {
            let priced = prices::meet_cap(
                self.model,
                constraint,
                x.clone(),
                effort,
                watch,
                |regulariser, x, effort| Ok(search(regulariser, x, effort)?.1),
            )?;
            let other = search(constraint, priced, effort)?;
            if other.0 < objective {
                (objective, x) = other;
            }
        }
        Ok(Candidate {
            x,
            objective,
            ..whole
        })
    }

    /// The best of `attempt(0)`, `attempt(1)`, ..., until enough of them agree or the budget is spent.
    ///
    /// Attempts run in parallel but are judged in order, so the number of threads does not change the answer.
    fn restarts(
        &self,
        attempt: impl Fn(usize, &mut ChaCha8Rng) -> Result<Candidate> + Sync,
        watch: Watch,
    ) -> Result<Candidate> {
        let (effort, null_loss) = (self.solver.effort, self.model.null_loss);
        let seeded = |index: usize| attempt(index, &mut self.solver.rng(index));
        let mut best = seeded(0)?;
        let mut done = 1;
        let mut agreeing = 1;
        let mut work = best.work;
        let mut sweeps = best.sweeps;
        let mut waiting = Vec::new().into_iter();
        loop {
            // Restarts agree on a wrong point now and then, but such a point rarely stands clear of its rivals.
            let is_clear = best.runner_up > 2.0 * best.objective;
            let needed = effort.sqrt()
                * if is_clear {
                    AGREEMENT_IF_CLEAR
                } else {
                    AGREEMENT
                };
            let spent = work * (1.0 + 1.0 / done as f64) / self.budget;

            let stopped = watch
                .report(
                    done,
                    spent.max(agreeing as f64 / needed),
                    Some(best.objective),
                )
                .is_some();
            let exact_fit = best.objective.abs() <= 1e-12 * null_loss;
            if stopped || exact_fit || agreeing as f64 >= needed || spent >= 1.0 {
                return Ok(Candidate { sweeps, ..best });
            }
            if waiting.len() == 0 {
                // Threads are woken only once the search has proved long enough to repay it.
                let wave = if work > 3e6 && !self.solver.shares_threads {
                    rayon::current_num_threads()
                } else {
                    1
                };
                let each = if wave > 1 {
                    (1e6 * done as f64 / work).clamp(1.0, 4.0) as usize
                } else {
                    1
                };
                let indices = done..done + wave * each;
                let results: Vec<_> = if wave > 1 {
                    indices.into_par_iter().map(&seeded).collect()
                } else {
                    indices.map(&seeded).collect()
                };
                waiting = results.into_iter();
            }
            let next = waiting.next().expect("a wave has at least one attempt")?;
            done += 1;
            work += next.work;
            sweeps += next.sweeps;
            let resolution = 1e-8 * best.objective.abs() + 1e-12 * null_loss;
            if next.objective < best.objective - resolution {
                best = Candidate {
                    runner_up: next.runner_up.min(best.objective),
                    ..next
                };
                agreeing = 1;
            } else if next.objective <= best.objective + resolution {
                best.runner_up = best.runner_up.min(next.runner_up);
                agreeing += 1;
            } else {
                best.runner_up = best.runner_up.min(next.objective);
            }
        }
    }

    fn descent<'s>(&'s self, regulariser: &'s Regulariser, from: &[f64]) -> Descent<'s> {
        Descent::new(self.model, regulariser, from.to_vec(), self.watch.nested())
    }

    fn settle(&self, descent: &mut Descent) -> Result<()> {
        descent
            .converge(SCOUTING_TOLERANCE, self.solver.iteration_limit().min(2000))
            .map(|_| ())
    }

    /// Log-normal factors that make each restart favour other unknowns. The first restart has none.
    fn jitter(&self, index: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let spread = JITTER[index % JITTER.len()];
        let mut draw = || -> f64 { StandardNormal.sample(rng) };
        self.origin()
            .iter()
            .map(|_| {
                if index == 0 {
                    1.0
                } else {
                    (spread * draw()).exp()
                }
            })
            .collect()
    }

    /// One attempt at the constrained problem.
    fn feasible_point(
        &self,
        regulariser: &Regulariser,
        start: Option<&[f64]>,
        index: usize,
        rng: &mut ChaCha8Rng,
    ) -> Result<Candidate> {
        let mut descent = self.descent(regulariser, start.unwrap_or_else(|| self.origin()));
        if start.is_none() {
            self.continuation(&mut descent, &self.jitter(index, rng));
        }
        descent.make_feasible();
        self.settle(&mut descent)?;
        let mut runner_up = f64::INFINITY;
        if self.solver.effort > 0.0 && self.watch.stopped().is_none() {
            let size = count_nonzeros(&descent.x);
            let patience = (30.0 * self.solver.effort.sqrt()) as usize + size;
            if let Some(second) = tabu::improve(&mut descent, patience, self.budget, rng) {
                runner_up = second;
                self.settle(&mut descent)?;
            }
            // Without the whole Gram matrix the exchange search may have seen only a shortlist, or not run.
            for _ in 0..if self.model.columns.gram.is_some() {
                0
            } else {
                10
            } {
                let (before, swapped) = (descent.objective(), descent.swap_neighbours());
                if swapped {
                    self.settle(&mut descent)?;
                }
                if !swapped || descent.objective() > before * (1.0 - 1e-3 / self.solver.effort) {
                    break;
                }
            }
        }
        Ok(Candidate {
            objective: descent.objective(),
            runner_up,
            work: descent.work,
            sweeps: descent.sweeps,
            x: descent.x,
        })
    }

    /// Raises λ geometrically, on columns of unit length, until the point is feasible.
    fn continuation(&self, descent: &mut Descent, jitter: &[f64]) {
        let regulariser = descent.penalty.regulariser;
        let norms = &self.model.columns.norms;
        descent.penalty.scale = norms
            .iter()
            .zip(jitter)
            .map(|(norm, jitter)| norm * jitter)
            .collect();
        descent.penalty.counting = false;
        let heaviest = regulariser
            .terms
            .iter()
            .map(|term| term.weight)
            .fold(f64::MIN_POSITIVE, f64::max);
        let sizes: Vec<f64> = descent
            .x
            .iter()
            .zip(norms)
            .map(|(t, norm)| t * norm)
            .collect();
        // A coordinate's threshold grows with its number of neighbours, so begin lower where there are many.
        let crowding =
            regulariser.penalty(&sizes) / heaviest / dot(&sizes, &sizes).max(f64::MIN_POSITIVE);
        let growth = 1.0 + 0.3 / self.solver.effort.clamp(1.0, 100.0).sqrt();
        let mut level = 0.15 / crowding.max(1.0);
        while level < 4.0 && self.watch.poll().is_none() {
            descent.penalty.lambda = 0.5 * level / heaviest;
            if regulariser.counts_nonzeros() {
                self.reweight_l1(descent, jitter, level);
            }
            descent.relax(3);
            if !regulariser.counts_nonzeros() && regulariser.penalty(&descent.x) == 0.0 {
                break;
            }
            level *= growth;
        }
    }

    /// Stands in for the `l0` cost and the cap during continuation: a reweighted ℓ₁ term that fades above the size
    /// at which an entry is worth keeping.
    fn reweight_l1(&self, descent: &mut Descent, jitter: &[f64], level: f64) {
        let regulariser = descent.penalty.regulariser;
        let norms = &self.model.columns.norms;
        let sizes: Vec<f64> = descent
            .x
            .iter()
            .zip(norms)
            .map(|(t, norm)| t.abs() * norm)
            .collect();
        let capped = match sizes.len().checked_sub(regulariser.max_nonzeros) {
            Some(excluded) => quantile(
                &mut sizes.clone(),
                (excluded as f64 + 0.5) / sizes.len() as f64,
            ),
            None => 0.0,
        };
        let worth = capped
            .max((2.0 * regulariser.l0).sqrt())
            .max(1e-12 * self.model.scale);
        let weight = |j: usize| {
            level.min(1.0) * jitter[j] * norms[j] * worth * worth / (worth + 3.0 * sizes[j])
        };
        descent.penalty.extra_l1 = (0..sizes.len()).map(weight).collect();
    }

    /// One attempt at the penalised problem.  It eases λ in, with the jitter fading at the end.
    fn penalised_point(
        &self,
        regulariser: &Regulariser,
        index: usize,
        rng: &mut ChaCha8Rng,
    ) -> Result<Candidate> {
        let mut descent = self.descent(regulariser, self.origin());
        let jitter = self.jitter(index, rng);
        const STAGES: i32 = 12;
        descent.penalty.counting = false;
        for left in (1..=STAGES)
            .rev()
            .take_while(|_| self.watch.poll().is_none())
        {
            descent.penalty.lambda = regulariser.lambda * 0.6f64.powi(left);
            descent.penalty.scale = jitter
                .iter()
                .map(|d| d.powf(f64::from(left.min(3)) / 3.0))
                .collect();
            descent.relax(3);
        }
        self.finish(descent)
    }

    /// Descends on the regulariser's own objective from wherever `descent` is.
    fn finish(&self, mut descent: Descent) -> Result<Candidate> {
        descent.make_feasible();
        self.settle(&mut descent)?;
        let (
            objective,
            Descent {
                x, work, sweeps, ..
            },
        ) = (descent.objective(), descent);
        Ok(Candidate {
            x,
            objective,
            runner_up: f64::INFINITY,
            work,
            sweeps,
        })
    }
}
