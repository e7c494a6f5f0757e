//! Warm-started paths, and choosing a weight on one.

use std::sync::atomic::AtomicUsize;

use swagger_core::internal::check;
use swagger_core::internal::vector::max_abs;

use crate::control::Session;
use crate::numerics::{bisect_path, smooth};
use crate::objective::{LinearModel, Task};
use crate::review::idle_options;
use crate::walker::{Fold, Route, Split, Walker};
use crate::{Control, Error, Note, Problem, Real, Result, Solution, Solver, Weight, footprint};

/// The most weights that are added to a path to meet a number of nonzeros.
const BISECTIONS: usize = 16;
/// The budgets of single searches that the solves of one path share.
const PATH_BUDGETS: f64 = 2.0;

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
    /// What there is to say of the choice and the chosen solution, which has the same notes; or else of all solutions.
    pub notes: Vec<Note>,
}

impl<T: Real> Problem<'_, T> {
    /// `count` values of `weight`, falling geometrically over the range in which it matters.
    ///
    /// For [`Weight::L1`] the first is the smallest at which `x = 0`. All but [`Weight::L2`] need `B = I`.
    pub fn weight_grid(&self, weight: Weight, count: usize) -> Result<Vec<f64>> {
        check::limit("the number of weights on a path", count, 1 << 20)?;
        let session = Session::start(Control::new());
        Task::with(&self.varied(weight).lambda(0.0), session.watch(), |task| {
            if task.direct_regulariser().is_none() && weight != Weight::L2 {
                return Err(Error::Unsupported {
                    method: "weight_grid",
                    what: "a B other than I; give the values",
                });
            }
            let origin = vec![0.0; task.len];
            let mut gradient = vec![0.0; task.len];
            let f = |x: &[f64], gradient: &mut [f64]| task.data.evaluate(x, gradient);
            let loss = f(&origin, &mut gradient);
            let (top, range) = match weight {
                Weight::L1 => (max_abs(&gradient), 1e-3f64),
                Weight::L0 => (loss.abs(), 1e-6),
                Weight::Lambda => (smooth::curvature(&f, &origin, 1, session.watch()), 1e-5),
                Weight::L2 => (
                    10.0 * smooth::curvature(&f, &origin, 1, session.watch()),
                    1e-6,
                ),
            };
            let top = if top.is_normal() { top } else { 1.0 };
            Ok((0..count)
                .map(|k| top * range.powf(k as f64 / (count.max(2) - 1) as f64))
                .collect())
        })
    }

    fn varied(&self, weight: Weight) -> Self {
        match weight {
            Weight::Lambda => self.clone().lambda(1.0),
            Weight::L0 => self.clone().l0(0.0),
            Weight::L2 => self.clone().l2(0.0),
            _ => self.clone(),
        }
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
        self.trace(problem, weight, values, None, None)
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
        self.trace(problem, weight, values, Some(criterion), None)
    }

    /// [`Solver::select`] by cross-validation on your own `folds`, each the indices of the samples to train on and of
    /// those to test on. They may overlap, repeat a sample or leave some out.
    ///
    /// ```
    /// use swagger_solvers::{Matrix, Problem, Solver, Weight};
    ///
    /// let a = Matrix::from_columns(&[1.0, 2.0, 3.0, 4.0], 4, 1)?;
    /// let problem = Problem::new(a, &[1.0, 2.0, 3.0, 4.0]);
    /// let past_then_future = [(vec![0, 1], vec![2]), (vec![0, 1, 2], vec![3])];
    /// let path = Solver::new().cross_validate(&problem, Weight::L1, &[5.0, 0.0], &past_then_future)?;
    /// assert_eq!(path.chosen, Some(1));
    /// # Ok::<(), swagger_solvers::Error>(())
    /// ```
    pub fn cross_validate<T: Real, I: AsRef<[usize]>>(
        &self,
        problem: &Problem<T>,
        weight: Weight,
        values: &[f64],
        folds: &[(I, I)],
    ) -> Result<Path<T>> {
        let splits: Vec<Split> = folds
            .iter()
            .map(|(train, test)| (train.as_ref(), test.as_ref()))
            .collect();
        let criterion = Criterion::CrossValidation(folds.len());
        self.trace(problem, weight, values, Some(criterion), Some(&splits))
    }

    fn trace<T: Real>(
        &self,
        problem: &Problem<T>,
        weight: Weight,
        values: &[f64],
        criterion: Option<Criterion>,
        splits: Option<&[Split]>,
    ) -> Result<Path<T>> {
        let fewest = usize::from(criterion.is_some());
        check::at_least("the number of weights to choose from", values.len(), fewest)?;
        check::each("values", values, "finite and not negative", |v| {
            v.is_finite() && v >= 0.0
        })?;
        footprint::check_solutions(values.len(), problem.unknowns())?;
        let session = Session::start(self.control);
        let watch = session.watch();
        let path = Task::with(&problem.varied(weight), watch, |task| {
            let folds = criterion.map_or(Ok(Vec::new()), |criterion| {
                criterion.folds(&task, splits, self.seed)
            })?;
            let matrices = self.matrices(&task, watch)?;
            // Each solve inherits the search of the one before, so they share a few budgets.
            let budget_share = (PATH_BUDGETS / values.len() as f64).min(1.0);
            let (done, total) = (&AtomicUsize::new(0), values.len() * (1 + folds.len()));
            let route = Route {
                solver: Self {
                    budget_share,
                    ..*self
                },
                matrices: &matrices,
                weight,
                values,
                watch,
                done,
                total,
            };
            let walker = route.walker(task.clone())?;
            let mut path = Path {
                values: values.to_vec(),
                solutions: walker.walk()?,
                scores: Vec::new(),
                chosen: None,
                notes: Vec::new(),
            };
            let Some(criterion) = criterion else {
                return Ok(path);
            };
            path.score(criterion, &walker, &folds)?;
            let k = path.best(criterion);
            if budget_share < 1.0 && !path.solutions[k].is_global {
                let whole = Route {
                    solver: *self,
                    values: &values[..1],
                    ..route
                };
                path.search_again(k, criterion, &whole.walker(task)?)?;
            }
            // The choice rests on unfinished solves, even if this one finished.
            path.solutions[k].status = watch.stopped().unwrap_or(path.solutions[k].status);
            Ok(Path {
                chosen: Some(k),
                ..path
            })
        })?;
        let idle = idle_options(self, problem, Some(weight));
        Ok(path.reviewed(&idle, problem.loss, criterion))
    }
}

impl Criterion {
    /// Checks that it suits `task`, and returns its folds, if it has any: the `splits`, or else random ones.
    fn folds<'a>(
        self,
        task: &Task<'a>,
        splits: Option<&[Split]>,
        seed: u64,
    ) -> Result<Vec<Fold<'a>>> {
        match (self, task.data.linear()) {
            (Self::CrossValidation(count), Some(model)) => match splits {
                Some(splits) => Fold::given(model, splits),
                None => Fold::random(model, count, seed),
            },
            (Self::Noise(sigma), _) if task.data.is_quadratic() => {
                check::nonnegative("the noise level", sigma).map(|()| Vec::new())
            }
            (Self::Nonzeros(_), _) => Ok(Vec::new()),
            _ => Err(Error::Unsupported {
                method: "this criterion",
                what: "this loss",
            }),
        }
    }
}

impl<T: Real> Path<T> {
    /// Fills in the scores. To meet a number of nonzeros, it first adds values.
    fn score(&mut self, criterion: Criterion, walker: &Walker, folds: &[Fold]) -> Result<()> {
        let count = |solution: &Solution<T>| solution.support().len();
        let total = walker
            .task
            .data
            .linear()
            .map_or(0.0, LinearModel::total_weight)
            .max(f64::MIN_POSITIVE);
        self.scores = match criterion {
            Criterion::Nonzeros(target) => {
                let solve = |value, before: &Solution<T>| walker.solve(value, Some(before));
                bisect_path(
                    &mut self.values,
                    &mut self.solutions,
                    target,
                    BISECTIONS,
                    count,
                    solve,
                )?;
                self.solutions.iter().map(|s| count(s) as f64).collect()
            }
            Criterion::Noise(_) => self
                .solutions
                .iter()
                .map(|s| (2.0 * s.loss / total).sqrt())
                .collect(),
            Criterion::CrossValidation(_) => {
                let sums = walker.held_out_losses(folds)?.into_iter();
                let held_out = Fold::held_out(folds);
                sums.map(|sum| (sum / held_out).min(f64::MAX)).collect()
            }
        };
        Ok(())
    }

    /// The index that `criterion` prefers.
    fn best(&self, criterion: Criterion) -> usize {
        let rank = |k: usize| match (criterion, self.scores[k], self.values[k]) {
            (Criterion::Nonzeros(target), count, value) => ((count - target as f64).abs(), value),
            (Criterion::Noise(sigma), residual, value) => (residual.max(sigma), -value),
            (Criterion::CrossValidation(_), loss, value) => (loss, -value),
        };
        (1..self.values.len()).fold(0, |best, k| if rank(k) < rank(best) { k } else { best })
    }

    /// Gives value `k` the whole search of `walker`, unless that would undo what it was chosen for.
    fn search_again(&mut self, k: usize, criterion: Criterion, walker: &Walker) -> Result<()> {
        let before = &self.solutions[k];
        let after = walker.solve(self.values[k], Some(before))?;
        let still_serves = matches!(criterion, Criterion::CrossValidation(_))
            || (after.support().len() == before.support().len() && after.loss <= before.loss);
        if still_serves && after.objective < before.objective * (1.0 - 1e-9) {
            if matches!(criterion, Criterion::Noise(_)) && before.loss > 0.0 {
                self.scores[k] *= (after.loss / before.loss).sqrt();
            }
            self.solutions[k] = after;
        }
        Ok(())
    }
}
