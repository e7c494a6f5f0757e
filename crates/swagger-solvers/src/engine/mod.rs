//! Runs the methods of a plan on a task.

pub mod change_of_variables;
pub mod dispatch;
pub mod finish;
pub mod job;
pub mod least_squares;
pub mod matrices;
pub mod other_losses;
pub mod restatements;
pub mod transformed;
