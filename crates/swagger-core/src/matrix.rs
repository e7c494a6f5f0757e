use std::fmt;

#[cfg(feature = "matrices")]
use faer::{Mat, MatRef};
#[cfg(feature = "matrices")]
use sprs::{CsMat, CsMatView};

use crate::internal::check;
#[cfg(feature = "matrices")]
use crate::{Convolution, ImageConvolution, internal::products};
use crate::{Real, Result};

/// A linear map given by its action, for matrices that are never formed.
///
/// Callers pass buffers of the right lengths; implementations may panic on others.
pub trait Operator<T>: Sync {
    /// The length of `A x`.
    fn rows(&self) -> usize;

    /// The length of `x`.
    fn cols(&self) -> usize;

    /// Overwrites `out` with `A x`.
    fn apply(&self, x: &[T], out: &mut [T]);

    /// Overwrites `out` with `Aᵀ y`.
    fn adjoint(&self, y: &[T], out: &mut [T]);

    #[doc(hidden)]
    #[cfg(feature = "matrices")]
    fn as_convolution(&self) -> Option<&Convolution> {
        None
    }
    #[doc(hidden)]
    #[cfg(feature = "matrices")]
    fn as_image_convolution(&self) -> Option<&ImageConvolution> {
        None
    }
}

/// A borrowed linear map: dense, sparse, the identity, or an [`Operator`]. Making one copies nothing.
///
/// faer and sprs matrices and views convert with `into()`.
#[derive(Clone, Copy)]
pub struct Matrix<'a, T>(Storage<'a, T>);

/// What a [`Matrix`] borrows.
#[derive(Clone, Copy)]
#[doc(hidden)]
pub enum Storage<'a, T> {
    Identity(usize),
    #[cfg(feature = "matrices")]
    Dense(MatRef<'a, T>),
    #[cfg(feature = "matrices")]
    Sparse(CsMatView<'a, T>),
    Free(&'a dyn Operator<T>),
}

impl<'a, T: Real> Matrix<'a, T> {
    /// The `len × len` identity.
    pub fn identity(len: usize) -> Self {
        Self(Storage::Identity(len))
    }

    /// A dense matrix whose `values` run down each column in turn. The solvers are fastest on this layout.
    ///
    /// # Errors
    /// If there are not `rows · cols` values.
    #[cfg(feature = "matrices")]
    pub fn from_columns(values: &'a [T], rows: usize, cols: usize) -> Result<Self> {
        check::size(
            "the number of matrix entries",
            values.len(),
            rows.saturating_mul(cols),
        )?;
        Ok(MatRef::from_column_major_slice(values, rows, cols).into())
    }

    /// A dense matrix whose `values` run along each row in turn.
    ///
    /// # Errors
    /// If there are not `rows · cols` values.
    #[cfg(feature = "matrices")]
    pub fn from_rows(values: &'a [T], rows: usize, cols: usize) -> Result<Self> {
        check::size(
            "the number of matrix entries",
            values.len(),
            rows.saturating_mul(cols),
        )?;
        Ok(MatRef::from_row_major_slice(values, rows, cols).into())
    }

    /// A matrix-free map.
    pub fn from_operator(operator: &'a dyn Operator<T>) -> Self {
        Self(Storage::Free(operator))
    }

    #[doc(hidden)]
    pub fn storage(&self) -> Storage<'a, T> {
        self.0
    }

    /// Calls `visit(row, column, value)` on each stored entry until it fails. An [`Operator`] stores none.
    ///
    /// # Errors
    /// The first error of `visit`.
    pub fn try_each_entry(
        &self,
        mut visit: impl FnMut(usize, usize, T) -> Result<()>,
    ) -> Result<()> {
        match self.0 {
            Storage::Identity(len) => (0..len).try_for_each(|i| visit(i, i, T::one())),
            #[cfg(feature = "matrices")]
            Storage::Dense(a) => (0..a.ncols())
                .try_for_each(|j| (0..a.nrows()).try_for_each(|i| visit(i, j, a[(i, j)]))),
            #[cfg(feature = "matrices")]
            Storage::Sparse(a) => a.iter().try_for_each(|(&v, (i, j))| visit(i, j, v)),
            Storage::Free(_) => Ok(()),
        }
    }

    /// Refuses the first stored entry that is NaN or infinite.
    ///
    /// # Errors
    /// If there is such an entry. The message calls the matrix `name`.
    pub fn check_finite(&self, name: &str) -> Result<()> {
        self.try_each_entry(|i, j, v| match v.is_finite() {
            true => Ok(()),
            false => Err(check::invalid(
                format!("{name}[{i}, {j}]"),
                v.wide(),
                "finite",
            )),
        })
    }
}

impl<T: Real> Operator<T> for Matrix<'_, T> {
    fn rows(&self) -> usize {
        match self.0 {
            Storage::Identity(len) => len,
            #[cfg(feature = "matrices")]
            Storage::Dense(a) => a.nrows(),
            #[cfg(feature = "matrices")]
            Storage::Sparse(a) => a.rows(),
            Storage::Free(a) => a.rows(),
        }
    }

    fn cols(&self) -> usize {
        match self.0 {
            Storage::Identity(len) => len,
            #[cfg(feature = "matrices")]
            Storage::Dense(a) => a.ncols(),
            #[cfg(feature = "matrices")]
            Storage::Sparse(a) => a.cols(),
            Storage::Free(a) => a.cols(),
        }
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        match self.0 {
            Storage::Identity(_) => out.copy_from_slice(x),
            #[cfg(feature = "matrices")]
            Storage::Dense(a) => products::dense(a, x, out),
            #[cfg(feature = "matrices")]
            Storage::Sparse(a) => products::sparse(a, x, out),
            Storage::Free(a) => a.apply(x, out),
        }
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        match self.0 {
            Storage::Identity(_) => out.copy_from_slice(y),
            #[cfg(feature = "matrices")]
            Storage::Dense(a) => products::dense(a.transpose(), y, out),
            #[cfg(feature = "matrices")]
            Storage::Sparse(a) => products::sparse(a.transpose_view(), y, out),
            Storage::Free(a) => a.adjoint(y, out),
        }
    }
}

impl<T: Real> fmt::Debug for Matrix<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Matrix({} x {})", self.rows(), self.cols())
    }
}

#[cfg(feature = "matrices")]
impl<'a, T> From<MatRef<'a, T>> for Matrix<'a, T> {
    fn from(a: MatRef<'a, T>) -> Self {
        Self(Storage::Dense(a))
    }
}

#[cfg(feature = "matrices")]
impl<'a, T> From<&'a Mat<T>> for Matrix<'a, T> {
    fn from(a: &'a Mat<T>) -> Self {
        a.as_ref().into()
    }
}

#[cfg(feature = "matrices")]
impl<'a, T> From<CsMatView<'a, T>> for Matrix<'a, T> {
    fn from(a: CsMatView<'a, T>) -> Self {
        Self(Storage::Sparse(a))
    }
}

#[cfg(feature = "matrices")]
impl<'a, T> From<&'a CsMat<T>> for Matrix<'a, T> {
    fn from(a: &'a CsMat<T>) -> Self {
        a.view().into()
    }
}
