//! A dense working set copied in single precision, which halves its size and so tends to keep it in cache.
//!
//! Only the change of the slopes during one visit is computed in single precision. The slopes at its start are exact,
//! so the next visit corrects what this one got wrong, and the final accuracy is that of double precision.

use swagger_core::internal::products::in_pieces;
use swagger_core::internal::vector::vectorised;

use super::columns::Columns;
use super::sweeps::Slopes;

const LANES: usize = 32;

pub struct SinglePrecision<'a> {
    /// Weighted, centred columns of unit length, padded with zeros to a multiple of [`LANES`].
    values: &'a [f32],
    norms: &'a [f64],
    first_slopes: &'a [f64],
    /// The change of the residual so far, in units of `unit`.
    change: Vec<f32>,
    unit: f64,
}

impl<'a> SinglePrecision<'a> {
    /// Copies `set` into `buffer`. `slopes` are those of all columns now, and `unit` is the size of a typical move.
    pub fn new(
        columns: &'a Columns,
        set: &[usize],
        slopes: &'a [f64],
        unit: f64,
        buffer: &'a mut Vec<f32>,
    ) -> Self {
        let rows = columns.design.shape().0;
        let roots = columns.root_weights();
        let height = rows.next_multiple_of(LANES);
        buffer.resize(buffer.len().max(height * set.len()), 0.0);
        let mut places: Vec<&mut [f32]> = buffer.chunks_mut(height).take(set.len()).collect();
        in_pieces(&mut places, height * set.len(), |first, places| {
            let mut column = vec![0.0; rows];
            for (place, &j) in places.iter_mut().zip(&set[first..]) {
                columns.copy(j, 0, roots.as_deref(), &mut column);
                let scale = columns.norms[j].recip();
                vectorised(
                    #[inline(always)]
                    || {
                        place
                            .iter_mut()
                            .zip(&column)
                            .for_each(|(place, a)| *place = (scale * a) as f32)
                    },
                );
            }
        });
        Self {
            values: buffer,
            norms: &columns.norms,
            first_slopes: slopes,
            change: vec![0.0; height],
            unit,
        }
    }
}

impl Slopes for SinglePrecision<'_> {
    #[inline]
    fn get(&self, k: usize, j: usize) -> f64 {
        let column = self.values[k * self.change.len()..].as_chunks::<LANES>().0;
        let change = self.change.as_chunks::<LANES>().0;
        let product = vectorised(
            #[inline(always)]
            || {
                let mut lanes = [0.0f32; LANES];
                for (a, r) in column.iter().zip(change) {
                    for lane in 0..LANES {
                        lanes[lane] += a[lane] * r[lane];
                    }
                }
                lanes
            },
        );
        self.first_slopes[j] + self.unit * self.norms[j] * f64::from(product.iter().sum::<f32>())
    }

    #[inline]
    fn shift(&mut self, k: usize, j: usize, step: f64) {
        let column = &self.values[k * self.change.len()..];
        let scale = (step * self.norms[j] / self.unit) as f32;
        vectorised(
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
