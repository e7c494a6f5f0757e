//! A thin QR factorisation to which columns can be added and from which they can be removed.
//!
//! A proof cannot rest on a Gram matrix, which loses half the digits.

use swagger_core::internal::vector::{add_scaled, dot, norm, vectorised};

use super::rounding::DEPENDENT;

#[derive(Clone, Default)]
pub struct ThinQr {
    height: usize,
    /// Orthonormal columns, one after the other.
    q: Vec<f64>,
    /// The columns of R down to the diagonal, one after the other.
    r: Vec<f64>,
    len: usize,
}

impl ThinQr {
    fn r_column(&self, k: usize) -> &[f64] {
        &self.r[k * (k + 1) / 2..][..=k]
    }

    pub fn q_columns(&self) -> impl Iterator<Item = &[f64]> {
        self.q.chunks_exact(self.height.max(1))
    }

    /// `Qᵀ v`.
    pub fn coordinates(&self, v: &[f64]) -> Vec<f64> {
        let mut coordinates = vec![0.0; self.len];
        vectorised(
            #[inline(always)]
            || {
                for (coordinate, q) in coordinates.iter_mut().zip(self.q_columns()) {
                    *coordinate = short_dot(q, v);
                }
            },
        );
        coordinates
    }

    /// `v -= Q coordinates`.
    pub fn subtract(&self, coordinates: &[f64], v: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (q, coordinate) in self.q_columns().zip(coordinates) {
                    for (v, q) in v.iter_mut().zip(q) {
                        *v -= coordinate * q;
                    }
                }
            },
        );
    }

    /// Removes from `v` its part in the span, and returns the `coordinates` of that, refined.
    pub fn orthogonalise(&self, v: &mut [f64], mut coordinates: Vec<f64>) -> Vec<f64> {
        self.subtract(&coordinates, v);
        // The second pass restores the orthogonality that cancellation costs the first.
        let rest = self.coordinates(v);
        self.subtract(&rest, v);
        add_scaled(&mut coordinates, 1.0, &rest);
        coordinates
    }

    /// Adds a column of unit length unless it depends on the others. Returns its coordinates either way.
    pub fn push(&mut self, column: &[f64]) -> (Vec<f64>, bool) {
        self.height = column.len();
        let mut rest = column.to_vec();
        let mut coordinates = self.orthogonalise(&mut rest, self.coordinates(column));
        let length = norm(&rest);
        let independent = length > DEPENDENT && self.len < self.height;
        if independent {
            coordinates.push(length);
            self.q.extend(rest.iter().map(|v| v / length));
            self.r.extend(&coordinates);
            self.len += 1;
        }
        (coordinates, independent)
    }

    /// Removes a column, restoring the triangle by Givens rotations.
    pub fn remove(&mut self, gone: usize) {
        let mut rotations = Vec::with_capacity(self.len);
        let mut column = Vec::with_capacity(self.len);
        for k in gone..self.len - 1 {
            column.clear();
            column.extend_from_slice(self.r_column(k + 1));
            for (row, &(cos, sin)) in (gone..).zip(&rotations) {
                (column[row], column[row + 1]) = (
                    cos * column[row] + sin * column[row + 1],
                    cos * column[row + 1] - sin * column[row],
                );
            }
            let radius = (column[k] * column[k] + column[k + 1] * column[k + 1]).sqrt();
            let cos = column[k] / radius;
            let sin = column[k + 1] / radius;
            rotations.push((cos, sin));
            column[k] = radius;
            self.r[k * (k + 1) / 2..][..=k].copy_from_slice(&column[..=k]);
            let (left, right) = self.q[k * self.height..].split_at_mut(self.height);
            vectorised(
                #[inline(always)]
                || {
                    for (a, b) in left.iter_mut().zip(right) {
                        (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
                    }
                },
            );
        }
        self.len -= 1;
        self.q.truncate(self.len * self.height);
        self.r.truncate(self.len * (self.len + 1) / 2);
    }

    /// Replaces `v` by `R⁻¹ v`.
    pub fn solve(&self, v: &mut [f64]) {
        for k in (0..self.len).rev() {
            let column = self.r_column(k);
            v[k] /= column[k];
            let value = v[k];
            v.iter_mut()
                .zip(&column[..k])
                .for_each(|(v, r)| *v -= value * r);
        }
    }

    /// Replaces `v` by `R⁻ᵀ v`.
    pub fn solve_transposed(&self, v: &mut [f64]) {
        for k in 0..self.len {
            let column = self.r_column(k);
            v[k] = (v[k] - dot(&column[..k], &v[..k])) / column[k];
        }
    }
}

/// A dot product with little to do at its end, for the short columns of a tree.
#[inline(always)]
pub fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_runs, a), (b_runs, b)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for k in 0..8 {
            lanes[k] += a[k] * b[k];
        }
    }
    let halves: [f64; 4] = std::array::from_fn(|k| lanes[k] + lanes[k + 4]);
    let rest: f64 = a.iter().zip(b).map(|(a, b)| a * b).sum();
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
}
