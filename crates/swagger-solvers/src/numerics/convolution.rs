//! A convolution as a design matrix, read from its kernel.

use std::sync::OnceLock;

use swagger_core::internal::vector::{add_scaled, count_nonzeros, dot};

use super::design::Design;
use super::index_map::SparseSum;
use super::sparse::sparse_spread;
use crate::{Convolution, Operator};

pub struct ConvolutionDesign<'a> {
    convolution: &'a Convolution,
    /// At lags from 0.
    autocorrelation: OnceLock<Vec<f64>>,
}

impl<'a> ConvolutionDesign<'a> {
    pub fn new(convolution: &'a Convolution) -> Self {
        Self {
            convolution,
            autocorrelation: OnceLock::new(),
        }
    }
}

impl Design for ConvolutionDesign<'_> {
    fn shape(&self) -> (usize, usize) {
        let len = Operator::<f64>::rows(self.convolution);
        (len, len)
    }

    fn is_sparse(&self) -> bool {
        true
    }

    fn column_cost(&self) -> f64 {
        20.0 + self.convolution.kernel().len() as f64
    }

    fn forward(&self, x: &[f64], out: &mut [f64]) {
        if 8 * count_nonzeros(x) > x.len() {
            return self.convolution.apply(x, out);
        }
        out.fill(0.0);
        for (j, &t) in x.iter().enumerate().filter(|(_, t)| **t != 0.0) {
            self.add(j, 0.0, t, None, out);
        }
    }

    fn backward(&self, y: &[f64], out: &mut [f64]) {
        self.convolution.adjoint(y, out);
    }

    fn dot(&self, j: usize, _: f64, r: &[f64]) -> f64 {
        let (first, taps) = self.convolution.column(j);
        dot(taps, &r[first..][..taps.len()])
    }

    fn add(&self, j: usize, _: f64, scale: f64, weights: Option<&[f64]>, r: &mut [f64]) {
        let (first, taps) = self.convolution.column(j);
        let r = &mut r[first..][..taps.len()];
        let Some(weights) = weights else {
            return add_scaled(r, scale, taps);
        };
        for ((r, tap), w) in r.iter_mut().zip(taps).zip(&weights[first..]) {
            *r += scale * tap * w;
        }
    }

    fn spreads(
        &self,
        first: usize,
        centres: &[f64],
        weights: Option<&[f64]>,
        total: f64,
        out: &mut [f64],
    ) {
        let kernel = self.convolution.kernel();
        let energy = dot(kernel, kernel);
        for ((j, out), &centre) in (first..).zip(out).zip(centres) {
            let (start, taps) = self.convolution.column(j);
            *out = if weights.is_none() && centre == 0.0 && taps.len() == kernel.len() {
                energy
            } else {
                sparse_spread((start..).zip(taps.iter().copied()), centre, weights, total)
            };
        }
    }

    fn for_each(&self, j: usize, visit: &mut dyn FnMut(usize, f64)) {
        let (first, taps) = self.convolution.column(j);
        (first..).zip(taps).for_each(|(i, &tap)| visit(i, tap));
    }

    fn overlaps(&self, j: usize, weights: Option<&[f64]>, _: &mut SparseSum) -> Vec<(usize, f64)> {
        let kernel = self.convolution.kernel();
        let (first, taps) = self.convolution.column(j);
        let others = (j + 1).saturating_sub(kernel.len())..self.shape().1.min(j + kernel.len());
        if weights.is_none() && taps.len() == kernel.len() {
            let at_lag = |lag: usize| dot(&kernel[lag..], &kernel[..kernel.len() - lag]);
            let autocorrelation = self
                .autocorrelation
                .get_or_init(|| (0..kernel.len()).map(at_lag).collect());
            return others
                .map(|k| (k, autocorrelation[k.abs_diff(j)]))
                .collect();
        }
        let weighted: Vec<f64> = (first..)
            .zip(taps)
            .map(|(i, tap)| tap * weights.map_or(1.0, |w| w[i]))
            .collect();
        let overlap = |k: usize| {
            let (other_first, other) = self.convolution.column(k);
            let from = first.max(other_first);
            let len = (first + taps.len())
                .min(other_first + other.len())
                .checked_sub(from)?;
            Some((
                k,
                dot(
                    &weighted[from - first..][..len],
                    &other[from - other_first..][..len],
                ),
            ))
        };
        others.filter_map(overlap).collect()
    }
}
