//! The experiments, on the crates' public interfaces alone.

mod baselines;
mod convergence;
pub mod deblurring;
mod erti;
mod recovery;
mod signals;
mod structures;
mod table;
mod trial;

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressStyle};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use crate::Result;
use crate::report::Section;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Experiment {
    /// Support recovery on three structures
    Table1,
    /// The three S matrices
    Fig1,
    /// LN-TV against TV and Moreau-enhanced TV
    Fig2,
    /// Ramped LN-TV plus TV against TV
    Fig3,
    /// Deblurring
    Fig4,
    /// Seeing around a corner
    Fig5,
    /// The solvers against time
    Convergence,
    /// Recovery against the number of measurements
    Recovery,
}

pub struct Settings {
    pub quick: bool,
    pub seed: u64,
    pub erti_data: Option<PathBuf>,
    pub show_progress: bool,
}

impl Settings {
    pub fn run(&self, experiments: &[Experiment]) -> Result<Vec<Section>> {
        // A missing file should not surface after minutes of other work.
        let capture = experiments
            .contains(&Experiment::Fig5)
            .then(|| erti::capture(self))
            .transpose()?;
        let run = |(k, experiment): (usize, &Experiment)| {
            let name = experiment
                .to_possible_value()
                .map_or(String::new(), |value| value.get_name().into());
            let started = Instant::now();
            self.say(&format!("[{}/{}] {name}", k + 1, experiments.len()));
            let section = match experiment {
                Experiment::Table1 => table::run(self),
                Experiment::Fig1 => structures::run(),
                Experiment::Fig2 => signals::minimum_length(self),
                Experiment::Fig3 => signals::ramp(self),
                Experiment::Fig4 => deblurring::run(self),
                Experiment::Fig5 => erti::run(self, capture.as_ref().expect("it was read above")),
                Experiment::Convergence => convergence::run(self),
                Experiment::Recovery => recovery::run(self),
            };
            self.say(&format!(
                "      done in {:.1} s",
                started.elapsed().as_secs_f64()
            ));
            section
        };
        experiments.iter().enumerate().map(run).collect()
    }

    fn say(&self, line: &str) {
        if self.show_progress {
            eprintln!("{line}");
        }
    }

    fn count(&self, full: usize, quick: usize) -> usize {
        if self.quick { quick } else { full }
    }

    /// `work(0)` to `work(count - 1)` in parallel, with a progress bar, or a line for each tenth of a long job in a log.
    fn map<R: Send>(
        &self,
        count: usize,
        work: impl Fn(usize) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let bar = if self.show_progress {
            ProgressBar::new(count as u64)
        } else {
            ProgressBar::hidden()
        };
        bar.set_style(ProgressStyle::with_template(
            "      {bar:40} {pos}/{len}, {eta} left",
        )?);
        let counted = |k: usize| {
            let result = work(k);
            bar.inc(1);
            let done = bar.position();
            if bar.is_hidden() && count >= 1000 && done.is_multiple_of(count as u64 / 10) {
                self.say(&format!("      {done}/{count}"));
            }
            result
        };
        let results = (0..count).into_par_iter().map(counted).collect();
        bar.finish_and_clear();
        results
    }
}

/// An independent stream for each piece of work, so that threads do not matter.
pub fn rng(seed: u64, stream: usize) -> ChaCha8Rng {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(stream as u64);
    rng
}

pub fn noisy(clean: &[f64], sigma: f64, rng: &mut ChaCha8Rng) -> Vec<f64> {
    clean
        .iter()
        .map(|x| x + sigma * rng.sample::<f64, _>(StandardNormal))
        .collect()
}

fn rms(a: &[f64], b: &[f64]) -> f64 {
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
}

/// The mean and its standard error.
fn mean_and_error(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let values: Vec<f64> = values.collect();
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (
        mean,
        (values.iter().map(|v| (v - mean).powi(2)).sum::<f64>() / (count * (count - 1.0).max(1.0)))
            .sqrt(),
    )
}

fn geometric(from: f64, to: f64, count: usize) -> Vec<f64> {
    (0..count)
        .map(|k| from * (to / from).powf(k as f64 / (count - 1) as f64))
        .collect()
}

/// The least `cost` on a lattice of weights, found by walking downhill from `start` in steps of `ratio`.
///
/// No grid is fixed in advance, so no method's best weight can lie off its edge.
fn tune<const N: usize>(
    start: [f64; N],
    ratio: f64,
    cost: impl Fn([f64; N]) -> Result<f64>,
) -> Result<[f64; N]> {
    let weights = |at: [i32; N]| std::array::from_fn(|k| start[k] * ratio.powi(at[k]));
    let mut best = ([0; N], cost(start)?);
    let mut seen = vec![[0; N]];
    loop {
        let centre = best.0;
        // Every point within two steps, since a valley may run diagonally.
        for offsets in 0..5i32.pow(N as u32) {
            let at: [i32; N] =
                std::array::from_fn(|k| centre[k] + offsets / 5i32.pow(k as u32) % 5 - 2);
            if !seen.contains(&at) {
                seen.push(at);
                let value = cost(weights(at))?;
                best = if value < best.1 - 2e-3 * best.1.abs() {
                    (at, value)
                } else {
                    best
                };
            }
        }
        if best.0 == centre {
            return Ok(weights(centre));
        }
    }
}
