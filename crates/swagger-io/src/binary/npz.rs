//! NumPy's `.npz`, and the sparse matrices that SciPy keeps in it.

use std::io::{Cursor, Read};

use zip::ZipArchive;

use super::element::{compressed, index};
use super::npy;
use super::variable::{Content, Entry, Request, Variable};
use crate::array::{Array, MAX_ENTRIES, Stored};
use crate::bytes::{Bytes, TRUNCATED};
use crate::error::{Parsed, quoted};
use crate::memory::{self, Demand};

/// The bytes that hold the header of any plain array.
const HEADER: u64 = 1024;

pub struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    pub names: Vec<String>,
}

fn damaged(error: zip::result::ZipError) -> String {
    format!("{TRUNCATED}: {error}")
}

impl<'a> Archive<'a> {
    pub fn open(bytes: &'a [u8]) -> Parsed<Self> {
        let mut zip = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        let count = zip.len();
        let name = |k: usize| {
            Ok(
                String::from_utf8_lossy(zip.by_index_raw(k).map_err(damaged)?.name_raw())
                    .into_owned(),
            )
        };
        let files: Vec<String> = (0..count).map(name).collect::<Parsed<_>>()?;
        if !files.iter().any(|file| file.ends_with(".npy")) {
            return Err(
                "it is an archive, but neither .npz nor .xlsx; unpack it, or if it is a \
                 spreadsheet save it as .xlsx or CSV"
                    .into(),
            );
        }
        Ok(Self {
            zip,
            names: files
                .iter()
                .map(|file| file.trim_end_matches(".npy").into())
                .collect(),
        })
    }

    fn chosen(&mut self, request: &mut Request) -> Parsed<Variable> {
        let entry = |(k, name): (usize, &String)| {
            let start = self
                .zip
                .by_index(k)
                .ok()
                .and_then(|file| Bytes::read(file.take(HEADER), HEADER).ok());
            Entry {
                name: name.clone(),
                content: start.map_or(Content::Other, |start| npy::content(&start)),
                is_field: false,
            }
        };
        let entries: Vec<Entry> = self.names.iter().enumerate().map(entry).collect();
        self.member(request.choose(&entries)?)
    }

    fn named(&mut self, name: &str) -> Parsed<Variable> {
        let position = self.names.iter().position(|other| other == name);
        self.member(position.ok_or_else(|| format!("its sparse matrix has no '{name}'"))?)
    }

    fn member(&mut self, position: usize) -> Parsed<Variable> {
        let file = self.zip.by_index(position).map_err(damaged)?;
        let size = file.size();
        if size > 8 * MAX_ENTRIES as u64 {
            return Err(format!(
                "an array of {size} bytes is above the limit of {MAX_ENTRIES} entries"
            ));
        }
        memory::require(size, "reading it")?;
        npy::read(&Bytes::read(file, size)?, Demand::default())
    }

    /// A part of a sparse matrix; `None` if it is empty.
    fn part(&mut self, name: &str) -> Parsed<Option<Array>> {
        match self.named(name)? {
            Variable::Numbers(stored) if stored.shape.contains(&0) => Ok(None),
            Variable::Numbers(stored) => stored.into_array().map(Some),
            Variable::Words(_) => Err(format!("its sparse matrix has text for '{name}'")),
        }
    }

    pub fn read(&mut self, request: &mut Request) -> Parsed<Variable> {
        let is_sparse = ["format", "shape", "data"]
            .iter()
            .all(|part| self.names.iter().any(|name| name == part));
        if request.name.is_some() || !is_sparse {
            return self.chosen(request);
        }
        let Variable::Words(format) = self.named("format")? else {
            return self.chosen(request);
        };
        let format = format.concat();
        let shape = self.part("shape")?;
        let data = self.part("data")?;
        fn values(part: &Option<Array>) -> &[f64] {
            part.as_ref().map_or(&[], Array::values)
        }
        let &[rows, cols] = values(&shape) else {
            return Err("its sparse array is not a matrix".into());
        };
        let rows = index(rows);
        let cols = index(cols);
        request.demand.check(&[rows, cols])?;
        let stored = match &format[..] {
            "csc" | "csr" => {
                let starts = self.part("indptr")?;
                let inner = self.part("indices")?;
                let by_rows = format == "csr";
                let entries = compressed(
                    if by_rows { rows } else { cols },
                    values(&starts),
                    values(&inner),
                    values(&data),
                )?;
                Stored::sparse(
                    rows,
                    cols,
                    entries.map(|(outer, inner, v)| {
                        if by_rows {
                            (outer, inner, v)
                        } else {
                            (inner, outer, v)
                        }
                    }),
                )
            }
            "coo" => {
                let i = self.part("row")?;
                let j = self.part("col")?;
                let i = values(&i);
                let j = values(&j);
                let data = values(&data);
                if i.len() != data.len() || j.len() != data.len() {
                    return Err(TRUNCATED.into());
                }
                Stored::sparse(
                    rows,
                    cols,
                    (0..data.len()).map(|k| (index(i[k]), index(j[k]), data[k])),
                )
            }
            "dia" => {
                let offsets = self.part("offsets")?;
                let offsets = values(&offsets);
                let data = values(&data);
                let entry = |k: usize| {
                    (
                        index((k / offsets.len()) as f64 - offsets[k % offsets.len()]),
                        k / offsets.len(),
                        data[k],
                    )
                };
                let stored = if offsets.is_empty() { 0 } else { data.len() };
                Stored::sparse(
                    rows,
                    cols,
                    (0..stored)
                        .map(entry)
                        .filter(|&(i, j, v)| i < rows && j < cols && v != 0.0),
                )
            }
            _ => Err(format!(
                "its sparse format {} is not supported; save matrix.tocsc()",
                quoted(&format)
            )),
        };
        stored.map(Variable::from)
    }
}
