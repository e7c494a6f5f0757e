//! Dense factorisations in `f64`. They are not generic, so faer's kernels are compiled once, here.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::vector::{add_scaled, dot};

/// `out += leftᵀ right`, on one thread.
pub fn add_cross_product(out: MatMut<'_, f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    matmul(out, Accum::Add, left.transpose(), right, 1.0, Par::Seq);
}

/// The factor `L` of a positive definite `H = L Lᵀ`.
#[derive(Debug, Clone)]
pub struct Cholesky {
    /// Column-major; only the lower triangle has meaning.
    lower: Vec<f64>,
    stride: usize,
    len: usize,
}

impl Cholesky {
    /// Factors the `len × len` column-major `matrix`, of which only the lower triangle is read.
    /// `None` if it is not positive definite to working precision.
    pub fn new(mut matrix: Vec<f64>, len: usize) -> Option<Self> {
        let diagonal: Vec<f64> = (0..len).map(|j| matrix[j * len + j]).collect();
        if len > 48 {
            let request =
                factor::cholesky_in_place_scratch::<f64>(len, Par::Seq, Default::default());
            let view = MatMut::from_column_major_slice_mut(&mut matrix, len, len);
            let mut buffer = MemBuffer::new(request);
            let stack = MemStack::new(&mut buffer);
            factor::cholesky_in_place(
                view,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        } else {
            for j in 0..len {
                let (done, rest) = matrix.split_at_mut(j * len);
                let column = &mut rest[j..len];
                for earlier in done.chunks_exact(len) {
                    for (c, e) in column.iter_mut().zip(&earlier[j..]) {
                        *c -= earlier[j] * e;
                    }
                }
                let scale = column[0].sqrt().recip();
                column.iter_mut().for_each(|c| *c *= scale);
            }
        }
        let definite =
            (0..len).all(|j| matrix[j * len + j].powi(2) > 4.0 * f64::EPSILON * diagonal[j].abs());
        definite.then_some(Self {
            lower: matrix,
            stride: len,
            len,
        })
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.lower[j * self.stride + j..j * self.stride + self.len]
    }

    /// Replaces `b` by `H⁻¹ b`.
    pub fn solve(&self, b: &mut [f64]) {
        for j in 0..self.len {
            let column = self.column(j);
            b[j] /= column[0];
            let value = b[j];
            add_scaled(&mut b[j + 1..], -value, &column[1..]);
        }
        for j in (0..self.len).rev() {
            let column = self.column(j);
            b[j] = (b[j] - dot(&column[1..], &b[j + 1..])) / column[0];
        }
    }

    /// Becomes the factor of `H` without row and column `gone`, in `O(len²)`.
    pub fn remove(&mut self, gone: usize) {
        let (stride, len) = (self.stride, self.len);
        let mut spill = self.column(gone)[1..].to_vec();
        for j in 0..gone {
            self.lower
                .copy_within(j * stride + gone + 1..j * stride + len, j * stride + gone);
        }
        for j in gone + 1..len {
            let target = (j - 1) * stride + j - 1;
            self.lower
                .copy_within(j * stride + j..j * stride + len, target);
            let column = &mut self.lower[target..target + len - j];
            let spill = &mut spill[j - gone - 1..];
            let radius = column[0].hypot(spill[0]);
            let cos = column[0] / radius;
            let sin = spill[0] / radius;
            for (c, s) in column.iter_mut().zip(spill) {
                (*c, *s) = (cos * *c + sin * *s, cos * *s - sin * *c);
            }
        }
        self.len -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_after_removals_in_both_size_ranges() {
        let entry = |i: usize, j: usize| 0.7f64.powi(i.abs_diff(j) as i32);
        for len in [6, 70] {
            let mut factor = Cholesky::new(
                (0..len * len).map(|k| entry(k % len, k / len)).collect(),
                len,
            )
            .unwrap();
            let mut kept: Vec<usize> = (0..len).collect();
            for gone in [2, 0, len - 3] {
                factor.remove(gone);
                kept.remove(gone);
                let mut b: Vec<f64> = kept
                    .iter()
                    .map(|&i| kept.iter().map(|&j| entry(i, j) * j as f64).sum())
                    .collect();
                factor.solve(&mut b);
                assert!(
                    b.iter()
                        .zip(&kept)
                        .all(|(b, &j)| (b - j as f64).abs() < 1e-10)
                );
            }
        }
    }

    #[test]
    fn refuses_singular_and_indefinite_matrices() {
        assert!(Cholesky::new(vec![1.0, 1.0, 1.0, 1.0], 2).is_none());
        assert!(Cholesky::new(vec![1.0, 2.0, 2.0, 1.0], 2).is_none());
    }
}
