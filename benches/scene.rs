//! Unmixing many pixels: the time for each, as their number and the library grow.
//!
//! Run it with `cargo bench --bench scene`.

use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use swagger_solvers::{Matrix, Problem, Result, Solver, Structure};

const BANDS: usize = 160;
const BLOCK: usize = 4096;

/// A smooth spectrum of its material, with a smooth variation of its own.
fn spectrum(material: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let waves: Vec<f64> = (1..=12)
        .map(|k| rng.random_range(-0.1..0.1) / f64::from(k))
        .collect();
    let at = |t: f64| {
        1.0 + 0.6 * (t * (material + 1) as f64 + 1.0).sin()
            + waves
                .iter()
                .zip(1..)
                .map(|(size, k)| size * (t * f64::from(k)).cos())
                .sum::<f64>()
    };
    (0..BANDS)
        .map(|band| at(3.0 * band as f64 / BANDS as f64))
        .collect()
}

fn main() -> Result<()> {
    println!(
        "| materials x spectra | pixels | seconds | ms a pixel | proved |\n| --- | --- | --- | \
         --- | --- |"
    );
    for (materials, spectra, pixels) in [
        (3, 35, 10_000),
        (3, 35, 100_000),
        (3, 35, 1_000_000),
        (4, 130, 1000),
    ] {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let len = materials * spectra;
        let a: Vec<f64> = (0..len)
            .flat_map(|j| spectrum(j / spectra, &mut rng))
            .collect();
        let blank = [0.0; BANDS];
        let problem = Problem::new(Matrix::from_columns(&a, BANDS, len)?, &blank)
            .penalty(Structure::groups(len, spectra)?)
            .nonneg(true);
        let mut seconds = 0.0;
        let mut proved = 0;
        for first in (0..pixels).step_by(BLOCK) {
            let pixel = |_| {
                let mut y: Vec<f64> = (0..BANDS).map(|_| rng.random_range(-0.01..0.01)).collect();
                for material in 0..materials {
                    let column = &a[(material * spectra + rng.random_range(0..spectra)) * BANDS..];
                    let share = rng.random_range(0.0..0.6);
                    y.iter_mut().zip(column).for_each(|(y, a)| *y += share * a);
                }
                y
            };
            let data: Vec<Vec<f64>> = (first..pixels.min(first + BLOCK)).map(pixel).collect();
            let started = Instant::now();
            let solutions = Solver::new().solve_each(&problem, &data)?;
            seconds += started.elapsed().as_secs_f64();
            proved += solutions
                .iter()
                .filter(|solution| solution.is_global)
                .count();
        }
        println!(
            "| {materials} x {spectra} | {pixels} | {seconds:.2} | {:.3} | {proved} |",
            1e3 * seconds / pixels as f64
        );
    }
    Ok(())
}
