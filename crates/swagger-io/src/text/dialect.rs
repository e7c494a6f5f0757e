//! Finds a text's delimiter and decimal mark.

use super::number::{Cell, cell, number};
use super::options::Options;
use super::records::{Marked, Record, Records};
use crate::error::{Parsed, quoted};
use crate::remarks::Remarks;

/// The rows from which a file's layout is judged.
pub const SAMPLE: usize = 400;

#[derive(Clone, Copy)]
pub struct Dialect<'a> {
    text: &'a str,
    lines_before: usize,
    pub delimiter: u8,
    decimal_comma: bool,
    marked: Marked,
}

impl<'a> Dialect<'a> {
    pub fn records(&self) -> Records<'a> {
        Records::new(self.text, self.lines_before, self.delimiter, self.marked)
    }

    pub fn content(&self) -> impl Iterator<Item = Record<'a>> + use<'a> {
        self.records().filter(Record::is_content)
    }

    /// The first rows, but fewer if they are wide.
    pub fn sample(&self) -> Vec<Record<'a>> {
        let mut cells_seen = 0;
        let within_budget = |row: &Record| {
            cells_seen += row.cells.len().min(10_000);
            cells_seen < 200_000
        };
        self.content()
            .take(SAMPLE)
            .take_while(within_budget)
            .collect()
    }

    /// The text from this offset on.
    fn after(&self, offset: usize) -> Self {
        let skipped = memchr::memchr_iter(b'\n', &self.text.as_bytes()[..offset]).count();
        Self {
            text: &self.text[offset..],
            lines_before: self.lines_before + skipped,
            ..*self
        }
    }

    pub fn starting_at(&self, line: usize) -> Self {
        let skipped = self
            .text
            .split_inclusive('\n')
            .take(line.saturating_sub(self.lines_before + 1));
        self.after(skipped.map(str::len).sum())
    }

    /// The last `count` lines, but fewer if they are long.
    pub fn tail(&self, count: usize) -> Self {
        let mut len = 0;
        for line in self.text.split_inclusive('\n').rev().take(count) {
            len += if len < 1 << 18 { line.len() } else { break };
        }
        self.after(self.text.len() - len)
    }

    /// Drops the text from this `line` of its `tail` on.
    pub fn end_before(&mut self, tail: &Self, line: usize) {
        self.text = &self.text[..self.text.len() - tail.starting_at(line).text.len()];
    }

    /// Whole lines of about this many bytes together. There is one piece if a cell in quotes may span lines.
    pub fn pieces(&self, size: usize) -> Vec<Self> {
        let bytes = self.text.as_bytes();
        let mut is_open = false;
        let mut leaves_open = |at: usize| {
            is_open ^= bytes[at] == b'"';
            is_open && bytes[at] == b'\n'
        };
        if memchr::memchr(b'"', bytes).is_some()
            && memchr::memchr2_iter(b'"', b'\n', bytes).any(&mut leaves_open)
        {
            return vec![*self];
        }
        let mut pieces = Vec::new();
        let mut rest = *self;
        while let Some(at) = rest
            .text
            .as_bytes()
            .get(size..)
            .and_then(|far| memchr::memchr(b'\n', far))
        {
            pieces.push(Self {
                text: &rest.text[..=size + at],
                ..rest
            });
            rest = rest.after(size + at + 1);
        }
        pieces.push(rest);
        pieces
    }

    /// Whether a cell is a number in digits, and not a word such as `true`.
    pub fn is_numeral(&self, text: &str) -> bool {
        matches!(self.cell(text), Cell::Number(_)) && !text.starts_with(char::is_alphabetic)
    }

    /// Whether a comment looks like a row of a table of this width.
    pub fn hides_a_row(&self, row: &Record, width: usize) -> bool {
        let Some((first, others)) = row.cells.split_first().filter(|_| row.cells.len() == width)
        else {
            return false;
        };
        let is_first_a_value = self.is_numeral(first)
            || (row.is_tight
                && (width > 1
                    || !first.contains(|c: char| c.is_lowercase() || " -=*".contains(c))));
        let has_values = others.iter().any(|cell| self.is_numeral(cell))
            || (width == 1 && row.shown().len() > 1 && !row.mark.starts_with('`'));
        (is_first_a_value || first.starts_with(|c: char| c.is_ascii_digit())) && has_values
    }

    #[inline]
    pub fn cell(&self, text: &str) -> Cell {
        cell(text, self.decimal_comma)
    }

    /// The delimiter alone, for files of labels or indices.
    pub fn of_cells(text: &'a str, options: &Options, marked: Marked) -> Parsed<Self> {
        let footer: usize = text
            .split_inclusive('\n')
            .rev()
            .take(options.skip_footer)
            .map(str::len)
            .sum();
        let text = &text[..text.len() - footer];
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
            marked,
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
    pub fn of_numbers(text: &'a str, options: &Options, remarks: &mut Remarks) -> Parsed<Self> {
        let mut dialect = Self::of_cells(text, options, Marked::Row)?;
        if !dialect.has_labelled_rows() {
            dialect.marked = Marked::Comment;
        }
        if dialect.delimiter == b','
            && options.delimiter.is_none()
            && options.decimal_comma.is_none()
            && dialect.commas_are_decimal()?
        {
            (dialect.delimiter, dialect.decimal_comma) = (b';', true);
            remarks.note(
                "it was read as one column with decimal commas; --decimal point reads two columns",
            );
            return Ok(dialect);
        }
        dialect.decimal_comma = options
            .decimal_comma
            .map_or_else(|| dialect.detect_decimal_comma(remarks), Ok)?;
        Ok(dialect)
    }

    /// Whether most rows start with a word, so that `%Fe` may be one too.
    fn has_labelled_rows(&self) -> bool {
        let rows: Vec<Record> = self.content().take(20).collect();
        let is_label = |row: &&Record| {
            row.cells.len() > 1
                && row.cells[0].starts_with(|c: char| c.is_alphabetic() || "%#".contains(c))
        };
        let last = self.tail(2).content().last();
        2 * rows.iter().filter(is_label).count() > rows.len()
            && last.iter().any(|row| is_label(&row))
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
                "line {line}: {} may be one number or two; settle it with --decimal comma or \
                 --decimal point",
                quoted(&text)
            )),
        }
    }

    fn detect_decimal_comma(&self, remarks: &mut Remarks) -> Parsed<bool> {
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
                    "line {line}: the comma in {} may mark decimals or thousands; settle it with \
                     --decimal comma or --decimal point",
                    quoted(&text)
                ))
            }
            Some((_, text)) => {
                if self.text.contains(';') {
                    remarks.note(format!(
                        "the mark in {} was read as decimal, not as thousands; --decimal settles \
                         it",
                        quoted(&text)
                    ));
                }
                Ok(text.contains(','))
            }
        }
    }
}
