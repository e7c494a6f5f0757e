//! Operators, signals and images against naive twins and optimality conditions.

mod awkward_images;
mod counted;
mod everyday_images;
mod everyday_signals;
mod images;
mod measurements;
mod operators;
mod primal_dual;
mod shapes;
mod signals;
mod volumes;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn normals(len: usize, seed: u64) -> Vec<f64> {
    ChaCha8Rng::seed_from_u64(seed)
        .sample_iter(rand_distr::StandardNormal)
        .take(len)
        .collect()
}

fn apply(operator: &dyn swagger_tv::Operator<f64>, x: &[f64]) -> Vec<f64> {
    let mut out = vec![f64::NAN; operator.rows()];
    operator.apply(x, &mut out);
    out
}

fn noisy(clean: &[f64], sigma: f64, seed: u64) -> Vec<f64> {
    clean
        .iter()
        .zip(normals(clean.len(), seed))
        .map(|(x, e)| x + sigma * e)
        .collect()
}

fn rms(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len().max(1) as f64).sqrt()
}
