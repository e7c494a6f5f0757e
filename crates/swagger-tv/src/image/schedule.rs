//! The course of a solve: plain TV first, then the nonconvex terms by continuation, and last the levels.

use swagger_core::Watch;

use super::admm::Admm;
use super::bounds::Levels;
use super::cross_validation::{cross_validate, residual_size};
use super::defaults::exposure;
use super::exchange::{Exchange, Overlap};
use super::regulariser::Regulariser;
use super::run::Run;
use super::settings::Settings;
use super::task::{LEAST_NOISE, Task, plausible_noise};
use super::{dual, levels};
use crate::grid::Grid;
use crate::operators::{Border, Kernel};
use crate::{Result, Status};

/// The stages of plain TV, of the continuation, and of the final prior after that.
const CONVEX_STAGES: usize = 12;
const CONTINUATION_STAGES: usize = 60;
const HOLDING_STAGES: usize = 16;

pub struct Finished {
    pub x: Vec<Vec<f32>>,
    pub grid: Grid,
    pub origin: [usize; 3],
    /// Both are empty without levels.
    pub levels: Vec<f32>,
    pub labels: Vec<u8>,
    pub prior: Regulariser,
    pub border: Border,
    pub sigma: f64,
    pub objective: f64,
    pub iterations: usize,
    pub status: Status,
}

pub fn solve(settings: &Settings, task: &Task, watch: Watch) -> Result<Finished> {
    let mut run = Run {
        settings,
        task,
        watch,
        border: settings.border.unwrap_or_default(),
        sigma: task.sigma.unwrap_or(LEAST_NOISE),
        exposure: 1.0,
        iterations: 0,
        has_failed: false,
    };
    let given = settings.prior.given(&task.units);
    let convex = Regulariser::plain(given.tv, given.isotropic);
    let is_denoising = task
        .camera()
        .is_some_and(|camera| camera.kernel.is_none() && camera.upscale == 1);
    let is_plain = settings.prior.is_plain() && task.misfit.is_plain() && settings.bounds.is_none();
    if is_denoising && is_plain && settings.prior.tv.is_some() && given.tv <= 0.5 {
        let (x, objective, iterations, status) = dual::denoise(
            task.grid,
            &task.misfit.data,
            &convex,
            settings.limits(),
            watch,
        );
        run.iterations = iterations;
        return Ok(run.finished(x, convex, objective, status));
    }
    run.by_admm(convex)
}

impl<'a> Run<'a> {
    fn finished(
        &self,
        x: Vec<Vec<f32>>,
        prior: Regulariser,
        objective: f64,
        status: Status,
    ) -> Finished {
        Finished {
            x,
            grid: self.task.grid,
            origin: [0; 3],
            levels: Vec::new(),
            labels: Vec::new(),
            prior,
            border: self.border,
            sigma: self.sigma,
            objective,
            iterations: self.iterations,
            status,
        }
    }

    fn by_admm(&mut self, mut first: Regulariser) -> Result<Finished> {
        let settings = self.settings;
        let given = settings.prior;
        let share = if given.is_plain() { 0.5 } else { 0.2 };
        let mut admm = if given.is_automatic() {
            self.start_by_default(&mut first, share)?
        } else {
            let has_weight = given.tv.is_some() && (first.tv > 0.0 || given.is_plain());
            self.start(&mut first, has_weight, share)?
        };
        let mut prior = first;
        if !given.is_plain() && self.stopped().is_none() {
            prior = self.last_prior(&first, given.grey_edges == Some(true));
            self.sharpen(&mut admm, &first, &prior)?;
            let is_open_question = given.is_automatic()
                && given.grey_edges.is_none()
                && given.knee.is_none()
                && settings.factor() == 1
                && settings.bounds.levels.is_none();
            if is_open_question && self.stopped().is_none() && self.has_grey_edges(&admm) {
                drop(admm);
                first.isotropic = self.grey_edges_are_oblique();
                admm = self.start(&mut first, false, 0.0)?;
                prior = self.last_prior(&first, true);
                self.sharpen(&mut admm, &first, &prior)?;
            }
        }
        let (levels, status) = match settings.bounds.levels {
            Some(_) => levels::settle(self, &mut admm, &prior, first.tv),
            None => (Vec::new(), self.converge(&mut admm, first.tv.max(prior.tv))),
        };
        self.follow_residual(&admm);
        Ok(self.finish(admm, levels, prior, status))
    }

    /// Runs at the present thresholds, of about `tv`, until the conditions for a minimum hold.
    fn converge(&mut self, admm: &mut Admm, tv: f32) -> Status {
        let tolerance = self.settings.limits().0;
        let fraction = if self.settings.prior.is_plain() {
            0.75
        } else {
            0.95
        };
        loop {
            let stiffness = self.stiffness(admm, tv);
            let residual = self.advance(admm, stiffness, fraction);
            if residual <= tolerance && admm.is_optimal(tolerance, tv) {
                return Status::Converged;
            }
            if let Some(status) = self.stopped() {
                return status;
            }
        }
    }

    /// Puts each pixel on its level, if there are any, and finds the objective.
    fn finish(
        &self,
        admm: Admm,
        mut levels: Vec<f32>,
        prior: Regulariser,
        status: Status,
    ) -> Finished {
        let misfit = admm.misfit;
        let (mut x, fidelity, thresholds) = admm.into_estimate();
        let mut labels = Vec::new();
        if !levels.is_empty() {
            labels = levels::nearest(&x[0], &levels);
            let bounds = self.settings.bounds;
            if matches!(bounds.levels, Some(Levels::Unknown(_))) && status.is_solved() {
                let bounds =
                    [bounds.low, bounds.high].map(|bound| self.task.units.to_solver(bound));
                levels = levels::refitted(levels, &labels, &fidelity, misfit, bounds);
            }
            x = vec![levels::painted(&labels, &levels)];
        }
        let losses = x
            .iter()
            .enumerate()
            .map(|(c, x)| misfit.value(c, &fidelity.apply(x)));
        let objective = losses.sum::<f64>() + thresholds.value(&prior, &x);
        Finished {
            grid: fidelity.grid,
            origin: fidelity.origin,
            levels,
            labels,
            ..self.finished(x, prior, objective, status)
        }
    }

    /// The start under default weights, which also settles the border.
    fn start_by_default(&mut self, prior: &mut Regulariser, share: f64) -> Result<Admm<'a>> {
        self.sigma = self.noise_with_kernel_error();
        let seems_open = self
            .kernel_of_unknown_border()
            .map(|kernel| self.border_seems_open(kernel));
        if seems_open == Some(true) {
            self.border = Border::Open;
        }
        if self.settings.prior.grey_edges == Some(true) {
            prior.isotropic = self.grey_edges_are_oblique();
        }
        let admm = self.start(prior, false, share)?;
        if seems_open != Some(false) || self.stopped().is_some() || !self.border_misfits(&admm) {
            return Ok(admm);
        }
        drop(admm);
        self.border = Border::Open;
        self.start(prior, false, share)
    }

    /// Plain TV at the weight of `prior` if it `has_weight`, or else at one that adapts to the image as it emerges.
    fn start(&mut self, prior: &mut Regulariser, has_weight: bool, share: f64) -> Result<Admm<'a>> {
        let given = self.settings.prior;
        let needs_noise = !has_weight && self.task.sigma.is_none();
        // Real measurements hold errors of the model, which cross-validation takes for signal. So its weight is a floor.
        let least = match needs_noise && self.stopped().is_none() {
            true => cross_validate(self, prior.isotropic, 0.5 * share)?,
            false => 0.0,
        };
        let mut admm = self.admm(&self.task.misfit)?;
        let keeps_start = self.settings.start.is_some() && !given.is_automatic();
        // A first guess from measurements is far rougher than a blurred image, and nonconvex terms keep what they find.
        let is_convex = given.is_plain() && self.settings.bounds.levels.is_none();
        let stages = CONVEX_STAGES
            * if is_convex || self.task.camera().is_some() {
                1
            } else {
                2
            };
        for stage in 0..stages {
            if !has_weight && (stage == 0 || self.stopped().is_none()) {
                self.exposure = exposure(&admm);
                prior.tv = self.default_tv(&admm, prior.isotropic, least);
            }
            admm.thresholds.linearise(prior, &admm.x);
            if keeps_start || self.stopped().is_some() {
                break;
            }
            let stiffness = self.stiffness(&admm, prior.tv);
            self.advance(&mut admm, stiffness, share * stage as f64 / stages as f64);
            if has_weight {
                self.follow_residual(&admm);
            }
        }
        Ok(admm)
    }

    /// Where nothing else tells the noise, the residual stands for it.
    fn follow_residual(&mut self, admm: &Admm) {
        if self.task.sigma.is_none() && !self.settings.prior.is_automatic() {
            self.sigma = residual_size(admm, admm.misfit).map_or(self.sigma, plausible_noise);
        }
    }

    /// Continuation from the convex prior `first` to `last`. Then reweighting alternates with pixel exchanges.
    fn sharpen(&mut self, admm: &mut Admm, first: &Regulariser, last: &Regulariser) -> Result<()> {
        let stages = CONTINUATION_STAGES + HOLDING_STAGES;
        for stage in 1..=stages {
            if self.stopped().is_some() {
                break;
            }
            // LN-TV acts in full from the start: it picks among edges before concavity locks them in.
            let progress =
                0.005f32.powf(1.0 - (stage as f32 / CONTINUATION_STAGES as f32).min(1.0));
            let now = Regulariser {
                tv: first.tv + progress.powf(0.6) * (last.tv - first.tv),
                knee: last.knee / progress,
                ..*last
            };
            if [0, 5, 10]
                .map(|later| CONTINUATION_STAGES + later)
                .contains(&stage)
            {
                self.exchange(admm, &now)?;
            }
            admm.thresholds.linearise(&now, &admm.x);
            let stiffness = self.stiffness(admm, first.tv.max(now.tv));
            self.advance(admm, stiffness, 0.2 + 0.7 * stage as f64 / stages as f64);
        }
        Ok(())
    }

    /// A pass of pixel exchanges in a flat image, where `AᵀA` is the same everywhere and not too wide.
    fn exchange(&self, admm: &mut Admm, prior: &Regulariser) -> Result<()> {
        let given = self.settings.prior;
        let grid = admm.fidelity.grid;
        let identity = Kernel::gaussian(0.0)?;
        let kernel = self.task.kernel().unwrap_or(&identity);
        let is_uniform =
            self.task.camera().is_some_and(|camera| camera.upscale == 1) && admm.misfit.is_plain();
        if !is_uniform || grid.planes > 1 || prior.grey_edges || kernel.taps.len() > 1 << 12 {
            return Ok(());
        }
        let band = crate::band(grid.rows.max(grid.cols), given.shortest(), given.ramp)?;
        let overlap = Overlap::new(kernel);
        let mut exchange = Exchange {
            grid,
            prior,
            band: &band,
            overlap: &overlap,
            gradient: admm.data_gradients(),
            x: &mut admm.x,
        };
        if exchange.sweep(self.sigma as f32, self.watch) {
            admm.follow_x();
        }
        Ok(())
    }
}
