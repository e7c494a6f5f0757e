//! Splits text into rows of cells.

use std::borrow::Cow;

use super::dress::is_spreadsheet_error;
use super::number::number;

#[derive(Default)]
pub struct Record<'a> {
    /// Counted from 1.
    pub line: usize,
    /// Trimmed and unquoted.
    pub cells: Vec<Cow<'a, str>>,
    /// Whether the row is a comment; its cells then follow the comment mark.
    pub is_comment: bool,
    pub mark: &'a str,
    /// Whether no space follows the mark.
    pub is_tight: bool,
    /// Whether a cell is in quotes, which marks even an empty one as meant.
    pub has_quotes: bool,
}

impl Record<'_> {
    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_empty()) && !(self.has_quotes && self.cells.len() == 1)
    }

    pub fn is_content(&self) -> bool {
        !self.is_comment && !self.is_blank()
    }

    /// The row as a message quotes it.
    pub fn shown(&self) -> String {
        format!("{}{}", self.mark, self.cells.join(" ").trim())
    }
}

/// What a line that starts like `%Fe` or `#12` is.
#[derive(Clone, Copy, PartialEq)]
pub enum Marked {
    Comment,
    /// A labelled row, if numbers follow.
    Row,
    /// A label, if it is one word.
    Word,
}

#[derive(Clone)]
pub struct Records<'a> {
    rest: &'a str,
    line: usize,
    /// A space stands for any run of spaces and tabs.
    delimiter: u8,
    marked: Marked,
}

/// `str::trim`, without its cost where there is nothing to trim.
#[inline]
fn trimmed(cell: &str) -> &str {
    match cell.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => cell,
        _ => cell.trim(),
    }
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, lines_before: usize, delimiter: u8, marked: Marked) -> Self {
        Self {
            rest: text,
            line: lines_before,
            delimiter,
            marked,
        }
    }

    /// Overwrites `record` with the next row, if there is one.
    pub fn read(&mut self, record: &mut Record<'a>) -> bool {
        if self.rest.is_empty() {
            return false;
        }
        self.line += 1;
        self.skip_padding();
        record.cells.clear();
        record.line = self.line;
        record.has_quotes = false;
        record.mark = "";
        record.is_comment =
            self.rest.starts_with(['#', '%', '/', '`']) && self.read_comment(record);
        if !record.is_comment {
            self.read_cells(record);
        }
        true
    }

    /// Reads the line if it is a comment, and otherwise leaves it.
    fn read_comment(&mut self, record: &mut Record<'a>) -> bool {
        let line = self.rest.lines().next().unwrap_or("");
        let first_cell = line
            .split([char::from(self.delimiter), ' ', '\t'])
            .next()
            .unwrap_or("");
        if !["#", "%", "//", "```"]
            .iter()
            .any(|mark| line.starts_with(mark))
            || is_spreadsheet_error(first_cell)
        {
            return false;
        }
        let comment = line.trim_start_matches(['#', '%', '/', '`']);
        let mark = &line[..line.len() - comment.len()];
        Self {
            rest: comment,
            ..*self
        }
        .read_cells(record);
        let is_tight = !comment.starts_with([' ', '\t']);
        let name = record.cells.first().map_or("", |cell| cell);
        let is_label = is_tight
            && match mark {
                "%" => name.starts_with(char::is_alphabetic),
                "#" => name.parse::<u32>().is_ok(),
                _ => false,
            };
        let is_content = is_label
            && match self.marked {
                Marked::Comment => false,
                Marked::Row => record.cells[1..]
                    .iter()
                    .any(|cell| number(cell, false).or(number(cell, true)).is_some()),
                Marked::Word => !name.contains(' '),
            };
        if is_content {
            record.cells.clear();
            return false;
        }
        if self.delimiter == b'\t' && comment.starts_with(" \t") {
            record.cells.remove(0);
        }
        record.mark = mark;
        record.is_tight = is_tight;
        self.skip_line();
        true
    }

    #[inline]
    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || (self.delimiter == b' ' && byte == b'\t')
    }

    #[inline]
    fn skip_padding(&mut self) {
        let is_padding = |byte: &u8| *byte == b' ' || (*byte == b'\t' && self.delimiter != b'\t');
        self.rest = &self.rest[self.rest.bytes().take_while(is_padding).count()..];
    }

    /// A cell in quotes. A quote that is never closed, or not closed at the end of a cell, is plain text.
    fn quoted_cell(&mut self) -> Option<Cow<'a, str>> {
        let body = self.rest.strip_prefix('"')?;
        let mut end = 0;
        let mut has_pairs = false;
        loop {
            end += memchr::memchr(b'"', &body.as_bytes()[end..])?;
            if !body[end + 1..].starts_with('"') {
                break;
            }
            has_pairs = true;
            end += 2;
        }
        let after = if self.delimiter == b' ' {
            &body[end + 1..]
        } else {
            body[end + 1..].trim_start_matches(' ')
        };
        if after
            .bytes()
            .next()
            .is_some_and(|byte| !self.ends_cell(byte))
        {
            return None;
        }
        let cell = trimmed(&body[..end]);
        self.rest = after;
        self.line += body[..end].bytes().filter(|&byte| byte == b'\n').count();
        Some(if has_pairs {
            cell.replace("\"\"", "\"").into()
        } else {
            cell.into()
        })
    }

    /// A cell without quotes, and whether a remark such as `1.5 # first` ends the line after it.
    #[inline]
    fn bare_cell(&mut self) -> (&'a str, bool) {
        let bytes = self.rest.as_bytes();
        let other = if self.delimiter == b' ' { b'\t' } else { b'#' };
        let stop = memchr::memchr3(self.delimiter, b'\n', other, bytes).unwrap_or(bytes.len());
        let end = stop
            + bytes[stop..]
                .iter()
                .take_while(|&&byte| !self.ends_cell(byte))
                .count();
        let (cell, rest) = self.rest.split_at(end);
        self.rest = rest;
        let remark = if end > stop {
            cell.split_once(" #")
        } else {
            None
        };
        match remark {
            Some((value, _)) if value.trim().parse::<f64>().is_ok() => (value.trim(), true),
            _ => (trimmed(cell), false),
        }
    }

    #[inline]
    fn skip_line(&mut self) {
        self.rest = match self.rest.strip_prefix('\n') {
            Some(rest) => rest,
            None => self.rest.split_once('\n').map_or("", |(_, rest)| rest),
        };
    }

    fn read_cells(&mut self, record: &mut Record<'a>) {
        let is_at_end = |rest: &str| rest.is_empty() || rest.starts_with('\n');
        loop {
            self.skip_padding();
            if self.delimiter == b' ' && (is_at_end(self.rest) || self.rest.starts_with("# ")) {
                break;
            }
            if let Some(cell) = self.quoted_cell() {
                record.has_quotes = true;
                record.cells.push(cell);
            } else {
                let (cell, has_remark) = self.bare_cell();
                record.cells.push(cell.into());
                if has_remark {
                    break;
                }
            }
            if is_at_end(self.rest) {
                break;
            }
            self.rest = &self.rest[1..];
        }
        self.skip_line();
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    fn next(&mut self) -> Option<Record<'a>> {
        let mut record = Record::default();
        self.read(&mut record).then_some(record)
    }
}
