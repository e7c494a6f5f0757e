//! The `key = value` lines of an ENVI header.

use std::collections::HashMap;
use std::path::Path;

use crate::bytes::Bytes;
use crate::error::{Parsed, quoted};
use crate::remarks::Remarks;

/// Keys are in lower case.
pub struct Header(HashMap<String, String>);

impl Header {
    /// Values in braces may span lines.
    pub fn open(path: &Path) -> Parsed<Self> {
        let bytes = Bytes::open(path)?;
        let text = crate::text::decode(&bytes, None, &mut Remarks::default())?;
        if !text.trim_start().starts_with("ENVI") {
            return Err("it does not begin with 'ENVI', as such a header must".into());
        }
        let mut fields = HashMap::new();
        let mut lines = text.lines().filter(|line| !line.starts_with(';'));
        while let Some(line) = lines.next() {
            let Some((key, value)) = line.split_once('=') else {
                continue;
            };
            let mut value = value.trim().to_string();
            while value.starts_with('{')
                && !value.ends_with('}')
                && let Some(more) = lines.next()
            {
                value += " ";
                value += more.trim();
            }
            fields.insert(
                key.trim().to_lowercase(),
                value.trim_matches(['{', '}']).trim().into(),
            );
        }
        Ok(Self(fields))
    }

    /// In lower case.
    pub fn word(&self, key: &str) -> Option<String> {
        self.0.get(key).map(|value| value.to_lowercase())
    }

    pub fn list(&self, key: &str) -> Vec<&str> {
        let items = self
            .0
            .get(key)
            .into_iter()
            .flat_map(|list| list.split_terminator(','));
        items.map(str::trim).collect()
    }

    pub fn numbers(&self, key: &str) -> Parsed<Vec<f64>> {
        let parse = |word: &str| {
            word.parse()
                .map_err(|_| format!("its '{key}' holds {}, which is not a number", quoted(word)))
        };
        self.list(key).into_iter().map(parse).collect()
    }

    /// A number for each of so many `bands`, or none.
    pub fn for_bands(&self, key: &str, bands: usize) -> Parsed<Vec<f64>> {
        match self.numbers(key)? {
            numbers if [0, bands].contains(&numbers.len()) => Ok(numbers),
            numbers => Err(format!(
                "its '{key}' lists {} bands, but it has {bands}",
                numbers.len()
            )),
        }
    }

    pub fn whole(&self, key: &str, default: Option<usize>) -> Parsed<usize> {
        match self.0.get(key) {
            Some(value) => value.parse().map_err(|_| {
                format!(
                    "its '{key}' is {}, which is not a whole number",
                    quoted(value)
                )
            }),
            None => default.ok_or(format!("its header has no '{key}'")),
        }
    }
}
