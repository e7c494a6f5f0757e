//! The algorithms.

mod admm;
mod branch_and_bound;
mod coordinate;
mod engine;
mod proximal_gradient;
mod proximal_step;
mod start;

pub use engine::Engine;
