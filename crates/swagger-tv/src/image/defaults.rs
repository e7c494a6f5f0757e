//! What is chosen from the data when the user does not say: the weights, the border and the kind of edges.

use super::admm::Admm;
use super::edges;
use super::regulariser::{Regulariser, mean_gradient};
use super::run::Run;
use super::task::LEAST_NOISE;
use crate::operators::Kernel;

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

/// The factor on the default weight when levels are sought from measurements, as found on real X-ray scans.
const TV_BESIDE_LEVELS: f32 = 0.5;
/// The least share of the noise that the prior is made to hold down.
const LEAST_EXPOSURE: f64 = 0.4;

/// Of the pixels strictly between the bounds, the share whose neighbours all are too.
///
/// Noise cannot roughen a region that lies on a bound. An image of such regions and their edges needs a lighter prior.
pub fn exposure(admm: &Admm) -> f64 {
    let Some(limits) = &admm.limits else {
        return 1.0;
    };
    let grid = admm.fidelity.grid;
    let (mut free, mut inner) = (1.0, 1.0);
    for c in 0..admm.x.len() {
        let x = admm.estimate(c);
        let is_free = |k: usize| x.get(k).is_none_or(|&x| limits.low < x && x < limits.high);
        for k in (0..x.len()).filter(|&k| is_free(k)) {
            let mut strides = grid.strides().into_iter();
            free += 1.0;
            inner += f64::from(
                strides.all(|stride| is_free(k + stride) && is_free(k.wrapping_sub(stride))),
            );
        }
    }
    f64::max(inner / free, LEAST_EXPOSURE)
}

impl Run<'_> {
    /// The noise, with an allowance for the error of the kernel.
    pub fn noise_with_kernel_error(&self) -> f64 {
        let sigma = self.sigma;
        match self.task.kernel().filter(|_| self.settings.noise.is_none()) {
            Some(kernel) if kernel.seems_measured() => sigma.hypot(MEASURED_ERROR),
            Some(kernel) if kernel.is_broad() && sigma > LEAST_NOISE => {
                sigma.hypot(FORMULA_ERROR.min(FORMULA_ERROR_PER_NOISE * sigma))
            }
            _ => sigma,
        }
    }

    /// The weight of plain TV for the image as it now stands, and at least `least`.
    ///
    /// The rule is empirical: the weight follows the noise, and falls with more blur and with busier images.
    pub fn default_tv(&self, admm: &Admm, isotropic: bool, least: f32) -> f32 {
        let noise = self.exposure * self.sigma * (admm.x.len() as f64).sqrt();
        let gradient = mean_gradient(admm.fidelity.grid, &admm.x) + 0.1 * noise;
        let coverage = f64::from(admm.fidelity.gain) * admm.misfit.coverage();
        let weight = 0.55
            * admm.fidelity.sharpness().powf(0.4)
            * noise
            * (noise / gradient * coverage).sqrt();
        let weight = least.max(weight as f32 * if isotropic { 1.0 } else { 0.8 });
        weight
            * if self.settings.bounds.levels.is_some() && self.task.camera().is_none() {
                TV_BESIDE_LEVELS
            } else {
                1.0
            }
    }

    /// The nonconvex prior that follows the convex one, `first`.
    pub fn last_prior(&self, first: &Regulariser, grey_edges: bool) -> Regulariser {
        let prior = self.settings.prior;
        let mut last = Regulariser {
            isotropic: first.isotropic,
            grey_edges,
            ..prior.given(&self.task.units)
        };
        if prior.lambda.is_none() && prior.shortest() > 1 && !grey_edges {
            last.lambda = LAMBDA_PER_TV * first.tv;
        }
        if prior.is_automatic() {
            let noise = self.exposure * self.sigma * (self.task.misfit.data.len() as f64).sqrt();
            let (knee, edge_cost) = match grey_edges {
                true => (GREY_KNEE * noise, GREY_EDGE_COST),
                false => (noise, EDGE_COST),
            };
            if prior.knee.is_none() {
                last.knee = knee as f32;
            }
            last.tv = first.tv.max((edge_cost * noise * noise) as f32 / last.knee);
        }
        last
    }

    /// Whether a fit that forbids grey pixels has kept many all the same, or misfits along its edges.
    pub fn has_grey_edges(&self, admm: &Admm) -> bool {
        let grid = admm.fidelity.grid;
        let height = (8.0 * self.sigma).clamp(0.05, 0.2) as f32;
        let of_noise = self.sigma * self.sigma * admm.fidelity.sharpness();
        let misfit =
            edges::power_on_edges(&admm.data_gradients(), &admm.x, grid, height) / of_noise;
        let allowed = if self.grey_edges_are_oblique() {
            OBLIQUE_GREY
        } else {
            UPRIGHT_GREY
        };
        edges::grey_share(&admm.x, grid, height) > allowed || misfit > EDGE_MISFIT
    }

    pub fn grey_edges_are_oblique(&self) -> bool {
        let (picture, grid) = self.task.picture();
        let given = self.settings.prior.isotropic;
        given.unwrap_or_else(|| edges::upright_share(picture, grid) < UPRIGHT)
    }

    /// The kernel, if its border is left to the data and could be open.
    pub fn kernel_of_unknown_border(&self) -> Option<&Kernel> {
        let frame = self.task.picture().1.sides();
        let fits =
            |kernel: &&Kernel| (0..3).all(|axis| kernel.grid().sides()[axis] <= 2 * frame[axis]);
        self.task
            .kernel()
            .filter(fits)
            .filter(|_| self.settings.border.is_none())
    }

    /// Whether the kernel or the rim of the data shows that the scene goes on beyond the frame.
    pub fn border_seems_open(&self, kernel: &Kernel) -> bool {
        let (data, frame) = self.task.picture();
        let depth = (kernel.rows.max(kernel.cols) / 2).clamp(1, 4);
        kernel.seems_measured()
            || (self.settings.known.is_none() && edges::rim_excess(data, frame, depth) > STEEP_RIM)
    }

    /// Whether the outermost pixels fit a mirrored blur much worse than the rest do.
    pub fn border_misfits(&self, admm: &Admm) -> bool {
        let (data, frame) = self.task.picture();
        let is_outer = |(at, len): (usize, usize)| len > 8 && at.min(len - 1 - at) < 2;
        let mut sums = [(0.0, 0.0); 2];
        for (x, y) in admm.x.iter().zip(data) {
            let fit = admm.fidelity.apply(x);
            for k in (0..frame.len()).filter(|&k| admm.misfit.counts(k)) {
                let mut position = frame.position(k).into_iter().zip(frame.sides());
                let (energy, count) = &mut sums[usize::from(position.any(is_outer))];
                *energy += f64::from(fit[k] - y[k]).powi(2);
                *count += 1.0;
            }
        }
        let [(inner, inner_count), (outer, count)] = sums;
        outer / count > (inner / inner_count) * (1.0 + 5.0 * (2.0 / count).sqrt()).max(1.1)
    }
}
