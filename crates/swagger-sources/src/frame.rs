use swagger_core::internal::check;

use crate::{Psf, Result};

/// One image, row by row, in the camera's counts. Pixels that are not finite are left out.
#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) values: Vec<f64>,
}

impl Frame {
    /// An image of `rows` by `cols` pixels.
    ///
    /// # Errors
    /// If the image is empty, the values do not fill it, or one of them is out of range.
    pub fn new(rows: usize, cols: usize, values: Vec<f64>) -> Result<Self> {
        check::at_least("the number of pixels", values.len(), 1)?;
        check::size(
            "the number of pixels",
            values.len(),
            rows.saturating_mul(cols),
        )?;
        check::each("image", &values, "below 1e100 in size", |value| {
            !(1e100..f64::INFINITY).contains(&value.abs())
        })?;
        Ok(Self { rows, cols, values })
    }

    /// The pixels, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Adds a source of this total `flux` at column `x` and row `y`.
    pub fn add(&mut self, psf: &Psf, x: f64, y: f64, flux: f64) {
        psf.stamp
            .add(x, y, flux, (self.rows, self.cols), &mut self.values);
    }
}
