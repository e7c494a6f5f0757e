//! Random structures.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Structure;
use super::build::{MAX_STORED_ENTRIES, check_len, check_strength};
use crate::Result;
use crate::internal::check;

impl Structure {
    /// Each pair is exclusive with the given `probability`, independently.
    ///
    /// # Errors
    /// If the probability is not between 0 and 1, or the size or the expected nonzeros are above 2²⁸.
    pub fn random(len: usize, probability: f64, seed: u64) -> Result<Self> {
        check_len(len)?;
        check_strength(|| "the probability".into(), probability)?;
        let expected = probability * len as f64 * len as f64;
        check::limit(
            "the expected number of nonzeros of S",
            expected as usize,
            MAX_STORED_ENTRIES,
        )?;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut pairs = Vec::new();
        for i in (0..len).filter(|_| probability > 0.0) {
            // Geometric gaps make the cost follow the number of pairs drawn.
            let mut gap = || ((1.0 - rng.random::<f64>()).ln() / (-probability).ln_1p()) as usize;
            let mut j = gap();
            while j < i {
                pairs.push((i, j, 1.0));
                j = (j + 1).saturating_add(gap());
            }
        }
        Self::pairs(len, pairs)
    }
}
