//! An operator that is too large to write out, as a design. Each column costs a product, so few are read.

use std::sync::{Arc, Mutex, PoisonError};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use swagger_core::internal::vector::{add_scaled, dot, max_abs, sum, sum_pairs, support};

use super::design::Design;
use super::linear_map::LinearMap;

/// The random products after which the lengths of the columns are judged, each with how many times their own error the
/// estimates may vary by, for columns of one length.
const PROBES: [(usize, f64); 2] = [(8, 1.1), (32, 1.3)];
/// Two estimates this close are exact, as they are for orthogonal columns.
const EXACT: f64 = 1e-5;
/// The work of a product, for each row and column: that of a fast transform.
const PRODUCT_COST: f64 = 40.0;

/// Just under the most bytes that glibc adapts to. They are never touched.
const LARGE_BLOCK: usize = 31 << 20;

/// The weights, whether the columns are centred, and their squared lengths.
type Lengths = (Option<Vec<f64>>, bool, Arc<Vec<f64>>);

pub struct Products<'a> {
    a: &'a dyn LinearMap,
    last: Mutex<Option<Lengths>>,
}

impl<'a> Products<'a> {
    pub fn new(a: &'a dyn LinearMap) -> Self {
        // Once it has seen a large block freed, glibc stops returning each product's temporaries to the system. Their page
        // faults took 60% of the time of a matrix-free LASSO.
        drop(std::hint::black_box(Vec::<u8>::with_capacity(LARGE_BLOCK)));
        Self {
            a,
            last: Mutex::new(None),
        }
    }

    fn column(&self, j: usize) -> Vec<f64> {
        let (rows, cols) = self.shape();
        let (mut unit, mut column) = (vec![0.0; cols], vec![0.0; rows]);
        unit[j] = 1.0;
        self.a.forward(&unit, &mut column);
        column
    }

    /// `Aᵀ v`, where `v` is first made to sum to zero if the columns are `centred`.
    fn pull(&self, mut v: Vec<f64>, weights: &[f64], centred: bool) -> Vec<f64> {
        let excess = if centred { sum(&v) / sum(weights) } else { 0.0 };
        add_scaled(&mut v, -excess, weights);
        let mut out = vec![0.0; self.shape().1];
        self.a.backward(&v, &mut out);
        out
    }

    /// The diagonal of the Gram matrix, if two random signs show that there is nothing else in it.
    fn if_orthogonal(
        &self,
        weights: &[f64],
        centred: bool,
        rng: &mut ChaCha8Rng,
    ) -> Option<Vec<f64>> {
        let mut diagonal = || {
            let signs: Vec<f64> = (0..self.shape().1).map(|_| sign(rng)).collect();
            let mut image = vec![0.0; weights.len()];
            self.a.forward(&signs, &mut image);
            image
                .iter_mut()
                .zip(weights)
                .for_each(|(value, w)| *value *= w);
            let pulled = self.pull(image, weights, centred);
            pulled
                .iter()
                .zip(signs)
                .map(|(value, sign)| value * sign)
                .collect::<Vec<f64>>()
        };
        let (first, second) = (diagonal(), diagonal());
        let floor = EXACT * EXACT * max_abs(&first);
        let is_exact = first
            .iter()
            .zip(second)
            .all(|(a, b)| (a - b).abs() <= EXACT * a.abs() + floor);
        is_exact.then(|| {
            first
                .into_iter()
                .map(|square| if square > floor { square } else { 0.0 })
                .collect()
        })
    }

    /// Means of squares of random products, shrunk toward their common level as far as their own error explains them.
    fn estimate(&self, weights: &[f64], centred: bool, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let mut sums = vec![0.0; self.shape().1];
        let (mut done, mut level, mut error, mut trust) = (0, 0.0, 0.0, 0.0);
        for (probes, even) in PROBES {
            for _ in done..probes {
                let pulled = self.pull(
                    weights.iter().map(|w| w.sqrt() * sign(rng)).collect(),
                    weights,
                    centred,
                );
                sums.iter_mut()
                    .zip(pulled)
                    .for_each(|(sum, a)| *sum += a * a);
            }
            done = probes;
            let logs: Vec<f64> = support(&sums).map(|j| sums[j].ln()).collect();
            level = sum(&logs) / logs.len() as f64;
            let variance =
                sum_pairs(&logs, &logs, |log, _| (log - level).powi(2)) / logs.len() as f64;
            // That of the logarithm of a chi-squared variable.
            error = 2.0 / (probes - 1) as f64;
            trust = if variance > even * error {
                1.0 - error / variance
            } else {
                0.0
            };
            if trust == 0.0 {
                break;
            }
        }
        let shrunk =
            |sum: f64| (level + 0.5 * error + trust * (sum.ln() - level)).exp() / done as f64;
        sums.into_iter()
            .map(|sum| if sum.is_normal() { shrunk(sum) } else { sum })
            .collect()
    }
}

fn sign(rng: &mut ChaCha8Rng) -> f64 {
    if rng.random() { 1.0 } else { -1.0 }
}

impl Design for Products<'_> {
    fn shape(&self) -> (usize, usize) {
        self.a.shape()
    }

    fn is_sparse(&self) -> bool {
        false
    }

    fn is_implicit(&self) -> bool {
        true
    }

    /// Its share of a product.
    fn column_cost(&self) -> f64 {
        let (rows, cols) = self.shape();
        PRODUCT_COST * (1.0 + rows as f64 / cols as f64)
    }

    fn forward(&self, x: &[f64], out: &mut [f64]) {
        self.a.forward(x, out);
    }

    fn backward(&self, y: &[f64], out: &mut [f64]) {
        self.a.backward(y, out);
    }

    fn dot(&self, j: usize, centre: f64, r: &[f64]) -> f64 {
        dot(&self.column(j), r) - centre * sum(r)
    }

    fn add(&self, j: usize, centre: f64, scale: f64, weights: Option<&[f64]>, r: &mut [f64]) {
        for (i, (r, a)) in r.iter_mut().zip(self.column(j)).enumerate() {
            *r += scale * weights.map_or(1.0, |w| w[i]) * (a - centre);
        }
    }

    /// Only estimates, and only for all columns at once.
    fn spreads(&self, _: usize, centres: &[f64], weights: Option<&[f64]>, _: f64, out: &mut [f64]) {
        let centred = centres.iter().any(|&centre| centre != 0.0);
        let last = || self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let fits = |known: &&Lengths| known.0.as_deref() == weights && known.1 == centred;
        let known = last().as_ref().filter(fits).map(|known| known.2.clone());
        let squares = known.unwrap_or_else(|| {
            let all = weights.map_or_else(|| vec![1.0; self.shape().0], Vec::from);
            let rng = &mut ChaCha8Rng::seed_from_u64(0);
            let exact = (all.len() >= out.len()).then(|| self.if_orthogonal(&all, centred, rng));
            Arc::new(
                exact
                    .flatten()
                    .unwrap_or_else(|| self.estimate(&all, centred, rng)),
            )
        });
        out.copy_from_slice(&squares);
        *last() = Some((weights.map(Vec::from), centred, squares));
    }

    fn for_each(&self, j: usize, visit: &mut dyn FnMut(usize, f64)) {
        self.column(j)
            .into_iter()
            .enumerate()
            .for_each(|(i, a)| visit(i, a));
    }
}
