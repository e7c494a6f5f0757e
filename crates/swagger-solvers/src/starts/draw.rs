//! What the starts of one search share.

use std::sync::OnceLock;

use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::convex::Descent;
use crate::numerics::{Stop, smooth};

/// The spreads of the restarts' log-normal factors, in turn. The wide one is close to a random start.
const JITTER: [f64; 4] = [3.2, 0.8, 0.8, 1.2];

/// One use of a start.
pub struct Draw<'a> {
    /// The number of the restart.
    pub index: usize,
    pub rng: &'a mut ChaCha8Rng,
    pub effort: f64,
    /// The caller's point.
    pub given: Option<&'a [f64]>,
    /// Keeps the minimum-norm fit from one restart to the next.
    pub origin: &'a OnceLock<Vec<f64>>,
}

impl Draw<'_> {
    /// Log-normal factors that make each restart favour other unknowns. The first restart has none.
    pub fn jitter(&mut self, len: usize) -> Vec<f64> {
        if self.index == 0 {
            return vec![1.0; len];
        }
        let spread = JITTER[self.index % JITTER.len()];
        let normals = StandardNormal.sample_iter(&mut *self.rng).take(len);
        normals.map(|draw: f64| (spread * draw).exp()).collect()
    }

    /// Moves `descent` to near the least-squares fit of least norm.
    pub fn begin_at_origin(&self, descent: &mut Descent) {
        // Not `get_or_init`: products run on the thread pool, whose threads may be waiting here.
        if self.origin.get().is_none() {
            self.origin.set(minimum_norm_fit(descent)).ok();
        }
        descent
            .x
            .clone_from(self.origin.get().expect("it was just set"));
    }
}

/// The norm is that with columns scaled to unit length.
fn minimum_norm_fit(descent: &Descent) -> Vec<f64> {
    let Descent { model, watch, .. } = descent;
    let norms = &model.columns.norms;
    let unscale = |values: &mut [f64], sign: f64| {
        for (value, &norm) in values.iter_mut().zip(norms) {
            *value = if norm > 0.0 {
                sign * *value / norm
            } else {
                0.0
            };
        }
    };
    let f = |v: &[f64], gradient: &mut [f64]| {
        let mut x = v.to_vec();
        unscale(&mut x, 1.0);
        let loss = model.slopes(&x, gradient);
        unscale(gradient, -1.0);
        loss
    };
    let stop = Stop {
        reduction: 1e-3,
        max_iterations: if model.columns.gram.is_some() { 30 } else { 2 },
        interrupted: &|| watch.poll().is_some(),
    };
    let mut x = vec![0.0; norms.len()];
    smooth::minimise(&f, true, 1.0, &mut x, stop);
    unscale(&mut x, 1.0);
    if descent.penalty.regulariser.nonneg {
        x.iter_mut().for_each(|t| *t = t.max(0.0));
    }
    x
}
