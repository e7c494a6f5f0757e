//! What the user asked for, and the progress of the work.

use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use rayon::prelude::*;

use crate::Result;

pub struct Settings {
    pub quick: bool,
    pub seed: u64,
    pub erti_data: Option<PathBuf>,
    pub show_progress: bool,
}

impl Settings {
    pub fn say(&self, line: &str) {
        if self.show_progress {
            eprintln!("{line}");
        }
    }

    pub fn count(&self, full: usize, quick: usize) -> usize {
        if self.quick { quick } else { full }
    }

    /// `work(0)` to `work(count - 1)` in parallel, with a progress bar, or a line for each tenth of a long job in a log.
    pub fn map<R: Send>(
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
