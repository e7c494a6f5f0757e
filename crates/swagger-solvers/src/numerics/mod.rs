//! Numerical tools that know nothing of exclusivity.

pub mod bisection;
pub mod convergence;
pub mod design;
pub mod linear_map;
pub mod qr;
pub mod smooth;
