//! The course of a restoration: plain TV first, then the nonconvex terms eased in.

use swagger_core::internal::vector::sum_pairs;
use swagger_solvers::internal::Watch;

use super::admm::Admm;
use super::data_split::PixelLoss;
use super::exchange::{Exchange, Overlap};
use super::fidelity::Fidelity;
use super::guess::first_guess;
use super::regulariser::{Regulariser, Thresholds, mean_gradient};
use super::restorer::LEAST_NOISE;
use super::{Restorer, dual, edges};
use crate::grid::Grid;
use crate::operators::{Border, Kernel};
use crate::{Result, Status};

/// The rounds of one stage, between updates of the weights or thresholds.
const UPDATE_EVERY: usize = 5;
const EASING_STAGES: usize = 60;
const HOLDING_STAGES: usize = 16;
/// The default `tv · knee` in noise variances: what an edge pays each time its height grows by a factor of e.
const EDGE_COST: f64 = 1.3;
/// The default knee for grey edges, in standard deviations of the noise, and their `tv · knee` in variances.
const GREY_KNEE: f64 = 4.0;
const GREY_EDGE_COST: f64 = 1.6;
/// Grey edges get anisotropic TV if this share of them follows the axes.
const UPRIGHT: f64 = 0.08;
/// The noise that stands for the error of a measured kernel, as a share of the contrast.
const MEASURED_ERROR: f64 = 0.01;
/// The same for a formula, whose width is a guess; but at most so many times the noise, since clean data are made up.
const FORMULA_ERROR: f64 = 0.004;
const FORMULA_ERROR_PER_NOISE: f64 = 3.0;
/// The default LN-TV weight, relative to the weight of the plain TV start.
const LAMBDA_PER_TV: f32 = 0.7;
/// A rim this many times steeper than the rest was not blurred with its mirror image.
const STEEP_RIM: f64 = 3.0;
/// Edges are grey if more than these shares stay so under LN-TV, or if they misfit by this many noise variances.
const OBLIQUE_GREY: f64 = 0.02;
const UPRIGHT_GREY: f64 = 0.05;
const EDGE_MISFIT: f64 = 1.5;

/// ADMM's ρ, which makes the largest threshold a thirtieth of the contrast.
fn stiffness(admm: &Admm, tv: f32) -> f32 {
    (30.0 * tv).max(1e-5 * admm.fidelity.coverage)
}

/// One restoration, in units of the image's contrast.
pub struct Run<'a> {
    pub settings: &'a Restorer<'a>,
    pub grid: Grid,
    pub data: Vec<Vec<f32>>,
    pub kernel: Option<Kernel>,
    pub border: Border,
    pub contrast: f64,
    pub sigma: f64,
    pub loss: PixelLoss,
    /// The factor on the user's weights that keeps their meaning beside `loss`.
    pub loss_scale: f64,
    pub watch: Watch<'a>,
    pub iterations: usize,
}

pub struct Finished {
    pub x: Vec<Vec<f32>>,
    pub grid: Grid,
    pub origin: [usize; 3],
    pub prior: Regulariser,
    pub objective: f64,
    pub status: Status,
}

impl Run<'_> {
    fn limits(&self) -> (f64, usize) {
        (
            self.settings.tolerance.unwrap_or(1e-4),
            self.settings.max_iterations.unwrap_or(5000),
        )
    }

    fn stopped(&self) -> Option<Status> {
        self.watch
            .stopped()
            .or((self.iterations >= self.limits().1).then_some(Status::IterationLimit))
    }

    /// A few rounds at fixed thresholds. Returns the last residual.
    fn advance(&mut self, admm: &mut Admm, fraction: f64) -> f64 {
        let mut residual = f64::INFINITY;
        for _ in 0..UPDATE_EVERY {
            if self.stopped().is_none() {
                residual = admm.advance(self.watch);
                self.iterations += 1;
                self.watch.report(self.iterations, fraction, None);
            }
        }
        residual
    }

    pub fn solve(&mut self) -> Result<Finished> {
        let settings = self.settings;
        let min_length = settings.min_length.unwrap_or(1);
        let kappa = settings.kappa.unwrap_or(0.75);
        let automatic = settings.is_automatic();
        let given_tv = settings
            .tv
            .map(|tv| (tv * self.loss_scale / self.contrast).min(1e6) as f32);
        let mut prior = Regulariser {
            tv: given_tv.unwrap_or(0.0),
            knee: f32::INFINITY,
            isotropic: settings.isotropic.unwrap_or(automatic && min_length == 1),
            grey_edges: false,
            lambda: 0.0,
            kappa: kappa as f32,
            floor: 0.01,
        };
        let is_direct = self.kernel.is_none()
            && self.loss == PixelLoss::Squares
            && settings.known.is_none()
            && settings.upscale.unwrap_or(1) == 1;
        let is_plain = min_length == 1
            && settings.grey_edges != Some(true)
            && settings.knee.is_none_or(f64::is_infinite);
        if is_direct && is_plain && !automatic && prior.tv <= 0.5 {
            let (x, objective, iterations, status) =
                dual::denoise(self.grid, &self.data, &prior, self.limits(), self.watch);
            self.iterations = iterations;
            return Ok(Finished {
                x,
                grid: self.grid,
                origin: [0; 3],
                prior,
                objective,
                status,
            });
        }

        let share = if is_plain { 0.5 } else { 0.2 };
        let first_tv = given_tv.filter(|&tv| tv > 0.0 || is_plain);
        let mut admm = if automatic {
            self.start_by_default(&mut prior, share)?
        } else {
            self.start(&mut prior, first_tv, share)?
        };
        if !is_plain && self.stopped().is_none() {
            let first = prior;
            prior = self.last_prior(&first, given_tv, settings.grey_edges == Some(true));
            self.sharpen(&mut admm, &first, &prior)?;
            let is_open_question = automatic
                && settings.grey_edges.is_none()
                && settings.knee.is_none()
                && settings.upscale.unwrap_or(1) == 1;
            if is_open_question && self.stopped().is_none() && self.has_grey_edges(&admm) {
                drop(admm);
                let mut first = Regulariser {
                    isotropic: self.grey_edges_are_oblique(),
                    ..first
                };
                admm = self.start(&mut first, None, 0.0)?;
                prior = self.last_prior(&first, None, true);
                self.sharpen(&mut admm, &first, &prior)?;
            }
        }
        let status = loop {
            let residual = self.advance(&mut admm, if is_plain { 0.75 } else { 0.95 });
            // The objective's error is of second order in the gradient's.
            let tolerance = self.limits().0;
            if residual <= tolerance && admm.is_stationary(tolerance.sqrt()) {
                break Status::Converged;
            }
            if let Some(status) = self.stopped() {
                break status;
            }
        };
        let objective = self.misfit(admm.x.iter().map(|x| admm.fidelity.apply(x)))
            + admm.thresholds.value(&prior, &admm.x);
        Ok(Finished {
            x: admm.x,
            grid: admm.fidelity.grid,
            origin: admm.fidelity.origin,
            prior,
            objective,
            status,
        })
    }

    /// The start under default weights, which also settles the border.
    fn start_by_default(&mut self, prior: &mut Regulariser, share: f64) -> Result<Admm> {
        let Grid { rows, cols, .. } = self.grid;
        let kernel = self.kernel.as_ref();
        let may_open = self.settings.border.is_none()
            && kernel.is_some_and(|kernel| kernel.rows <= 2 * rows && kernel.cols <= 2 * cols);
        let is_measured = kernel.is_some_and(Kernel::seems_measured);
        if self.settings.noise.is_none() && is_measured {
            self.sigma = self.sigma.hypot(MEASURED_ERROR);
        } else if self.settings.noise.is_none()
            && kernel.is_some_and(Kernel::is_broad)
            && self.sigma > LEAST_NOISE
        {
            self.sigma = self
                .sigma
                .hypot(FORMULA_ERROR.min(FORMULA_ERROR_PER_NOISE * self.sigma));
        }
        if is_measured && may_open {
            self.border = Border::Open;
        }
        let depth = kernel.map_or(1, |kernel| (kernel.rows.max(kernel.cols) / 2).clamp(1, 4));
        if may_open
            && self.settings.known.is_none()
            && edges::rim_excess(&self.data, self.grid, depth) > STEEP_RIM
        {
            self.border = Border::Open;
        }
        if self.settings.grey_edges == Some(true) {
            prior.isotropic = self.grey_edges_are_oblique();
        }
        let admm = self.start(prior, None, share)?;
        if !may_open
            || self.border == Border::Open
            || self.stopped().is_some()
            || !self.border_misfits(&admm)
        {
            return Ok(admm);
        }
        drop(admm);
        self.border = Border::Open;
        self.start(prior, None, share)
    }

    /// The nonconvex prior that follows the convex one, `first`.
    fn last_prior(
        &self,
        first: &Regulariser,
        given_tv: Option<f32>,
        grey_edges: bool,
    ) -> Regulariser {
        let settings = self.settings;
        let automatic = settings.is_automatic();
        let noise = self.sigma * (self.data.len() as f64).sqrt();
        let (knee, edge_cost) = if grey_edges {
            (GREY_KNEE * noise, GREY_EDGE_COST)
        } else {
            (noise, EDGE_COST)
        };
        let knee = settings
            .knee
            .map_or(if automatic { knee } else { f64::INFINITY }, |knee| {
                (knee / self.contrast).max(1e-9)
            });
        let unit = self.loss_scale
            * self
                .contrast
                .powf(2.0 * settings.kappa.unwrap_or(0.75) - 2.0);
        let has_band = settings.min_length.unwrap_or(1) > 1 && !grey_edges;
        let default_lambda = if has_band {
            LAMBDA_PER_TV * first.tv
        } else {
            0.0
        };
        Regulariser {
            tv: if automatic {
                first.tv.max((edge_cost * noise * noise / knee) as f32)
            } else {
                given_tv.unwrap_or(0.0)
            },
            knee: knee as f32,
            lambda: settings
                .lambda
                .map_or(default_lambda, |lambda| (lambda * unit).min(1e6) as f32),
            grey_edges,
            ..*first
        }
    }

    /// Whether a fit that forbids grey pixels has kept many all the same, or misfits along its edges.
    fn has_grey_edges(&self, admm: &Admm) -> bool {
        let grid = admm.fidelity.grid;
        let height = (8.0 * self.sigma).clamp(0.05, 0.2) as f32;
        let of_noise = self.sigma * self.sigma * admm.fidelity.sharpness();
        let misfit = edges::power_on_edges(&admm.data_gradient(), &admm.x, grid, height) / of_noise;
        let grey = edges::grey_share(&admm.x, grid, height);
        let allowed = if self.grey_edges_are_oblique() {
            OBLIQUE_GREY
        } else {
            UPRIGHT_GREY
        };
        grey > allowed || misfit > EDGE_MISFIT
    }

    fn grey_edges_are_oblique(&self) -> bool {
        self.settings
            .isotropic
            .unwrap_or_else(|| edges::upright_share(&self.data, self.grid) < UPRIGHT)
    }

    /// Eases from the convex prior `first` to `last`, then alternates reweighting with pixel exchanges.
    fn sharpen(&mut self, admm: &mut Admm, first: &Regulariser, last: &Regulariser) -> Result<()> {
        for stage in 1..=EASING_STAGES + HOLDING_STAGES {
            if self.stopped().is_some() {
                break;
            }
            // LN-TV acts in full from the start: it picks among edges before concavity locks them in.
            let ease = 0.005f32.powf(1.0 - (stage as f32 / EASING_STAGES as f32).min(1.0));
            let now = Regulariser {
                tv: first.tv + ease.powf(0.6) * (last.tv - first.tv),
                knee: last.knee / ease,
                ..*last
            };
            if [0, 5, 10]
                .map(|later| EASING_STAGES + later)
                .contains(&stage)
            {
                self.exchange(admm, &now)?;
            }
            admm.thresholds.linearise(&now, &admm.x);
            admm.set_rho(stiffness(admm, first.tv.max(now.tv)));
            self.advance(
                admm,
                0.2 + 0.7 * stage as f64 / (EASING_STAGES + HOLDING_STAGES) as f64,
            );
        }
        Ok(())
    }

    /// A pass of pixel exchanges, where `AᵀA` is the same everywhere and not too wide.
    fn exchange(&self, admm: &mut Admm, prior: &Regulariser) -> Result<()> {
        let settings = self.settings;
        let grid = admm.fidelity.grid;
        let identity = Kernel::gaussian(0.0)?;
        let kernel = self.kernel.as_ref().unwrap_or(&identity);
        if settings.known.is_some()
            || prior.grey_edges
            || self.loss != PixelLoss::Squares
            || settings.upscale.unwrap_or(1) > 1
            || kernel.taps.len() > 1 << 12
        {
            return Ok(());
        }
        let band = crate::band(
            grid.rows.max(grid.cols),
            settings.min_length.unwrap_or(1),
            settings.ramp,
        )?;
        let overlap = Overlap::new(kernel);
        let mut exchange = Exchange {
            grid,
            prior,
            band: &band,
            overlap: &overlap,
            gradient: admm.data_gradient(),
            x: &mut admm.x,
        };
        if exchange.sweep(self.sigma as f32, self.watch) {
            admm.follow_x();
        }
        Ok(())
    }

    fn misfit(&self, predictions: impl Iterator<Item = Vec<f32>>) -> f64 {
        let loss =
            |(fit, y): (Vec<f32>, &Vec<f32>)| sum_pairs(&fit, y, |fit, y| self.loss.value(fit, y));
        predictions.zip(&self.data).map(loss).sum()
    }

    /// Plain TV at the `given` weight, or else at one that adapts to the image as it emerges.
    fn start(&mut self, prior: &mut Regulariser, given: Option<f32>, share: f64) -> Result<Admm> {
        let settings = self.settings;
        let fidelity = Fidelity::new(
            self.grid,
            self.kernel.as_ref(),
            self.border,
            settings.upscale.unwrap_or(1),
            settings.known,
            self.watch,
        )?;
        let thresholds = Thresholds::new(
            fidelity.grid,
            settings.min_length.unwrap_or(1),
            settings.ramp,
        )?;
        let x = self
            .data
            .iter()
            .map(|plane| first_guess(plane, self.grid, settings, &fidelity))
            .collect();
        let sharpness = fidelity.sharpness();
        let mut admm = Admm::new(
            fidelity,
            thresholds,
            &self.data,
            x,
            self.loss,
            settings.known,
        );
        let channels = admm.x.len() as f64;
        for stage in 0..12 {
            if stage > 0 && self.stopped().is_some() {
                break;
            }
            prior.tv = given.unwrap_or_else(|| {
                // An empirical rule: the weight follows the noise, and falls with more blur and with busier images.
                let gradient =
                    mean_gradient(admm.fidelity.grid, &admm.x) + 0.1 * self.sigma * channels.sqrt();
                let weight = 0.55
                    * sharpness.powf(0.4)
                    * self.sigma
                    * channels.sqrt()
                    * (self.sigma * channels.sqrt() / gradient).sqrt();
                (weight * f64::from(admm.fidelity.coverage).sqrt()) as f32
                    * if prior.isotropic { 1.0 } else { 0.8 }
            });
            admm.thresholds.linearise(prior, &admm.x);
            admm.set_rho(stiffness(&admm, prior.tv));
            self.advance(&mut admm, share * f64::from(stage) / 12.0);
        }
        Ok(admm)
    }

    /// Whether the outermost pixels fit a mirrored blur much worse than the rest do.
    fn border_misfits(&self, admm: &Admm) -> bool {
        let Grid { rows, cols, .. } = self.grid;
        let mut sums = [(0.0, 0.0); 2];
        for (x, y) in admm.x.iter().zip(&self.data) {
            for (k, (fit, y)) in admm
                .fidelity
                .apply(x)
                .iter()
                .zip(y)
                .enumerate()
                .filter(|(k, _)| self.settings.known.is_none_or(|known| known[*k]))
            {
                let is_outer = |at: usize, len: usize| len > 8 && at.min(len - 1 - at) < 2;
                let (energy, count) =
                    &mut sums[usize::from(is_outer(k / cols, rows) || is_outer(k % cols, cols))];
                *energy += f64::from(fit - y).powi(2);
                *count += 1.0;
            }
        }
        let [(inner, inner_count), (outer, count)] = sums;
        outer / count > (inner / inner_count) * (1.0 + 5.0 * (2.0 / count).sqrt()).max(1.1)
    }
}
