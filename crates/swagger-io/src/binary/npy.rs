//! NumPy's `.npy`.

use std::io::{self, Write};

use super::element::{Element, Kind};
use super::variable::{Content, Variable};
use crate::array::{Stored, entry_count};
use crate::bytes::{Bytes, TRUNCATED};
use crate::error::{COMPLEX, Parsed, quoted};
use crate::memory::Demand;

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// The text after `'key':` in the header's dictionary.
fn field<'a>(header: &'a str, key: &str) -> Parsed<&'a str> {
    let after = header
        .split_once(key)
        .and_then(|(_, rest)| rest.split_once(':'));
    after
        .map(|(_, value)| value.trim_start())
        .ok_or_else(|| format!("its header has no '{key}'"))
}

/// The header, the shape that it gives, and where the data start.
fn header(bytes: &Bytes) -> Parsed<(String, Vec<usize>, usize)> {
    if !bytes.starts_with(MAGIC) {
        return Err("it is not a NumPy .npy file".into());
    }
    let length = Element {
        kind: Kind::Unsigned,
        size: if bytes.slice(6, 2)?[0] == 1 { 2 } else { 4 },
        big_endian: false,
    };
    let header = bytes.slice(
        8 + length.size,
        length.bits(&bytes.slice(8, length.size)?) as usize,
    )?;
    let start = 8 + length.size + header.len();
    let header = String::from_utf8_lossy(&header);

    let sides = field(&header, "shape")?
        .strip_prefix('(')
        .and_then(|rest| rest.split_once(')'))
        .ok_or(TRUNCATED)?
        .0;
    let sides = sides
        .split(',')
        .map(|side| side.trim().trim_end_matches('L'))
        .filter(|side| !side.is_empty());
    let shape: Vec<usize> = sides
        .map(|side| {
            side.parse()
                .map_err(|_| format!("its header gives the size {}", quoted(side)))
        })
        .collect::<Parsed<_>>()?;

    Ok((header.into(), shape, start))
}

/// What a file that starts with these bytes holds.
pub fn content(start: &Bytes) -> Content {
    match header(start) {
        Ok((header, ..))
            if field(&header, "descr").is_ok_and(|descr| {
                descr
                    .get(2..)
                    .is_some_and(|code| code.starts_with(['U', 'S']))
            }) =>
        {
            Content::Words
        }
        Ok((_, shape, _)) => Content::Numbers(shape),
        Err(_) => Content::Other,
    }
}

pub fn read(bytes: &Bytes, demand: Demand) -> Parsed<Variable> {
    let (header, shape, start) = header(bytes)?;
    let descr = field(&header, "descr")?
        .strip_prefix(['\'', '"'])
        .and_then(|rest| rest.split(['\'', '"']).next());
    let descr = descr.ok_or("it holds a structured array; save a plain numeric one")?;
    let big_endian = descr.starts_with('>');
    let code = descr.trim_start_matches(['<', '>', '|', '=']);
    let letter = code.chars().next().unwrap_or(' ');
    let size = code
        .get(1..)
        .and_then(|size| size.parse::<u16>().ok())
        .map_or(0, usize::from);
    let kind = match (letter, size) {
        ('f', 2 | 4 | 8) => Kind::Float,
        ('f', 16) if !big_endian && cfg!(target_arch = "x86_64") => Kind::Float,
        ('i', 1 | 2 | 4 | 8) => Kind::Signed,
        ('u', 1 | 2 | 4 | 8) | ('b', 1) | ('U' | 'S', 1..) => Kind::Unsigned,
        ('c', _) => return Err(COMPLEX.into()),
        ('O', _) => {
            return Err(
                "it holds pickled Python objects; save a numeric array, or text with astype(str)"
                    .into(),
            );
        }
        _ => {
            return Err(format!(
                "its type {} is not supported; save it as float64",
                quoted(descr)
            ));
        }
    };
    let size = if letter == 'U' { 4 * size } else { size };
    let needed = entry_count(&shape)? * size;
    let data = bytes.slice(start, needed).map_err(|_| {
        format!(
            "{TRUNCATED}: shape {shape:?} needs {needed} bytes, but it holds {}",
            bytes.len() - start
        )
    })?;
    if let 'U' | 'S' = letter {
        let unit = Element {
            kind,
            size: if letter == 'U' { 4 } else { 1 },
            big_endian,
        };
        let word = |bytes: &[u8]| {
            bytes
                .chunks(unit.size)
                .filter_map(|c| char::from_u32(unit.bits(c) as u32))
                .filter(|&c| c != '\0')
                .collect()
        };
        return Ok(Variable::Words(data.chunks(size).map(word).collect()));
    }
    demand.check(&shape)?;
    let row_major = !field(&header, "fortran_order")?.starts_with("True");
    Ok(Stored::new(
        shape,
        row_major,
        Element {
            kind,
            size,
            big_endian,
        }
        .values(data)?,
    )
    .into())
}

pub fn write(
    out: &mut dyn Write,
    shape: &[usize],
    row_major: bool,
    values: &[f64],
) -> io::Result<()> {
    let sides: String = shape.iter().map(|side| format!("{side},")).collect();
    let order = if cfg!(target_endian = "big") {
        '>'
    } else {
        '<'
    };
    let fortran = if row_major || shape.len() < 2 {
        "False"
    } else {
        "True"
    };
    let header =
        format!("{{'descr': '{order}f8', 'fortran_order': {fortran}, 'shape': ({sides}), }}");
    let width = (header.len() + 11).next_multiple_of(64) - 11;
    out.write_all(&[MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes()].concat())?;
    writeln!(out, "{header:width$}")?;
    out.write_all(bytemuck::cast_slice(values))
}
