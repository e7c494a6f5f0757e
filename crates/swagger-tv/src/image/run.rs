//! One solve in progress: what its stages share, and the rounds of ADMM that they are made of.

use swagger_core::Watch;

use super::admm::Admm;
use super::fidelity::Fidelity;
use super::guess::{extended, first_guess};
use super::misfit::Misfit;
use super::regulariser::Thresholds;
use super::settings::Settings;
use super::stiffness::Stiffness;
use super::task::{Model, Task};
use super::value_split::Limits;
use crate::operators::Border;
use crate::{Result, Status};

/// The rounds of one stage, between updates of the weights or thresholds.
const UPDATE_EVERY: usize = 5;

pub struct Run<'a> {
    pub settings: &'a Settings<'a>,
    pub task: &'a Task<'a>,
    pub watch: Watch<'a>,
    pub border: Border,
    /// The standard deviation of the noise, as far as it is known by now.
    pub sigma: f64,
    /// The share of it that the prior has to hold down, as the bounds hold the rest.
    pub exposure: f64,
    pub iterations: usize,
    /// Whether the iterates are no longer finite.
    pub has_failed: bool,
}

impl<'a> Run<'a> {
    pub fn stopped(&self) -> Option<Status> {
        let is_spent = self.iterations >= self.settings.limits().1;
        let limited = is_spent.then_some(Status::IterationLimit);
        let failed = self.has_failed.then_some(Status::Stalled);
        self.watch.stopped().or(limited).or(failed)
    }

    /// ADMM for this `misfit`, at the user's start or else at a first guess.
    pub fn admm<'b>(&self, misfit: &'b Misfit) -> Result<Admm<'b>>
    where
        'a: 'b,
    {
        let Self { settings, task, .. } = *self;
        let fidelity = Fidelity::new(task, self.border, self.watch)?;
        let prior = settings.prior;
        let thresholds = Thresholds::new(fidelity.grid, prior.shortest(), prior.ramp)?;
        let guess = match (settings.start, &task.model) {
            (Some(start), _) => task.units.scaled(start, task.grid.len(), None),
            (None, Model::Linear(linear)) => linear.guess.clone(),
            (None, Model::Camera(camera)) => (0..misfit.data.len())
                .map(|c| first_guess(misfit, c, camera, task.grid, prior.shortest() > 1))
                .collect(),
        };
        let extend = |x| extended(x, task.grid, fidelity.grid, fidelity.origin);
        let mut x: Vec<Vec<f32>> = guess.into_iter().map(extend).collect();
        let (low, high) = settings.bounds.interval();
        let limits = (!settings.bounds.is_none()).then(|| Limits {
            low: task.units.to_solver(low),
            high: task.units.to_solver(high),
            levels: Vec::new(),
            pull: 0.0,
        });
        if let Some(Limits { low, high, .. }) = limits {
            x.iter_mut().flatten().for_each(|x| *x = x.clamp(low, high));
        }
        self.watch.poll();
        Ok(Admm::new(fidelity, misfit, thresholds, limits, x))
    }

    /// The stiffness for thresholds of about `tv`.
    pub fn stiffness(&self, admm: &Admm, tv: f32) -> Stiffness {
        Stiffness::new(
            tv,
            self.sigma as f32,
            admm.fidelity.power,
            admm.fidelity.damping(),
            admm.limits.is_some(),
        )
    }

    /// One stage: a few rounds at fixed thresholds, which end this `fraction` of the work. Returns the last residual.
    pub fn advance(&mut self, admm: &mut Admm, stiffness: Stiffness, fraction: f64) -> f64 {
        let mut residual = f64::INFINITY;
        for _ in 0..UPDATE_EVERY {
            if self.stopped().is_none() {
                residual = admm.advance(stiffness);
                self.has_failed |= !residual.is_finite();
                self.iterations += 1;
                self.watch.report(self.iterations, fraction, None);
            }
        }
        residual
    }
}
