use std::fmt;
use std::path::{Path, PathBuf};

use crate::array::Stored;
use crate::binary::{Variable, mat, npy, npz};
use crate::bytes::Bytes;
use crate::error::Parsed;
use crate::text::{self, Options, market, table};
use crate::{Array, Error, Operand, Result};

/// A file, and perhaps a variable or a column in it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    path: PathBuf,
    name: Option<String>,
}

impl Source {
    /// Reads `FILE` or `FILE:NAME`. A file whose own name has a colon is taken whole.
    pub fn new(spec: impl AsRef<Path>) -> Self {
        let whole = Self {
            path: spec.as_ref().into(),
            name: None,
        };
        let Some(text) = spec.as_ref().to_str().filter(|_| !whole.path.exists()) else {
            return whole;
        };
        let splits = || {
            text.match_indices(':')
                .map(|(at, _)| (&text[..at], &text[at + 1..]))
        };
        let split = splits()
            .find(|(path, _)| Path::new(path).is_file())
            .or(splits().find(|(path, _)| Path::new(path).extension().is_some()));
        split.map_or(whole, |(path, name)| Self {
            path: path.into(),
            name: Some(name.into()),
        })
    }

    /// The same file, with this variable or column picked.
    pub fn pick(&self, name: &str) -> Self {
        Self {
            path: self.path.clone(),
            name: Some(name.into()),
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The variable or column, if one was picked.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// An error about this source.
    pub fn error(&self, cause: impl fmt::Display) -> Error {
        Error::new(Path::new(&self.to_string()), cause)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.display())?;
        self.name.iter().try_for_each(|name| write!(f, ":{name}"))
    }
}

#[derive(PartialEq)]
enum Format {
    Npy,
    Npz,
    Mat,
    Text,
}

impl Format {
    /// What a file starts with outranks its extension.
    fn of(path: &Path, bytes: &[u8]) -> Self {
        match &crate::output::extension(path)[..] {
            _ if bytes.starts_with(npy::MAGIC) => Self::Npy,
            _ if bytes.starts_with(b"PK\x03\x04") => Self::Npz,
            _ if bytes.starts_with(b"MATLAB")
                && matches!(bytes.get(124..126), Some([0, _] | [_, 0])) =>
            {
                Self::Mat
            }
            "npy" => Self::Npy,
            "npz" => Self::Npz,
            "mat" => Self::Mat,
            _ => Self::Text,
        }
    }
}

/// Reads .npy, .npz, .mat, Matrix Market and delimited text.
///
/// Whatever it skips or guesses is recorded; see [`Reader::take_notes`].
#[derive(Debug, Clone, Default)]
pub struct Reader {
    options: Options,
    notes: Vec<String>,
}

/// A file's contents before they are interpreted.
enum Contents<'a> {
    Binary(Variable),
    Text(&'a str),
}

impl Reader {
    /// A reader that detects everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the encoding of text without a byte-order mark, such as `windows-1251`.
    pub fn encoding(mut self, label: Option<String>) -> Self {
        self.options.encoding = label;
        self
    }

    /// Sets the delimiter; a space stands for any run of spaces and tabs.
    pub fn delimiter(mut self, delimiter: Option<char>) -> Self {
        self.options.delimiter = delimiter;
        self
    }

    /// Says whether the decimal mark is a comma.
    pub fn decimal_comma(mut self, comma: Option<bool>) -> Self {
        self.options.decimal_comma = comma;
        self
    }

    /// Says whether the first row is a header.
    pub fn header(mut self, header: Option<bool>) -> Self {
        self.options.header = header;
        self
    }

    /// Skips lines at the top of a text file.
    pub fn skip_rows(mut self, count: usize) -> Self {
        self.options.skip_rows = count;
        self
    }

    /// Sets whether a leading column that looks like an index or a time axis is read as data.
    pub fn keep_columns(mut self, keep: bool) -> Self {
        self.options.keep_columns = keep;
        self
    }

    /// What was skipped or guessed since the last call, each note naming its file.
    pub fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }

    pub(crate) fn note(&mut self, source: &Source, note: &str) {
        self.notes.push(format!("{source}: {note}"));
    }

    fn open<R>(
        &mut self,
        source: &Source,
        interpret: impl FnOnce(Contents, &Options, &mut Vec<String>) -> Parsed<R>,
    ) -> Result<R> {
        let bytes = Bytes::open(&source.path).map_err(|cause| Error::new(&source.path, cause))?;
        let mut notes = Vec::new();
        let name = source.name();
        let read = || {
            let variable = match Format::of(&source.path, &bytes) {
                _ if bytes.is_empty() => return Err("it is empty".into()),
                Format::Npy if name.is_some() => {
                    return Err("a .npy file holds one array, which has no name".into());
                }
                Format::Npy => npy::read(&bytes)?,
                Format::Npz => npz::Archive::open(&bytes)?.read(name)?,
                Format::Mat => mat::Workspace::open(&bytes)?.read(name)?,
                Format::Text => {
                    let text = text::decode(&bytes, self.options.encoding.as_deref(), &mut notes)?;
                    match (market::is_market(&text), name) {
                        (true, None) => market::read(&text)?.into(),
                        (true, Some(_)) => {
                            return Err(
                                "a Matrix Market file holds one matrix, which has no name".into()
                            );
                        }
                        (false, _) if crate::output::extension(&source.path) == "mtx" => {
                            return Err("it does not begin with a Matrix Market banner".into());
                        }
                        (false, _) => {
                            return interpret(Contents::Text(&text), &self.options, &mut notes);
                        }
                    }
                }
            };
            interpret(Contents::Binary(variable), &self.options, &mut notes)
        };
        let result = read().map_err(|cause| source.error(cause))?;
        notes.iter().for_each(|note| self.note(source, note));
        Ok(result)
    }

    pub(crate) fn stored(&mut self, source: &Source, has_axis: bool) -> Result<Stored> {
        self.open(source, |contents, options, notes| match contents {
            Contents::Binary(Variable::Numbers(stored)) => Ok(*stored),
            Contents::Binary(Variable::Words(_)) => {
                Err("it holds text, but numbers are needed".into())
            }
            Contents::Text(text) => table::read(text, source.name(), has_axis, options, notes),
        })
    }

    fn checked(&mut self, source: &Source, has_axis: bool, missing: bool) -> Result<Array> {
        let array = self.stored(source, has_axis)?.into_array();
        let array = array.map_err(|cause| source.error(cause))?;
        match array.first_bad_entry(missing) {
            Some((cause, value)) => Err(source.error(cause).missing_value(value.is_nan())),
            None => Ok(array),
        }
    }

    /// The variables of a .mat or .npz file; none for other formats.
    pub fn variables(&self, source: &Source) -> Result<Vec<String>> {
        let list = |bytes: Bytes| match Format::of(&source.path, &bytes) {
            Format::Mat => Ok(mat::Workspace::open(&bytes)?.names),
            Format::Npz => Ok(npz::Archive::open(&bytes)?.names),
            Format::Npy | Format::Text => Ok(Vec::new()),
        };
        Bytes::open(&source.path)
            .and_then(list)
            .map_err(|cause| Error::new(&source.path, cause))
    }

    /// A dense table of finite numbers.
    pub fn array(&mut self, source: &Source) -> Result<Array> {
        self.checked(source, false, false)
    }

    /// Signals, one in each column. A time column is set aside, and NaN is allowed if `missing` is.
    pub fn signals(&mut self, source: &Source, missing: bool) -> Result<Array> {
        self.checked(source, true, missing)
    }

    /// One row or one column of finite numbers.
    pub fn vector(&mut self, source: &Source) -> Result<Vec<f64>> {
        match self.signals(source, false)?.row_as_column() {
            array if array.cols() == 1 => Ok(array.values().to_vec()),
            array => Err(source.error(format!(
                "it is {} x {}, but a vector is needed; FILE:NAME picks a column",
                array.rows(),
                array.cols()
            ))),
        }
    }

    /// A dense or sparse matrix, whose entries are not checked. A large one stays in single precision if `single`.
    pub fn operand(&mut self, source: &Source, single: bool) -> Result<Operand> {
        let operand = self.stored(source, false)?.into_operand();
        operand
            .and_then(|operand| {
                if single {
                    Ok(operand)
                } else {
                    operand.widened()
                }
            })
            .map_err(|cause| source.error(cause))
    }

    /// One label, a word or a number, for each of `count` items.
    pub fn labels(&mut self, source: &Source, count: usize) -> Result<Vec<String>> {
        let labels = self.open(source, |contents, options, notes| match contents {
            Contents::Binary(Variable::Words(words)) => Ok(words),
            Contents::Binary(Variable::Numbers(stored)) => {
                match stored.into_array()?.row_as_column() {
                    array if array.cols() > 1 => {
                        Err("it is a matrix, but a vector of labels is needed".into())
                    }
                    array => match array.first_bad_entry(false) {
                        Some((cause, _)) => Err(cause),
                        None => Ok(array
                            .values()
                            .iter()
                            .map(|label| (label + 0.0).to_string())
                            .collect()),
                    },
                }
            }
            Contents::Text(text) => text::labels(text, source.name(), count, options, notes),
        })?;
        if labels.len() == count {
            Ok(labels)
        } else {
            Err(source.error(format!(
                "it holds {} labels, but {count} are needed",
                labels.len()
            )))
        }
    }

    /// Rows of any length, as `(line, cells)`. Numbers in a binary file become their text, and NaN pads short rows.
    pub fn rows(&mut self, source: &Source) -> Result<Vec<(usize, Vec<String>)>> {
        self.open(source, |contents, options, _| match contents {
            Contents::Binary(Variable::Words(_)) => {
                Err("it holds text, but indices are needed".into())
            }
            Contents::Binary(Variable::Numbers(stored)) => {
                let array = stored.into_array()?;
                let row = |i: usize| {
                    array
                        .columns()
                        .map(|column| column[i])
                        .filter(|v| !v.is_nan())
                        .map(|v| v.to_string())
                        .collect()
                };
                Ok((0..array.rows()).map(|i| (i + 1, row(i))).collect())
            }
            Contents::Text(text) => text::ragged_rows(text, options),
        })
    }
}
