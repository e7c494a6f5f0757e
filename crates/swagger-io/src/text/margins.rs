//! What instruments write above and below a table.

use super::dialect::Dialect;
use super::dress::is_spreadsheet_error;
use super::number::{Cell, number};
use super::records::Record;
use super::summary::is_summary;
use crate::error::{Parsed, quoted};
use crate::remarks::Remarks;

/// The lines in which a footer is looked for, and in which a table's start is.
const TAIL: usize = 200;
const HEAD: usize = 20_000;
const UNITS: [&str; 30] = [
    "", "-", "1", "%", "s", "ms", "us", "µs", "ns", "min", "h", "second", "v", "mv", "volt", "ma",
    "hz", "khz", "mhz", "db", "dbm", "m", "cm", "mm", "nm", "kg", "°c", "pa", "counts", "a.u.",
];

/// Whether a row gives the units of the row above.
pub fn is_units(row: &Record) -> bool {
    let is_unit =
        |cell: &str| UNITS.contains(&&cell.to_lowercase()[..]) || cell.starts_with(['(', '[']);
    row.cells.iter().all(|cell| is_unit(cell))
        && row
            .cells
            .iter()
            .any(|cell| cell.contains(char::is_alphabetic))
}

fn has_number(dialect: &Dialect, row: &Record) -> bool {
    row.cells.iter().any(|cell| dialect.is_numeral(cell))
}

/// Whether a row starts with a word, and not with a number, a date or a spreadsheet's error.
fn starts_with_word(dialect: &Dialect, row: &Record) -> bool {
    let first = &row.cells[0];
    dialect.cell(first) == Cell::Text
        && !first
            .trim_start_matches(['-', '+', '<', '.'])
            .starts_with(|c: char| c.is_ascii_digit())
        && !is_spreadsheet_error(first)
}

/// How many of the first `rows` are settings, such as `Sample Interval,1e-3`, and the titles among them.
pub fn preamble(dialect: &Dialect, rows: &[Record]) -> usize {
    let is_data = |row: &Record| !starts_with_word(dialect, row) && has_number(dialect, row);
    let Some(first) = rows.iter().position(|row| is_data(row) && !is_units(row)) else {
        return 0;
    };
    let is_setting = |row: &Record| {
        (has_number(dialect, row) && !is_units(row))
            || row.cells[0].contains([':', '='])
                && row.cells[0].contains(|c: char| c.is_ascii_digit())
    };
    let Some(last) = rows[..first].iter().rposition(is_setting) else {
        return 0;
    };
    let width = rows[first].cells.len();
    let count = rows[..first].iter().filter(|row| is_setting(row)).count();
    // Labels may begin with letters in some rows and with digits in others.
    let is_labelled = dialect.cell(&rows[first].cells[0]) == Cell::Text;
    let is_apart = last + 1 < first
        || rows[last].line + 1 < rows[first].line
        || rows[last].cells.len() != width;
    let mostly_data = rows.len() - first >= 3
        && 2 * rows[first..].iter().filter(|row| is_data(row)).count() > rows.len() - first;
    let is_plain = is_apart || (!is_labelled && count > 1 && width <= 2);
    if is_plain
        && mostly_data
        && rows[..=last].iter().all(|row| {
            starts_with_word(dialect, row) || !has_number(dialect, row) && row.cells[0].is_empty()
        })
    {
        last + 1
    } else {
        0
    }
}

/// Cuts off the lines of words that end a table whose rows are like `typical`, and refuses a row of totals.
pub fn cut_footer(
    dialect: &mut Dialect,
    typical: &Record,
    skipped: usize,
    remarks: &mut Remarks,
) -> Parsed<()> {
    let tail = dialect.tail(TAIL);
    let last_line = tail.records().last().map_or(0, |row| row.line);
    let rows: Vec<Record> = tail.content().collect();
    let width = typical.cells.len();
    let is_labelled = starts_with_word(dialect, typical);
    let is_text = |row: &&Record| {
        starts_with_word(dialect, row)
            && (!is_labelled || (row.cells.len() != width && !has_number(dialect, row)))
    };
    let start = rows.len() - rows.iter().rev().take_while(is_text).count();
    let mut footer = &rows[start..];
    if let (Some(above), Some(first)) = (start.checked_sub(1), footer.first()) {
        // A lone word under one column may as well be a damaged value, and a row of numbers may have lost its time.
        let is_apart = rows[above].line + 1 < first.line;
        let is_sentence = first.cells[0].contains([' ', ':', '=', '>', '[', '*'])
            || first.cells[0].eq_ignore_ascii_case("end");
        let is_like_a_row = |row: &Record| {
            row.cells.len() == width
                && row
                    .cells
                    .iter()
                    .zip(&typical.cells)
                    .skip(1)
                    .all(|(a, b)| dialect.is_numeral(a) == dialect.is_numeral(b))
        };
        if is_apart || !footer.iter().any(is_like_a_row) || (width == 1 && is_sentence) {
            let has_numbers = footer.iter().any(|row| has_number(dialect, row)) || width == 1;
            remarks.add(
                format!(
                    "the lines from {} on were skipped as a footer: {}",
                    first.line,
                    quoted(&first.shown())
                ),
                has_numbers,
            );
            dialect.end_before(&tail, first.line);
        } else {
            footer = &[];
        }
    }
    let label = |row: &Record| {
        let (j, label) = row
            .cells
            .iter()
            .enumerate()
            .find(|(_, cell)| dialect.cell(cell) == Cell::Text)?;
        // A word that recurs is a category.
        let uses = rows
            .iter()
            .filter(|other| other.line >= typical.line && other.cells.get(j) == Some(label))
            .count();
        (is_summary(label) && uses == 1).then(|| (row.line, label.to_string()))
    };
    let summaries = rows[..rows.len() - footer.len()]
        .iter()
        .rev()
        .take_while(|row| has_number(dialect, row));
    match summaries.map_while(label).last() {
        Some((line, label)) if line > typical.line => Err(format!(
            "line {line} is labelled {}, which looks like a summary; --skip-footer {} leaves it \
             out",
            quoted(&label),
            last_line + 1 - line + skipped
        )),
        _ => Ok(()),
    }
}

/// The lines above and below the longest run of lines with equally many numbers, if most such lines are in it.
pub fn around_longest_run(text: &str) -> Option<(usize, usize)> {
    let numbers = |line: &str| {
        line.split([',', ';', '\t', ' ', '|'])
            .filter(|word| number(word.trim_matches('"'), false).is_some())
            .count()
    };
    let counts: Vec<usize> = text.lines().take(HEAD).map(numbers).collect();
    let mut start = 0;
    let mut best = 0..0;
    for run in counts.chunk_by(|a, b| a == b) {
        if run[0] > 0 && run.len() > best.len() {
            best = start..start + run.len();
        }
        start += run.len();
    }
    let count = *counts.get(best.start).filter(|_| best.len() >= 3)?;
    let alike = counts.iter().filter(|&&other| other == count).count();
    let below = if best.end == HEAD {
        let tail: Vec<&str> = text.lines().rev().take(TAIL).collect();
        tail.iter()
            .rposition(|line| numbers(line) != count)
            .map_or(0, |at| at + 1)
    } else {
        counts.len() - best.end
    };
    (4 * best.len() >= 3 * alike && (best.end == HEAD || counts.len() < HEAD))
        .then_some((best.start, below))
}
