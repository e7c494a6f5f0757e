//! The text that Octave's `save` writes by default.

use crate::array::{Stored, Values, entry_count};
use crate::binary::variable::{Content, Entry, Request, Variable, column_as_vector};
use crate::bytes::{TRUNCATED, zeroed};
use crate::error::{COMPLEX, Parsed, quoted};

const NAME: &str = "# name: ";

/// One variable's lines, after its name.
struct Block<'a>(&'a str);

impl Block<'_> {
    fn field(&self, key: &str) -> Option<&str> {
        let mut comments = self.0.lines().map_while(|line| line.strip_prefix("# "));
        comments
            .find_map(|line| line.strip_prefix(key)?.strip_prefix(": "))
            .map(str::trim)
    }

    fn size(&self, key: &str) -> Option<usize> {
        self.field(key)?.parse().ok()
    }

    fn kind(&self) -> &str {
        self.field("type")
            .unwrap_or("")
            .trim_start_matches("global ")
    }

    fn data(&self) -> impl Iterator<Item = &str> {
        self.0
            .lines()
            .filter(|line| !line.starts_with('#') && !line.trim().is_empty())
    }

    fn is_range(&self) -> bool {
        self.kind().ends_with("range")
    }

    fn numbers(&self) -> Parsed<Vec<f64>> {
        let parse = |word: &str| match word {
            "NA" => Ok(f64::NAN),
            _ => word
                .parse()
                .map_err(|_| format!("{} is not a number", quoted(word))),
        };
        self.data()
            .flat_map(str::split_whitespace)
            .map(parse)
            .collect()
    }

    fn shape(&self) -> Option<Vec<usize>> {
        match (self.size("rows"), self.size("columns")) {
            (Some(rows), Some(cols)) => Some(vec![rows, cols]),
            _ if self.field("ndims").is_some() => self
                .data()
                .next()?
                .split_whitespace()
                .map(|side| side.parse().ok())
                .collect(),
            _ if self.is_range() => match self.numbers().ok()?[..] {
                [first, last, step] => {
                    Some(vec![1, ((last - first) / step + 1.0 + 1e-10) as usize])
                }
                _ => None,
            },
            _ => Some(Vec::new()),
        }
    }

    /// The number of blocks that follow as its parts, if it is a struct or a cell array.
    fn parts(&self) -> Option<usize> {
        match self.kind() {
            "cell" => entry_count(&self.shape()?).ok(),
            "struct" | "scalar struct" => self
                .0
                .lines()
                .find_map(|line| line.strip_prefix("# length: ")?.trim().parse().ok()),
            _ => None,
        }
    }

    fn content(&self) -> Content {
        let kind = self.kind();
        let is_numeric = ["matrix", "scalar", "bool", "range"]
            .iter()
            .any(|end| kind.ends_with(end));
        match self.shape() {
            _ if kind.ends_with("string") => Content::Words,
            Some(shape) if is_numeric && !kind.starts_with("permutation") => {
                Content::Numbers(shape)
            }
            _ => Content::Other,
        }
    }

    fn variable(&self) -> Parsed<Variable> {
        let shape = match self.content() {
            _ if self.kind().contains("complex") => return Err(COMPLEX.into()),
            Content::Numbers(shape) => shape,
            Content::Words => {
                return Ok(Variable::Words(
                    self.data().map(|line| line.trim().into()).collect(),
                ));
            }
            Content::Other => {
                return Err(format!(
                    "its Octave type {} is not supported; save it with '-v7'",
                    quoted(self.kind())
                ));
            }
        };
        let mut values = self.numbers()?;
        let index = |value: f64| crate::binary::element::index(value - 1.0);
        match (self.size("nnz"), &shape[..]) {
            (Some(count), &[rows, cols]) if count.checked_mul(3) == Some(values.len()) => {
                let entries = values
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&[i, j, value]| (index(i), index(j), value));
                return Ok(Stored::sparse(rows, cols, entries)?.into());
            }
            (Some(_), _) => return Err(TRUNCATED.into()),
            (_, &[rows, cols])
                if self.kind().contains("diagonal") && values.len() == rows.min(cols) =>
            {
                return Ok(Stored::sparse(
                    rows,
                    cols,
                    values.iter().enumerate().map(|(k, &value)| (k, k, value)),
                )?
                .into());
            }
            _ => {}
        }
        let count = entry_count(&shape)?;
        let by_columns = self.field("ndims").is_some();
        if by_columns {
            values.drain(..shape.len().min(values.len()));
        } else if let (true, &[first, _, step]) = (self.is_range(), &values[..]) {
            values = zeroed(count)?;
            values
                .iter_mut()
                .enumerate()
                .for_each(|(k, value)| *value = first + k as f64 * step);
        }
        if values.len() != count {
            return Err(format!(
                "{TRUNCATED}: shape {shape:?} does not match its {} numbers",
                values.len()
            ));
        }
        Ok(Stored::new(
            column_as_vector(shape),
            !by_columns,
            Values::Double(values.into()),
        )
        .into())
    }
}

pub struct Workspace<'a> {
    pub entries: Vec<Entry>,
    blocks: Vec<Block<'a>>,
}

impl<'a> Workspace<'a> {
    /// `None` for any other text.
    pub fn open(text: &'a str) -> Option<Self> {
        let mut head = text
            .lines()
            .take(3)
            .skip_while(|line| line.starts_with('#') && !line.starts_with(NAME));
        head.next().filter(|line| line.starts_with(NAME))?;
        head.next().filter(|line| line.starts_with("# type: "))?;
        let mut workspace = Self {
            entries: Vec::new(),
            blocks: Vec::new(),
        };
        // The containers that are open: each one's path, its parts so far, and all its parts.
        let mut open: Vec<(String, usize, usize)> = Vec::new();
        for block in text.split(NAME).skip(1) {
            let (name, rest) = block.split_once('\n').unwrap_or((block, ""));
            while open.pop_if(|(_, seen, all)| seen == all).is_some() {}
            let name = match open.last_mut() {
                None => name.trim().into(),
                Some((path, seen, _)) => {
                    *seen += 1;
                    if name == "<cell-element>" {
                        format!("{path}{{{seen}}}")
                    } else {
                        format!("{path}.{}", name.trim())
                    }
                }
            };
            let block = Block(rest);
            if let Some(parts) = block.parts() {
                open.push((name, 0, parts));
            } else {
                workspace.entries.push(Entry {
                    name,
                    content: block.content(),
                    is_field: !open.is_empty(),
                });
                workspace.blocks.push(block);
            }
        }
        Some(workspace)
    }

    pub fn read(&self, request: &mut Request) -> Parsed<Variable> {
        let prefix = format!("{}{{", request.name.unwrap_or(""));
        let cells = || {
            self.entries
                .iter()
                .zip(&self.blocks)
                .filter(|(entry, _)| entry.name.starts_with(&prefix))
        };
        if cells().next().is_some() && cells().all(|(entry, _)| entry.content == Content::Words) {
            return Ok(Variable::Words(
                cells().map(|(_, block)| block.data().collect()).collect(),
            ));
        }
        self.blocks[request.choose(&self.entries)?].variable()
    }
}
