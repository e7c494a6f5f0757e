//! The default solver for `B = I`.
//!
//! [`descent`] finds a coordinate-wise minimum of a least-squares [`Model`]. [`search`] looks for the global one by
//! continuation, restarts, the moves of [`exchange`] and the windows of [`local_search`]. [`least_squares`] runs the
//! two and proves the result stationary, and [`other_losses`] does the same through [`newton`]. A LASSO that
//! sweeps cannot finish goes to [`semismooth`].

mod columns;
mod descent;
mod exchange;
mod gram;
mod least_squares;
mod local_search;
mod neighbourhood;
mod newton;
mod other_losses;
mod overlaps;
mod screening;
mod search;
mod semismooth;
mod single_precision;
mod sweeps;

pub use columns::{Columns, Model};
pub use least_squares::solve as least_squares;
pub use other_losses::solve as other_losses;
