//! ENVI images: raw samples, beside a header of `key = value` lines.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::array::entry_count;
use crate::binary::element::{Element, Kind};
use crate::bytes::{Bytes, TRUNCATED};
use crate::cube::{Cube, Samples};
use crate::error::{COMPLEX, Parsed, quoted};
use crate::output::extension;
use crate::remarks::Remarks;

const DATA_EXTENSIONS: [&str; 8] = ["", "img", "dat", "raw", "bsq", "bil", "bip", "bin"];

/// The header and the data, if `path` is either.
pub fn files(path: &Path) -> Option<(PathBuf, PathBuf)> {
    match &extension(path)[..] {
        "hdr" => {
            let stem = path.with_extension("");
            let data = DATA_EXTENSIONS
                .iter()
                .map(|extension| stem.with_added_extension(extension))
                .find(|data| data.is_file());
            Some((path.into(), data.unwrap_or(stem)))
        }
        other if DATA_EXTENSIONS.contains(&other) => {
            let is_header = |header: &PathBuf| {
                header.is_file()
                    && Bytes::open(header).is_ok_and(|bytes| bytes.starts_with(b"ENVI"))
            };
            let header = [path.with_added_extension("hdr"), path.with_extension("hdr")]
                .into_iter()
                .find(is_header)?;
            Some((header, path.into()))
        }
        _ => None,
    }
}

/// Values in braces may span lines.
fn fields(text: &str) -> HashMap<String, String> {
    let mut fields = HashMap::new();
    let mut lines = text.lines().filter(|line| !line.starts_with(';'));
    while let Some(line) = lines.next() {
        let Some((key, value)) = line.split_once('=') else {
            continue;
        };
        let mut value = value.trim().to_string();
        while value.starts_with('{')
            && !value.ends_with('}')
            && let Some(more) = lines.next()
        {
            value += more.trim();
        }
        fields.insert(
            key.trim().to_lowercase(),
            value.trim_matches(['{', '}']).trim().to_lowercase(),
        );
    }
    fields
}

pub fn read(header: &Path, data: &Path, remarks: &mut Remarks) -> Parsed<Cube> {
    let bytes = Bytes::open(header)?;
    let text = crate::text::decode(&bytes, None, &mut Remarks::default())?;
    if !text.trim_start().starts_with("ENVI") {
        return Err("it does not begin with 'ENVI', as such a header must".into());
    }
    let fields = fields(&text);
    let numbers = |key: &str| -> Parsed<Vec<f64>> {
        let parse = |word: &str| {
            word.trim()
                .parse()
                .map_err(|_| format!("its '{key}' holds {}, which is not a number", quoted(word)))
        };
        fields
            .get(key)
            .iter()
            .flat_map(|list| list.split(','))
            .map(parse)
            .collect()
    };
    let whole = |key: &str, default: Option<usize>| match fields.get(key) {
        Some(value) => value.parse().map_err(|_| {
            format!(
                "its '{key}' is {}, which is not a whole number",
                quoted(value)
            )
        }),
        None => default.ok_or(format!("its header has no '{key}'")),
    };
    let shape = [
        whole("lines", None)?,
        whole("samples", None)?,
        whole("bands", None)?,
    ];
    let (kind, size) = match whole("data type", None)? {
        1 => (Kind::Unsigned, 1),
        2 => (Kind::Signed, 2),
        3 => (Kind::Signed, 4),
        4 => (Kind::Float, 4),
        5 => (Kind::Float, 8),
        6 | 9 => return Err(COMPLEX.into()),
        12 => (Kind::Unsigned, 2),
        13 => (Kind::Unsigned, 4),
        14 => (Kind::Signed, 8),
        15 => (Kind::Unsigned, 8),
        other => return Err(format!("its data type {other} is unknown")),
    };
    let element = Element {
        kind,
        size,
        big_endian: whole("byte order", (size == 1).then_some(0))? == 1,
    };
    let len = entry_count(&shape)? * size;
    if len == 0 {
        return Err("it has no pixels".into());
    }
    let [rows, cols, bands] = shape;
    let strides = match fields.get("interleave").map(String::as_str) {
        Some("bsq") => [cols, 1, rows * cols],
        Some("bil") => [bands * cols, 1, cols],
        Some("bip") => [cols * bands, bands, 1],
        _ => return Err("its 'interleave' must be bsq, bil or bip".into()),
    };
    let offset = whole("header offset", Some(0))?;
    let all =
        Bytes::open(data).map_err(|cause| format!("its data, {}: {cause}", data.display()))?;
    let all = if whole("file compression", Some(0))? == 1 {
        all.unzipped()?
    } else {
        all
    };
    let samples = all
        .slice(offset, len)
        .map_err(|_| format!("{TRUNCATED}: its header promises {len} bytes of data"))?;
    if all.len() > offset + len {
        remarks.warn(format!(
            "{} bytes follow the data that its header describes",
            all.len() - offset - len
        ));
    }

    let good_bands: Vec<bool> = numbers("bbl")?.iter().map(|&flag| flag != 0.0).collect();
    if ![0, bands].contains(&good_bands.len()) {
        return Err(format!(
            "its 'bbl' lists {} bands, but it has {bands}",
            good_bands.len()
        ));
    }
    if let bad @ 1.. = good_bands.iter().filter(|&&good| !good).count() {
        remarks.note(format!("{bad} bad bands were left out"));
    }
    let factor = numbers("reflectance scale factor")?
        .first()
        .copied()
        .filter(|&factor| factor > 0.0 && factor != 1.0);
    factor.inspect(|factor| {
        remarks.note(format!(
            "its values were divided by its reflectance scale factor, {factor}"
        ))
    });
    if fields.contains_key("data gain values") {
        remarks.warn("its 'data gain values' were not applied");
    }
    let ignored = numbers("data ignore value")?.first().copied();
    Ok(Cube {
        good_bands,
        ignored,
        scale: factor.map_or(1.0, f64::recip),
        ..Cube::new(shape, strides, Samples::Raw(samples, element))
    })
}
