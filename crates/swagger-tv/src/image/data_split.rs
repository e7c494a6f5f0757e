//! The second split of ADMM, `v = Ax`, which takes any loss and any weights, and frees the x-step from them.

use rayon::prelude::*;
use swagger_core::internal::vector::{sum, vectorised};

use super::misfit::Misfit;
use super::stiffness::RELAXATION;

/// The samples of one job.
const RUN: usize = 1 << 15;

/// One channel's split.
pub struct DataSplit<'a> {
    /// The factor on μ for each sample; empty if all are 1.
    ties: &'a [f32],
    /// `Ax`.
    pub prediction: Vec<f32>,
    /// `v`.
    pub fit: Vec<f32>,
    /// Scaled by one over the stiffness; at a fixed point, the slope of the loss.
    pub multiplier: Vec<f32>,
}

impl<'a> DataSplit<'a> {
    pub fn new(len: usize, ties: &'a [f32]) -> Self {
        Self {
            ties,
            prediction: Vec::new(),
            fit: Vec::new(),
            multiplier: vec![0.0; len],
        }
    }

    /// Sets `v = Ax`.
    pub fn follow(&mut self, prediction: Vec<f32>) {
        self.fit.clone_from(&prediction);
        self.prediction = prediction;
    }

    /// Multiplies each value by its sample's tie.
    pub fn tied(&self, mut values: Vec<f32>) -> Vec<f32> {
        values
            .iter_mut()
            .zip(self.ties)
            .for_each(|(value, tie)| *value *= tie);
        values
    }

    /// By how much the x-step should change `Ax`.
    pub fn gaps(&self) -> impl Iterator<Item = f32> {
        let samples = self.fit.iter().zip(&self.multiplier).zip(&self.prediction);
        samples.map(|((fit, multiplier), prediction)| fit - multiplier - prediction)
    }

    /// Updates `v` and its multiplier in channel `c`, and returns `‖Ax - v‖²` from before.
    pub fn advance(&mut self, misfit: &Misfit, c: usize, mu: f32) -> f64 {
        let runs = self
            .fit
            .par_chunks_mut(RUN)
            .zip(self.multiplier.par_chunks_mut(RUN));
        let violations = runs.enumerate().map(|(run, (fit, multiplier))| {
            let samples = run * RUN..run * RUN + fit.len();
            let prediction = &self.prediction[samples.clone()];
            let ties = self.ties.get(samples.clone()).unwrap_or(&[]);
            let mut gaps: Vec<f32> = prediction
                .iter()
                .zip(&*fit)
                .map(|(a, b)| (a - b) * (a - b))
                .collect();
            gaps.iter_mut().zip(ties).for_each(|(gap, tie)| *gap *= tie);
            let violation = sum(&gaps);
            let data = &misfit.data[c][samples.clone()];
            let weights = misfit.weights.as_ref().map(|weights| &weights[samples]);
            vectorised(
                #[inline(always)]
                || {
                    let samples = fit.iter_mut().zip(multiplier).zip(prediction).zip(data);
                    for (k, (((fit, multiplier), prediction), &y)) in samples.enumerate() {
                        let target = *multiplier + *fit + RELAXATION * (prediction - *fit);
                        let step = weights.map_or(1.0, |weights| weights[k])
                            / (mu * ties.get(k).unwrap_or(&1.0));
                        *fit = misfit.loss.prox(target, y, step);
                        *multiplier = target - *fit;
                    }
                },
            );
            violation
        });
        violations.collect::<Vec<_>>().into_iter().sum()
    }
}
