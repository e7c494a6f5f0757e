//! The convolution of an image as a design matrix, read from its kernel.

use super::design::Design;
use super::index_map::SparseSum;
use super::sparse::sparse_spread;
use crate::{ImageConvolution, Operator};

pub struct ImageDesign<'a>(pub &'a ImageConvolution);

impl ImageDesign<'_> {
    #[inline]
    fn entries(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        self.0
            .column(j)
            .flat_map(|(first, taps)| (first..).zip(taps.iter().copied()))
    }
}

impl Design for ImageDesign<'_> {
    fn shape(&self) -> (usize, usize) {
        (Operator::<f64>::rows(self.0), Operator::<f64>::cols(self.0))
    }

    fn is_sparse(&self) -> bool {
        true
    }

    fn column_cost(&self) -> f64 {
        20.0 + self.0.stamp_len() as f64
    }

    fn forward(&self, x: &[f64], out: &mut [f64]) {
        self.0.apply(x, out);
    }

    fn backward(&self, y: &[f64], out: &mut [f64]) {
        self.0.correlate(y, |entry| entry, out);
    }

    fn dot(&self, j: usize, _: f64, r: &[f64]) -> f64 {
        let run = |(first, taps): (usize, &[f64])| {
            taps.iter()
                .zip(&r[first..])
                .map(|(a, r)| a * r)
                .sum::<f64>()
        };
        self.0.column(j).map(run).sum()
    }

    fn add(&self, j: usize, _: f64, scale: f64, weights: Option<&[f64]>, r: &mut [f64]) {
        self.entries(j)
            .for_each(|(i, a)| r[i] += scale * a * weights.map_or(1.0, |w| w[i]));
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
            *out = sparse_spread(self.entries(j), centre, weights, total);
        }
    }

    fn for_each(&self, j: usize, visit: &mut dyn FnMut(usize, f64)) {
        self.entries(j).for_each(|(i, a)| visit(i, a));
    }

    fn overlaps(&self, j: usize, weights: Option<&[f64]>, _: &mut SparseSum) -> Vec<(usize, f64)> {
        self.0.overlaps(j, weights)
    }
}
