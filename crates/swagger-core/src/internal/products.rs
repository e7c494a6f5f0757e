//! Matrix-vector products for any layout. Work is split by output entry, so threads never change a sum.

use faer::MatRef;
use rayon::prelude::*;
use sprs::CsMatView;

use super::vector::{add_scaled, dot};
use crate::Real;

/// The number of matrix entries below which waking other threads costs more than it saves.
pub const PARALLEL_ENTRIES: usize = 1 << 18;

/// Column `j` as a slice, if its entries are adjacent in memory.
#[inline]
pub fn column<T>(a: MatRef<'_, T>, j: usize) -> Option<&[T]> {
    a.col(j).try_as_col_major().map(|column| column.as_slice())
}

/// Calls `work(first, piece)` on pieces of `out`, in parallel if the job touches enough `entries`.
pub fn in_pieces<U: Send>(out: &mut [U], entries: usize, work: impl Fn(usize, &mut [U]) + Sync) {
    if entries < PARALLEL_ENTRIES || out.len() < 2 {
        return work(0, out);
    }
    let len = out.len().div_ceil(rayon::current_num_threads());
    out.par_chunks_mut(len)
        .enumerate()
        .for_each(|(k, piece)| work(k * len, piece));
}

/// `out = A x`.
pub fn dense<T: Real, U: Real>(a: MatRef<'_, T>, x: &[U], out: &mut [U]) {
    if a.row_stride() == 1 && a.nrows() > 1 {
        let used = x.iter().filter(|v| !v.is_zero()).count();
        in_pieces(out, used * a.nrows(), |first, piece| {
            let rows = a.subrows(first, piece.len());
            piece.fill(U::zero());
            for (j, v) in x.iter().enumerate().filter(|(_, v)| !v.is_zero()) {
                add_scaled(
                    piece,
                    v.wide(),
                    column(rows, j).expect("the row stride is one"),
                );
            }
        });
    } else {
        in_pieces(out, a.nrows() * a.ncols(), |first, piece| {
            for (i, out) in (first..).zip(piece) {
                *out = U::of(match column(a.transpose(), i) {
                    Some(row) => dot(row, x),
                    None => a
                        .row(i)
                        .iter()
                        .zip(x)
                        .map(|(a, x)| a.wide() * x.wide())
                        .sum(),
                });
            }
        });
    }
}

/// The indices and values of one column of a CSC matrix, or one row of a CSR matrix.
#[inline]
pub fn lane<'a, T>(a: &'a CsMatView<'_, T>, outer: usize) -> (&'a [usize], &'a [T]) {
    let range = a.indptr().outer_inds_sz(outer);
    (&a.indices()[range.clone()], &a.data()[range])
}

/// `Σ values[k] · x[indices[k]]`.
#[inline]
pub fn sparse_dot<T: Real, U: Real>((indices, values): (&[usize], &[T]), x: &[U]) -> f64 {
    indices
        .iter()
        .zip(values)
        .fold(0.0, |sum, (&i, v)| sum + v.wide() * x[i].wide())
}

/// `out = A x`.
pub fn sparse<T: Real, U: Real>(a: CsMatView<'_, T>, x: &[U], out: &mut [U]) {
    if a.is_csr() {
        return in_pieces(out, a.nnz(), |first, piece| {
            for (i, out) in (first..).zip(piece) {
                *out = U::of(sparse_dot(lane(&a, i), x));
            }
        });
    }
    out.fill(U::zero());
    for (j, x) in x.iter().enumerate().filter(|(_, v)| !v.is_zero()) {
        let (rows, values) = lane(&a, j);
        for (&i, v) in rows.iter().zip(values) {
            out[i] += U::of(v.wide() * x.wide());
        }
    }
}
