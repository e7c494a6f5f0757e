//! Headers made of numbers: pandas' `0,1,2`, wavelengths, years.

use super::dialect::Dialect;
use super::number::Cell;
use super::records::Record;
use super::roles::{has_steps_within, is_monotone};

/// Headings of a column of row labels.
const CORNERS: [&str; 9] = [
    "sample",
    "name",
    "id",
    "label",
    "wavelength",
    "wavenumber",
    "time",
    "country",
    "index",
];
/// A heading lies this many ranges from its column.
const FAR: f64 = 3.0;

#[derive(PartialEq)]
pub enum Verdict {
    Header,
    /// More likely a header than not.
    LikelyHeader,
    /// Data, unless the user knows better.
    Doubtful,
    Data,
}

/// Judges a first `row` of numbers by the rows `below`.
pub fn judge(dialect: &Dialect, row: &Record, below: &[Record]) -> Verdict {
    let value = |text: &str| {
        if let Cell::Number(value) = dialect.cell(text) {
            Some(value)
        } else {
            None
        }
    };
    let column = |j: usize| -> Vec<f64> {
        below
            .iter()
            .filter_map(|row| value(row.cells.get(j)?))
            .collect()
    };
    let corner = &row.cells[0];
    let first = usize::from(value(corner).is_none());
    let filled = row
        .cells
        .iter()
        .rposition(|cell| !cell.is_empty())
        .map_or(0, |at| at + 1)
        .max(first);
    let Some(headings) = row.cells[first..filled]
        .iter()
        .map(|cell| value(cell))
        .collect::<Option<Vec<f64>>>()
    else {
        return Verdict::Data;
    };
    if below.is_empty() || headings.is_empty() || !is_monotone(&headings) {
        return Verdict::Data;
    }
    let is_numbering = row.cells[first..filled]
        .iter()
        .zip(0..)
        .all(|(cell, k)| *cell == k.to_string());
    let is_outside = |margin: f64| {
        let lies_outside = |(j, heading): (usize, &f64)| {
            let (low, high) = column(j + first)
                .iter()
                .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &v| {
                    (low.min(v), high.max(v))
                });
            low < high
                && (*heading < low - margin * (high - low)
                    || *heading > high + margin * (high - low))
        };
        below.len() >= 4 && headings.iter().enumerate().take(200).all(lies_outside)
    };
    let is_decimal = |row: &Record| {
        row.cells[first..]
            .iter()
            .all(|cell| cell.is_empty() || cell.contains(['.', ',', 'e']))
    };
    let alone_whole = !row.cells[first..]
        .iter()
        .any(|cell| cell.contains(['.', ',', 'e']))
        && below.iter().all(is_decimal);
    let is_even = |values: &[f64]| values.len() >= 3 && has_steps_within(values, 1.02);
    let next: Vec<f64> = below[0]
        .cells
        .iter()
        .skip(first)
        .filter_map(|cell| value(cell))
        .collect();
    let alone_even = is_even(&headings) && !is_even(&next);

    if corner.is_empty() {
        let is_only_gap = below.iter().all(|row| !row.cells[0].is_empty());
        let labels = column(0);
        let has_labels = labels.is_empty() || is_monotone(&labels) && labels.len() >= 3;
        return match () {
            _ if is_numbering => Verdict::Header,
            _ if is_only_gap
                && (has_labels && headings.len() > 1
                    || is_outside(FAR) && alone_whole
                    || alone_even) =>
            {
                Verdict::LikelyHeader
            }
            _ => Verdict::Data,
        };
    }
    if first == 1 {
        let is_heading = dialect.cell(corner) == Cell::Text
            && corner.starts_with(char::is_alphabetic)
            && (column(0).len() == below.len() || CORNERS.contains(&&corner.to_lowercase()[..]));
        if is_heading && (headings.len() > 2 || is_numbering || alone_whole && headings.len() > 1) {
            return Verdict::LikelyHeader;
        }
    } else if below.len() >= 3 && is_even(&[&headings[..1], &column(0)].concat()) {
        // The row starts an axis that the others continue.
        return Verdict::Data;
    }
    match headings.len() {
        2.. if is_numbering && alone_whole && first == 0 => Verdict::Header,
        3.. if is_outside(FAR)
            || (is_numbering && is_outside(0.0))
            || (alone_even && alone_whole) =>
        {
            Verdict::LikelyHeader
        }
        2 if is_outside(FAR) && (alone_whole || is_numbering) => Verdict::Doubtful,
        3.. if is_numbering => Verdict::Doubtful,
        5.. if alone_even || alone_whole => Verdict::Doubtful,
        _ => Verdict::Data,
    }
}
