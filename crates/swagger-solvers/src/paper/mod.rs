//! The paper's Algorithms 1 and 3, and ADMM.

pub mod admm;
mod audit;
pub mod proximal_gradient;
mod proximal_step;
mod start;

pub use audit::Audit;
