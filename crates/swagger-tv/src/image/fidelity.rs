//! The data term `½‖Ax - y‖²`, and the linear system `(AᵀA + ρ DᵀD) x = b` of ADMM.

use std::f64::consts::PI;

use swagger_core::internal::conjugate_gradients::{self, Function};
use swagger_core::internal::vector::{add_scaled, dot, vectorised};

use swagger_solvers::internal::Watch;

use super::circulant::Circulant;
use super::cosine::Cosine;
use super::response::multiply_by_power;
use crate::grid::Grid;
use crate::operators::{Blur, Border, Downsample, Kernel, Mask};
use crate::{Operator, Result};

/// Conjugate-gradient steps in one ADMM round; warm starts carry the rest over.
const GRADIENT_STEPS: usize = 3;

pub struct Fidelity {
    /// Of the unknown image, which is larger than the data when it is enlarged or its borders are open.
    pub grid: Grid,
    /// Where the part to be returned begins in it.
    pub origin: [usize; 3],
    /// A: a blur, block means and a mask, each only if present.
    stages: Vec<Box<dyn Operator<f32>>>,
    /// `AᵀA` in the cosine basis, in the order of [`Cosine::filter`].
    response: Vec<f32>,
    /// Whether `response` is exact, and not only a preconditioner.
    pub is_diagonal: bool,
    /// The mean of the diagonal of `AᵀA` without the blur.
    pub coverage: f32,
    /// `DᵀD` within a block of the cosine basis, and of the horizontal frequencies.
    roughness: [Vec<f32>; 2],
    cosine: Cosine,
    /// The quicker step for a blur with open borders.
    pub circulant: Option<Circulant>,
}

impl Fidelity {
    pub fn new(
        data: Grid,
        kernel: Option<&Kernel>,
        border: Border,
        upscale: usize,
        known: Option<&[bool]>,
        watch: Watch,
    ) -> Result<Self> {
        let fine =
            data.resized(|axis, side| side.saturating_mul(if axis < 2 { upscale } else { 1 }));
        let folded = kernel
            .filter(|_| border != Border::Open)
            .and_then(|kernel| kernel.folded(fine.rows, fine.cols));
        let kernel = folded.as_ref().or(kernel);
        let block_means = Downsample::new(fine.rows, fine.cols, (upscale, upscale))?;
        let mut stages: Vec<Box<dyn Operator<f32>>> = Vec::new();
        let mut grid = fine;
        let mut origin = [0; 3];
        if let Some(kernel) = kernel {
            stages.push(Box::new(Blur::volume(
                fine.planes,
                fine.rows,
                fine.cols,
                kernel,
                border,
            )?));
            if border == Border::Open {
                let reach = kernel.grid().sides().map(|side| side - 1);
                grid = fine.resized(|axis, side| side + reach[axis]);
                origin = reach.map(|reach| reach / 2);
            }
        }
        let is_diagonal = upscale == 1
            && known.is_none()
            && kernel.is_none_or(|kernel| kernel.is_symmetric() && border == Border::Mirror);
        let mut coverage = (upscale as f32).powi(-2);
        if upscale > 1 {
            stages.push(Box::new(block_means));
        }
        if let Some(known) = known {
            coverage *= known.iter().filter(|&&known| known).count() as f32 / known.len() as f32;
            stages.push(Box::new(Mask::new(known.to_vec())));
        }
        let mut response = vec![coverage; grid.len()];
        let boxes = [0, 1].map(|axis| Kernel::line(axis, vec![1.0 / upscale as f64; upscale]));
        for factor in kernel
            .map_or(Vec::new(), Kernel::factors)
            .iter()
            .chain(boxes.iter().filter(|_| upscale > 1))
        {
            multiply_by_power(&mut response, grid, factor, watch);
        }
        let [across, down, deep] = grid.roughness(PI);
        let block = down.iter().flat_map(|a| deep.iter().map(move |b| a + b));
        let roughness = [block.collect(), across];
        Ok(Self {
            grid,
            origin,
            stages,
            response,
            is_diagonal,
            coverage,
            roughness,
            cosine: Cosine::new(grid),
            circulant: kernel
                .filter(|_| border == Border::Open && upscale == 1 && grid.rows.min(grid.cols) >= 8)
                .map(|kernel| Circulant::new(grid, kernel)),
        })
    }

    /// The share of white noise's power that `A` passes: 1 without blur, and less the more there is.
    pub fn sharpness(&self) -> f64 {
        swagger_core::internal::vector::sum(&self.response)
            / (self.response.len() as f64 * f64::from(self.coverage))
    }

    pub fn apply(&self, x: &[f32]) -> Vec<f32> {
        self.stages.iter().fold(x.to_vec(), |input, stage| {
            let mut out = vec![0.0; stage.rows()];
            stage.apply(&input, &mut out);
            out
        })
    }

    pub fn adjoint(&self, y: Vec<f32>) -> Vec<f32> {
        self.stages.iter().rev().fold(y, |input, stage| {
            let mut out = vec![0.0; stage.cols()];
            stage.adjoint(&input, &mut out);
            out
        })
    }

    fn precondition(&mut self, plane: &mut [f32], rho: f32) {
        let normaliser = self.cosine.normaliser();
        let [vertical, horizontal] = &self.roughness;
        let response = &self.response;
        self.cosine.filter(plane, |j, column| {
            vectorised(
                #[inline(always)]
                || {
                    let terms = response[j * vertical.len()..].iter().zip(vertical);
                    for (c, (response, v)) in column.iter_mut().zip(terms) {
                        *c *= normaliser / (response + rho * (v + horizontal[j]));
                    }
                },
            );
        });
    }

    fn system(&self, x: &[f32], rho: f32) -> Vec<f32> {
        let mut out = self.adjoint(self.apply(x));
        self.add_roughness(x, rho, &mut out);
        out
    }

    /// `out += ρ DᵀD x`.
    pub fn add_roughness(&self, x: &[f32], rho: f32, out: &mut [f32]) {
        let grid = self.grid;
        grid.sum_lines(out, 1, |i, out| {
            vectorised(
                #[inline(always)]
                || grid.add_roughness(out, rho, i, x),
            );
            []
        });
    }

    /// Solves `(μ AᵀA + ρ DᵀD) Δ = force + μ Aᵀ gap`, at least roughly, and adds `Δ` to `x` and `AΔ` to `prediction`.
    pub fn step(
        &mut self,
        force: &[f32],
        gap: Vec<f32>,
        (mu, rho): (f32, f32),
        x: &mut [f32],
        prediction: &mut [f32],
        watch: Watch,
    ) {
        if let Some(circulant) = &mut self.circulant {
            return circulant.step(force, &gap, (mu, rho), x, prediction);
        }
        let mut right_side = self.adjoint(gap);
        add_scaled(&mut right_side, f64::from(mu).recip(), force);
        let mut step = self.grid.zeros();
        self.solve(&mut step, &mut right_side, rho / mu, watch);
        add_scaled(x, 1.0, &step);
        add_scaled(prediction, 1.0, &self.apply(&step));
    }

    /// Moves `x` to, or toward, the solution for the right-hand side `b`, which is overwritten.
    pub fn solve(&mut self, x: &mut Vec<f32>, b: &mut Vec<f32>, rho: f32, watch: Watch) {
        if self.is_diagonal {
            self.precondition(b, rho);
            return std::mem::swap(x, b);
        }
        add_scaled(b, -1.0, &self.system(x, rho));
        let mut system = LinearSystem {
            fidelity: self,
            rho,
            watch,
        };
        conjugate_gradients::minimise(&mut system, x, b, GRADIENT_STEPS);
    }
}

/// `AᵀA + ρ DᵀD`.
struct LinearSystem<'a> {
    fidelity: &'a mut Fidelity,
    rho: f32,
    watch: Watch<'a>,
}

impl Function<f32> for LinearSystem<'_> {
    const HAS_EXACT_RESIDUALS: bool = true;

    fn is_done(&self, _: &[f32]) -> bool {
        self.watch.poll().is_some()
    }

    fn precondition(&mut self, residual: &mut [f32]) {
        self.fidelity.precondition(residual, self.rho);
    }

    fn line_minimum(
        &mut self,
        _: &[f32],
        direction: &[f32],
        energy: f64,
        residual: &mut [f32],
    ) -> Option<f64> {
        let image = self.fidelity.system(direction, self.rho);
        let step = energy / dot(direction, &image);
        if !(step.is_finite() && step > 0.0) {
            return None;
        }
        add_scaled(residual, -step, &image);
        Some(step)
    }
}
