//! One strip or tile of a TIFF. The `tiff` crate fails on some valid tiles, and drops bands that it cannot name.

use std::io::Read;

use weezl::{BitOrder, LzwStatus};

use crate::binary::element::Element;
use crate::bytes::{TRUNCATED, zeroed};
use crate::error::Parsed;

const NONE: u16 = 1;
const LZW: u16 = 5;
const DEFLATE: u16 = 8;
const OLD_DEFLATE: u16 = 32946;
const PACK_BITS: u16 = 32773;
pub const ZSTD: u16 = 50000;
pub const COMPRESSIONS: [u16; 6] = [NONE, LZW, DEFLATE, OLD_DEFLATE, PACK_BITS, ZSTD];
// Predictors.
const DIFFERENCES: u16 = 2;
const BYTE_PLANES: u16 = 3;

/// How the samples of a chunk are coded.
pub struct Coding {
    pub compression: u16,
    pub predictor: u16,
    pub element: Element,
    pub bits: usize,
    /// The samples of one pixel, and of one row.
    pub samples: usize,
    pub row_len: usize,
}

impl Coding {
    /// The first `rows` of a chunk.
    pub fn decode(&self, packed: &[u8], rows: usize) -> Parsed<Vec<f64>> {
        let row_bytes = (self.row_len * self.bits).div_ceil(8);
        let mut bytes = zeroed(rows.checked_mul(row_bytes).ok_or(TRUNCATED)?)?;
        self.unpack(packed, &mut bytes).ok_or(TRUNCATED)?;
        let mut values = zeroed(rows * self.row_len)?;
        for (row, out) in bytes
            .chunks_mut(row_bytes)
            .zip(values.chunks_mut(self.row_len))
        {
            if self.bits < 8 {
                for (value, bit) in out.iter_mut().zip((0..).step_by(self.bits)) {
                    *value = f64::from(row[bit / 8] << (bit % 8) >> (8 - self.bits));
                }
            } else {
                let element = self.undo_prediction(row);
                out.copy_from_slice(&element.doubles(row.to_vec().into())?);
            }
        }
        Ok(values)
    }

    /// `None` unless it fills `out`.
    fn unpack(&self, mut packed: &[u8], mut out: &mut [u8]) -> Option<()> {
        match self.compression {
            DEFLATE | OLD_DEFLATE => flate2::bufread::ZlibDecoder::new(packed)
                .read_exact(out)
                .ok()?,
            ZSTD => ruzstd::decoding::StreamingDecoder::new(packed)
                .ok()?
                .read_exact(out)
                .ok()?,
            LZW => {
                let mut decoder = weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8);
                while !out.is_empty() {
                    let step = decoder.decode_bytes(packed, out);
                    packed = &packed[step.consumed_in..];
                    out = &mut out[step.consumed_out..];
                    if !out.is_empty()
                        && step.consumed_out == 0
                        && !matches!(step.status, Ok(LzwStatus::Ok))
                    {
                        return None;
                    }
                }
            }
            PACK_BITS => {
                while !out.is_empty() {
                    let code = usize::from(*packed.split_off_first()?);
                    match code {
                        ..128 => out
                            .split_off_mut(..=code)?
                            .copy_from_slice(packed.split_off(..=code)?),
                        128 => {}
                        _ => out
                            .split_off_mut(..257 - code)?
                            .fill(*packed.split_off_first()?),
                    }
                }
            }
            _ => out.copy_from_slice(packed.get(..out.len())?),
        }
        Some(())
    }

    /// Returns how the row's numbers are stored afterwards.
    fn undo_prediction(&self, row: &mut [u8]) -> Element {
        let Element {
            size, big_endian, ..
        } = self.element;
        match self.predictor {
            DIFFERENCES => {
                let pixel = size * self.samples;
                for at in (pixel..row.len()).step_by(size) {
                    let sum = self
                        .element
                        .bits(&row[at..][..size])
                        .wrapping_add(self.element.bits(&row[at - pixel..][..size]));
                    let bytes = if big_endian {
                        &sum.to_be_bytes()[8 - size..]
                    } else {
                        &sum.to_le_bytes()[..size]
                    };
                    row[at..][..size].copy_from_slice(bytes);
                }
                self.element
            }
            BYTE_PLANES => {
                for at in self.samples..row.len() {
                    row[at] = row[at].wrapping_add(row[at - self.samples]);
                }
                let planes = row.to_vec();
                for (at, byte) in row.iter_mut().enumerate() {
                    *byte = planes[at % size * self.row_len + at / size];
                }
                Element {
                    big_endian: true,
                    ..self.element
                }
            }
            _ => self.element,
        }
    }
}
