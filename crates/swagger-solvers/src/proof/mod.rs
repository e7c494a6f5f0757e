//! Proofs of optimality.

pub mod enumeration;
pub mod library;
pub mod relaxation;
pub mod support_tree;
pub mod tree;
