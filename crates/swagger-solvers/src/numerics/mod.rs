//! Numerical tools that know nothing of exclusivity.

pub mod banded_qr;
pub mod bisection;
pub mod convergence;
pub mod convolution;
pub mod design;
pub mod disjoint_sets;
pub mod envelope;
pub mod index_map;
pub mod lanes;
pub mod linear_map;
pub mod nuisance;
pub mod pool;
pub mod probing;
pub mod pseudo_inverse;
pub mod qr;
pub mod rough;
pub mod rounding;
pub mod smooth;
pub mod sparse;
pub mod sparse_rows;
pub mod sum_tree;
pub mod tableau;
