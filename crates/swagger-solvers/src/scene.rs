//! The pixels of a cube: which of them have data, and what their solutions add up to.

use std::collections::BTreeMap;

use swagger_core::internal::Digest;

use crate::{Batch, Note, Plan, Real, Result, Solution, Status, Topic};

/// What became of one pixel.
pub enum Pixel<T> {
    /// It has no data.
    Empty,
    /// The work was stopped before it.
    Unreached,
    /// Its solution and its [residual](Batch::residual).
    Solved(Solution<T>, f64),
}

/// Counts and sums over the pixels so far.
#[derive(Default)]
#[allow(missing_docs)]
pub struct Scene {
    pub empty: usize,
    pub unreached: usize,
    pub statuses: BTreeMap<Status, usize>,
    pub global: usize,
    pub nonzeros: usize,
    pub objective: f64,
    /// Of those that are `bounded`.
    pub lower_bound: f64,
    pub gap: f64,
    pub bounded: usize,
    pub plan: Option<Plan>,
    pub residuals: f64,
    pub worst_residual: f64,
    digest: Digest,
    idle: Vec<Note>,
    stopped: Option<Status>,
}

impl Scene {
    /// Notes what `batch` has to say of any pixel.
    pub fn new<T>(batch: &Batch<T>) -> Self {
        Self {
            idle: batch.idle.clone(),
            ..Self::default()
        }
    }

    /// Solves the next `spectra`, which lie one after the other. Bands of weight zero may hold anything. Among the rest,
    /// a value that is not finite, or nothing but zeros, marks a pixel without data.
    ///
    /// # Errors
    /// If the problem or the values of a pixel are refused.
    pub fn solve<T: Real>(
        &mut self,
        batch: &mut Batch<T>,
        mut spectra: Vec<T>,
    ) -> Result<Vec<Pixel<T>>> {
        let bands = batch.model.y.len().max(1);
        for band in (0..batch.model.y.len()).filter(|&band| batch.model.weight(band) == 0.0) {
            let values = spectra.iter_mut().skip(band).step_by(bands);
            values.for_each(|value| *value = T::zero());
        }
        let has_data = |y: &&[T]| y.iter().all(|v| v.is_finite()) && y.iter().any(|v| !v.is_zero());
        let data: Vec<Option<&[T]>> = spectra
            .chunks(bands)
            .map(|y| Some(y).filter(has_data))
            .collect();
        let solutions = match batch.watch.poll() {
            Some(_) => vec![None; data.len()],
            None => batch.solve_present(&data)?,
        };
        let pixel = |found: (Option<&[T]>, Option<Solution<T>>)| match found {
            (None, _) => Pixel::Empty,
            (_, None) => Pixel::Unreached,
            (Some(y), Some(solution)) => {
                let residual = batch.residual(y, &solution);
                Pixel::Solved(solution, residual)
            }
        };
        let pixels: Vec<Pixel<T>> = data.into_iter().zip(solutions).map(pixel).collect();
        pixels.iter().for_each(|pixel| self.add(pixel));
        self.stopped = batch.watch.stopped();
        Ok(pixels)
    }

    fn add<T: Real>(&mut self, pixel: &Pixel<T>) {
        match pixel {
            Pixel::Empty => self.empty += 1,
            Pixel::Unreached => self.unreached += 1,
            Pixel::Solved(solution, residual) => {
                *self.statuses.entry(solution.status).or_insert(0) += 1;
                self.global += usize::from(solution.is_global);
                self.nonzeros += solution.x.iter().filter(|value| !value.is_zero()).count();
                self.objective += solution.objective;
                self.lower_bound += solution.lower_bound.unwrap_or(0.0);
                self.gap += solution.gap().unwrap_or(0.0);
                self.plan = Some(solution.plan);
                self.bounded += usize::from(solution.lower_bound.is_some());
                self.residuals += residual;
                self.worst_residual = self.worst_residual.max(*residual);
                self.digest.add(&solution.notes[self.idle.len()..]);
            }
        }
    }

    /// The number of pixels with a solution.
    pub fn solved(&self) -> usize {
        self.statuses.values().sum()
    }

    /// A `total` over those, for each of them.
    pub fn mean(&self, total: f64) -> f64 {
        total / self.solved().max(1) as f64
    }

    /// The worst.
    pub fn status(&self) -> Status {
        let worst = self.statuses.keys().last().copied();
        self.stopped.or(worst).unwrap_or(Status::Optimal)
    }

    /// Those of all pixels, each once.
    pub fn notes(&self) -> Vec<Note> {
        let mut notes = [self.idle.clone(), self.digest.notes("pixels")].concat();
        if self.empty > 0 {
            let text = format!("{} pixels have no data, and were left at zero", self.empty);
            notes.push(Note::remark(Topic::LeftOut, text));
        }
        if self.unreached > 0 {
            let text = format!(
                "{} pixels were not reached, and were left at zero",
                self.unreached
            );
            notes.push(Note::warning(Topic::LeftOut, text));
        }
        notes
    }
}
