//! The peak memory of a solve beside its A, as measured.

use swagger_core::internal::memory::{bytes, require};

use crate::Result;

/// For each column of A.
pub const BYTES_PER_UNKNOWN: u64 = 200;
const BYTES_PER_DATUM: u64 = 32;
/// For each entry of a solution that is kept, with the copy that a front end makes.
const BYTES_PER_RESULT: u64 = 16;

/// Refuses a problem of this size if there is not the memory for it.
pub fn check_problem(rows: usize, unknowns: usize) -> Result<()> {
    let peak = bytes(unknowns, BYTES_PER_UNKNOWN).saturating_add(bytes(rows, BYTES_PER_DATUM));
    require(peak, format_args!("a problem of {rows} x {unknowns}"))
}

/// Likewise for a tree that factors columns of this length.
pub fn check_tree(rows: usize, unknowns: usize) -> Result<()> {
    require(
        bytes(unknowns, bytes(rows, 8)),
        format_args!("an exact solve of {rows} x {unknowns} by factorisations"),
    )
}

/// Likewise for keeping `count` solutions.
///
/// # Errors
/// If they would not fit in memory.
pub fn check_solutions(count: usize, unknowns: usize) -> Result<()> {
    let peak = bytes(count, bytes(unknowns, BYTES_PER_RESULT));
    require(
        peak,
        format_args!("keeping {count} solutions of {unknowns} unknowns"),
    )
}

/// Likewise for `count` folds, each with its own data and weights to train and to test on.
///
/// # Errors
/// If they would not fit in memory.
pub fn check_folds(count: usize, rows: usize) -> Result<()> {
    let peak = bytes(count, bytes(rows, BYTES_PER_DATUM));
    require(peak, format_args!("cross-validation on {count} folds"))
}
