//! Matrices of either precision behind one `f64` interface, so that the methods are compiled once.

use swagger_core::internal::Storage;
use swagger_core::internal::products;
use swagger_core::internal::vector::convert;

use super::design::{Dense, Design, Sparse};
use crate::sprs::CsMat;
use crate::{Matrix, Operator, Real, Result};

/// The most entries for which a matrix-free operator is written out so that its columns can be used.
const MAX_FORMED_ENTRIES: usize = 1 << 24;

pub trait LinearMap: Sync {
    fn shape(&self) -> (usize, usize);
    fn forward(&self, x: &[f64], out: &mut [f64]);
    fn backward(&self, y: &[f64], out: &mut [f64]);
    fn is_identity(&self) -> bool;
    fn check(&self, name: &str) -> Result<()>;
    /// Access by column, unless that would need more memory than an operator's user can be expected to have.
    fn design(&self) -> Option<Box<dyn Design + '_>>;
}

impl<T: Real> LinearMap for Matrix<'_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.cols())
    }

    fn forward(&self, x: &[f64], out: &mut [f64]) {
        match self.storage() {
            Storage::Identity(_) => out.copy_from_slice(x),
            Storage::Dense(a) => products::dense(a, x, out),
            Storage::Sparse(a) => products::sparse(a, x, out),
            Storage::Free(a) => in_precision(x, out, |x, out| a.apply(x, out)),
        }
    }

    fn backward(&self, y: &[f64], out: &mut [f64]) {
        match self.storage() {
            Storage::Identity(_) => out.copy_from_slice(y),
            Storage::Dense(a) => products::dense(a.transpose(), y, out),
            Storage::Sparse(a) => products::sparse(a.transpose_view(), y, out),
            Storage::Free(a) => in_precision(y, out, |y, out| a.adjoint(y, out)),
        }
    }

    fn is_identity(&self) -> bool {
        matches!(self.storage(), Storage::Identity(_))
    }

    fn check(&self, name: &str) -> Result<()> {
        self.check_finite(name)
    }

    fn design(&self) -> Option<Box<dyn Design + '_>> {
        let (rows, cols) = LinearMap::shape(self);
        Some(match self.storage() {
            Storage::Identity(len) => Box::new(Sparse::Owned(CsMat::<f64>::eye_csc(len))),
            Storage::Dense(a) => Box::new(Dense::Borrowed(a)),
            Storage::Sparse(a) if a.is_csc() => Box::new(Sparse::Borrowed(a)),
            Storage::Sparse(a) => Box::new(Sparse::Owned(a.to_other_storage())),
            Storage::Free(_) if rows.saturating_mul(cols) > MAX_FORMED_ENTRIES => return None,
            Storage::Free(a) => {
                let mut values = vec![T::zero(); rows * cols];
                let mut unit = vec![T::zero(); cols];
                for j in 0..cols {
                    unit[j] = T::one();
                    a.apply(&unit, &mut values[j * rows..][..rows]);
                    unit[j] = T::zero();
                }
                Box::new(Dense::Owned(values, rows, cols))
            }
        })
    }
}

/// Runs `work` on copies in its own precision.
pub fn in_precision<T: Real, R>(
    input: &[f64],
    out: &mut [f64],
    work: impl FnOnce(&[T], &mut [T]) -> R,
) -> R {
    let mut narrow = vec![T::zero(); out.len()];
    let result = work(&convert(input), &mut narrow);
    for (out, v) in out.iter_mut().zip(narrow) {
        *out = v.wide();
    }
    result
}
