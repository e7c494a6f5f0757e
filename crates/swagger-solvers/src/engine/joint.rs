//! Right-hand sides that share a support, and unknowns that are always in it. Least-squares models propose supports,
//! and a convex solve for each right-hand side judges them.

use std::collections::HashSet;

use swagger_core::internal::vector::{add_scaled, support};

use super::Engine;
use crate::convex::Columns;
use crate::numerics::{Design, SparseRows};
use crate::objective::{Block, DataTerm, LinearModel, Outcome, Regulariser, Task};
use crate::plan::{Stage, choice};
use crate::search::shared::{Shared, sum_first};
use crate::sprs::CsMat;
use crate::{Error, Loss, Matrix, Plan, Real, Result, Solution, Solver};
use swagger_core::Watch;

/// The most models that are searched, and the exchanges that are refitted on each at effort 1.
const MAX_MODELS: usize = 20;
const SHORTLIST: f64 = 8.0;
/// An unknown that is always in is counted in units this large, so that `l1` and `l2` on it are below rounding error.
const EXEMPT_UNIT: f64 = 1_099_511_627_776.0;

struct Joint<'a> {
    solver: &'a Solver<'a>,
    design: &'a dyn Design,
    tasks: &'a [Task<'a>],
    models: Vec<&'a LinearModel<'a>>,
    regulariser: &'a Regulariser,
    always: &'a [usize],
    watch: Watch<'a>,
}

/// The fits on one support.
struct Fit {
    /// The summed sizes of the unknowns.
    used: Vec<f64>,
    outcomes: Vec<Outcome>,
    /// Of each, without `l0`; and the whole cost of the nonzeros.
    objectives: Vec<f64>,
    paid: f64,
}

impl Fit {
    fn objective(&self) -> f64 {
        self.objectives.iter().sum::<f64>() + self.paid
    }

    fn xs(&self) -> Vec<Vec<f64>> {
        self.outcomes
            .iter()
            .map(|outcome| outcome.x.clone())
            .collect()
    }
}

/// Each solution is charged an equal share of the cost of the nonzeros.
pub fn solve<T: Real>(
    engine: &Engine,
    solver: &Solver,
    tasks: &[Task],
    watch: Watch,
) -> Result<Vec<Solution<T>>> {
    let plan = choice::shared(&engine.matrices.shape(solver, &tasks[0], None))?;
    let unsupported = Error::Unsupported {
        method: "this method",
        what: "a shared support with a large operator",
    };
    let design = engine.matrices.any_design().ok_or(unsupported)?;
    let joint = Joint {
        solver,
        design,
        tasks,
        models: tasks.iter().filter_map(|task| task.data.linear()).collect(),
        regulariser: &tasks[0].blocks[0].regulariser,
        always: tasks[0].always,
        watch: watch.nested(),
    };
    joint.check_always()?;
    let (best, plan) = match joint.regulariser.is_convex() {
        true => (joint.judge(&vec![1.0; tasks[0].len], None)?, plan),
        false => joint.search(engine, plan)?,
    };
    let share = best.paid / tasks.len() as f64;
    let solution = |((task, outcome), objective): ((&Task, Outcome), f64)| {
        let status = watch.stopped().unwrap_or(outcome.status);
        Ok(Solution {
            objective: objective + share,
            ..task.measure(&Outcome {
                plan,
                status,
                ..outcome
            })?
        })
    };
    tasks
        .iter()
        .zip(best.outcomes)
        .zip(best.objectives)
        .map(solution)
        .collect()
}

impl Joint<'_> {
    fn check_always(&self) -> Result<()> {
        for term in self
            .regulariser
            .terms
            .iter()
            .filter(|_| self.regulariser.is_coupled())
        {
            for &i in self.always {
                if let Some(j) = self
                    .always
                    .iter()
                    .find(|&&j| term.structure.entry(i, j) > 0.0)
                {
                    return Err(Error::Insufficient(format!(
                        "unknowns {i} and {j} exclude each other, so they cannot both be always in"
                    )));
                }
            }
        }
        Ok(())
    }

    fn search(&self, engine: &Engine, plan: Plan) -> Result<(Fit, Plan)> {
        let Self {
            solver,
            regulariser,
            always,
            watch,
            ..
        } = *self;
        let len = self.tasks[0].len;
        let proposing = Regulariser {
            l1: 0.0,
            nonneg: regulariser.nonneg && always.is_empty(),
            ..regulariser.as_constraint()
        };
        let is_squares = self.models[0].loss == Loss::Squares;
        let is_exact = is_squares
            && regulariser.l1 == 0.0
            && !regulariser.nonneg
            && (always.is_empty() || self.models[0].ridge == 0.0);
        let mut xs: Vec<Vec<f64>> = self
            .tasks
            .iter()
            .map(|task| task.start.clone().unwrap_or_else(|| vec![0.0; len]))
            .collect();
        let mut best: Option<Fit> = None;
        let mut seen = HashSet::new();
        for round in 0..MAX_MODELS {
            let quadratics = LinearModel::quadratics(&self.models, &xs);
            let mut own = None;
            if engine.columns.is_none() {
                own.insert(Columns::new(self.design, &quadratics[0], false)?)
                    .cache_gram_if_worthwhile(1, true, watch);
            }
            let columns = own
                .as_ref()
                .or(engine.columns.as_ref())
                .expect("one of the two is there");
            let mut targets: Vec<Vec<f64>> = quadratics.into_iter().map(|model| model.y).collect();
            if proposing.nonneg {
                sum_first(&mut targets);
            }
            let shared = Shared {
                solver,
                plan,
                columns,
                targets,
                regulariser: &proposing,
                always,
                watch,
            };
            let mut proposals = Vec::new();
            if round == 0 || (round == 1 && !is_squares) {
                let given = union(&xs);
                proposals.push(
                    shared.best(Some(&given[..]).filter(|given| support(given).count() > 0))?,
                );
            }
            if let Some(best) = &best {
                proposals.extend(
                    shared.neighbours(&best.used, (SHORTLIST * solver.effort.sqrt()) as usize),
                );
            }
            let before = best.as_ref().map_or(f64::INFINITY, Fit::objective);
            for used in proposals
                .into_iter()
                .filter(|used| seen.insert(support(used).collect::<Vec<_>>()))
            {
                let fit = self.judge(&used, Some(&xs))?;
                if best
                    .as_ref()
                    .is_none_or(|best| fit.objective() < best.objective() * (1.0 - 1e-9))
                {
                    best = Some(fit);
                }
                if watch.stopped().is_some() {
                    break;
                }
            }
            let fit = best.as_ref().expect("the first round has a proposal");
            if is_exact || fit.objective() >= before || watch.stopped().is_some() {
                break;
            }
            xs = fit.xs();
        }
        let plan = plan
            .with(Stage::Exchanges)
            .with_if(!is_squares, Stage::Models)
            .with_if(!is_exact, Stage::Refits);
        Ok((best.expect("the first round has a proposal"), plan))
    }

    /// The convex problems on the support `used`.
    fn judge(&self, used: &[f64], starts: Option<&[Vec<f64>]>) -> Result<Fit> {
        let set: Vec<usize> = support(used).collect();
        let rows = self.design.shape().0;
        let units: Vec<f64> = set
            .iter()
            .map(|j| {
                if self.always.contains(j) {
                    EXEMPT_UNIT
                } else {
                    1.0
                }
            })
            .collect();
        let mut entries = SparseRows::new(rows);
        for (&j, unit) in set.iter().zip(&units) {
            self.design
                .for_each(j, &mut |i, a| entries.push(i, unit * a));
            entries.end_row();
        }
        let stored = by_columns(&entries);
        let a = match stored.nnz() == rows * set.len() {
            true => Matrix::from_columns(stored.data(), rows, set.len())?,
            false => Matrix::from(&stored),
        };
        let identity = Matrix::<f64>::identity(set.len());
        let regulariser = Regulariser {
            terms: Vec::new(),
            l0: 0.0,
            max_nonzeros: usize::MAX,
            ..*self.regulariser
        };
        let mut fit = Fit {
            used: Vec::new(),
            outcomes: Vec::new(),
            objectives: Vec::new(),
            paid: 0.0,
        };
        for (k, (task, model)) in self.tasks.iter().zip(&self.models).enumerate() {
            let start = starts.map(|starts| {
                set.iter()
                    .zip(&units)
                    .map(|(&j, unit)| starts[k][j] / unit)
                    .collect()
            });
            let restated = Task {
                len: set.len(),
                data: DataTerm::Linear(LinearModel {
                    a: &a,
                    ..(*model).clone()
                }),
                blocks: vec![Block {
                    transform: &identity,
                    regulariser: regulariser.clone(),
                    is_bound: false,
                }],
                start,
                always: &[],
                ..*task
            };
            let mut outcome = Engine::run_alone(self.solver, &restated, self.watch)?;
            fit.objectives
                .push(restated.measure::<f64>(&outcome)?.objective);
            let values = std::mem::replace(&mut outcome.x, vec![0.0; used.len()]);
            outcome.vanishing.clear();
            set.iter()
                .zip(values)
                .zip(&units)
                .for_each(|((&j, value), unit)| outcome.x[j] = value * unit);
            fit.outcomes.push(outcome);
        }
        fit.used = union(&fit.xs());
        fit.paid = self.regulariser.l0
            * support(&fit.used)
                .filter(|j| !self.always.contains(j))
                .count() as f64;
        Ok(fit)
    }
}

/// The summed sizes of the entries of `xs`.
fn union(xs: &[Vec<f64>]) -> Vec<f64> {
    let mut sizes = vec![0.0; xs[0].len()];
    for x in xs {
        add_scaled(
            &mut sizes,
            1.0,
            &x.iter().map(|t| t.abs()).collect::<Vec<_>>(),
        );
    }
    sizes
}

/// The matrix whose columns are the rows of `entries`.
fn by_columns(entries: &SparseRows) -> CsMat<f64> {
    let mut starts = vec![0];
    (0..entries.rows()).for_each(|k| starts.push(starts[k] + entries.row(k).len()));
    let (indices, values) = (0..entries.rows())
        .flat_map(|k| entries.row(k))
        .copied()
        .unzip();
    CsMat::new_csc((entries.cols(), entries.rows()), starts, indices, values)
}
