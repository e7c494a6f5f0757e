//! The default solver.
//!
//! [`descent`] finds a coordinate-wise minimum of a least-squares [`Model`], [`search`] looks for the global one by
//! continuation, restarts and the exchange moves of [`exchange`], and [`newton`] wraps both for other losses.

mod columns;
mod descent;
mod exchange;
mod gram;
mod newton;
mod search;
mod single_precision;
mod sweeps;
mod tableau;

pub use columns::{Columns, Model};
pub use newton::newton;

use crate::control::Watch;
use crate::objective::Regulariser;
use crate::objective::Task;
use crate::solution::Outcome;
use crate::{Result, Solver};

pub fn least_squares(
    solver: &Solver,
    task: &Task,
    columns: &Columns,
    y: &[f64],
    regulariser: &Regulariser,
    watch: Watch,
) -> Result<Outcome> {
    search::minimise(
        solver,
        &Model::new(columns, y),
        regulariser,
        task.start.as_deref(),
        watch,
    )
}
