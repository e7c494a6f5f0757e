use swagger_core::internal::check;

use super::check_grid;
use crate::{Operator, Real, Result};

/// The mean of each block of a grid, as a sensor with larger pixels would see it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Downsample {
    rows: usize,
    cols: usize,
    block: (usize, usize),
}

impl Downsample {
    /// For a `rows × cols` grid and blocks of `block.0 × block.1`, which must divide it.
    ///
    /// # Errors
    /// If a block does not divide its side, or the grid has more than 2²⁸ pixels.
    pub fn new(rows: usize, cols: usize, block: (usize, usize)) -> Result<Self> {
        check_grid(rows, cols)?;
        for (side, factor) in [(rows, block.0), (cols, block.1)] {
            check::that(
                factor > 0 && side.is_multiple_of(factor),
                "the block size",
                factor as f64,
                &format!("a divisor of {side}"),
            )?;
        }
        Ok(Self { rows, cols, block })
    }

    fn share<T: Real>(&self) -> T {
        T::of((self.block.0 as f64 * self.block.1 as f64).recip())
    }

    /// Where the coarse row that covers `row` starts.
    fn coarse_start(&self, row: usize) -> usize {
        row / self.block.0 * (self.cols / self.block.1)
    }
}

impl<T: Real> Operator<T> for Downsample {
    fn rows(&self) -> usize {
        self.coarse_start(self.rows)
    }

    fn cols(&self) -> usize {
        self.rows * self.cols
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        out.fill(T::zero());
        for (i, row) in x.chunks(self.cols.max(1)).enumerate() {
            let blocks = row
                .chunks(self.block.1)
                .zip(&mut out[self.coarse_start(i)..]);
            blocks.for_each(|(block, out)| *out += self.share::<T>() * block.iter().copied().sum());
        }
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        for (i, row) in out.chunks_mut(self.cols.max(1)).enumerate() {
            for (block, &y) in row.chunks_mut(self.block.1).zip(&y[self.coarse_start(i)..]) {
                block.fill(self.share::<T>() * y);
            }
        }
    }
}

/// Keeps the known entries and sets the others to zero.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mask(Vec<bool>);

impl Mask {
    /// One flag for each entry.
    pub fn new(known: Vec<bool>) -> Self {
        Self(known)
    }
}

impl<T: Real> Operator<T> for Mask {
    fn rows(&self) -> usize {
        self.0.len()
    }

    fn cols(&self) -> usize {
        self.0.len()
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        for ((out, &x), &known) in out.iter_mut().zip(x).zip(&self.0) {
            *out = if known { x } else { T::zero() };
        }
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        self.apply(y, out);
    }
}
