//! The variables of a file, and choosing one.

use crate::array::Stored;
use crate::error::{Parsed, listed, quoted};

/// One variable of a file.
pub enum Variable {
    Numbers(Box<Stored>),
    Words(Vec<String>),
}

impl From<Stored> for Variable {
    fn from(stored: Stored) -> Self {
        Self::Numbers(Box::new(stored))
    }
}

/// The position of the variable called `wanted`, or else of the only one that `is_numeric`.
pub fn choose(
    names: &[String],
    wanted: Option<&str>,
    is_numeric: impl Fn(usize) -> bool,
) -> Parsed<usize> {
    let numeric: Vec<usize> = (0..names.len()).filter(|&k| is_numeric(k)).collect();
    match (wanted, &numeric[..]) {
        _ if names.is_empty() => Err("it holds no variables".into()),
        (Some(wanted), _) => {
            let missing = || {
                format!(
                    "it has no variable {}; it holds {}",
                    quoted(wanted),
                    listed(names)
                )
            };
            names
                .iter()
                .position(|name| name == wanted)
                .ok_or_else(missing)
        }
        (None, [only]) => Ok(*only),
        (None, _) if names.len() == 1 => Ok(0),
        (None, _) => Err(format!(
            "it holds several variables: {}. Pick one with FILE:NAME",
            listed(names)
        )),
    }
}
