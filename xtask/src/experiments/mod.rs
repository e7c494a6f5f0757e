//! The experiments, one for each table or figure.

mod baselines;
mod convergence;
pub mod deblurring;
mod erti;
mod recovery;
mod signals;
mod structures;
mod table;
mod trial;

use std::time::Instant;

use clap::ValueEnum;

use crate::Result;
use crate::report::Section;
use crate::settings::Settings;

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
}
