//! Tables in text, as people save them. Decoding and every guess about a file happen here and nowhere else.

mod decode;
mod dialect;
mod lists;
pub mod market;
mod number;
mod options;
mod records;
pub mod table;

pub use decode::decode;
pub use lists::{labels, ragged_rows};
pub use options::Options;
