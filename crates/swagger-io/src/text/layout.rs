//! Finds where a table starts and ends, and its header.

use super::dialect::Dialect;
use super::dress::dress;
use super::margins::{cut_footer, is_units, preamble};
use super::number::Cell;
use super::numeric_header::{Verdict, judge};
use super::options::Options;
use super::records::Record;
use crate::error::{Parsed, quoted};
use crate::remarks::Remarks;

pub struct Layout {
    pub width: usize,
    pub first_line: usize,
    pub names: Option<Vec<String>>,
}

/// The first rows of a table, and what its later ones are like.
struct Sample<'a> {
    dialect: &'a Dialect<'a>,
    rows: &'a [Record<'a>],
    /// The later half of the rows that hold numbers.
    body: Vec<&'a Record<'a>>,
    width: usize,
    numeric_columns: Vec<usize>,
}

impl Layout {
    /// Also cuts a footer off the `dialect`'s text.
    pub fn find(dialect: &mut Dialect, options: &Options, remarks: &mut Remarks) -> Parsed<Self> {
        let whole = *dialect;
        let mut rows = whole.sample();
        let settings = if options.header.is_none() {
            preamble(&whole, &rows)
        } else {
            0
        };
        if let [first, ..] = &rows[..settings] {
            remarks.warn(format!(
                "lines {} to {} were skipped as a preamble, which starts {}",
                first.line,
                rows[settings - 1].line,
                quoted(&first.shown())
            ));
        }
        rows.drain(..settings);
        let sample = Sample::new(&whole, &rows)?;
        let commented = sample
            .commented_header(rows[0].line)
            .filter(|_| options.header != Some(false));
        let count = match options.header {
            Some(true) if commented.is_some() && !sample.is_heading(0)? => 0,
            Some(header) => usize::from(header),
            None => sample.count_headings()?,
        };
        let first = rows.get(count).ok_or_else(|| no_numbers(&rows))?;
        let commented = if count == 0 {
            commented
        } else {
            sample.commented_header(first.line)
        };
        let header = sample.header(count).or(commented.as_ref());
        for row in rows[..count]
            .iter()
            .filter(|row| header.is_none_or(|header| header.line != row.line))
        {
            let has_numbers = row.cells.iter().any(|cell| whole.is_numeral(cell));
            let role = if is_units(row) { "units" } else { "a title" };
            remarks.add(
                format!(
                    "line {} was skipped as {role}: {}",
                    row.line,
                    quoted(&row.shown())
                ),
                has_numbers,
            );
        }
        if options.header.is_none() {
            sample.remark_on_doubts(header, count, remarks);
        }
        // A comment just above the first row is no part of the body, but may be a row all the same.
        let above = whole
            .records()
            .take_while(|row| row.line < first.line)
            .last();
        if let Some(row) = above.filter(|row| {
            row.is_comment
                && whole.hides_a_row(row, sample.width)
                && header.is_some_and(|header| header.line < row.line)
        }) {
            remarks.warn(format!(
                "line {} was skipped as a comment: {}",
                row.line,
                quoted(&row.shown())
            ));
        }
        cut_footer(
            dialect,
            sample.typical_row(first),
            options.skip_footer,
            remarks,
        )?;
        Ok(Self {
            width: sample.width,
            first_line: first.line,
            names: header.map(|row| sample.names(row)),
        })
    }
}

fn no_numbers(rows: &[Record]) -> String {
    let cells = rows
        .iter()
        .rev()
        .flat_map(|row| row.cells.iter().map(move |cell| (row.line, cell)));
    let dressed = cells.take(100).find_map(|(line, cell)| {
        Some(format!(
            "line {line}: {} is {}; only plain, real numbers are read",
            quoted(cell),
            dress(cell)?
        ))
    });
    dressed.unwrap_or(
        "it holds no numbers; if its columns were split wrongly, give --delimiter or --decimal"
            .into(),
    )
}

fn filled(row: &Record) -> usize {
    row.cells.iter().filter(|cell| !cell.is_empty()).count()
}

/// Whether a cell that is not a number holds a decimal fraction or a spreadsheet's error.
fn resembles_a_number(text: &str) -> bool {
    let is_fraction =
        |run: &[u8]| run[0].is_ascii_digit() && b".,".contains(&run[1]) && run[2].is_ascii_digit();
    text.as_bytes().windows(3).any(is_fraction) || text.starts_with('#')
}

impl<'a> Sample<'a> {
    fn new(dialect: &'a Dialect<'a>, rows: &'a [Record<'a>]) -> Parsed<Self> {
        let is_value = |text: &str| matches!(dialect.cell(text), Cell::Number(_) | Cell::Missing);
        let mut body: Vec<&Record> = rows
            .iter()
            .filter(|row| row.cells.iter().any(|cell| is_value(cell)))
            .collect();
        body.drain(..body.len() / 2);
        let votes = |width: &usize| body.iter().filter(|row| row.cells.len() == *width).count();
        let width = body
            .iter()
            .map(|row| row.cells.len())
            .max_by_key(votes)
            .ok_or_else(|| no_numbers(rows))?;
        body.retain(|row| row.cells.len() == width);
        let is_numeric = |j: &usize| {
            let kinds = || body.iter().map(|row| dialect.cell(&row.cells[*j]));
            kinds().any(|kind| matches!(kind, Cell::Number(_)))
                || (kinds().any(|kind| kind == Cell::Missing)
                    && kinds().all(|kind| kind != Cell::Text))
        };
        let numeric_columns = (0..width).filter(is_numeric).collect();
        Ok(Self {
            dialect,
            rows,
            body,
            width,
            numeric_columns,
        })
    }

    fn typical_row(&self, first: &'a Record<'a>) -> &Record<'a> {
        if first.cells.len() == self.width {
            first
        } else {
            self.body[0]
        }
    }

    /// Whether the row above is a full header, so that this one is more likely damaged data than another heading.
    fn follows_header(&self, position: usize) -> bool {
        let above = position.checked_sub(1).map(|above| &self.rows[above]);
        above.is_some_and(|above| {
            above.cells.len() == self.width
                && above.cells.iter().skip(1).all(|cell| !cell.is_empty())
        })
    }

    /// A row's cells in the numeric columns. Names such as `Na`, `true` and `95%` count as text in a row of names.
    fn kinds(&self, position: usize) -> Vec<(&str, Cell)> {
        let row = &self.rows[position];
        let cells = || {
            self.numeric_columns
                .iter()
                .filter_map(|&j| Some((j, &row.cells.get(j)?[..])))
        };
        let is_worded = |text: &str| text.starts_with(char::is_alphabetic) || text.ends_with('%');
        let may_be_names = !self.follows_header(position)
            && cells().all(|(_, text)| is_worded(text) || !self.dialect.is_numeral(text));
        let has_text = cells().any(|(_, text)| self.dialect.cell(text) == Cell::Text);
        let kind = |(j, text): (usize, &'a str)| {
            let is_unlike_column = || {
                !self
                    .body
                    .iter()
                    .any(|other| other.line != row.line && is_worded(&other.cells[j]))
            };
            match self.dialect.cell(text) {
                Cell::Missing if may_be_names && (has_text || text == "Na") => (text, Cell::Text),
                Cell::Number(value)
                    if may_be_names
                        && (has_text
                            || (value.is_finite()
                                && self.rows.len() > position + 1
                                && is_unlike_column())) =>
                {
                    (text, Cell::Text)
                }
                kind => (text, kind),
            }
        };
        cells().map(kind).collect()
    }

    fn verdict(&self, position: usize) -> Verdict {
        let row = &self.rows[position];
        let is_numbering = row
            .cells
            .iter()
            .skip(usize::from(row.cells[0].is_empty()))
            .zip(0..)
            .all(|(cell, k)| *cell == k.to_string());
        if row.cells.len() != self.width || (self.follows_header(position) && !is_numbering) {
            return Verdict::Data;
        }
        match judge(self.dialect, row, &self.rows[position + 1..]) {
            Verdict::LikelyHeader | Verdict::Doubtful if self.follows_header(position) => {
                Verdict::Data
            }
            verdict => verdict,
        }
    }

    fn is_heading(&self, position: usize) -> Parsed<bool> {
        let row = &self.rows[position];
        let width = self.width;
        let is_text = |text: &str| self.dialect.cell(text) == Cell::Text;
        if filled(row) == 0 {
            return Ok(self
                .rows
                .get(position + 1)
                .is_some_and(|next| is_text(&next.cells[0])));
        }
        let kinds = self.kinds(position);
        let numbers = kinds
            .iter()
            .filter(|(_, kind)| matches!(kind, Cell::Number(_) | Cell::Missing))
            .count();
        let text = kinds
            .iter()
            .find(|(_, kind)| *kind == Cell::Text)
            .map(|(text, _)| *text);
        let gives_units = self.follows_header(position) && is_units(row) && text.is_some();
        if gives_units
            || matches!(
                self.verdict(position),
                Verdict::Header | Verdict::LikelyHeader
            )
        {
            return Ok(true);
        }
        // A first row of data with a missing or damaged value must not pass for a second heading.
        let is_dated = width > 1 && row.cells[0].starts_with(|c: char| c.is_ascii_digit());
        let follows_header =
            self.follows_header(position) && (width > 1 || text.is_some_and(resembles_a_number));
        let is_damaged = text.map_or(width > 1, |text| numbers > 0 || resembles_a_number(text));
        let is_error = text.is_some_and(super::dress::is_spreadsheet_error);
        if row.cells.len() == width
            && is_damaged
            && (follows_header || is_error || (is_dated && text.is_none()))
        {
            return Ok(false);
        }
        let has_text = text.is_some() || row.cells.iter().any(|cell| is_text(cell));
        let is_words = numbers == 0 && (text.is_some() || filled(row) < width);
        match text {
            _ if has_text && (is_words || row.cells.len() != width) => Ok(true),
            Some(_) if filled(row) < width && width > 2 && is_text(&row.cells[0]) => Ok(true),
            Some(text) => Err(format!(
                "line {0}: {1} is not a number; if the line is a header give --header yes, and if \
                 it is a title --skip-rows {0}",
                row.line,
                quoted(text),
            )),
            None => Ok(false),
        }
    }

    fn count_headings(&self) -> Parsed<usize> {
        let mut count = 0;
        while count < self.rows.len() && self.is_heading(count)? {
            count += 1;
        }
        Ok(count)
    }

    /// Whether rows end with a delimiter, which the header may lack.
    fn has_trailing_delimiter(&self) -> bool {
        self.body
            .iter()
            .all(|row| row.cells[self.width - 1].is_empty())
    }

    /// Whether the first column holds R's row names, whose heading it leaves out.
    fn has_row_names(&self, count: usize) -> bool {
        let rows = &self.rows[count..];
        let numbers: Option<Vec<u64>> = rows.iter().map(|row| row.cells[0].parse().ok()).collect();
        let Some(numbers) = numbers else {
            return self.width > 2 && self.numeric_columns.first() != Some(&0);
        };
        let is_quoted = rows.iter().all(|row| row.has_quotes);
        let counts = numbers.iter().copied().eq(1..=rows.len() as u64);
        is_quoted
            || counts
            || (self.width > 2 && numbers.len() > 2 && numbers.is_sorted_by(|a, b| a < b))
    }

    /// The row of names among the first `count`.
    fn header(&self, count: usize) -> Option<&'a Record<'a>> {
        let width = self.width;
        let headings = &self.rows[..count];
        let is_full = |row: &&Record| row.cells.len() == width && 2 * filled(row) >= width;
        let lacks_one =
            |row: &&Record| row.cells.len() + 1 == width && filled(row) + 1 == width && width > 1;
        // Below the names there may be a row of units.
        if let [.., names, units] = headings
            && is_full(&names)
            && names.line + 1 == units.line
            && units.cells.len() == width
            && (is_units(units) || (width > 2 && is_full(&units)))
        {
            return Some(names);
        }
        let last = headings.last();
        last.filter(is_full).or(last
            .filter(lacks_one)
            .filter(|_| self.has_trailing_delimiter() || self.has_row_names(count)))
    }

    /// NumPy writes its header as a comment, and a first name such as `%Fe` looks like one.
    fn commented_header(&self, first_line: usize) -> Option<Record<'a>> {
        let mut row = self
            .dialect
            .records()
            .take_while(|row| row.line < first_line)
            .last()?;
        let is_name = |(j, cell): (usize, &std::borrow::Cow<str>)| {
            (j == 0 && cell.is_empty())
                || (!cell.is_empty() && !self.dialect.is_numeral(cell))
                || cell.ends_with('%')
        };
        let fits = row.is_comment
            && row.cells.len() == self.width
            && row.cells.iter().enumerate().all(is_name);
        let is_percentage = row.mark == "%" && row.is_tight && self.dialect.delimiter != b' ';
        if is_percentage {
            row.cells[0] = format!("%{}", row.cells[0]).into();
        }
        (fits && (self.width > 1 || (is_percentage && !row.cells[0].contains(' ')))).then_some(row)
    }

    fn names(&self, header: &Record) -> Vec<String> {
        let mut names: Vec<String> = header.cells.iter().map(|cell| cell.to_string()).collect();
        if names.len() < self.width {
            names.insert(
                if self.has_trailing_delimiter() {
                    names.len()
                } else {
                    0
                },
                String::new(),
            );
        }
        names
    }

    fn remark_on_doubts(&self, header: Option<&Record>, count: usize, remarks: &mut Remarks) {
        let first = &self.rows[count];
        let is_decimal = |row: &Record| row.cells[0].contains(['.', ',', 'e']);
        let below = &self.rows[count + 1..];
        match header {
            Some(row) => {
                let position = self.rows.iter().position(|other| other.line == row.line);
                let is_guess = position
                    .is_some_and(|position| self.verdict(position) == Verdict::LikelyHeader);
                if is_guess
                    || row.cells[0].starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
                {
                    remarks.add(
                        format!(
                            "line {} was read as a header; --header no reads it as data",
                            row.line
                        ),
                        is_guess,
                    );
                }
            }
            None if self.verdict(count) == Verdict::Doubtful => {
                remarks.warn(format!(
                    "line {} was read as data; if it is a header, give --header yes",
                    first.line
                ));
            }
            None if self.width == 1
                && first.cells[0] == "0"
                && !below.is_empty()
                && below.iter().all(is_decimal) =>
            {
                remarks.warn(
                    "its first value, 0, was read as data; if it is a pandas header, give \
                     --header yes",
                );
            }
            None => {}
        }
    }
}
