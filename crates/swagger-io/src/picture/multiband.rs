//! Writes a TIFF of any number of bands.

use std::io::{self, Write};

use tiff::tags::Tag;

use super::Depth;
use super::bands::BLACK_IS_ZERO;

/// Writes `planes`  as one uncompressed strip.
pub fn encode(
    out: &mut dyn Write,
    [rows, cols, bands]: [usize; 3],
    depth: Depth,
    planes: &[f64],
) -> io::Result<()> {
    const SHORT: u16 = 3;
    const LONG: u16 = 4;
    let (bits, format) = match depth {
        Depth::Eight => (8, 1),
        Depth::Sixteen => (16, 1),
        Depth::Free => (32, 3),
    };
    let len = planes.len() * bits / 8;
    if len > u32::MAX as usize - (1 << 20) || bands > u16::MAX.into() {
        return Err(io::Error::other(
            "it is too large for a TIFF; write .npy instead",
        ));
    }
    // Each tag, its type, its count, and the value that it repeats.
    let tags = [
        (Tag::ImageWidth, LONG, 1, cols),
        (Tag::ImageLength, LONG, 1, rows),
        (Tag::BitsPerSample, SHORT, bands, bits),
        (Tag::Compression, SHORT, 1, 1),
        (
            Tag::PhotometricInterpretation,
            SHORT,
            1,
            BLACK_IS_ZERO.into(),
        ),
        (Tag::StripOffsets, LONG, 1, 8),
        (Tag::SamplesPerPixel, SHORT, 1, bands),
        (Tag::RowsPerStrip, LONG, 1, rows),
        (Tag::StripByteCounts, LONG, 1, len),
        (Tag::ExtraSamples, SHORT, bands - 1, 0),
        (Tag::SampleFormat, SHORT, bands, format),
    ];
    let tags: Vec<_> = tags.into_iter().filter(|tag| tag.2 > 0).collect();
    let directory = 8 + len.next_multiple_of(2);
    out.write_all(b"II*\0")?;
    out.write_all(&(directory as u32).to_le_bytes())?;
    for &value in (0..rows * cols).flat_map(|k| planes[k..].iter().step_by(rows * cols)) {
        match depth {
            Depth::Eight => out.write_all(&[(255.0 * value).round() as u8])?,
            Depth::Sixteen => out.write_all(&((65535.0 * value).round() as u16).to_le_bytes())?,
            Depth::Free => out.write_all(&(value as f32).to_le_bytes())?,
        }
    }
    out.write_all(&[0][..len % 2])?;
    out.write_all(&(tags.len() as u16).to_le_bytes())?;
    let mut long_values = Vec::new();
    for &(tag, kind, count, value) in &tags {
        let mut field =
            (value as u32).to_le_bytes()[..if kind == SHORT { 2 } else { 4 }].repeat(count);
        if field.len() > 4 {
            let offset = directory + 6 + 12 * tags.len() + long_values.len();
            long_values.append(&mut field);
            field.extend((offset as u32).to_le_bytes());
        }
        field.resize(4, 0);
        out.write_all(&[tag.to_u16().to_le_bytes(), kind.to_le_bytes()].concat())?;
        out.write_all(&(count as u32).to_le_bytes())?;
        out.write_all(&field)?;
    }
    out.write_all(&[0; 4])?;
    out.write_all(&long_values)
}
