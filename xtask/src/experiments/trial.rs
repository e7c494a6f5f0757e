//! The random problems of Table I.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use swagger_solvers::{Matrix, Method, Operator, Penalty, Problem, SignRule, Solver, Structure};

use crate::Result;
use crate::statistics::{noisy, rms};

pub const UNKNOWNS: usize = 60;
pub const STRUCTURES: [&str; 3] = ["group", "band", "random"];

pub struct Trial {
    pub s: Structure,
    /// By columns.
    entries: Vec<f64>,
    pub truth: Vec<f64>,
    pub y: Vec<f64>,
}

/// The paper's Algorithm 4: repeats the penalty's prox on Gaussian noise until it is feasible, then redraws the sizes.
fn test_vector(s: &Structure, rng: &mut ChaCha8Rng) -> Result<Vec<f64>> {
    let mut x = noisy(&vec![0.0; s.len()], 1.0, rng);
    let penalty = Penalty::from(s.clone());
    while penalty.value(&x)? > 0.0 {
        // The printed objective has no half before the distance, which is a lambda of a half here.
        x = Solver::new()
            .effort(0.0)
            .solve(
                &Problem::new(Matrix::identity(s.len()), &x)
                    .penalty(s.clone())
                    .lambda(0.5)
                    .start(&x),
            )?
            .x;
    }
    Ok(x.iter()
        .map(|&x| {
            if x == 0.0 {
                0.0
            } else {
                x.signum() * rng.random_range(0.5..1.5)
            }
        })
        .collect())
}

impl Trial {
    pub fn new(structure: usize, rows: usize, rng: &mut ChaCha8Rng) -> Result<Self> {
        let s = match STRUCTURES[structure] {
            "group" => Structure::groups(UNKNOWNS, 6),
            "band" => Structure::band(UNKNOWNS, 4, 1.0),
            _ => Structure::random(UNKNOWNS, 0.5, rng.random()),
        };
        Self::under(s?, rows, rng)
    }

    /// A Gaussian A, and noise at 25 dB.
    pub fn under(s: Structure, rows: usize, rng: &mut ChaCha8Rng) -> Result<Self> {
        let truth = test_vector(&s, rng)?;
        let entries = noisy(&vec![0.0; rows * s.len()], 1.0, rng);
        let mut clean = vec![0.0; rows];
        Matrix::from_columns(&entries, rows, s.len())?.apply(&truth, &mut clean);
        let sigma = rms(&clean, &vec![0.0; rows]) * 10f64.powf(-25.0 / 20.0);
        Ok(Self {
            s,
            entries,
            truth,
            y: noisy(&clean, sigma, rng),
        })
    }

    pub fn a(&self) -> Matrix<'_, f64> {
        Matrix::from_columns(&self.entries, self.y.len(), self.s.len())
            .expect("the entries were made for this shape")
    }

    pub fn problem(&self) -> Problem<'_, f64> {
        Problem::new(self.a(), &self.y).penalty(self.s.clone())
    }

    /// The percentage of the true support found, the Jaccard index, and the squared error summed over that support.
    pub fn score(&self, x: &[f64]) -> [f64; 3] {
        let count = |holds: fn(bool, bool) -> bool| {
            self.truth
                .iter()
                .zip(x)
                .filter(|(t, x)| holds(**t != 0.0, **x != 0.0))
                .count() as f64
        };
        let error = self
            .truth
            .iter()
            .zip(x)
            .filter(|(t, _)| **t != 0.0)
            .map(|(t, x)| (t - x).powi(2))
            .sum();
        [
            100.0 * count(|t, x| t && x) / count(|t, _| t),
            count(|t, x| t && x) / count(|t, x| t || x),
            error,
        ]
    }
}

/// The paper's Algorithm 3 with `sign(0) = 0`.
pub fn paper_solver() -> Solver<'static> {
    Solver::new()
        .method(Method::Accelerated)
        .sign_rule(SignRule::Printed)
        .tolerance(1e-5)
}

pub fn nonzeros(x: &[f64]) -> usize {
    x.iter().filter(|x| **x != 0.0).count()
}
