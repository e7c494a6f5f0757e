//! The algorithms.

mod admm;
mod audit;
mod branch_and_bound;
mod convex;
mod coordinate;
mod engine;
mod extremes;
mod mixtures;
mod proximal_gradient;
mod proximal_step;
mod regions;
mod start;
mod support_tree;
mod transform;
mod window;

pub use engine::{Engine, Matrices};
