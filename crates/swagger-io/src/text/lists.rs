//! Text that is not a table of numbers: labels, and rows of indices.

use super::dialect::Dialect;
use super::options::Options;
use super::records::{Marked, Record};
use super::selection::find_column;
use crate::error::{Parsed, quoted};
use crate::remarks::Remarks;

fn filled(row: &Record) -> Vec<String> {
    row.cells
        .iter()
        .filter(|cell| !cell.is_empty())
        .map(|cell| cell.to_string())
        .collect()
}

/// Words have no type that would give a header away, so the expected `count` decides what is one.
pub fn labels(
    text: &str,
    wanted: Option<&str>,
    count: usize,
    options: &Options,
    remarks: &mut Remarks,
) -> Parsed<Vec<String>> {
    let rows: Vec<Record> = Dialect::of_cells(text, options, Marked::Word)?
        .content()
        .collect();
    let Some(last) = rows.last() else {
        return Ok(Vec::new());
    };
    let in_a_row = rows.len() < count && wanted.is_none() && rows.len() <= 2;
    let above = match options.header {
        _ if in_a_row => rows.len() - 1,
        Some(header) => usize::from(header),
        None => rows.len().saturating_sub(count),
    };
    let (heading, body) = rows.split_at(above);
    let width = last
        .cells
        .iter()
        .rposition(|cell| !cell.is_empty())
        .map_or(1, |at| at + 1);
    let names: Option<Vec<String>> = heading
        .last()
        .map(|row| row.cells.iter().map(|cell| cell.to_string()).collect());
    let column = match wanted {
        Some(wanted) => find_column(names.as_deref(), last.cells.len(), wanted)?,
        None => width - 1,
    };
    let mut labels = Vec::new();
    if in_a_row {
        labels = filled(last);
        if let [spaced] = &labels[..] {
            labels = spaced.split_whitespace().map(String::from).collect();
        }
    } else {
        let distinct = body
            .iter()
            .map(|row| &row.cells[0])
            .collect::<std::collections::HashSet<_>>()
            .len()
            == body.len();
        match width {
            _ if wanted.is_some() || width == 1 => {}
            2 if distinct => {
                remarks.note("its first column was set aside as the names of the rows")
            }
            _ => {
                return Err(format!(
                    "it has {width} columns; pick the labels with FILE:NAME"
                ));
            }
        }
        for row in body {
            let label = row.cells.get(column).filter(|cell| !cell.is_empty());
            labels.push(
                label
                    .ok_or(format!("line {} has no label", row.line))?
                    .to_string(),
            );
        }
    }
    // A supposed heading that is a number, or recurs as a label, is more likely one label too many.
    let is_label = |row: &Record| {
        row.cells.get(column).is_some_and(|cell| {
            labels.iter().any(|label| label == cell) || cell.parse::<f64>().is_ok()
        })
    };
    let unnamed_index = |row: &Record| width == 2 && row.cells[0].is_empty();
    if !in_a_row
        && options.header.is_none()
        && (above > 5
            || heading
                .iter()
                .any(|row| is_label(row) && !unnamed_index(row)))
    {
        return Err(format!(
            "it holds {} labels, but {count} are needed; if the first is a header, give --header \
             yes",
            rows.len()
        ));
    }
    for row in heading {
        remarks.note(format!(
            "line {} was read as a heading: {}",
            row.line,
            quoted(&row.shown())
        ));
    }
    Ok(labels)
}

pub fn ragged_rows(text: &str, options: &Options) -> Parsed<Vec<(usize, Vec<String>)>> {
    let dialect = Dialect::of_cells(text, options, Marked::Word)?;
    let cells = |row: &Record| -> Vec<String> {
        let cells = filled(row);
        // Short rows can outvote the delimiter, so a lone cell of several numbers is split again.
        let parts: Vec<&str> = cells
            .iter()
            .flat_map(|cell| cell.split([',', ';', ' ', '\t']))
            .filter(|part| !part.is_empty())
            .collect();
        let numeric = cells.len() == 1 && parts.iter().all(|part| part.parse::<f64>().is_ok());
        if numeric {
            parts.into_iter().map(String::from).collect()
        } else {
            cells
        }
    };
    Ok(dialect
        .content()
        .skip(usize::from(options.header == Some(true)))
        .map(|row| (row.line, cells(&row)))
        .collect())
}
