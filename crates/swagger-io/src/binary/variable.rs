//! The variables of a file, and choosing one.

use crate::array::Stored;
use crate::error::{Parsed, listed, quoted};
use crate::memory::Demand;
use crate::remarks::Remarks;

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

/// What is known of a variable before it is read.
#[derive(Clone, PartialEq)]
pub enum Content {
    /// With their shape.
    Numbers(Vec<usize>),
    Words,
    Other,
}

/// A variable, or a field of one.
#[derive(Clone)]
pub struct Entry {
    pub name: String,
    pub content: Content,
    /// Whether it lies within a struct or a cell array, or otherwise stands second to a plain variable.
    pub is_field: bool,
}

impl Entry {
    fn count(&self) -> Option<usize> {
        let Content::Numbers(shape) = &self.content else {
            return None;
        };
        Some(
            shape
                .iter()
                .fold(1, |count, &side| side.saturating_mul(count)),
        )
    }
}

/// What the caller asks of a file.
pub struct Request<'a, 'r> {
    pub name: Option<&'a str>,
    /// False for labels and names.
    pub wants_numbers: bool,
    pub demand: Demand,
    pub remarks: &'r mut Remarks,
}

impl Request<'_, '_> {
    /// The position of the variable that was named, or else of the only array. There is memory for the work on it.
    pub fn choose(&mut self, entries: &[Entry]) -> Parsed<usize> {
        let chosen = match self.name {
            _ if entries.is_empty() => return Err("it holds no variables".into()),
            Some(name) => find(entries, name)?,
            None => self.only_array(entries)?,
        };
        if let Content::Numbers(shape) = &entries[chosen].content {
            self.demand.check(shape)?;
        }
        Ok(chosen)
    }

    fn only_array(&mut self, entries: &[Entry]) -> Parsed<usize> {
        let only = |test: &dyn Fn(&Entry) -> bool| {
            let mut passing = (0..entries.len()).filter(|&k| test(&entries[k]));
            passing.next().filter(|_| passing.next().is_none())
        };
        let is_array = |entry: &Entry| entry.count().is_some_and(|count| count > 1);
        let chosen = only(&is_array)
            .or_else(|| only(&|entry| is_array(entry) && !entry.is_field))
            .or_else(|| only(&|entry| entry.content != Content::Words))
            .or_else(|| only(&|_| true))
            .ok_or_else(|| {
                format!(
                    "it holds several variables: {}. Pick one with FILE:NAME",
                    names(entries.iter())
                )
            })?;
        let name = &entries[chosen].name;
        let others = || {
            entries
                .iter()
                .filter(|entry| entry.name != *name && entry.content != Content::Words)
        };
        if others().next().is_some() {
            self.remarks.warn(format!(
                "{} was read, and not {}; FILE:NAME picks a variable",
                quoted(name),
                names(others())
            ));
        }
        Ok(chosen)
    }
}

fn names<'a>(entries: impl Iterator<Item = &'a Entry>) -> String {
    listed(entries.map(|entry| &entry.name))
}

/// A path into a struct or a group may be written with dots or with slashes.
fn find(entries: &[Entry], name: &str) -> Parsed<usize> {
    let dotted = |name: &str| name.trim_start_matches('/').replace('/', ".");
    let path = dotted(name);
    let exact = entries.iter().position(|entry| entry.name == name);
    if let Some(found) =
        exact.or_else(|| entries.iter().position(|entry| dotted(&entry.name) == path))
    {
        return Ok(found);
    }
    let is_inside = |entry: &&Entry| {
        dotted(&entry.name)
            .strip_prefix(&path)
            .is_some_and(|rest| rest.starts_with(['.', '(', '{']))
    };
    match names(entries.iter().filter(is_inside)) {
        fields if fields.is_empty() => Err(format!(
            "it has no variable {}; it holds {}",
            quoted(name),
            names(entries.iter())
        )),
        fields => Err(format!(
            "it is a struct, a cell array or a group; pick one of {fields}"
        )),
    }
}

pub const OBJECT: &str = "it is an object, such as a table, a string or a datetime; convert it \
                          with table2array, double or cellstr";

/// The rows of a character matrix that is stored by columns.
pub fn lines(letters: &[char], rows: usize) -> Vec<String> {
    let line = |row: usize| {
        letters[row..]
            .iter()
            .step_by(rows)
            .collect::<String>()
            .trim_end()
            .into()
    };
    (0..rows.min(letters.len())).map(line).collect()
}

/// MATLAB and Octave have no plain vectors, so a single column stands for one.
pub fn column_as_vector(shape: Vec<usize>) -> Vec<usize> {
    if let [rows, 1] = shape[..] {
        vec![rows]
    } else {
        shape
    }
}
