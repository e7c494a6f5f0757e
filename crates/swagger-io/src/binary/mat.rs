//! MATLAB's level 5 format, which `save` writes with `-v6` and `-v7`.

use std::io::{self, Read, Write};

use flate2::bufread::ZlibDecoder;

use super::element::{Element, Kind, compressed, index};
use super::variable::{Content, Entry, OBJECT, Request, Variable, column_as_vector, lines};
use crate::array::{Stored, entry_count};
use crate::bytes::{Bytes, TRUNCATED};
use crate::error::{COMPLEX, Parsed};
use crate::memory;

const HEADER: usize = 128;
/// How deep structs are opened, and the longest arrays of structs or cells whose parts get names.
const MAX_DEPTH: usize = 16;
const MAX_PARTS: usize = 10_000;
// Types of data elements.
const INT8: u32 = 1;
const INT32: u32 = 5;
const UINT32: u32 = 6;
const DOUBLE: u32 = 9;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF8: u32 = 16;
// Classes of arrays.
const CELL: u32 = 1;
const STRUCT: u32 = 2;
const CHAR: u32 = 4;
const SPARSE: u32 = 5;
const DOUBLE_CLASS: u32 = 6;
const LAST_NUMERIC: u32 = 15;
const OPAQUE: u32 = 17;
const IS_COMPLEX: u32 = 1 << 11;

/// A sequence of tagged data elements.
#[derive(Clone)]
struct Elements {
    bytes: Bytes,
    position: usize,
    big_endian: bool,
}

/// The start of an array, and the elements that follow its name.
#[derive(Clone)]
struct Head {
    flags: u32,
    shape: Vec<usize>,
    name: String,
    rest: Elements,
}

impl Elements {
    fn over(&self, bytes: Bytes) -> Self {
        Self {
            bytes,
            position: 0,
            big_endian: self.big_endian,
        }
    }

    fn word(&self, at: usize) -> Parsed<u32> {
        Ok(Element {
            kind: Kind::Unsigned,
            size: 4,
            big_endian: self.big_endian,
        }
        .bits(&self.bytes.slice(at, 4)?) as u32)
    }

    fn next(&mut self) -> Parsed<(u32, Bytes)> {
        let at = self.position;
        let tag = self.word(self.position)?;
        if tag >> 16 != 0 {
            self.position += 8;
            return Ok((
                tag & 0xffff,
                self.bytes
                    .slice(at + 4, 4)?
                    .slice(0, (tag >> 16) as usize)?,
            ));
        }
        let len = self.word(at + 4)? as usize;
        self.position += 8 + if tag == COMPRESSED {
            len
        } else {
            len.next_multiple_of(8)
        };
        Ok((tag, self.bytes.slice(at + 8, len)?))
    }

    fn element(&self, tag: u32) -> Parsed<Element> {
        let (kind, size) = match tag {
            1 | 3 | 5 => (Kind::Signed, 1 << (tag / 2)),
            2 | 4 | 6 => (Kind::Unsigned, 1 << (tag / 2 - 1)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            16..=18 => (Kind::Unsigned, 1 << (tag - 16)),
            _ => return Err(TRUNCATED.into()),
        };
        Ok(Element {
            kind,
            size,
            big_endian: self.big_endian,
        })
    }

    fn numbers(&mut self) -> Parsed<crate::bytes::Buffer<f64>> {
        let (tag, bytes) = self.next()?;
        self.element(tag)?.doubles(bytes)
    }

    fn head(mut self) -> Parsed<Head> {
        let flags = *self.numbers()?.first().ok_or(TRUNCATED)? as u32;
        // Objects such as strings and tables have no dimensions.
        let shape = if flags & 0xff == OPAQUE {
            Vec::new()
        } else {
            self.numbers()?.iter().map(|&side| index(side)).collect()
        };
        let name = String::from_utf8_lossy(&self.next()?.1).into_owned();
        Ok(Head {
            flags,
            shape,
            name,
            rest: self,
        })
    }
}

impl Head {
    fn class(&self) -> u32 {
        self.flags & 0xff
    }

    fn content(&self) -> Content {
        match self.class() {
            SPARSE..=LAST_NUMERIC => Content::Numbers(self.shape.clone()),
            CHAR => Content::Words,
            _ => Content::Other,
        }
    }

    /// The next cell or field. An empty one has no head.
    fn next_part(&mut self) -> Parsed<Option<Self>> {
        let bytes = self.rest.next()?.1;
        (!bytes.is_empty())
            .then(|| self.rest.over(bytes).head())
            .transpose()
    }

    fn field_names(&mut self) -> Parsed<Vec<String>> {
        let len = index(*self.rest.numbers()?.first().ok_or(TRUNCATED)?);
        let name = |padded: &[u8]| {
            String::from_utf8_lossy(padded.split(|&byte| byte == 0).next().unwrap_or_default())
                .into_owned()
        };
        Ok(self.rest.next()?.1.chunks(len.max(1)).map(name).collect())
    }

    /// Adds the arrays within, under the names by which MATLAB indexes them.
    fn unfold(self, name: String, depth: usize, found: &mut Vec<(Entry, Self)>) -> Parsed<()> {
        let count = entry_count(&self.shape)?;
        let mut inside = self.clone();
        let names: Vec<String> = match self.class() {
            _ if depth == MAX_DEPTH || count > MAX_PARTS => Vec::new(),
            STRUCT => {
                let fields = inside.field_names()?;
                let element = |k: usize| {
                    if count == 1 {
                        name.clone()
                    } else {
                        format!("{name}({k})")
                    }
                };
                let paths = (1..=count).map(element).flat_map(|element| {
                    fields.iter().map(move |field| format!("{element}.{field}"))
                });
                paths.take(inside.rest.bytes.len() / 8).collect()
            }
            CELL if self.clone().variable().is_err() => {
                (1..=count).map(|k| format!("{name}{{{k}}}")).collect()
            }
            _ => Vec::new(),
        };
        if names.is_empty() {
            let content = if self.class() == CELL && count <= MAX_PARTS {
                Content::Words
            } else {
                self.content()
            };
            found.push((
                Entry {
                    name,
                    content,
                    is_field: depth > 0,
                },
                self,
            ));
        }
        for name in names {
            if let Some(part) = inside.next_part()? {
                part.unfold(name, depth + 1, found)?;
            }
        }
        Ok(())
    }

    /// The rows of a character matrix.
    fn lines(mut self) -> Parsed<Vec<String>> {
        let (tag, bytes) = self.rest.next()?;
        let letters: Vec<char> = match tag {
            UTF8 => String::from_utf8_lossy(&bytes).chars().collect(),
            _ => self
                .rest
                .element(tag)?
                .doubles(bytes)?
                .iter()
                .map(|&c| char::from_u32(c as u32).unwrap_or('?'))
                .collect(),
        };
        Ok(lines(&letters, self.shape.first().copied().unwrap_or(0)))
    }

    fn variable(mut self) -> Parsed<Variable> {
        match self.class() {
            _ if self.flags & IS_COMPLEX != 0 => Err(COMPLEX.into()),
            CHAR => self.lines().map(Variable::Words),
            CELL => {
                let count = entry_count(&self.shape)?;
                let word = |_| match self.next_part()? {
                    Some(cell) if cell.class() == CHAR => Ok(cell.lines()?.concat()),
                    _ => Err(
                        "it is a cell array of more than text; save the array on its own, or use \
                         cell2mat"
                            .into(),
                    ),
                };
                (0..count)
                    .map(word)
                    .collect::<Parsed<_>>()
                    .map(Variable::Words)
            }
            SPARSE => {
                let &[rows, cols] = &self.shape[..] else {
                    return Err(TRUNCATED.into());
                };
                let inner = self.rest.numbers()?;
                let starts = self.rest.numbers()?;
                let (tag, bytes) = self.rest.next()?;
                // MATLAB tags the bytes of a sparse logical matrix as doubles.
                let short = bytes.len() / 8 < starts.last().map_or(0, |&count| index(count))
                    && self.flags & (1 << 9) != 0;
                let data = self
                    .rest
                    .element(if short { 2 } else { tag })?
                    .doubles(bytes)?;
                Ok(Stored::sparse(
                    rows,
                    cols,
                    compressed(cols, &starts, &inner, &data)?.map(|(j, i, v)| (i, j, v)),
                )?
                .into())
            }
            DOUBLE_CLASS..=LAST_NUMERIC => {
                let count = entry_count(&self.shape)?;
                let (tag, bytes) = self.rest.next()?;
                let element = self.rest.element(tag)?;
                if bytes.len() != count * element.size {
                    return Err(format!(
                        "{TRUNCATED}: shape {:?} does not match its {} bytes",
                        self.shape,
                        bytes.len()
                    ));
                }
                let shape = column_as_vector(self.shape);
                Ok(Stored::new(shape, false, element.values(bytes)?).into())
            }
            STRUCT => Err(
                "it is a struct that is empty or too long to list; save the array on its own"
                    .into(),
            ),
            _ => Err(OBJECT.into()),
        }
    }
}

pub struct Workspace {
    /// Each variable's head, and its compressed bytes if the head is only a preview of them.
    variables: Vec<(Head, Option<Bytes>)>,
}

impl Workspace {
    pub fn open(bytes: &Bytes) -> Parsed<Self> {
        let big_endian = match bytes.get(124..HEADER) {
            Some(b"\x00\x01IM") => false,
            Some(b"\x01\x00MI") => true,
            Some(b"\x00\x02IM" | b"\x02\x00MI") => {
                return Err(
                    "its header says MAT v7.3, but the data are missing; save it again, with \
                     '-v7.3' or '-v7'"
                        .into(),
                );
            }
            _ => {
                return Err(
                    "it is not a MAT file of version 5 or later; save it again with save(..., \
                     '-v7')"
                        .into(),
                );
            }
        };
        let mut elements = Elements {
            bytes: bytes.clone(),
            position: HEADER,
            big_endian,
        };
        let mut variables = Vec::new();
        while elements.position < bytes.len() {
            variables.push(match elements.next()? {
                (MATRIX, body) => (elements.over(body).head()?, None),
                (COMPRESSED, packed) => {
                    let preview = Bytes::read(ZlibDecoder::new(&*packed).take(1024), 1024)?;
                    (
                        Elements {
                            position: 8,
                            ..elements.over(preview)
                        }
                        .head()?,
                        Some(packed),
                    )
                }
                _ => return Err(TRUNCATED.into()),
            });
        }
        variables.retain(|(head, _)| !head.name.is_empty());
        Ok(Self { variables })
    }

    pub fn names(&self) -> Vec<String> {
        self.variables
            .iter()
            .map(|(head, _)| head.name.clone())
            .collect()
    }

    pub fn read(self, request: &mut Request) -> Parsed<Variable> {
        let is_named = |head: &Head| {
            request
                .name
                .and_then(|name| name.strip_prefix(&head.name))
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '(', '{']))
        };
        let is_any_named = self.variables.iter().any(|(head, _)| is_named(head));
        let mut found = Vec::new();
        let mut packs = Vec::new();
        for (head, packed) in self.variables {
            let name = head.name.clone();
            // Only what may hold the answer is unpacked.
            if matches!(head.class(), STRUCT | CELL) && (is_named(&head) || !is_any_named) {
                unpacked(head, packed)?.unfold(name, 0, &mut found)?;
                packs.resize(found.len(), None);
            } else {
                found.push((
                    Entry {
                        name,
                        content: head.content(),
                        is_field: false,
                    },
                    head,
                ));
                packs.push(packed);
            }
        }
        let (entries, mut heads): (Vec<Entry>, Vec<Head>) = found.into_iter().unzip();
        let chosen = request.choose(&entries)?;
        unpacked(heads.swap_remove(chosen), packs.swap_remove(chosen))?.variable()
    }
}

/// The whole variable of which `head` may be only a preview.
fn unpacked(head: Head, packed: Option<Bytes>) -> Parsed<Head> {
    let Some(packed) = packed else {
        return Ok(head);
    };
    let size = u64::from(head.rest.word(4)?) + 16;
    memory::require(size, "reading it")?;
    let whole = Bytes::read(ZlibDecoder::new(&*packed), size)?;
    Elements {
        position: 8,
        ..head.rest.over(whole)
    }
    .head()
}

pub fn write_header(out: &mut dyn Write) -> io::Result<()> {
    write!(out, "{:124}", "MATLAB 5.0 MAT-file, written by swagger")?;
    out.write_all(bytemuck::cast_slice(&[0x0100, u16::from_be_bytes(*b"MI")]))
}

/// Writes one column-major array of doubles.
pub fn write_variable(
    out: &mut dyn Write,
    name: &str,
    shape: &[usize],
    values: &[f64],
) -> io::Result<()> {
    let name_len = name.len().next_multiple_of(8);
    let data_len = size_of_val(values);
    if data_len > i32::MAX as usize - 256 {
        return Err(io::Error::other(
            "a .mat variable holds at most 2 GiB; write .npy instead",
        ));
    }

    let mut sides: Vec<u32> = shape.iter().map(|&side| side as u32).collect();
    sides.resize(shape.len().next_multiple_of(2), 0);
    let total = (40 + 4 * sides.len() + name_len + data_len) as u32;
    out.write_all(bytemuck::cast_slice(&[
        MATRIX,
        total,
        UINT32,
        8,
        DOUBLE_CLASS,
        0,
        INT32,
        4 * shape.len() as u32,
    ]))?;
    out.write_all(bytemuck::cast_slice(&sides))?;
    out.write_all(bytemuck::cast_slice(&[INT8, name.len() as u32]))?;
    write!(out, "{name:\0<name_len$}")?;
    out.write_all(bytemuck::cast_slice(&[DOUBLE, data_len as u32]))?;
    out.write_all(bytemuck::cast_slice(values))
}
