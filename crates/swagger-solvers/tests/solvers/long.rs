//! Long problems.
