//! Tables in text, as people save them. Decoding and every guess about a file happen here and nowhere else.

mod decode;
mod dialect;
mod lists;
pub mod market;
mod number;
mod records;
pub mod table;

pub use decode::decode;
pub use lists::{labels, ragged_rows};
use records::Record;

/// What the user has settled; the rest is detected.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub encoding: Option<String>,
    pub delimiter: Option<char>,
    pub decimal_comma: Option<bool>,
    pub header: Option<bool>,
    pub skip_rows: usize,
    pub keep_columns: bool,
}
