//! A dense working set copied in single precision, which halves its size and so tends to keep it in cache.
//!
//! Only the change of the slopes during one visit is computed in single precision. The slopes at its start are exact,
//! so the next visit corrects what this one got wrong, and the final accuracy is that of double precision.

use swagger_core::internal::products::in_pieces;
use swagger_core::internal::vector::{dot_in_single, widely_vectorised};

use super::columns::Columns;
use super::sweeps::Slopes;

const LANES: usize = 32;

/// The copies, which last from one working set to the next.
#[derive(Default)]
pub struct Copies {
    /// Weighted, centred columns of unit length, padded with zeros to a multiple of [`LANES`].
    values: Vec<Vec<f32>>,
    /// The sorted indices of those columns.
    members: Vec<usize>,
}

impl Copies {
    /// Becomes a copy of the sorted columns `set`, reading only those that it lacks.
    fn cover(&mut self, columns: &Columns, set: &[usize]) {
        let rows = columns.design.shape().0;
        let roots = columns.root_weights();
        let mut values = vec![Vec::new(); set.len()];
        for (copy, j) in self.values.drain(..).zip(&self.members) {
            if let Ok(k) = set.binary_search(j) {
                values[k] = copy;
            }
        }
        let mut missing: Vec<_> = values
            .iter_mut()
            .zip(set)
            .filter(|(copy, _)| copy.is_empty())
            .collect();
        let entries = rows * missing.len();
        in_pieces(&mut missing, entries, |_, missing| {
            let mut column = vec![0.0; rows.next_multiple_of(LANES)];
            for (copy, j) in missing {
                columns.copy(**j, 0, roots.as_deref(), &mut column[..rows]);
                let scale = columns.norms[**j].recip();
                copy.extend(column.iter().map(|a| (scale * a) as f32));
            }
        });
        self.values = values;
        self.members = set.to_vec();
    }
}

pub struct SinglePrecision<'a> {
    values: &'a [Vec<f32>],
    norms: &'a [f64],
    first_slopes: &'a [f64],
    /// The change of the residual so far, in units of `unit`.
    change: Vec<f32>,
    unit: f64,
}

impl<'a> SinglePrecision<'a> {
    /// Makes `copies` cover `set`. `slopes` are those of all columns now, and `unit` is the size of a typical move.
    pub fn new(
        columns: &'a Columns,
        set: &[usize],
        slopes: &'a [f64],
        unit: f64,
        copies: &'a mut Copies,
    ) -> Self {
        copies.cover(columns, set);
        Self {
            values: &copies.values,
            norms: &columns.norms,
            first_slopes: slopes,
            change: vec![0.0; columns.design.shape().0.next_multiple_of(LANES)],
            unit,
        }
    }
}

impl Slopes for SinglePrecision<'_> {
    #[inline]
    fn get(&self, k: usize, j: usize) -> f64 {
        let product = dot_in_single(&self.values[k], &self.change);
        self.first_slopes[j] + self.unit * self.norms[j] * f64::from(product)
    }

    #[inline]
    fn shift(&mut self, k: usize, j: usize, step: f64) {
        let column = &self.values[k];
        let scale = (step * self.norms[j] / self.unit) as f32;
        widely_vectorised(
            #[inline(always)]
            || {
                self.change
                    .iter_mut()
                    .zip(column)
                    .for_each(|(r, a)| *r -= scale * a)
            },
        );
    }
}
