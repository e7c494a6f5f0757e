//! Refuses a file if the work on it would not fit in memory, before it is read.

use swagger_core::internal::memory;
pub use swagger_core::internal::memory::available;

use crate::error::Parsed;

/// The memory that the caller's work on an array will take, in bytes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Demand {
    /// For each entry of a dense array.
    pub per_value: u64,
    /// For each column of a matrix.
    pub per_column: u64,
    /// The rows that it must have. A misfit is a better complaint than a lack of memory.
    pub rows: Option<usize>,
}

impl Demand {
    pub(crate) fn check(self, shape: &[usize]) -> Parsed<()> {
        let values = shape
            .iter()
            .fold(1u64, |count, &side| count.saturating_mul(side as u64));
        let columns = shape.get(1).map_or(1, |&cols| cols as u64);
        let bytes = values
            .saturating_mul(self.per_value)
            .saturating_add(columns.saturating_mul(self.per_column));
        let sides: Vec<String> = shape.iter().map(usize::to_string).collect();
        let what = format!("work on its {} values", sides.join(" x "));
        require(bytes, &what).map_err(|cause| match (self.rows, shape.first()) {
            (Some(needed), Some(&rows)) if rows != needed => {
                format!("it has {rows} rows, but the data have {needed}")
            }
            _ => cause,
        })
    }
}

/// An error that says how much memory `what` needs, if these `bytes` are more than can be had.
pub fn require(bytes: u64, what: &str) -> Parsed<()> {
    memory::require(bytes, what).map_err(|error| error.to_string())
}
