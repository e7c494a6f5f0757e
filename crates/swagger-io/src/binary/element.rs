//! How binary files store numbers and sparse indices.

use crate::array::Values;
use crate::bytes::{Buffer, Bytes, zeroed};
use crate::error::Parsed;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Signed,
    Unsigned,
    Float,
}

/// How one number is stored.
#[derive(Clone, Copy)]
pub struct Element {
    pub kind: Kind,
    pub size: usize,
    pub big_endian: bool,
}

impl Element {
    fn is_native(self) -> bool {
        self.big_endian == cfg!(target_endian = "big")
    }

    pub fn bits(self, bytes: &[u8]) -> u64 {
        let push = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        if self.big_endian {
            bytes.iter().fold(0, push)
        } else {
            bytes.iter().rev().fold(0, push)
        }
    }

    pub fn value(self, bytes: &[u8]) -> f64 {
        if self.size == 16 {
            // x87 extended precision, padded: NumPy's long double on x86-64.
            let head = self.bits(&bytes[8..10]);
            let fraction = self.bits(&bytes[..8]) as f64 / 2f64.powi(63);
            let size = if head & 0x7fff == 0x7fff {
                f64::NAN
            } else {
                fraction * 2f64.powi((head & 0x7fff) as i32 - 16383)
            };
            return if head >> 15 == 1 { -size } else { size };
        }
        let bits = self.bits(bytes);
        let unused = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (Kind::Unsigned, _) => bits as f64,
            (Kind::Signed, _) => ((bits << unused) as i64 >> unused) as f64,
            (Kind::Float, 8) => f64::from_bits(bits),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => {
                let size = match (bits >> 10 & 31, (bits & 1023) as f64) {
                    (0, fraction) => fraction * 2f64.powi(-24),
                    (31, 0.0) => f64::INFINITY,
                    (31, _) => f64::NAN,
                    (exponent, fraction) => (1024.0 + fraction) * 2f64.powi(exponent as i32 - 25),
                };
                if bits >> 15 == 1 { -size } else { size }
            }
        }
    }

    /// Every whole number of elements in `bytes`, in double precision.
    pub fn doubles(self, bytes: Bytes) -> Parsed<Buffer<f64>> {
        if self.kind == Kind::Float
            && self.size == 8
            && self.is_native()
            && bytemuck::try_cast_slice::<u8, f64>(&bytes).is_ok()
        {
            return Ok(Buffer::Viewed(bytes));
        }
        let mut out = zeroed(bytes.len() / self.size)?;
        fn fill<const N: usize>(out: &mut [f64], bytes: &[u8], value: impl Fn([u8; N]) -> f64) {
            for (out, &bytes) in out.iter_mut().zip(bytes.as_chunks().0) {
                *out = value(bytes);
            }
        }
        // The types that large files use get loops of their own.
        match (self.kind, self.size, self.big_endian) {
            (Kind::Float, 8, false) => fill(&mut out, &bytes, f64::from_le_bytes),
            (Kind::Signed, 4, false) => {
                fill(&mut out, &bytes, |bytes| i32::from_le_bytes(bytes).into())
            }
            (Kind::Signed, 8, false) => {
                fill(&mut out, &bytes, |bytes| i64::from_le_bytes(bytes) as f64)
            }
            _ => out
                .iter_mut()
                .zip(bytes.chunks_exact(self.size))
                .for_each(|(out, bytes)| *out = self.value(bytes)),
        }
        Ok(out.into())
    }

    /// Like [`Element::doubles`], but single precision is kept.
    pub fn values(self, bytes: Bytes) -> Parsed<Values> {
        if self.kind == Kind::Float
            && self.size == 4
            && self.is_native()
            && bytemuck::try_cast_slice::<u8, f32>(&bytes).is_ok()
        {
            return Ok(Values::Single(Buffer::Viewed(bytes)));
        }
        self.doubles(bytes).map(Values::Double)
    }
}

/// A stored index; anything but a whole number becomes an index that is out of range.
pub fn index(value: f64) -> usize {
    if value >= 0.0 && value as i64 as f64 == value {
        value as i64 as usize
    } else {
        usize::MAX
    }
}

/// The `(outer, inner, value)` entries of a compressed sparse matrix with `count` outer lanes.
pub fn compressed<'a>(
    count: usize,
    starts: &'a [f64],
    inner: &'a [f64],
    data: &'a [f64],
) -> Parsed<impl Iterator<Item = (usize, usize, f64)> + Clone + 'a> {
    let stored = inner.len().min(data.len());
    if starts.len().checked_sub(1) != Some(count)
        || !starts.is_sorted()
        || starts.iter().any(|&start| index(start) > stored)
    {
        return Err("the index of its sparse matrix is damaged".into());
    }
    Ok(starts
        .windows(2)
        .enumerate()
        .flat_map(move |(outer, pair)| {
            (index(pair[0])..index(pair[1])).map(move |k| (outer, index(inner[k]), data[k]))
        }))
}
