//! The design matrix A, column by column.

use swagger_core::internal::products::{self, column, lane, sparse_dot};
use swagger_core::internal::vector::{add_scaled, dot, sum_pairs, vectorised};

use crate::Real;
use crate::faer::MatRef;
use crate::sprs::{CsMat, CsMatView};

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
    fn copy(&self, j: usize, first: usize, out: &mut [f64]);
    /// A copy of the columns `set`, where reading them side by side would save many cache misses.
    fn packed(&self, _set: &[usize]) -> Option<Box<dyn Design>> {
        None
    }
}

pub enum Dense<'a, T> {
    Borrowed(MatRef<'a, T>),
    Owned(Vec<T>, usize, usize),
}

impl<T: Real> Dense<'_, T> {
    #[inline]
    fn view(&self) -> MatRef<'_, T> {
        match self {
            Self::Borrowed(a) => *a,
            Self::Owned(values, rows, cols) => {
                MatRef::from_column_major_slice(values, *rows, *cols)
            }
        }
    }

    #[inline]
    fn with_column<R>(&self, j: usize, work: impl FnOnce(&[T]) -> R) -> R {
        match column(self.view(), j) {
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
            * if self.view().row_stride() == 1 {
                1.0
            } else {
                8.0
            }
    }

    fn forward(&self, x: &[f64], out: &mut [f64]) {
        products::dense(self.view(), x, out);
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

    fn copy(&self, j: usize, first: usize, out: &mut [f64]) {
        let rows = self.view().subrows(first, out.len());
        match column(rows, j) {
            Some(a) => out.iter_mut().zip(a).for_each(|(out, a)| *out = a.wide()),
            None => out
                .iter_mut()
                .zip(rows.col(j).iter())
                .for_each(|(out, a)| *out = a.wide()),
        }
    }
}

/// Always in compressed sparse column order.
pub enum Sparse<'a, T> {
    Borrowed(CsMatView<'a, T>),
    Owned(CsMat<T>),
}

impl<T: Real> Sparse<'_, T> {
    #[inline]
    fn view(&self) -> CsMatView<'_, T> {
        match self {
            Self::Borrowed(a) => *a,
            Self::Owned(a) => a.view(),
        }
    }

    #[inline]
    fn for_each(&self, j: usize, mut visit: impl FnMut(usize, f64)) {
        let a = self.view();
        let (rows, values) = lane(&a, j);
        for (&i, v) in rows.iter().zip(values) {
            visit(i, v.wide());
        }
    }
}

impl<T: Real> Design for Sparse<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.view().shape()
    }

    fn is_sparse(&self) -> bool {
        true
    }

    fn column_cost(&self) -> f64 {
        20.0 + 4.0 * self.view().nnz() as f64 / self.view().cols().max(1) as f64
    }

    fn forward(&self, x: &[f64], out: &mut [f64]) {
        products::sparse(self.view(), x, out);
    }

    fn backward(&self, y: &[f64], out: &mut [f64]) {
        products::sparse(self.view().transpose_view(), y, out);
    }

    fn dot(&self, j: usize, _: f64, r: &[f64]) -> f64 {
        sparse_dot(lane(&self.view(), j), r)
    }

    fn add(&self, j: usize, _: f64, scale: f64, weights: Option<&[f64]>, r: &mut [f64]) {
        self.for_each(j, |i, a| r[i] += scale * a * weights.map_or(1.0, |w| w[i]));
    }

    fn spreads(
        &self,
        first: usize,
        centres: &[f64],
        weights: Option<&[f64]>,
        total: f64,
        out: &mut [f64],
    ) {
        for ((j, out), &centre) in (first..).zip(out).zip(centres) {
            let mut stored = 0.0;
            let mut unseen = total;
            self.for_each(j, |i, a| {
                let w = weights.map_or(1.0, |w| w[i]);
                stored += w * (a - centre) * (a - centre);
                unseen -= w;
            });
            *out = stored
                + if unseen > 1e-13 * total {
                    unseen * centre * centre
                } else {
                    0.0
                };
        }
    }

    fn copy(&self, j: usize, first: usize, out: &mut [f64]) {
        out.fill(0.0);
        self.for_each(j, |i, a| {
            if let Some(out) = out.get_mut(i.wrapping_sub(first)) {
                *out = a;
            }
        });
    }

    fn packed(&self, set: &[usize]) -> Option<Box<dyn Design>> {
        let a = self.view();
        if 4 * set.iter().map(|&j| lane(&a, j).0.len()).sum::<usize>() > a.nnz() {
            return None;
        }
        let mut starts = vec![0];
        let mut rows = Vec::new();
        let mut values = Vec::<T>::new();
        for &j in set {
            rows.extend(lane(&a, j).0);
            values.extend(lane(&a, j).1);
            starts.push(rows.len());
        }
        Some(Box::new(Sparse::Owned(CsMat::new_csc(
            (a.rows(), set.len()),
            starts,
            rows,
            values,
        ))))
    }
}
