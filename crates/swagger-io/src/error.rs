use std::fmt::Display;
use std::path::{Path, PathBuf};

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// A file that could not be read or written, and why.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: String,
    is_missing_value: bool,
}

impl Error {
    /// An error about the file at `path`.
    pub fn new(path: &Path, cause: impl Display) -> Self {
        Self {
            path: path.into(),
            cause: cause.to_string(),
            is_missing_value: false,
        }
    }

    /// Whether the cause is an empty cell or a NaN where a number is needed.
    pub fn is_missing_value(&self) -> bool {
        self.is_missing_value
    }

    pub(crate) fn missing_value(self, is_missing_value: bool) -> Self {
        Self {
            is_missing_value,
            ..self
        }
    }
}

/// A result whose error is a cause that still lacks its file.
pub(crate) type Parsed<T> = std::result::Result<T, String>;

/// Text from a file, made safe and short enough to show.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text
        .chars()
        .take(40)
        .map(|c| if c.is_control() { ' ' } else { c })
        .collect();
    format!(
        "'{shown}{}'",
        if text.chars().nth(40).is_some() {
            "..."
        } else {
            ""
        }
    )
}

/// The first few of `names`, quoted.
pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let names: Vec<String> = names
        .into_iter()
        .take(21)
        .map(|name| quoted(name))
        .collect();
    names[..names.len().min(20)].join(", ") + if names.len() > 20 { ", ..." } else { "" }
}

pub(crate) const COMPLEX: &str =
    "it holds complex numbers; stack the real and imaginary parts into a real array first";
