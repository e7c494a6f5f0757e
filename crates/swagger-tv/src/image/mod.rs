//! Image restoration. It works in `f32` on images scaled to unit contrast.

mod admm;
mod blind;
mod bounds;
mod camera;
mod circulant;
mod cosine;
mod cross_validation;
mod data_split;
mod defaults;
mod dual;
mod edges;
mod exchange;
mod fidelity;
mod gradient_split;
mod guess;
mod levels;
mod linear_map;
mod measurements;
mod misfit;
mod noise;
mod pedestal;
mod plane;
mod prior;
mod probe;
mod quantisation;
mod regulariser;
mod response;
mod restored;
mod restorer;
mod review;
mod run;
mod saturation;
mod schedule;
mod settings;
mod sparse;
mod spectrum;
mod stiffness;
mod task;
mod units;
mod unknown_blur;
mod value_split;

pub use bounds::Bounds;
pub use prior::Prior;
pub use restored::Restored;
pub use restorer::Restorer;
use swagger_core::internal::check;

use crate::grid::Grid;
use crate::operators::check_grid;
use crate::{Error, Real, Result};

/// An image or a volume, stored row by row, one channel after the other.
#[derive(Debug, Clone, PartialEq)]
pub struct Image<T> {
    planes: usize,
    rows: usize,
    cols: usize,
    values: Vec<T>,
}

impl<T: Real> Image<T> {
    /// `channels` images of `rows × cols` values, one after the other.
    ///
    /// # Errors
    /// If a size is zero, the grid has more than 2²⁸ pixels, or the values do not fill it.
    pub fn new(rows: usize, cols: usize, channels: usize, values: Vec<T>) -> Result<Self> {
        Self::volume(1, rows, cols, channels, values)
    }

    /// `channels` volumes of `planes × rows × cols` values, one after the other.
    ///
    /// # Errors
    /// As for [`Image::new`].
    pub fn volume(
        planes: usize,
        rows: usize,
        cols: usize,
        channels: usize,
        values: Vec<T>,
    ) -> Result<Self> {
        let smallest = planes.min(rows).min(cols).min(channels);
        check::at_least("the smallest of rows, columns and channels", smallest, 1)?;
        check_grid(planes.saturating_mul(rows), cols)?;
        let count = (planes * rows * cols).saturating_mul(channels);
        check::size("the number of image values", values.len(), count)?;
        Ok(Self {
            planes,
            rows,
            cols,
            values,
        })
    }

    fn grid(&self) -> Grid {
        Grid::volume(self.planes, self.rows, self.cols)
    }

    /// The pixels that a `mask` keeps, being neither zero nor NaN there, less those with a NaN if any may be `missing`.
    /// `None` if that is all of them.
    pub fn known(&self, mask: Option<&[f64]>, missing: bool) -> Option<Vec<bool>> {
        let pixels = self.grid().len();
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
    ///
    /// # Errors
    /// If the mask has the wrong length or leaves nothing, or a known pixel is not finite or above 1e100.
    pub fn check_pixels(&self, known: Option<&[bool]>) -> Result<()> {
        let pixels = self.grid().len();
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
        let [col, row, plane] = self.grid().position(k % pixels);
        let place = match self.planes {
            1 => format!("pixel [{row}, {col}] of channel {}", k / pixels),
            _ => format!("voxel [{plane}, {row}, {col}] of channel {}", k / pixels),
        };
        Err(check::invalid(
            place,
            self.values[k].wide(),
            "finite and below 1e100",
        ))
    }

    /// The depth, which is 1 unless it is a volume.
    pub fn planes(&self) -> usize {
        self.planes
    }

    /// The height.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The width.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The number of channels.
    pub fn channels(&self) -> usize {
        self.values.len() / self.grid().len()
    }

    /// All channels, one after the other.
    pub fn values(&self) -> &[T] {
        &self.values
    }
}
