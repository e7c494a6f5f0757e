//! The default solver.
//!
//! [`descent`] finds a coordinate-wise minimum of a least-squares [`Model`], [`search`] looks for the global one by
//! continuation, restarts and the exchange moves of [`exchange`], and [`newton`] wraps both for other losses.

mod columns;
mod compact;
mod descent;
mod exchange;
mod gram;
mod newton;
mod search;
mod sweeps;
mod tableau;

pub use columns::{Columns, Model};
pub use newton::newton;

use crate::control::Watch;
use crate::rules::Rules;
use crate::solution::Outcome;
use crate::task::Task;
use crate::{Result, Solver};

pub fn least_squares(
    solver: &Solver,
    task: &Task,
    columns: &Columns,
    y: &[f64],
    rules: &Rules,
    watch: Watch,
) -> Result<Outcome> {
    search::minimise(
        solver,
        &Model::new(columns, y),
        rules,
        task.start.as_deref(),
        watch,
    )
}
