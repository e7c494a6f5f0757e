use swagger_core::sprs::CsMat;

use super::check_grid;
use crate::{Operator, Real, Result, Structure};

/// Forward differences `x[next] - x[this]`: the paper's D, `D_h` and `D_v`. The result is a row-major grid too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Difference {
    rows: usize,
    cols: usize,
    vertical: bool,
}

impl Difference {
    /// D, for a signal of `len` samples.
    ///
    /// # Errors
    /// If `len` is above 2²⁸.
    pub fn signal(len: usize) -> Result<Self> {
        Self::horizontal(1, len)
    }

    /// `D_h`, along each row; the result is `rows × (cols - 1)`.
    ///
    /// # Errors
    /// If the grid has more than 2²⁸ pixels.
    pub fn horizontal(rows: usize, cols: usize) -> Result<Self> {
        check_grid(rows, cols).map(|()| Self {
            rows,
            cols,
            vertical: false,
        })
    }

    /// `D_v`, down each column; the result is `(rows - 1) × cols`.
    ///
    /// # Errors
    /// If the grid has more than 2²⁸ pixels.
    pub fn vertical(rows: usize, cols: usize) -> Result<Self> {
        check_grid(rows, cols).map(|()| Self {
            rows,
            cols,
            vertical: true,
        })
    }

    fn result_shape(&self) -> (usize, usize) {
        if self.vertical {
            (self.rows.saturating_sub(1), self.cols)
        } else {
            (self.rows, self.cols.saturating_sub(1))
        }
    }

    /// The `(this, next)` behind each difference.
    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let (rows, cols) = self.result_shape();
        let width = self.cols;
        let gap = if self.vertical { self.cols } else { 1 };
        (0..rows)
            .flat_map(move |i| (i * width..i * width + cols).map(move |this| (this, this + gap)))
    }

    /// The same map as a sparse matrix.
    pub fn to_sparse<T: Real>(&self) -> CsMat<T> {
        let indices: Vec<usize> = self.pairs().flat_map(|(this, next)| [this, next]).collect();
        let count = indices.len() / 2;
        let values = [-T::one(), T::one()];
        CsMat::new(
            (count, self.rows * self.cols),
            (0..=count).map(|k| 2 * k).collect(),
            indices,
            values.repeat(count),
        )
    }

    /// The S on these differences that keeps changes `min_length` apart, and never links one line to the next.
    /// With `ramp` its strength falls from 1 to 0.5 across the band.
    ///
    /// # Errors
    /// If `min_length` is zero.
    pub fn structure(&self, min_length: usize, ramp: bool) -> Result<Structure> {
        match self.result_shape() {
            (rows, cols) if self.vertical => {
                crate::band(rows, min_length, ramp)?.along_columns(cols)
            }
            (rows, cols) => crate::band(cols, min_length, ramp)?.along_rows(rows),
        }
    }
}

impl<T: Real> Operator<T> for Difference {
    fn rows(&self) -> usize {
        self.result_shape().0 * self.result_shape().1
    }

    fn cols(&self) -> usize {
        self.rows * self.cols
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        for (k, (this, next)) in self.pairs().enumerate() {
            out[k] = x[next] - x[this];
        }
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        out.fill(T::zero());
        for (k, (this, next)) in self.pairs().enumerate() {
            (out[this], out[next]) = (out[this] - y[k], out[next] + y[k]);
        }
    }
}
