//! A, and the x-step of ADMM: the linear system `(μ AᵀA + ρ DᵀD + β) x = b`.
//!
//! The cosine basis makes `DᵀD` diagonal, and `AᵀA` too if A is a symmetric blur. For any other A, a matrix that is
//! diagonal there and at least as large stands in for `AᵀA`. That damps each step but leaves the minimum where it is:
//! it is the near-circulant splitting of Ryu, Ko and Won (arXiv:1810.13100). Its scale rises whenever a step would overshoot.

use std::borrow::Cow;
use std::f64::consts::PI;

use swagger_core::Watch;
use swagger_core::internal::vector::{add_scaled, dot, vectorised};

use super::circulant::Circulant;
use super::cosine::Cosine;
use super::data_split::DataSplit;
use super::response;
use super::stiffness::Stiffness;
use super::task::{Camera, Linear, Model, Task};
use crate::grid::Grid;
use crate::operators::{Blur, Border, Compose, Downsample, Kernel};
use crate::{Matrix, Operator, Result};

/// How the x-step treats `AᵀA`.
enum Step {
    /// The response is exact.
    Cosine,
    /// The response times this scale is taken to bound it.
    Damped(f32),
    /// By the Fourier transform, for a blur with open borders.
    Circulant(Box<Circulant>),
}

pub struct Fidelity<'a> {
    /// Of the unknown image, which is larger than the result when its borders are open.
    pub grid: Grid,
    /// Where the result begins in it.
    pub origin: [usize; 3],
    /// The mean squared length of A's columns without the blur, and with it.
    pub gain: f32,
    pub power: f32,
    /// The factor on μ for each row; empty if all are 1.
    pub ties: &'a [f32],
    a: Box<dyn Operator<f32> + 'a>,
    /// `AᵀA` in the cosine basis, in the order of [`Cosine::filter`].
    response: Cow<'a, [f32]>,
    step: Step,
    /// `DᵀD` within a block of the cosine basis, and of the horizontal frequencies.
    roughness: [Vec<f32>; 2],
    cosine: Cosine,
}

impl<'a> Fidelity<'a> {
    pub fn new(task: &'a Task, border: Border, watch: Watch) -> Result<Self> {
        match &task.model {
            Model::Camera(camera) => Self::of_camera(camera, task.grid, border, watch),
            Model::Linear(Linear {
                a, ties, response, ..
            }) => {
                let a = Box::new(Matrix::from_operator(*a));
                Ok(Self {
                    ties,
                    ..Self::with(task.grid, a, response.into(), Step::Damped(1.0))
                })
            }
        }
    }

    fn with(
        grid: Grid,
        a: Box<dyn Operator<f32> + 'a>,
        response: Cow<'a, [f32]>,
        step: Step,
    ) -> Self {
        let [across, down, deep] = grid.roughness(PI);
        let block = down.iter().flat_map(|a| deep.iter().map(move |b| a + b));
        Self {
            grid,
            origin: [0; 3],
            gain: 1.0,
            power: 1.0,
            ties: &[],
            a,
            response,
            step,
            roughness: [block.collect(), across],
            cosine: Cosine::new(grid),
        }
    }

    fn of_camera(camera: &Camera, fine: Grid, border: Border, watch: Watch) -> Result<Self> {
        let upscale = camera.upscale;
        let kernel = camera.kernel.as_ref();
        let is_open = border == Border::Open;
        let folded = kernel
            .filter(|_| !is_open)
            .and_then(|kernel| kernel.folded(fine.rows, fine.cols));
        let kernel = folded.as_ref().or(kernel);
        let open_kernel = kernel.filter(|_| is_open);
        let margin =
            open_kernel.map_or([0; 3], |kernel| kernel.grid().sides().map(|side| side - 1));
        let grid = fine.resized(|axis, side| side + margin[axis]);
        let blur =
            kernel.map(|kernel| Blur::volume(fine.planes, fine.rows, fine.cols, kernel, border));
        let block_means = Downsample::new(fine.lines(), fine.cols, (upscale, upscale))?;
        let a: Box<dyn Operator<f32>> = match (blur.transpose()?, upscale) {
            (None, 1) => Box::new(Matrix::identity(fine.len())),
            (None, _) => Box::new(block_means),
            (Some(blur), 1) => Box::new(blur),
            (Some(blur), _) => Box::new(Compose::new::<f32>(blur, block_means)?),
        };
        let gain = (upscale as f32).powi(-2);
        let boxes = [0, 1].map(|axis| Kernel::line(axis, vec![1.0 / upscale as f64; upscale]));
        let mut factors = kernel.map_or(Vec::new(), Kernel::factors);
        factors.extend(boxes.into_iter().filter(|_| upscale > 1));
        let (response, power) = response::of_kernels(&factors, gain, grid, watch);
        let is_even = kernel.is_none_or(|kernel| kernel.is_symmetric() && border == Border::Mirror);
        let step = match open_kernel {
            _ if upscale > 1 => Step::Damped(1.0),
            Some(kernel) if watch.stopped().is_none() => {
                Step::Circulant(Box::new(Circulant::new(grid, kernel)))
            }
            _ if is_even => Step::Cosine,
            _ => Step::Damped(1.0),
        };
        Ok(Self {
            origin: margin.map(|margin| margin / 2),
            gain,
            power,
            ..Self::with(grid, a, response.into(), step)
        })
    }

    /// How many times the response has to be taken for it to bound `AᵀA`, as far as the steps have shown.
    pub fn damping(&self) -> f32 {
        match self.step {
            Step::Damped(scale) => scale,
            _ => 1.0,
        }
    }

    /// Whether the cosine basis makes `AᵀA` diagonal.
    pub fn is_diagonal(&self) -> bool {
        matches!(self.step, Step::Cosine)
    }

    /// The share of white noise's power that the blur passes: 1 without any, and less the more there is.
    pub fn sharpness(&self) -> f64 {
        f64::from(self.power / self.gain)
    }

    pub fn apply(&self, x: &[f32]) -> Vec<f32> {
        let mut out = vec![0.0; self.a.rows()];
        self.a.apply(x, &mut out);
        out
    }

    pub fn adjoint(&self, y: &[f32]) -> Vec<f32> {
        let mut out = self.grid.zeros();
        self.a.adjoint(y, &mut out);
        out
    }

    /// Replaces `b` by the solution, with the response in place of `AᵀA`.
    pub fn solve(&mut self, b: &mut [f32], Stiffness { mu, rho, beta }: Stiffness) {
        let normaliser = self.cosine.normaliser();
        let [within, horizontal] = &self.roughness;
        let response = &self.response;
        self.cosine.filter(b, |j, block| {
            let shared = beta + rho * horizontal[j];
            vectorised(
                #[inline(always)]
                || {
                    let terms = response[j * within.len()..].iter().zip(within);
                    for (c, (response, roughness)) in block.iter_mut().zip(terms) {
                        *c *= normaliser / (mu * response + rho * roughness + shared);
                    }
                },
            );
        });
    }

    /// Moves `x` by the `Δ` for the right side `force + μ Aᵀ gaps`, and the prediction by `AΔ`. `force` is lost.
    pub fn step(
        &mut self,
        force: &mut [f32],
        split: &mut DataSplit,
        stiffness: Stiffness,
        x: &mut [f32],
    ) {
        let scale = match &mut self.step {
            Step::Circulant(circulant) => return circulant.step(force, split, stiffness, x),
            Step::Cosine => 1.0,
            Step::Damped(scale) => *scale,
        };
        let mu = stiffness.mu;
        let mut change = self.adjoint(&split.tied(split.gaps().collect()));
        add_scaled(force, mu.into(), &change);
        change.copy_from_slice(force);
        self.solve(
            &mut change,
            Stiffness {
                mu: scale * mu,
                ..stiffness
            },
        );
        let image = self.apply(&change);
        let of_data = f64::from(mu) * dot(&image, &split.tied(image.clone()));
        let share = self.safe_share(force, &change, of_data, stiffness);
        add_scaled(x, share, &change);
        add_scaled(&mut split.prediction, share, &image);
    }

    /// The share of a `change` that does not pass the minimum along it. If that is not all, the damping rises.
    /// `of_data` is `μ ‖AΔ‖²`.
    fn safe_share(
        &mut self,
        force: &[f32],
        change: &[f32],
        of_data: f64,
        stiffness: Stiffness,
    ) -> f64 {
        let Step::Damped(scale) = &mut self.step else {
            return 1.0;
        };
        let grid = self.grid;
        let roughness = grid.sum(|i| {
            let mut gradient = vec![0.0; grid.axes() * grid.cols];
            vectorised(
                #[inline(always)]
                || grid.gradient(change, i, &mut gradient),
            );
            dot(&gradient, &gradient)
        });
        let [rho, beta] = [stiffness.rho, stiffness.beta].map(f64::from);
        let exact = rho * roughness + beta * dot(change, change);
        let assumed = dot(force, change);
        // The slack keeps rounding errors from raising the scale.
        if assumed > 0.0 && exact + of_data > 1.001 * assumed {
            *scale *= 1.05 * (of_data / (assumed - exact).max(0.25 * of_data)) as f32;
            return assumed / (exact + of_data);
        }
        1.0
    }
}
