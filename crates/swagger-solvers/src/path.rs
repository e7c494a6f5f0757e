//! Warm-started paths, and choosing a weight on one.

use std::sync::atomic::AtomicUsize;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use swagger_core::internal::check;
use swagger_core::internal::vector::{convert, max_abs};

use crate::control::{Session, Watch};
use crate::engine::dispatch::Engine;
use crate::engine::matrices::Matrices;
use crate::numerics::bisection::bisect_path;
use crate::numerics::smooth;
use crate::objective::{DataTerm, LinearModel, Outcome, Task};
use crate::{Control, Error, Loss, Problem, Real, Result, Solution, Solver};

/// The most weights that are added to a path to meet a number of nonzeros.
const BISECTIONS: usize = 16;
/// The budgets of single searches that the solves of one path share.
const PATH_BUDGETS: f64 = 2.0;

/// The weight that a path varies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Weight {
    /// [`Problem::lambda`].
    Lambda,
    /// [`Problem::l1`].
    L1,
    /// [`Problem::l0`].
    L0,
}

/// How [`Solver::select`] chooses a weight.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Criterion {
    /// The number of nonzeros of `x` closest to this, at the weakest such weight. The path is refined to meet it.
    Nonzeros(usize),
    /// The strongest weight whose residual has a weighted root mean square of at most this, or else the best fit.
    /// For least squares.
    Noise(f64),
    /// The least loss on held-out samples over this many folds.
    CrossValidation(usize),
}

/// One solution for each value of a weight.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Path<T> {
    /// The values of the weight.
    pub values: Vec<f64>,
    /// The solutions, each with its own status.
    pub solutions: Vec<Solution<T>>,
    /// What the criterion measured at each value: nonzeros, root-mean-square residual, or mean held-out loss.
    /// Empty without a criterion.
    pub scores: Vec<f64>,
    /// The index that the criterion chose.
    pub chosen: Option<usize>,
}

impl<T: Real> Problem<'_, T> {
    /// `count` values of `weight`, falling geometrically over the range in which it matters.
    ///
    /// For [`Weight::L1`] the first is the smallest at which `x = 0`. Needs `B = I`.
    pub fn weight_grid(&self, weight: Weight, count: usize) -> Result<Vec<f64>> {
        check::limit("the number of weights on a path", count, 1 << 20)?;
        let session = Session::start(Control::new());
        Task::with(&self.clone().lambda(0.0), session.watch(), |task| {
            if task.direct_regulariser().is_none() {
                return Err(Error::Unsupported {
                    method: "weight_grid",
                    what: "a B other than I; give the values",
                });
            }
            let origin = vec![0.0; task.len];
            let mut gradient = vec![0.0; task.len];
            let loss = task.data.evaluate(&origin, &mut gradient);
            let (top, range) = match weight {
                Weight::L1 => (max_abs(&gradient), 1e-3f64),
                Weight::L0 => (loss.abs(), 1e-6),
                Weight::Lambda => (
                    smooth::curvature(
                        &|x, g| task.data.evaluate(x, g),
                        &origin,
                        1,
                        session.watch(),
                    ),
                    1e-5,
                ),
            };
            let top = if top.is_normal() { top } else { 1.0 };
            Ok((0..count)
                .map(|k| top * range.powf(k as f64 / (count.max(2) - 1) as f64))
                .collect())
        })
    }

    fn varied(&self, weight: Weight) -> Self {
        if weight == Weight::Lambda {
            self.clone().lambda(1.0)
        } else {
            self.clone()
        }
    }
}

/// Solves one task at any value of a weight.
struct Walker<'a> {
    task: Task<'a>,
    engine: Engine<'a>,
    weight: Weight,
    watch: Watch<'a>,
}

impl<'a> Walker<'a> {
    fn new(
        solver: Solver<'a>,
        task: Task<'a>,
        matrices: &'a Matrices,
        weight: Weight,
        uses: usize,
        watch: Watch<'a>,
    ) -> Result<Self> {
        Ok(Self {
            engine: Engine::new(solver, &task, matrices, uses, watch)?,
            task,
            weight,
            watch,
        })
    }

    fn solve<T: Real>(&self, value: f64, from: Option<&Solution<T>>) -> Result<Solution<T>> {
        let mut task = self.task.clone();
        task.start = from.map(|solution| convert(&solution.x)).or(task.start);
        for block in task.blocks.iter_mut().filter(|block| !block.is_bound) {
            match self.weight {
                Weight::Lambda => block.regulariser.lambda = value,
                Weight::L1 => block.regulariser.l1 = value,
                Weight::L0 => block.regulariser.l0 = value,
            }
        }
        match (self.watch.stopped(), from) {
            // What is feasible at one weight is feasible at all, so a stopped path just repeats its last point.
            (Some(status), Some(from)) if task.direct_regulariser().is_some() => {
                let outcome = Outcome {
                    plan: from.plan,
                    ..Outcome::new(convert(&from.x), 1.0, 0, status)
                };
                task.measure_with(&outcome, |_| (from.loss, from.intercept.wide()))
            }
            _ => self.engine.solve(&task, self.watch.nested()),
        }
    }

    fn walk<T: Real>(
        &self,
        values: &[f64],
        done: &AtomicUsize,
        total: usize,
    ) -> Result<Vec<Solution<T>>> {
        let mut solutions = Vec::new();
        for &value in values {
            solutions.push(self.solve(value, solutions.last())?);
            self.watch.count(done, total);
        }
        Ok(solutions)
    }
}

impl Solver<'_> {
    /// Solves `problem` at each of `values` in turn, starting each solve from the one before.
    pub fn path<T: Real>(
        &self,
        problem: &Problem<T>,
        weight: Weight,
        values: &[f64],
    ) -> Result<Path<T>> {
        self.trace(problem, weight, values, None)
    }

    /// Computes a path and chooses a value on it.
    ///
    /// ```
    /// use swagger_solvers::{Criterion, Matrix, Problem, Solver, Weight};
    ///
    /// let y = [5.0, 0.2, -3.0, 0.1];
    /// let problem = Problem::new(Matrix::identity(4), &y);
    /// let values = problem.weight_grid(Weight::L1, 20)?;
    /// let path = Solver::new().select(&problem, Weight::L1, &values, Criterion::Nonzeros(2))?;
    /// assert_eq!(path.solutions[path.chosen.unwrap()].support(), [0, 2]);
    /// # Ok::<(), swagger_solvers::Error>(())
    /// ```
    pub fn select<T: Real>(
        &self,
        problem: &Problem<T>,
        weight: Weight,
        values: &[f64],
        criterion: Criterion,
    ) -> Result<Path<T>> {
        check::at_least("the number of weights to choose from", values.len(), 1)?;
        self.trace(problem, weight, values, Some(criterion))
    }

    fn trace<T: Real>(
        &self,
        problem: &Problem<T>,
        weight: Weight,
        values: &[f64],
        criterion: Option<Criterion>,
    ) -> Result<Path<T>> {
        check::each("values", values, "finite and not negative", |v| {
            v.is_finite() && v >= 0.0
        })?;
        let session = Session::start(self.control);
        Task::with(&problem.varied(weight), session.watch(), |task| {
            let folds = match (criterion, &task.data) {
                (Some(Criterion::CrossValidation(count)), DataTerm::Linear(model)) => {
                    folds(model, count, self.seed)?
                }
                (
                    Some(Criterion::Noise(sigma)),
                    DataTerm::Linear(LinearModel {
                        loss: Loss::Squares,
                        ..
                    }),
                ) => check::nonnegative("the noise level", sigma).map(|()| Vec::new())?,
                (None | Some(Criterion::Nonzeros(_)), _) => Vec::new(),
                _ => {
                    return Err(Error::Unsupported {
                        method: "this criterion",
                        what: "this loss",
                    });
                }
            };
            let matrices = self.matrices(&task, session.watch())?;
            let uses = values.len();
            // Each solve inherits the search of the one before, so they share a few budgets.
            let along = Self {
                budget_share: (PATH_BUDGETS / values.len() as f64).min(1.0),
                ..*self
            };
            let done = AtomicUsize::new(0);
            let total = values.len() * (1 + folds.len());
            let walker = Walker::new(
                along,
                task.clone(),
                &matrices,
                weight,
                uses,
                session.watch(),
            )?;
            let solutions = walker.walk(values, &done, total)?;
            let mut path = Path {
                values: values.to_vec(),
                solutions,
                scores: Vec::new(),
                chosen: None,
            };
            // Ranks a score and its weight: smaller is better.
            let preference: Box<dyn Fn(f64, f64) -> (f64, f64)> = match (criterion, &task.data) {
                (Some(Criterion::Nonzeros(target)), _) => {
                    bisect_path(
                        &mut path.values,
                        &mut path.solutions,
                        target,
                        BISECTIONS,
                        |solution| solution.support().len(),
                        |value, before| walker.solve(value, Some(before)),
                    )?;
                    path.scores = path
                        .solutions
                        .iter()
                        .map(|solution| solution.support().len() as f64)
                        .collect();
                    Box::new(move |count, value| ((count - target as f64).abs(), value))
                }
                (Some(Criterion::Noise(sigma)), DataTerm::Linear(model)) => {
                    let total = total_weight(model).max(f64::MIN_POSITIVE);
                    path.scores = path
                        .solutions
                        .iter()
                        .map(|solution| (2.0 * solution.loss / total).sqrt())
                        .collect();
                    Box::new(move |residual, value| (residual.max(sigma), -value))
                }
                (Some(_), DataTerm::Linear(model)) => {
                    let held_out_losses = |(train, test): &(LinearModel, LinearModel)| {
                        let loss = |x: &[f64]| test.loss_of(&train.predict(x).0);
                        if session.watch().poll().is_some() {
                            return Ok(vec![loss(&vec![0.0; task.len]); values.len()]);
                        }
                        let fold = Task {
                            data: DataTerm::Linear(train.clone()),
                            ..task.clone()
                        };
                        let walker = Walker::new(
                            Self {
                                shares_threads: true,
                                ..along
                            },
                            fold,
                            &matrices,
                            weight,
                            uses,
                            session.watch(),
                        )?;
                        let solutions: Vec<Solution<f64>> = walker.walk(values, &done, total)?;
                        // A stopped path repeats its last point.
                        let runs = solutions.chunk_by(|a, b| a.x == b.x);
                        Ok(runs
                            .flat_map(|run| vec![loss(&run[0].x); run.len()])
                            .collect())
                    };
                    let losses: Vec<Vec<f64>> = folds
                        .par_iter()
                        .map(held_out_losses)
                        .collect::<Result<_>>()?;
                    let mean = |k: usize| {
                        (losses.iter().map(|fold| fold[k]).sum::<f64>() / total_weight(model))
                            .min(f64::MAX)
                    };
                    path.scores = (0..values.len()).map(mean).collect();
                    Box::new(|loss, value| (loss, -value))
                }
                _ => return Ok(path),
            };
            let rank = |k: &usize| preference(path.scores[*k], path.values[*k]);
            let chosen = (0..path.values.len()).min_by(|a, b| {
                rank(a)
                    .0
                    .total_cmp(&rank(b).0)
                    .then(rank(a).1.total_cmp(&rank(b).1))
            });
            if let Some(k) =
                chosen.filter(|&k| along.budget_share < 1.0 && !path.solutions[k].is_global)
            {
                // The chosen weight gets a whole search, unless that would undo what it was chosen for.
                let before = &path.solutions[k];
                let after =
                    Walker::new(*self, task.clone(), &matrices, weight, 1, session.watch())?
                        .solve(path.values[k], Some(before))?;
                let still_serves = match criterion {
                    Some(Criterion::CrossValidation(_)) => true,
                    _ => {
                        after.support().len() == before.support().len() && after.loss <= before.loss
                    }
                };
                if still_serves && after.objective < before.objective * (1.0 - 1e-9) {
                    if let (Some(Criterion::Noise(_)), true) = (criterion, before.loss > 0.0) {
                        path.scores[k] *= (after.loss / before.loss).sqrt();
                    }
                    path.solutions[k] = after;
                }
            }
            if let (Some(k), Some(stopped)) = (chosen, session.watch().stopped()) {
                // The choice rests on unfinished solves, even if this one finished.
                path.solutions[k].status = stopped;
            }
            Ok(Path { chosen, ..path })
        })
    }
}

fn total_weight(model: &LinearModel) -> f64 {
    (0..model.y.len()).map(|i| model.weight(i)).sum()
}

/// Training and test models for each fold. Samples are held out by a weight of zero, so A is never copied, and the
/// training weights keep their sum, so that a penalty weight means the same as on all the data.
fn folds<'a>(
    model: &LinearModel<'a>,
    count: usize,
    seed: u64,
) -> Result<Vec<(LinearModel<'a>, LinearModel<'a>)>> {
    let mut samples: Vec<usize> = (0..model.y.len())
        .filter(|&i| model.weight(i) > 0.0)
        .collect();
    let expected = format!("between 2 and the number of samples, {}", samples.len());
    check::that(
        (2..=samples.len()).contains(&count),
        "the number of folds",
        count as f64,
        &expected,
    )?;
    samples.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    let total = total_weight(model);
    let fold = |k: usize| {
        let mut test = vec![0.0; model.y.len()];
        for &i in samples.iter().skip(k).step_by(count) {
            test[i] = model.weight(i);
        }
        let mut train: Vec<f64> = (0..test.len()).map(|i| model.weight(i) - test[i]).collect();
        let scale = total / train.iter().sum::<f64>();
        train.iter_mut().for_each(|w| *w *= scale);
        (
            LinearModel {
                weights: Some(train),
                ..model.clone()
            },
            LinearModel {
                weights: Some(test),
                ..model.clone()
            },
        )
    };
    Ok((0..count).map(fold).collect())
}
