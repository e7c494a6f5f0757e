//! Hands each task to the method that takes it.

use super::coordinate::{self, Columns};
use super::{admm, branch_and_bound, proximal_gradient};
use crate::control::Watch;
use crate::numerics::design::Design;
use crate::objective::{DataTerm, Task};
use crate::solution::Outcome;
use crate::{Error, Loss, Method, Result, Solver, Status};

/// A solver with the set-up that tasks on one matrix share.
pub struct Engine<'a> {
    solver: &'a Solver<'a>,
    design: Option<&'a dyn Design>,
    /// Present for least squares; other losses reweight the columns as they go.
    columns: Option<Columns<'a>>,
}

impl<'a> Engine<'a> {
    /// Prepares for about `uses` tasks that differ from `task` in `y`, the start or the weights of the penalties.
    pub fn new(
        solver: &'a Solver,
        task: &Task,
        design: Option<&'a dyn Design>,
        uses: usize,
        watch: Watch,
    ) -> Result<Self> {
        let mut columns = None;
        if let (Some(design), DataTerm::Linear(model), Some(regulariser)) =
            (design, &task.data, task.direct_regulariser())
        {
            if model.loss == Loss::Squares {
                let made = Columns::new(design, model.weights.clone(), model.intercept);
                let mut made = made.map_err(|error| model.a.check("A").err().unwrap_or(error))?;
                made.cache_gram_if_worthwhile(uses, !regulariser.is_convex(), watch);
                columns = Some(made);
            } else {
                model.a.check("A")?;
            }
        }
        Ok(Self {
            solver,
            design,
            columns,
        })
    }

    pub fn run(&self, task: &Task, watch: Watch) -> Result<Outcome> {
        let solver = self.solver;
        let mut outcome = match (
            solver.method,
            &task.data,
            task.direct_regulariser(),
            self.design,
            &self.columns,
        ) {
            (Method::Exact, DataTerm::Linear(model), Some(regulariser), _, Some(columns)) => {
                branch_and_bound::check(columns, regulariser)?;
                let first = Solver {
                    max_iterations: None,
                    ..*solver
                };
                let incumbent = coordinate::least_squares(
                    &first,
                    task,
                    columns,
                    &model.y,
                    regulariser,
                    watch.nested(),
                )?;
                branch_and_bound::solve(solver, columns, &model.y, regulariser, incumbent, watch)
            }
            (Method::Exact, ..) => {
                let what = "anything but least squares on a stored matrix with B = I";
                return Err(Error::Unsupported {
                    method: "the exact solver",
                    what,
                });
            }
            (Method::Auto, DataTerm::Linear(model), Some(regulariser), _, Some(columns)) => {
                coordinate::least_squares(solver, task, columns, &model.y, regulariser, watch)?
            }
            (Method::Auto, DataTerm::Linear(model), Some(regulariser), Some(design), None) => {
                coordinate::newton(solver, task, design, model, regulariser, watch)?
            }
            _ if task.blocks[0].regulariser.max_nonzeros < usize::MAX => {
                return Err(Error::Unsupported {
                    method: "a gradient method",
                    what: "a cap on nonzeros; use l0",
                });
            }
            (Method::Auto | Method::Proximal | Method::Accelerated, _, Some(regulariser), ..) => {
                proximal_gradient::solve(solver, task, regulariser, watch)?
            }
            (Method::Proximal | Method::Accelerated, ..) => {
                return Err(Error::Unsupported {
                    method: "a proximal method",
                    what: "a B other than I; use ADMM",
                });
            }
            _ => admm::solve(solver, task, watch)?,
        };
        // The methods work in f64, but the caller's precision bounds what the result can be said to meet.
        let beyond_precision = solver
            .tolerance
            .is_some_and(|tolerance| tolerance < task.epsilon);
        if outcome.status == Status::Converged
            && beyond_precision
            && outcome.x.iter().any(|&t| t != 0.0)
        {
            (outcome.status, outcome.stationarity) =
                (Status::Stalled, outcome.stationarity.max(task.epsilon));
        }
        Ok(outcome)
    }
}
