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
mod fourier;
mod guess;
mod noise;
mod pedestal;
mod plane;
mod prior;
mod quantisation;
mod restorer;
mod review;
mod saturation;
mod schedule;
mod spectrum;
mod unknown_blur;

use rayon::prelude::*;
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

/// The shape of one plane.
#[derive(Debug, Clone, Copy)]
struct Grid {
    rows: usize,
    cols: usize,
}

impl Grid {
    fn len(self) -> usize {
        self.rows * self.cols
    }

    fn plane(self) -> Vec<f32> {
        vec![0.0; self.len()]
    }

    /// The fewest rows worth a job of their own.
    fn rows_per_job(self) -> usize {
        (1 << 15) / self.cols + 1
    }

    /// Calls `work(i, row)` on each row of `values`, which holds `width` values for every pixel, and adds up the
    /// results in order, so that threads do not change the sum.
    fn sum_rows<const N: usize>(
        self,
        values: &mut [f32],
        width: usize,
        work: impl Fn(usize, &mut [f32]) -> [f64; N] + Sync,
    ) -> [f64; N] {
        let add = |a: [f64; N], b: [f64; N]| std::array::from_fn(|k| a[k] + b[k]);
        let row_len = width * self.cols;
        let rows = self.rows_per_job();
        let job = |(job, block): (usize, &mut [f32])| {
            (job * rows..)
                .zip(block.chunks_mut(row_len))
                .map(|(i, row)| work(i, row))
                .fold([0.0; N], add)
        };
        values
            .par_chunks_mut(rows * row_len)
            .enumerate()
            .map(job)
            .collect::<Vec<_>>()
            .into_iter()
            .fold([0.0; N], add)
    }

    /// Row `i` of the horizontal and vertical differences of `x`, which are zero at the far edges.
    #[inline(always)]
    fn differences(self, x: &[f32], i: usize, across: &mut [f32], down: &mut [f32]) {
        let row = &x[i * self.cols..][..self.cols];
        let below = &x[(i + 1).min(self.rows - 1) * self.cols..][..self.cols];
        for ((out, next), this) in across.iter_mut().zip(&row[1..]).zip(row) {
            *out = next - this;
        }
        across[self.cols - 1] = 0.0;
        for ((out, next), this) in down.iter_mut().zip(below).zip(row) {
            *out = next - this;
        }
    }
}

/// `out += scale · Dᵀ p` on one row, from that row of `p` and the vertical part of the row above.
#[inline(always)]
fn add_adjoint(out: &mut [f32], scale: f32, across: &[f32], down: &[f32], above: Option<&[f32]>) {
    for ((out, across), down) in out.iter_mut().zip(across).zip(down) {
        *out -= scale * (across + down);
    }
    for (out, left) in out[1..].iter_mut().zip(across) {
        *out += scale * left;
    }
    for (out, above) in out.iter_mut().zip(above.unwrap_or(&[])) {
        *out += scale * above;
    }
}
