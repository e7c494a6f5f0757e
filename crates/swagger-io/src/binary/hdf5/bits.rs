//! Where the bits of an HDF5 number lie, which `hdf5-reader` does not look at.

use crate::array::Values;
use crate::binary::element::{Element, Kind};
use crate::bytes::{Bytes, TRUNCATED, zeroed};
use crate::error::Parsed;

// Classes of datatypes.
const INTEGER: u8 = 0;
const FLOAT: u8 = 1;
const ENUMERATION: u8 = 8;

/// A run of bits: the lowest, and their number.
#[derive(Clone, Copy, PartialEq)]
struct Field(u32, u32);

impl Field {
    fn of(self, bits: u64) -> u64 {
        bits >> self.0 & u64::MAX >> (64 - self.1)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Integer(Field),
    Float {
        sign: Field,
        exponent: Field,
        fraction: Field,
        bias: i32,
    },
}

/// How one number is stored.
#[derive(Clone, Copy)]
pub struct Number {
    pub element: Element,
    layout: Layout,
}

impl Layout {
    /// That of C and IEEE 754, if there is one.
    fn plain(element: Element) -> Option<Self> {
        let bits = 8 * element.size as u32;
        let exponent = match (element.kind, bits) {
            (Kind::Float, 16) => 5,
            (Kind::Float, 32) => 8,
            (Kind::Float, 64) => 11,
            (Kind::Float, _) => return None,
            _ => return Some(Self::Integer(Field(0, bits))),
        };
        let fraction = bits - 1 - exponent;
        Some(Self::Float {
            sign: Field(bits - 1, 1),
            exponent: Field(fraction, exponent),
            fraction: Field(0, fraction),
            bias: (1 << (exponent - 1)) - 1,
        })
    }
}

impl Number {
    /// From the bytes of a datatype message.
    pub fn parse(message: &[u8], element: Element) -> Parsed<Self> {
        let byte = |at: usize| {
            message
                .get(at)
                .map(|&byte| u32::from(byte))
                .ok_or(TRUNCATED)
        };
        let pair = |at: usize| Ok::<_, &str>(byte(at)? | byte(at + 1)? << 8);
        let unknown = "its numbers have a layout of bits that is not supported; save it as float64";
        let field = |first: u32, len: u32| {
            let fits = len > 0 && first + len <= 8 * element.size as u32;
            fits.then_some(Field(first, len)).ok_or(unknown)
        };
        let layout = match byte(0)? as u8 & 15 {
            ENUMERATION => return Self::parse(message.get(8..).ok_or(TRUNCATED)?, element),
            INTEGER => Layout::Integer(field(pair(8)?, pair(10)?)?),
            // Only an implied leading one, and no VAX order of bytes.
            FLOAT if byte(1)? & 0x70 == 0x20 && byte(13)? <= 11 && pair(18)? == 0 => {
                Layout::Float {
                    sign: field(byte(2)?, 1)?,
                    exponent: field(byte(12)?, byte(13)?)?,
                    fraction: field(byte(14)?, byte(15)?)?,
                    bias: pair(16)? as i32,
                }
            }
            _ => return Err(unknown.into()),
        };
        Ok(Self { element, layout })
    }

    /// That of the member called `name`, at `offset` in the compound type of `message`.
    pub fn of_member(message: &[u8], name: &str, offset: usize, element: Element) -> Parsed<Self> {
        let version = message.first().ok_or(TRUNCATED)? >> 4;
        let size = u32::from_le_bytes(
            *message
                .get(4..)
                .and_then(<[u8]>::first_chunk)
                .ok_or(TRUNCATED)?,
        );
        let named = [name.as_bytes(), &[0]].concat();
        let (name_len, offset_len, rest) = match version {
            1 => (named.len().next_multiple_of(8), 4, 28),
            2 => (named.len().next_multiple_of(8), 4, 0),
            _ => (named.len(), size.max(1).ilog2() as usize / 8 + 1, 0),
        };
        let datatype = |at: usize| {
            let after = message[at..]
                .starts_with(&named)
                .then_some(message.get(at + name_len..)?)?;
            let datatype = after.get(offset_len + rest..)?;
            let is_member = after.starts_with(&offset.to_le_bytes()[..offset_len])
                && datatype.get(4..8)? == (element.size as u32).to_le_bytes();
            is_member.then_some(datatype)
        };
        Self::parse(
            (8..message.len()).find_map(datatype).ok_or(TRUNCATED)?,
            element,
        )
    }

    pub fn values(self, bytes: Bytes) -> Parsed<Values> {
        if Layout::plain(self.element) == Some(self.layout) {
            return self.element.values(bytes);
        }
        let mut values = zeroed(bytes.len() / self.element.size)?;
        for (value, bytes) in values.iter_mut().zip(bytes.chunks_exact(self.element.size)) {
            *value = self.value(self.element.bits(bytes));
        }
        Ok(Values::Double(values.into()))
    }

    fn value(self, bits: u64) -> f64 {
        match self.layout {
            Layout::Integer(field) if self.element.kind == Kind::Signed => {
                ((field.of(bits) << (64 - field.1)) as i64 >> (64 - field.1)) as f64
            }
            Layout::Integer(field) => field.of(bits) as f64,
            Layout::Float {
                sign,
                exponent,
                fraction,
                bias,
            } => {
                let share = fraction.of(bits) as f64 / 2f64.powi(fraction.1 as i32);
                let size = match exponent.of(bits) {
                    0 => share * 2f64.powi(1 - bias),
                    power if power < exponent.of(u64::MAX) => {
                        (1.0 + share) * 2f64.powi(power as i32 - bias)
                    }
                    _ if share == 0.0 => f64::INFINITY,
                    _ => f64::NAN,
                };
                if sign.of(bits) == 1 { -size } else { size }
            }
        }
    }
}
