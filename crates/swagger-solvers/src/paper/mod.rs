//! The paper's Algorithms 1 and 3, and ADMM.

pub mod admm;
pub mod audit;
pub mod proximal_gradient;
pub mod proximal_step;
pub mod start;
