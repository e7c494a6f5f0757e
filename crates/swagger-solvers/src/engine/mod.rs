//! Runs the methods on a task.

pub mod change_of_variables;
pub mod dispatch;
pub mod extremes;
pub mod least_squares;
pub mod other_losses;
pub mod simplex;
pub mod transformed;
