//! Matrix-free linear maps on row-major grids. A signal is a grid with one row.
//!
//! Each implements [`Operator`]; wrap it with [`Matrix::from_operator`](crate::Matrix::from_operator) to solve with it.

mod blur;
mod convolve;
mod difference;
mod kernel;
mod sampling;

pub use blur::{Blur, Border};
pub use difference::Difference;
pub use kernel::Kernel;
pub use sampling::{Downsample, Mask};
use swagger_core::internal::check;

use crate::{Operator, Real, Result};

/// The most pixels of a grid: 16384 × 16384.
const MAX_PIXELS: usize = 1 << 28;

pub(crate) fn check_grid(rows: usize, cols: usize) -> Result<()> {
    check::limit(
        "the number of pixels",
        rows.max(1).saturating_mul(cols.max(1)),
        MAX_PIXELS,
    )
}

/// One operator after another: `second · first`.
#[derive(Debug, Clone)]
pub struct Compose<F, S> {
    first: F,
    second: S,
}

impl<F, S> Compose<F, S> {
    /// Applies `first`, then `second`.
    ///
    /// # Errors
    /// If the second's input is not as long as the first's result.
    pub fn new<T>(first: F, second: S) -> Result<Self>
    where
        F: Operator<T>,
        S: Operator<T>,
    {
        check::size(
            "the input length of the second operator",
            second.cols(),
            first.rows(),
        )?;
        Ok(Self { first, second })
    }
}

impl<T: Real, F: Operator<T>, S: Operator<T>> Operator<T> for Compose<F, S> {
    fn rows(&self) -> usize {
        self.second.rows()
    }

    fn cols(&self) -> usize {
        self.first.cols()
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        let mut between = vec![T::zero(); self.first.rows()];
        self.first.apply(x, &mut between);
        self.second.apply(&between, out);
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        let mut between = vec![T::zero(); self.first.rows()];
        self.second.adjoint(y, &mut between);
        self.first.adjoint(&between, out);
    }
}
