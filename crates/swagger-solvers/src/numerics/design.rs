//! The design matrix A, column by column.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use swagger_core::internal::products::{self, column};
use swagger_core::internal::vector::{add_scaled, dot, sum_pairs, vectorised};

use super::index_map::SparseSum;
use crate::Real;
use crate::faer::MatRef;

/// A matrix whose columns can be read one at a time.
pub trait Design: Sync {
    fn shape(&self) -> (usize, usize);
    fn is_sparse(&self) -> bool;
    /// The time to read an average column, in units of one contiguous entry.
    fn column_cost(&self) -> f64;
    fn forward(&self, x: &[f64], out: &mut [f64]);
    fn backward(&self, y: &[f64], out: &mut [f64]);
    /// `Σ (aᵢⱼ - centre) rᵢ`. Sparse designs are only given a centre of 0, here and in `add`.
    fn dot(&self, j: usize, centre: f64, r: &[f64]) -> f64;
    /// `rᵢ += scale · wᵢ (aᵢⱼ - centre)`.
    fn add(&self, j: usize, centre: f64, scale: f64, weights: Option<&[f64]>, r: &mut [f64]);
    /// `Σ wᵢ (aᵢⱼ - centreⱼ)²` for the columns from `first` on; the weights sum to `total`.
    fn spreads(
        &self,
        first: usize,
        centres: &[f64],
        weights: Option<&[f64]>,
        total: f64,
        out: &mut [f64],
    );
    /// Rows `first..first + out.len()` of column `j`.
    fn copy(&self, j: usize, first: usize, out: &mut [f64]) {
        out.fill(0.0);
        self.for_each(j, &mut |i, a| {
            if let Some(out) = out.get_mut(i.wrapping_sub(first)) {
                *out = a;
            }
        });
    }
    /// Calls `visit(i, aᵢⱼ)` on the stored entries of column `j`, from the top.
    fn for_each(&self, j: usize, visit: &mut dyn FnMut(usize, f64));
    /// The entries of column `j` of `AᵀWA` that can be nonzero. `scratch` is as long as a row of A.
    fn overlaps(
        &self,
        j: usize,
        weights: Option<&[f64]>,
        _scratch: &mut SparseSum,
    ) -> Vec<(usize, f64)> {
        let (rows, cols) = self.shape();
        let mut column = vec![0.0; rows];
        let mut overlaps = vec![0.0; cols];
        self.add(j, 0.0, 1.0, weights, &mut column);
        self.backward(&column, &mut overlaps);
        overlaps.into_iter().enumerate().collect()
    }
    /// A copy of the columns `set`, where reading them side by side would save many cache misses.
    fn packed(&self, _set: &[usize]) -> Option<Box<dyn Design>> {
        None
    }
}

pub enum Dense<'a, T> {
    Borrowed(MatRef<'a, T>),
    Owned(Vec<T>, usize, usize),
    /// Large and not stored by columns. Each column that is read is kept, up to the number that the counter has left.
    Strided(MatRef<'a, T>, Vec<OnceLock<Box<[T]>>>, AtomicIsize),
}

/// From this many entries on, reading across the rows misses the cache.
const LARGE: usize = 1 << 20;
/// One in this many columns may be kept.
const KEPT: usize = 4;

impl<'a, T: Real> Dense<'a, T> {
    pub fn borrowed(a: MatRef<'a, T>) -> Self {
        if a.row_stride() == 1 || a.nrows() * a.ncols() < LARGE {
            return Self::Borrowed(a);
        }
        Self::Strided(
            a,
            (0..a.ncols()).map(|_| OnceLock::new()).collect(),
            AtomicIsize::new((a.ncols() / KEPT) as isize),
        )
    }

    /// Column `j`, if it lies or can be kept in one piece.
    #[inline]
    fn contiguous(&self, j: usize) -> Option<&[T]> {
        let Self::Strided(a, kept, room) = self else {
            return column(self.view(), j);
        };
        let is_kept = kept[j].get().is_some() || room.fetch_sub(1, Relaxed) > 0;
        is_kept.then(|| &kept[j].get_or_init(|| a.col(j).iter().copied().collect())[..])
    }

    #[inline]
    fn view(&self) -> MatRef<'_, T> {
        match self {
            Self::Borrowed(a) | Self::Strided(a, ..) => *a,
            Self::Owned(values, rows, cols) => {
                MatRef::from_column_major_slice(values, *rows, *cols)
            }
        }
    }

    #[inline]
    fn with_column<R>(&self, j: usize, work: impl FnOnce(&[T]) -> R) -> R {
        match self.contiguous(j) {
            Some(column) => work(column),
            None => work(&self.view().col(j).iter().copied().collect::<Vec<_>>()),
        }
    }
}

impl<T: Real> Design for Dense<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.view().shape()
    }

    fn is_sparse(&self) -> bool {
        false
    }

    fn column_cost(&self) -> f64 {
        self.view().nrows() as f64
            * if self.view().row_stride() == 1 || matches!(self, Self::Strided(..)) {
                1.0
            } else {
                8.0
            }
    }

    fn forward(&self, x: &[f64], out: &mut [f64]) {
        let support = || (0..x.len()).filter(|&j| x[j] != 0.0);
        if !matches!(self, Self::Strided(..)) || support().count() > x.len() / (2 * KEPT) {
            return products::dense(self.view(), x, out);
        }
        out.fill(0.0);
        support().for_each(|j| self.add(j, 0.0, x[j], None, out));
    }

    fn backward(&self, y: &[f64], out: &mut [f64]) {
        products::dense(self.view().transpose(), y, out);
    }

    fn dot(&self, j: usize, centre: f64, r: &[f64]) -> f64 {
        self.with_column(j, |a| {
            if centre == 0.0 {
                dot(a, r)
            } else {
                sum_pairs(a, r, |a, r| (a - centre) * r)
            }
        })
    }

    fn add(&self, j: usize, centre: f64, scale: f64, weights: Option<&[f64]>, r: &mut [f64]) {
        self.with_column(j, |a| match weights {
            None if centre == 0.0 => add_scaled(r, scale, a),
            _ => vectorised(
                #[inline(always)]
                || match weights {
                    None => r
                        .iter_mut()
                        .zip(a)
                        .for_each(|(r, a)| *r += scale * (a.wide() - centre)),
                    Some(w) => r
                        .iter_mut()
                        .zip(a)
                        .zip(w)
                        .for_each(|((r, a), w)| *r += scale * w * (a.wide() - centre)),
                },
            ),
        });
    }

    fn spreads(
        &self,
        first: usize,
        centres: &[f64],
        weights: Option<&[f64]>,
        _: f64,
        out: &mut [f64],
    ) {
        let a = self.view().subcols(first, out.len());
        if a.col_stride() == 1 && a.row_stride() != 1 {
            out.fill(0.0);
            for i in 0..a.nrows() {
                let row = column(a.transpose(), i).expect("the column stride is one");
                let w = weights.map_or(1.0, |w| w[i]);
                for ((out, a), c) in out.iter_mut().zip(row).zip(centres) {
                    *out += w * (a.wide() - c).powi(2);
                }
            }
            return;
        }
        for ((j, out), &centre) in (first..).zip(out).zip(centres) {
            *out = self.with_column(j, |a| match weights {
                None => sum_pairs(a, a, |a, _| (a - centre) * (a - centre)),
                Some(w) => sum_pairs(a, w, |a, w| w * (a - centre) * (a - centre)),
            });
        }
    }

    fn for_each(&self, j: usize, visit: &mut dyn FnMut(usize, f64)) {
        self.with_column(j, |a| {
            a.iter().enumerate().for_each(|(i, a)| visit(i, a.wide()))
        });
    }

    fn copy(&self, j: usize, first: usize, out: &mut [f64]) {
        let rows = self.view().subrows(first, out.len());
        match self.contiguous(j) {
            Some(a) => out
                .iter_mut()
                .zip(&a[first..])
                .for_each(|(out, a)| *out = a.wide()),
            None => out
                .iter_mut()
                .zip(rows.col(j).iter())
                .for_each(|(out, a)| *out = a.wide()),
        }
    }
}
