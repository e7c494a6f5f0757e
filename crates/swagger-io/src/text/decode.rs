//! From bytes to text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Parsed, quoted};
use crate::remarks::Remarks;

/// The text of a file, with `\n` for every line end.
pub fn decode<'a>(
    bytes: &'a [u8],
    label: Option<&str>,
    remarks: &mut Remarks,
) -> Parsed<Cow<'a, str>> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, rest @ ..] => utf32(rest, u32::from_be_bytes)?,
        _ => {
            let named = label.map(|label| {
                Encoding::for_label(label.as_bytes())
                    .ok_or(format!("the encoding {} is unknown", quoted(label)))
            });
            let (encoding, skip) = match (Encoding::for_bom(bytes), named.transpose()?) {
                (Some(marked), _) => marked,
                (None, named) => (named.unwrap_or_else(|| guess(bytes, remarks)), 0),
            };
            let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]);
            text.ok_or_else(|| {
                format!(
                    "it is not valid {} text; name its encoding with --encoding",
                    encoding.name()
                )
            })?
        }
    };
    let body = text.trim_end_matches(['\x1a', '\0']);
    if memchr::memchr(0, body.as_bytes()).is_some() {
        return Err(
            "it is neither text nor a supported binary format (.npy, .npz, .mat, HDF5, .xlsx)"
                .into(),
        );
    }
    let unusual = body.len() < text.len()
        || memchr::memchr(b'\r', body.as_bytes()).is_some()
        || (!body.is_ascii() && body.contains(['\u{85}', '\u{2028}', '\u{feff}']));
    if !unusual {
        return Ok(text);
    }
    let mut plain = String::with_capacity(body.len());
    let mut start = 0;
    for at in memchr::memchr_iter(b'\r', body.as_bytes()) {
        plain.push_str(&body[start..at]);
        start = at + 1;
        if !body[start..].starts_with('\n') && !body[start..].starts_with("\r\n") {
            plain.push('\n');
        }
    }
    plain.push_str(&body[start..]);
    if !plain.is_ascii() {
        plain = plain
            .replace(['\u{85}', '\u{2028}'], "\n")
            .replace('\u{feff}', "");
    }
    Ok(plain.into())
}

fn guess(bytes: &[u8], remarks: &mut Remarks) -> &'static Encoding {
    let head = &bytes[..bytes.len().min(4096)];
    let zeros = |parity: usize| {
        head.iter()
            .skip(parity)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    match (4 * zeros(0) > head.len(), 4 * zeros(1) > head.len()) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if Encoding::utf8_valid_up_to(bytes) == bytes.len() => UTF_8,
        _ => {
            remarks.note(
                "it is not UTF-8, so its text was read as Windows-1252; --encoding names another",
            );
            WINDOWS_1252
        }
    }
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Parsed<Cow<'static, str>> {
    let text: Option<String> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| char::from_u32(unit(bytes)))
        .collect();
    text.map(Cow::from)
        .ok_or_else(|| "it is not valid UTF-32 text".into())
}
