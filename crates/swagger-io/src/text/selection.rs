//! What follows the colon in `FILE:NAME`, for a table.

use crate::error::{Parsed, listed, quoted};

/// The columns that the user named.
pub struct Selection {
    /// In the order given; `None` if columns were only dropped.
    pub picked: Option<Vec<usize>>,
    pub dropped: Vec<usize>,
}

impl Selection {
    /// From `a`, `a,b`, `a..c`, `-a`, and lists of those. A column's own name always wins.
    pub fn parse(names: Option<&[String]>, width: usize, text: &str) -> Parsed<Self> {
        let find = |name: &str| find_column(names, width, name.trim());
        let span = |part: &str| match (find(part), part.split_once("..")) {
            (Err(_), Some((first, last))) => {
                let first = if first.is_empty() { 0 } else { find(first)? };
                let last = if last.is_empty() {
                    width - 1
                } else {
                    find(last)?
                };
                if first > last {
                    return Err(format!("the range {} runs backwards", quoted(part)));
                }
                Ok(first..=last)
            }
            (column, _) => column.map(|j| j..=j),
        };
        let mut selection = Self {
            picked: None,
            dropped: Vec::new(),
        };
        let parts: Vec<&str> = if find(text).is_ok() {
            vec![text]
        } else {
            text.split(',').collect()
        };
        for part in parts {
            match (span(part), part.trim().strip_prefix('-')) {
                (Err(_), Some(rest)) => selection.dropped.extend(span(rest)?),
                (columns, _) => selection.picked.get_or_insert_default().extend(columns?),
            }
        }
        Ok(selection)
    }

    pub fn columns(&self, width: usize) -> Vec<usize> {
        let mut columns = self.picked.clone().unwrap_or_else(|| (0..width).collect());
        columns.retain(|j| !self.dropped.contains(j));
        columns
    }
}

/// The column with this name, or else this number from 1.
pub fn find_column(names: Option<&[String]>, width: usize, wanted: &str) -> Parsed<usize> {
    let matching = |same: fn(&str, &str) -> bool| -> Vec<usize> {
        let names = names.unwrap_or_default().iter().take(width).enumerate();
        names
            .filter(|(_, name)| same(name, wanted))
            .map(|(j, _)| j)
            .collect()
    };
    let mut found = matching(|a, b| a == b);
    if found.is_empty() {
        found = matching(|a, b| a.trim_start_matches('%').eq_ignore_ascii_case(b));
    }
    match (&found[..], wanted.parse::<usize>()) {
        (&[only], _) => Ok(only),
        ([], Ok(number)) if (1..=width).contains(&number) => Ok(number - 1),
        ([], _) => {
            let known = names.map_or(format!("numbered 1 to {width}"), listed);
            Err(format!(
                "it has no column {}; its columns are {known}",
                quoted(wanted)
            ))
        }
        _ => Err(format!(
            "several columns are called {}; pick one by its number",
            quoted(wanted)
        )),
    }
}
