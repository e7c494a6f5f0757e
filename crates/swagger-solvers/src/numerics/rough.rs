//! A dense matrix rounded to one byte an entry, for products `Aᵀr` with a known error.
//!
//! A product with a large matrix waits on memory, so this one takes a fraction of the time.

use rayon::prelude::*;
use swagger_core::internal::products::column;
use swagger_core::internal::vector::{dot_in_single, norm, sum, widely_vectorised};

use crate::Real;
use crate::faer::MatRef;

/// The steps in one root mean square of a column. Entries are clipped at about four times that.
const STEPS: f64 = 30.0;
/// The entries of a block, and the fewest in a row of it that memory serves quickly.
const BLOCK_ENTRIES: usize = 1 << 15;
const SHORTEST_RUN: usize = 128;
/// Adding this to an `f32` leaves the nearest integer in its last bits.
const ROUNDER: f32 = 12_582_912.0;

/// `aᵢⱼ ≈ centreⱼ + stepⱼ qᵢⱼ`.
pub struct Rough {
    blocks: Vec<Block>,
    by_rows: bool,
    steps: Vec<f64>,
    /// For each column, the most by which a product with a unit vector is wrong.
    pub errors: Vec<f64>,
}

/// Some neighbouring columns.
struct Block {
    /// In the order of the matrix.
    values: Vec<i8>,
    /// The squared norm of each column's rounding errors, in steps.
    misses: Vec<f32>,
}

impl Rough {
    /// `None` unless `a` lies by rows or by columns. `spreads(first, out)` writes the sums of squares about the `centres`
    /// of the columns from `first` on, under weights that sum to `total`; they are kept in `squares`.
    pub fn new<T: Real>(
        a: MatRef<'_, T>,
        centres: &[f64],
        spreads: impl Fn(usize, &mut [f64]) + Sync,
        total: f64,
        squares: &mut [f64],
    ) -> Option<Self> {
        let by_rows = a.row_stride() != 1;
        if by_rows && a.col_stride() != 1 {
            return None;
        }
        let step = |square: &f64| (square / total).sqrt() / STEPS;
        let scale = |square: &f64| {
            if *square > 0.0 {
                step(square).recip()
            } else {
                0.0
            }
        };
        // A block stays in the cache between being measured and being rounded.
        let width = (BLOCK_ENTRIES / a.nrows() + 1).max(if by_rows { SHORTEST_RUN } else { 1 });
        let block = |(k, squares): (usize, &mut [f64])| {
            let first = k * width;
            spreads(first, squares);
            let scales: Vec<f64> = squares.iter().map(scale).collect();
            let round = if by_rows { round_rows } else { round_columns };
            let mut values = vec![0; a.nrows() * squares.len()];
            let misses = round(
                a.subcols(first, squares.len()),
                &centres[first..],
                &scales,
                &mut values,
            );
            Block { values, misses }
        };
        let blocks: Vec<Block> = squares
            .par_chunks_mut(width)
            .enumerate()
            .map(block)
            .collect();
        let steps: Vec<f64> = squares.iter().map(step).collect();
        // A sum of this many terms in single precision is wrong by at most this share of their sizes.
        let rows = a.nrows() as f64;
        let slack = (rows + 4.0) * f64::from(f32::EPSILON);
        let error = |(&square, step): (&f32, &f64)| {
            step * ((1.0 + slack) * f64::from(square).sqrt() + slack * 128.0 * rows.sqrt())
        };
        let errors = blocks
            .iter()
            .flat_map(|block| &block.misses)
            .zip(&steps)
            .map(error)
            .collect();
        Some(Self {
            blocks,
            by_rows,
            steps,
            errors,
        })
    }

    /// `outⱼ ≈ Σᵢ (aᵢⱼ - centreⱼ) rᵢ`, to within `errors[j] · ‖r‖`.
    pub fn backward(&self, r: &[f64], out: &mut [f64]) {
        let size = norm(r).max(f64::MIN_POSITIVE);
        let unit: Vec<f32> = r.iter().map(|r| (r / size) as f32).collect();
        let products = |block: &Block| -> Vec<f32> {
            if self.by_rows {
                return combine_rows(&block.values, block.misses.len(), &unit);
            }
            block
                .values
                .chunks(r.len())
                .map(|q| dot_in_single(q, &unit))
                .collect()
        };
        let products: Vec<Vec<f32>> = self.blocks.par_iter().map(products).collect();
        for ((out, &product), step) in out
            .iter_mut()
            .zip(products.iter().flatten())
            .zip(&self.steps)
        {
            *out = size * step * f64::from(product);
        }
    }
}

/// The nearest byte, and the square of what is left.
#[inline(always)]
fn round(steps: f64) -> (i8, f32) {
    let steps = steps as f32;
    let shifted = steps.clamp(-127.0, 127.0) + ROUNDER;
    (
        shifted.to_bits() as i8,
        (steps - (shifted - ROUNDER)).powi(2),
    )
}

fn round_columns<T: Real>(
    a: MatRef<'_, T>,
    centres: &[f64],
    scales: &[f64],
    values: &mut [i8],
) -> Vec<f32> {
    let mut totals = Vec::new();
    let mut squares = vec![0.0f32; a.nrows()];
    for (j, values) in values.chunks_mut(a.nrows()).enumerate() {
        let entries = column(a, j).expect("the row stride is one");
        let (centre, scale) = (centres[j], scales[j]);
        widely_vectorised(
            #[inline(always)]
            || {
                for ((value, square), a) in values.iter_mut().zip(&mut squares).zip(entries) {
                    (*value, *square) = round((a.wide() - centre) * scale);
                }
            },
        );
        totals.push(sum(&squares) as f32);
    }
    totals
}

fn round_rows<T: Real>(
    a: MatRef<'_, T>,
    centres: &[f64],
    scales: &[f64],
    values: &mut [i8],
) -> Vec<f32> {
    let mut totals = vec![0.0; a.ncols()];
    for (i, values) in values.chunks_mut(a.ncols()).enumerate() {
        let entries = column(a.transpose(), i).expect("the column stride is one");
        widely_vectorised(
            #[inline(always)]
            || {
                let inputs = entries.iter().zip(centres).zip(scales);
                for ((value, total), ((a, centre), scale)) in
                    values.iter_mut().zip(&mut totals).zip(inputs)
                {
                    let (nearest, square) = round((a.wide() - centre) * scale);
                    *value = nearest;
                    *total += square;
                }
            },
        );
    }
    totals
}

fn combine_rows(values: &[i8], width: usize, weights: &[f32]) -> Vec<f32> {
    let mut totals = vec![0.0; width];
    widely_vectorised(
        #[inline(always)]
        || {
            for (row, &weight) in values.chunks(width).zip(weights) {
                for (total, &value) in totals.iter_mut().zip(row) {
                    *total += weight * f32::from(value);
                }
            }
        },
    );
    totals
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn products_are_within_their_errors_and_those_are_small() {
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        let (rows, cols) = (2003, 137);
        let spreads: Vec<f64> = (0..cols).map(|j| 10f64.powi(j as i32 - 68)).collect();
        let centres: Vec<f64> = spreads.iter().map(|spread| 1e3 * spread).collect();
        let mut a = crate::faer::Mat::from_fn(rows, cols, |_, j| {
            centres[j] + spreads[j] * rng.random_range(-1.7..1.7)
        });
        a[(5, 0)] += 1e3 * spreads[0];
        let transposed = a.transpose().to_owned();
        for a in [a.as_ref(), transposed.transpose()] {
            let measure = |first: usize, out: &mut [f64]| {
                out.iter_mut()
                    .zip(&spreads[first..])
                    .for_each(|(out, spread)| *out = spread * spread);
            };
            let rough = Rough::new(a, &centres, measure, 1.0, &mut vec![0.0; cols]).unwrap();
            // Each column's own rounding errors are the worst vector for it.
            for worst in (0..cols).step_by(17) {
                let left = |i: usize| {
                    let steps = (a[(i, worst)] - centres[worst]) / rough.steps[worst];
                    steps - steps.round().clamp(-127.0, 127.0)
                };
                let r: Vec<f64> = (0..rows).map(left).collect();
                let mut found = vec![0.0; cols];
                rough.backward(&r, &mut found);
                let share = |j: usize| {
                    let exact: f64 = (0..rows).map(|i| (a[(i, j)] - centres[j]) * r[i]).sum();
                    (found[j] - exact).abs() / (rough.errors[j] * norm(&r))
                };
                assert!((0..cols).all(|j| share(j) <= 1.0));
                assert!(share(worst) > 0.6, "{}", share(worst));
            }
        }
    }
}
