//! Runs the methods of a plan on a task.

mod automatic;
mod basis;
mod by_products;
mod chance;
mod change_of_variables;
mod dispatch;
mod finish;
mod job;
mod joint;
mod least_squares;
mod matrices;
mod other_losses;
mod restatements;
mod transformed;

pub use dispatch::Engine;
pub use matrices::Matrices;
