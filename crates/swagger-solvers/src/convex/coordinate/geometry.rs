//! How the columns lie to each other, from a few products.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use swagger_core::internal::vector::{quantile, support};

use super::columns::Columns;

/// The columns from which coherence is judged.
const SAMPLED: usize = 3;
/// Correlations that add up to no more than this are rounding error, even in single precision.
const ROUNDING: f64 = 1e-5;

impl Columns<'_> {
    /// The other column that is most like column `j`, whose `overlaps` with all are given, and their correlation.
    pub fn nearest(&self, j: usize, overlaps: &[f64]) -> Option<(usize, f64)> {
        let others = support(&self.norms).filter(|&k| k != j);
        let correlations = others.map(|k| (k, overlaps[k] / (self.norms[j] * self.norms[k])));
        correlations.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
    }

    /// The correlation of a typical column with the one that is most like it.
    pub fn coherence(&self) -> f64 {
        let usable: Vec<usize> = support(&self.norms).collect();
        let sampled =
            (0..SAMPLED).filter_map(|k| usable.get((2 * k + 1) * usable.len() / (2 * SAMPLED)));
        let nearest = sampled.filter_map(|&j| self.nearest(j, &self.gram_column(j)));
        quantile(
            &mut nearest
                .map(|(_, correlation)| correlation.abs())
                .collect::<Vec<_>>(),
            0.5,
        )
    }

    /// Whether the Gram matrix acts on a random vector as its diagonal does.
    pub fn are_orthogonal(&self) -> bool {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let draw = |&norm: &f64| {
            if norm > 0.0 {
                rng.random_range(-1.0..1.0) / norm
            } else {
                0.0
            }
        };
        let direction: Vec<f64> = self.norms.iter().map(draw).collect();
        let mut overlaps = vec![0.0; self.len()];
        self.slopes(&self.image(&direction).0, &mut overlaps);
        let norms = &self.norms;
        support(norms).all(|j| (overlaps[j] / norms[j] - direction[j] * norms[j]).abs() <= ROUNDING)
    }
}
