//! Finds a text's delimiter and decimal mark.

use super::number::{Cell, cell, number};
use super::options::Options;
use super::records::{Record, Records};
use crate::error::{Parsed, quoted};

/// The rows from which a file's layout is judged.
pub const SAMPLE: usize = 400;

pub struct Dialect<'a> {
    text: &'a str,
    lines_before: usize,
    delimiter: u8,
    pub decimal_comma: bool,
}

impl<'a> Dialect<'a> {
    pub fn records(&self) -> Records<'a> {
        Records::new(self.text, self.lines_before, self.delimiter)
    }

    pub fn content(&self) -> impl Iterator<Item = Record<'a>> + use<'a> {
        self.records().filter(Record::is_content)
    }

    pub fn cell(&self, text: &str) -> Cell {
        cell(text, self.decimal_comma)
    }

    /// The delimiter alone, for files of labels or indices.
    pub fn of_cells(text: &'a str, options: &Options) -> Parsed<Self> {
        let skipped: usize = text
            .split_inclusive('\n')
            .take(options.skip_rows)
            .map(str::len)
            .sum();
        let mut dialect = Self {
            text: &text[skipped..],
            lines_before: text[..skipped].matches('\n').count(),
            delimiter: b',',
            decimal_comma: false,
        };
        let (first, rest) = dialect.text.split_once('\n').unwrap_or_default();
        let declared = match first.trim_matches('"').as_bytes() {
            [b's', b'e', b'p', b'=', delimiter] => Some(char::from(*delimiter)),
            _ => None,
        };
        if declared.is_some() {
            (dialect.text, dialect.lines_before) = (rest, dialect.lines_before + 1);
        }
        dialect.delimiter = match options.delimiter.or(declared) {
            Some(delimiter) if delimiter.is_ascii() && !"\"\n".contains(delimiter) => {
                delimiter as u8
            }
            Some(delimiter) => return Err(format!("{delimiter:?} cannot be a delimiter")),
            None => dialect.best_delimiter(options),
        };
        Ok(dialect)
    }

    /// The delimiter and the decimal mark.
    pub fn of_numbers(text: &'a str, options: &Options, notes: &mut Vec<String>) -> Parsed<Self> {
        let mut dialect = Self::of_cells(text, options)?;
        if dialect.delimiter == b','
            && options.delimiter.is_none()
            && options.decimal_comma.is_none()
            && dialect.commas_are_decimal()?
        {
            (dialect.delimiter, dialect.decimal_comma) = (b';', true);
            notes.push(
                "it was read as one column with decimal commas; --decimal point reads two columns"
                    .into(),
            );
            return Ok(dialect);
        }
        dialect.decimal_comma = options
            .decimal_comma
            .map_or_else(|| dialect.detect_decimal_comma(notes), Ok)?;
        Ok(dialect)
    }

    /// The delimiter that leaves the fewest cells that are not numbers; of equals, the least common in other roles.
    fn best_delimiter(&self, options: &Options) -> u8 {
        let mut best = (b';', f64::NEG_INFINITY);
        for delimiter in *b"\t;|, " {
            let mut seen = 0;
            let within_budget = |record: &Record| {
                seen += record
                    .cells
                    .iter()
                    .map(|cell| cell.len())
                    .sum::<usize>()
                    .min(20_000);
                seen < 400_000
            };
            let rows: Vec<Record> = Self { delimiter, ..*self }
                .content()
                .take(SAMPLE)
                .take_while(within_budget)
                .collect();
            let rows = &rows[rows.len() / 2..];
            let is_number =
                |text: &str| cell(text, false) != Cell::Text || number(text, true).is_some();
            let cells = || {
                rows.iter()
                    .flat_map(|row| row.cells.iter().take(200))
                    .filter(|cell| !cell.is_empty())
            };
            let splits =
                2 * rows.iter().filter(|row| row.cells.len() > 1).count() >= rows.len().max(1);
            let share = cells().filter(|cell| is_number(cell)).count() as f64
                / cells().count().max(1) as f64;
            let usable = match delimiter {
                // A comma beside a rarer delimiter is a decimal mark or part of a name.
                b',' => options.decimal_comma != Some(true) && best.1 <= 0.0,
                // Spaces also occur inside dates and words, so they need a table that nothing else explains.
                b' ' => {
                    share > 0.0
                        && (best.1 <= 0.0
                            || (best.0 == b'\t' && share == 1.0)
                            || self.commas_lie_within_numbers(rows))
                }
                _ => true,
            };
            if splits && usable && share > best.1 {
                best = (delimiter, share);
            }
        }
        best.0
    }

    /// Whether rows split at spaces look like `1,5  2,25`.
    fn commas_lie_within_numbers(&self, rows: &[Record]) -> bool {
        let within = |cell: &str| {
            !cell.contains(',')
                || (number(cell, true).is_some() && !cell.ends_with(',') && !cell.starts_with(','))
        };
        rows.iter()
            .flat_map(|row| &row.cells)
            .all(|cell| within(cell))
    }

    /// Rows such as `1,5` may be one number or two.
    fn commas_are_decimal(&self) -> Parsed<bool> {
        let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let mut above = None;
        let mut example = None;
        let mut surely_decimal = false;
        for row in self.content() {
            let joined = row.cells.join(",");
            if example.is_none()
                && row
                    .cells
                    .iter()
                    .all(|text| matches!(cell(text, false), Cell::Text | Cell::Empty))
            {
                above = Some(row.cells.len());
                continue;
            }
            match &row.cells[..] {
                [whole] if cell(whole, true) != Cell::Text => surely_decimal = true,
                [whole, fraction]
                    if !joined.contains('.')
                        && !whole.is_empty()
                        && !fraction.is_empty()
                        && number(&joined, true).is_some() =>
                {
                    surely_decimal |= whole == "-0"
                        || (fraction.len() > 1 && fraction.starts_with('0'))
                        || !digits(fraction);
                    example.get_or_insert((row.line, joined));
                }
                _ => return Ok(false),
            }
        }
        // A space after the comma is never part of a number.
        match example.filter(|_| {
            above.is_none_or(|cells| cells == 1)
                && !self
                    .text
                    .lines()
                    .last()
                    .is_some_and(|line| line.contains(", "))
        }) {
            None => Ok(false),
            Some(_) if surely_decimal || above.is_some() => Ok(true),
            Some((line, text)) => Err(format!(
                "line {line}: {} may be one number or two; settle it with --decimal comma or --decimal point",
                quoted(&text)
            )),
        }
    }

    fn detect_decimal_comma(&self, notes: &mut Vec<String>) -> Parsed<bool> {
        if self.delimiter != b';'
            && (!self.text.contains(',') || (self.delimiter == b',' && !self.text.contains('"')))
        {
            return Ok(false);
        }
        let mut for_point = 0;
        let mut for_comma = 0;
        let mut either = None;
        for row in self.content() {
            for text in row.cells.iter().filter(|text| text.contains(['.', ','])) {
                match (number(text, false), number(text, true)) {
                    (Some(_), None) => for_point += 1,
                    (None, Some(_)) => for_comma += 1,
                    (Some(_), Some(_)) if either.is_none() || text.contains(',') => {
                        either = Some((row.line, text.to_string()))
                    }
                    _ => {}
                }
            }
            if for_point + for_comma > SAMPLE {
                break;
            }
        }
        match either.filter(|_| for_point + for_comma == 0) {
            None => Ok(for_comma > for_point),
            Some((line, text))
                if text.contains(',') && !(self.delimiter == b';' && self.text.contains(';')) =>
            {
                Err(format!(
                    "line {line}: the comma in {} may mark decimals or thousands; settle it with --decimal comma or --decimal point",
                    quoted(&text)
                ))
            }
            Some((_, text)) => {
                if self.text.contains(';') {
                    notes.push(format!(
                        "the mark in {} was read as decimal, not as thousands; --decimal settles it",
                        quoted(&text)
                    ));
                }
                Ok(text.contains(','))
            }
        }
    }
}
