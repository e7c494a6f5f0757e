//! The default solver over three decades of length: its time, and its objective against the true support's.
//!
//! Run it with `cargo bench --bench length`.

use std::ops::Range;
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use swagger_solvers::sprs::TriMat;
use swagger_solvers::{Convolution, Matrix, Operator, Problem, Result, Structure, Term};
use swagger_tv::operators::Difference;

const LENGTHS: [usize; 4] = [300, 3000, 30_000, 300_000];

fn gaussian(sigma: f64) -> Vec<f64> {
    let reach = (5.0 * sigma) as i32;
    (-reach..=reach)
        .map(|t| (-0.5 * (f64::from(t) / sigma).powi(2)).exp())
        .collect()
}

/// Values from 0.5 to 1.5, between `gap` and three times that apart.
fn train(len: usize, gap: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut train = vec![0.0; len];
    let mut at = gap;
    while at + gap < len {
        train[at] = rng.random_range(0.5..1.5);
        at += rng.random_range(gap..3 * gap);
    }
    train
}

fn observe(a: &Convolution, truth: &[f64], sigma: f64, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut y = vec![0.0; truth.len()];
    a.apply(truth, &mut y);
    y.iter()
        .map(|y| y + sigma * rng.sample::<f64, _>(StandardNormal))
        .collect()
}

/// Prints a row of the table. `reference` is the objective of the best fit on the true support.
fn race(name: &str, problem: &Problem<f64>, reference: f64) -> Result<()> {
    let started = Instant::now();
    let found = problem.solve()?;
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "| {name} | {} | {seconds:.3} | {:.4} |",
        found.x.len(),
        found.objective / reference
    );
    Ok(())
}

/// The least loss when the unknowns of each of the `runs` share one value, and the rest are zero.
fn refit(a: &Convolution, y: &[f64], runs: impl Iterator<Item = Range<usize>>) -> Result<f64> {
    let runs: Vec<Range<usize>> = runs.collect();
    let mut basis = TriMat::new((y.len(), runs.len()));
    for (k, run) in runs.into_iter().enumerate() {
        for (first, taps) in run.map(|j| a.column(j)) {
            (first..)
                .zip(taps)
                .for_each(|(i, &tap)| basis.add_triplet(i, k, tap));
        }
    }
    Ok(Problem::new(&basis.to_csc(), y).solve()?.loss)
}

fn spikes(len: usize, rng: &mut ChaCha8Rng) -> Result<()> {
    let sigma = 0.04;
    let a = Convolution::new(&gaussian(5.0), len)?;
    let truth = train(len, 10, rng);
    let y = observe(&a, &truth, sigma, rng);
    let l0 = sigma * sigma * (len as f64).ln();
    let support = || (0..len).filter(|&j| truth[j] != 0.0);
    let reference = refit(&a, &y, support().map(|j| j..j + 1))? + l0 * support().count() as f64;
    let problem = Problem::new(&a, &y)
        .penalty(Structure::band(len, 9, 1.0)?)
        .nonneg(true);
    race("spikes", &problem.l0(l0), reference)
}

fn blurred_steps(len: usize, rng: &mut ChaCha8Rng) -> Result<()> {
    let sigma = 2.0;
    let a = Convolution::new(&gaussian(4.0), len)?;
    let heights = train(len, 25, rng);
    let starts = (0..len).filter(|&j| j == 0 || heights[j] != 0.0);
    let borders: Vec<usize> = starts.chain([len]).collect();
    let level = |(k, pair): (usize, &[usize])| {
        vec![heights[pair[0]] * [1.0, -1.0][k % 2]; pair[1] - pair[0]]
    };
    let truth: Vec<f64> = borders.windows(2).enumerate().flat_map(level).collect();
    let y = observe(&a, &truth, sigma, rng);
    let l0 = sigma * sigma * (len as f64).ln();
    let pieces = borders.windows(2).map(|pair| pair[0]..pair[1]);
    let reference = refit(&a, &y, pieces)? + l0 * (borders.len() - 2) as f64;
    let difference = Difference::signal(len)?;
    let term =
        Term::new(difference.structure(20, false)?).transform(Matrix::from_operator(&difference));
    race(
        "blurred steps",
        &Problem::new(&a, &y).penalty(term).l0(l0),
        reference,
    )
}

fn main() -> Result<()> {
    // `cargo bench -- GROUP` names a group of the other benchmark.
    if std::env::args()
        .skip(1)
        .any(|argument| !argument.starts_with('-') && argument != "length")
    {
        return Ok(());
    }
    println!(
        "| problem | samples | seconds | objective / the true support's |\n| --- | --- | --- | \
         --- |"
    );
    for problem in [spikes, blurred_steps] {
        for len in LENGTHS {
            problem(len, &mut ChaCha8Rng::seed_from_u64(0))?;
        }
    }
    Ok(())
}
