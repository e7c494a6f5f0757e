//! Image restoration. It works in `f32` on images scaled to unit contrast.

mod admm;
mod blind;
mod circulant;
mod cosine;
mod data_split;
mod dual;
mod edges;
mod exchange;
mod fidelity;
mod guess;
mod noise;
mod pedestal;
mod plane;
mod quantisation;
mod regulariser;
mod response;
mod restorer;
mod review;
mod saturation;
mod schedule;
mod spectrum;
mod unknown_blur;

pub use restorer::{Restored, Restorer};
use swagger_core::internal::check;

use crate::operators::check_grid;
use crate::{Error, Real, Result};

/// An image as one row-major plane for each channel.
#[derive(Debug, Clone, PartialEq)]
pub struct Image<T> {
    rows: usize,
    cols: usize,
    values: Vec<T>,
}

impl<T: Real> Image<T> {
    /// `channels` planes of `rows × cols` values, one after the other.
    pub fn new(rows: usize, cols: usize, channels: usize, values: Vec<T>) -> Result<Self> {
        check::at_least(
            "the smallest of rows, columns and channels",
            rows.min(cols).min(channels),
            1,
        )?;
        check_grid(rows, cols)?;
        check::size(
            "the number of image values",
            values.len(),
            (rows * cols).saturating_mul(channels),
        )?;
        Ok(Self { rows, cols, values })
    }

    /// The pixels that a `mask` keeps, being neither zero nor NaN there, less those with a NaN if any may be `missing`.
    /// `None` if that is all of them.
    #[doc(hidden)]
    pub fn known(&self, mask: Option<&[f64]>, missing: bool) -> Option<Vec<bool>> {
        let pixels = self.rows * self.cols;
        let mut known = mask.map_or_else(
            || vec![true; pixels],
            |mask| mask.iter().map(|v| v.abs() > 0.0).collect(),
        );
        for plane in self.values.chunks(pixels).filter(|_| missing) {
            known
                .iter_mut()
                .zip(plane)
                .for_each(|(known, value)| *known &= !value.is_nan());
        }
        known.contains(&false).then_some(known)
    }

    /// Checks the mask, and that every pixel which it leaves `known` is a number.
    #[doc(hidden)]
    pub fn check_pixels(&self, known: Option<&[bool]>) -> Result<()> {
        let pixels = self.rows * self.cols;
        if let Some(known) = known {
            check::size("the number of flags in the mask", known.len(), pixels)?;
            if !known.contains(&true) {
                return Err(Error::Insufficient("the mask leaves no known pixel".into()));
            }
        }
        let is_bad = |&k: &usize| {
            !(0.0..1e100).contains(&self.values[k].wide().abs())
                && known.is_none_or(|known| known[k % pixels])
        };
        let Some(k) = (0..self.values.len()).find(is_bad) else {
            return Ok(());
        };
        let place = format!(
            "pixel [{}, {}] of channel {}",
            k % pixels / self.cols,
            k % self.cols,
            k / pixels
        );
        Err(check::invalid(
            place,
            self.values[k].wide(),
            "finite and below 1e100",
        ))
    }

    /// The height.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The width.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The number of planes.
    pub fn channels(&self) -> usize {
        self.values.len() / (self.rows * self.cols)
    }

    /// All planes, one after the other.
    pub fn values(&self) -> &[T] {
        &self.values
    }
}
