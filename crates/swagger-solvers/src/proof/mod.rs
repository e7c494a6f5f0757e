//! Bounds on the objective, and the rule that turns one into a claim.

pub mod active_columns;
pub mod certificate;
pub mod enumeration;
pub mod factored;
pub mod library;
pub mod subsets;
pub mod tangent;
pub mod tree;
