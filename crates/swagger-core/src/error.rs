/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why input was refused. Indices in messages count from 0.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A number lies outside its domain; NaN lies outside every domain.
    #[error("{place} is {}, but must be {expected}", readable(*value))]
    Value {
        /// The argument or entry, such as `y[3]`.
        place: String,
        /// What was found there.
        value: f64,
        /// What is allowed.
        expected: String,
    },
    /// Two sizes that must agree do not.
    #[error("{what} is {found}, but must be {expected}")]
    Shape {
        /// The size that is wrong, such as "the length of y".
        what: String,
        /// The size that was given.
        found: usize,
        /// The size that the rest of the input calls for.
        expected: usize,
    },
    /// S differs from its transpose.
    #[error(
        "S must be symmetric, but S[{row}, {column}] is {value} and S[{column}, {row}] is \
         {mirrored}"
    )]
    Asymmetric {
        /// The row of the first entry that differs from its mirror image.
        row: usize,
        /// Its column.
        column: usize,
        /// `S[row, column]`.
        value: f64,
        /// `S[column, row]`.
        mirrored: f64,
    },
    /// The input is valid, but the chosen method cannot handle it.
    #[error("{method} cannot handle {what}")]
    Unsupported {
        /// The solver or function.
        method: &'static str,
        /// The feature that it lacks.
        what: &'static str,
    },
    /// The input is above a documented size limit.
    #[error("{what} is {size}, above the limit of {limit}")]
    TooLarge {
        /// The size that is too large.
        what: &'static str,
        /// The size asked for.
        size: usize,
        /// The largest size accepted.
        limit: usize,
    },
    /// The work would not fit in memory. Only on Linux is that known beforehand.
    #[error("{what} needs about {} of memory, but only {} is available", amount(*needed), amount(*available))]
    Memory {
        /// The work.
        what: String,
        /// Its estimated peak, in bytes.
        needed: u64,
        /// The least of the machine's free memory and what the limits of the process leave.
        available: u64,
    },
    /// The computation left the range of floating-point numbers.
    #[error("the computation overflowed: {cause}")]
    Overflow {
        /// The likely cause and its remedy.
        cause: &'static str,
    },
    /// The input holds too little to work from.
    #[error("{0}")]
    Insufficient(String),
}

fn readable(value: f64) -> String {
    if value != 0.0 && !(1e-5..1e15).contains(&value.abs()) {
        format!("{value:e}")
    } else {
        value.to_string()
    }
}

fn amount(bytes: u64) -> String {
    match bytes as f64 {
        bytes if bytes < 1e9 => format!("{:.0} MB", bytes / 1e6),
        bytes => format!("{:.1} GB", bytes / 1e9),
    }
}
