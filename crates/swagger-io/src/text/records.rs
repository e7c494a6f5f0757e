//! Splits text into rows of cells.

use std::borrow::Cow;

pub struct Record<'a> {
    /// Counted from 1.
    pub line: usize,
    /// Trimmed and unquoted.
    pub cells: Vec<Cow<'a, str>>,
    /// Whether the row is a comment; its cells then follow the comment mark.
    pub is_comment: bool,
    /// Whether a cell is in quotes, which marks even an empty one as meant.
    has_quotes: bool,
}

impl Record<'_> {
    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_empty()) && !(self.has_quotes && self.cells.len() == 1)
    }

    pub fn is_content(&self) -> bool {
        !self.is_comment && !self.is_blank()
    }
}

#[derive(Clone)]
pub struct Records<'a> {
    rest: &'a str,
    line: usize,
    /// A space stands for any run of spaces and tabs.
    delimiter: u8,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, lines_before: usize, delimiter: u8) -> Self {
        Self {
            rest: text,
            line: lines_before,
            delimiter,
        }
    }

    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || (self.delimiter == b' ' && byte == b'\t')
    }

    fn skip_padding(&mut self) {
        self.rest = self
            .rest
            .trim_start_matches(|c| c == ' ' || (c == '\t' && self.delimiter != b'\t'));
    }

    /// A cell in quotes. A quote that is never closed, or not closed at the end of a cell, is plain text.
    fn quoted_cell(&mut self) -> Option<Cow<'a, str>> {
        let body = self.rest.strip_prefix('"')?;
        let mut end = 0;
        loop {
            end += body[end..].find('"')?;
            if !body[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let after = if self.delimiter == b' ' {
            &body[end + 1..]
        } else {
            body[end + 1..].trim_start_matches(' ')
        };
        after
            .bytes()
            .next()
            .is_none_or(|byte| self.ends_cell(byte))
            .then(|| {
                let cell = body[..end].trim();
                self.rest = after;
                self.line += body[..end].matches('\n').count();
                if cell.contains('"') {
                    cell.replace("\"\"", "\"").into()
                } else {
                    cell.into()
                }
            })
    }

    fn skip_line(&mut self) {
        self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
    }
}

/// Spreadsheet errors such as `#N/A` and `#DIV/0!` are cells, not comments.
fn after_comment_mark(text: &str) -> Option<&str> {
    let errors = [
        "#N/A", "#NA", "#DIV/", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!",
    ];
    let marked = text
        .strip_prefix(['#', '%'])
        .or(text.strip_prefix("//"))
        .or(text.strip_prefix("```"));
    marked.filter(|_| !errors.iter().any(|error| text.starts_with(error)))
}

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    fn next(&mut self) -> Option<Record<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        self.line += 1;
        self.skip_padding();
        let mut record = Record {
            line: self.line,
            cells: Vec::new(),
            is_comment: false,
            has_quotes: false,
        };
        if let Some(comment) = after_comment_mark(self.rest) {
            let mut alone = Self {
                rest: comment
                    .lines()
                    .next()
                    .unwrap_or("")
                    .trim_start_matches(['#', '%', '/', ' ', '\t']),
                ..*self
            };
            alone.read_cells(&mut record);
            self.skip_line();
            return Some(Record {
                is_comment: true,
                ..record
            });
        }
        self.read_cells(&mut record);
        Some(record)
    }
}

impl<'a> Records<'a> {
    fn read_cells(&mut self, record: &mut Record<'a>) {
        loop {
            self.skip_padding();
            let spaced = self.delimiter == b' ';
            if spaced
                && (self.rest.is_empty()
                    || self.rest.starts_with('\n')
                    || self.rest.starts_with("# "))
            {
                return self.skip_line();
            }
            if let Some(cell) = self.quoted_cell() {
                record.has_quotes = true;
                record.cells.push(cell);
            } else {
                let (cell, rest) = self.rest.split_at(
                    self.rest
                        .bytes()
                        .position(|byte| self.ends_cell(byte))
                        .unwrap_or(self.rest.len()),
                );
                self.rest = rest;
                let remark = cell
                    .split_once(" #")
                    .filter(|(value, _)| value.trim().parse::<f64>().is_ok());
                record
                    .cells
                    .push(remark.map_or(cell, |(value, _)| value).trim().into());
                if remark.is_some() {
                    return self.skip_line();
                }
            }
            if self.rest.is_empty() || self.rest.starts_with('\n') {
                return self.skip_line();
            }
            self.rest = &self.rest[1..];
        }
    }
}
