//! ADMM on `z = ∇x` with a threshold for every difference.

use swagger_core::internal::vector::{add_scaled, dot, sum_pairs, vectorised};

use swagger_solvers::internal::Watch;

use super::data_split::{DataSplit, PixelLoss};
use super::fidelity::Fidelity;
use super::regulariser::Thresholds;
use crate::grid::Grid;

/// Over-relaxation.
const RELAXATION: f32 = 1.7;
/// A soft tie to the data lets the margin beyond an open border move.
const DATA_STIFFNESS: f32 = 0.1;

/// The rounding error of a gradient in single precision.
const ROUNDING: f64 = 1e-6;

pub struct Admm {
    pub fidelity: Fidelity,
    pub thresholds: Thresholds,
    /// One plane for each channel.
    pub x: Vec<Vec<f32>>,
    /// `Aᵀy`, likewise.
    back_projection: Vec<Vec<f32>>,
    /// Line by line: `z` and then the scaled multiplier `u`, each with every axis of every channel.
    split: Vec<f32>,
    right_side: Vec<f32>,
    rho: f32,
    loss: PixelLoss,
    known: Option<Vec<bool>>,
    /// One for each channel, if the loss or the x-step needs them, and their stiffness.
    data_splits: Vec<DataSplit>,
    mu: f32,
}

impl Admm {
    pub fn new(
        fidelity: Fidelity,
        thresholds: Thresholds,
        data: &[Vec<f32>],
        x: Vec<Vec<f32>>,
        loss: PixelLoss,
        known: Option<&[bool]>,
    ) -> Self {
        let is_split = loss != PixelLoss::Squares || fidelity.circulant.is_some();
        let data_split = |y: &Vec<f32>| DataSplit {
            data: y.clone(),
            prediction: Vec::new(),
            multiplier: vec![0.0; y.len()],
        };
        let grid = fidelity.grid;
        let split = vec![0.0; 2 * grid.axes() * x.len() * grid.len()];
        let back_projection = data.iter().map(|y| fidelity.adjoint(y.clone())).collect();
        let mut admm = Self {
            fidelity,
            thresholds,
            x,
            back_projection,
            split,
            right_side: grid.zeros(),
            rho: 1.0,
            loss,
            known: known.filter(|_| is_split).map(<[bool]>::to_vec),
            data_splits: data.iter().filter(|_| is_split).map(data_split).collect(),
            mu: if loss == PixelLoss::Squares {
                DATA_STIFFNESS
            } else {
                1.0
            },
        };
        admm.follow_x();
        admm
    }

    /// `Aᵀ(Ax - y)` for each channel. Another loss may have a kink, so its multiplier stands for its slope.
    pub fn data_gradient(&self) -> Vec<Vec<f32>> {
        if self.loss != PixelLoss::Squares {
            let slope = |split: &DataSplit| {
                split
                    .multiplier
                    .iter()
                    .map(|value| self.mu * value)
                    .collect()
            };
            return self
                .data_splits
                .iter()
                .map(|split| self.fidelity.adjoint(slope(split)))
                .collect();
        }
        let gradient = |(x, back_projection): (&Vec<f32>, &Vec<f32>)| {
            let mut gradient = self.fidelity.adjoint(self.fidelity.apply(x));
            add_scaled(&mut gradient, -1.0, back_projection);
            gradient
        };
        self.x
            .iter()
            .zip(&self.back_projection)
            .map(gradient)
            .collect()
    }

    /// Whether the data's gradient and the regulariser's subgradient `ρDᵀu` cancel to this `share` of their size.
    pub fn is_stationary(&self, share: f64) -> bool {
        let grid = self.fidelity.grid;
        let mut size = 0.0;
        let mut residual = 0.0;
        for (c, mut gradient) in self.data_gradient().into_iter().enumerate() {
            size += dot(&gradient, &gradient);
            grid.sum_lines(&mut gradient, 1, |i, out| {
                let u = |i: usize| line(&self.split, grid, self.x.len(), i, self.x.len() + c);
                grid.add_adjoint(out, self.rho, i, u);
                []
            });
            residual += dot(&gradient, &gradient);
        }
        let rounding = ROUNDING
            * f64::from(self.fidelity.coverage + self.rho)
            * ((self.x.len() * grid.len()) as f64).sqrt();
        residual.sqrt() <= share * size.sqrt() + rounding
    }

    /// Sets `z = ∇x`, after `x` was changed from outside.
    pub fn follow_x(&mut self) {
        for (split, x) in self.data_splits.iter_mut().zip(&self.x) {
            split.prediction = self.fidelity.apply(x);
        }
        let grid = self.fidelity.grid;
        grid.sum_lines(
            &mut self.split,
            2 * grid.axes() * self.x.len(),
            |i, line| {
                for (x, z) in self.x.iter().zip(line.chunks_mut(grid.axes() * grid.cols)) {
                    grid.gradient(x, i, z);
                }
                []
            },
        );
    }

    pub fn set_rho(&mut self, rho: f32) {
        if rho == self.rho {
            return;
        }
        let grid = self.fidelity.grid;
        let factor = self.rho / rho;
        grid.sum_lines(
            &mut self.split,
            2 * grid.axes() * self.x.len(),
            |_, line| {
                let half = line.len() / 2;
                line[half..].iter_mut().for_each(|u| *u *= factor);
                []
            },
        );
        self.rho = rho;
    }

    /// One round. Returns the root mean square of `∇x - z`, which is zero only at a fixed point.
    pub fn advance(&mut self, watch: Watch) -> f64 {
        let grid = self.fidelity.grid;
        let channels = self.x.len();
        let rho = self.rho;
        let width = grid.axes() * grid.cols;
        let half = channels * width;
        let x = &self.x;
        let thresholds = &self.thresholds;
        let [mut residual] =
            grid.sum_lines(&mut self.split, 2 * grid.axes() * channels, |i, row| {
                let mut gradient = vec![0.0; half + width];
                let (z, u) = row.split_at_mut(half);
                let (gradient, factors) = gradient.split_at_mut(half);
                vectorised(
                    #[inline(always)]
                    || {
                        for (x, out) in x.iter().zip(gradient.chunks_mut(width)) {
                            grid.gradient(x, i, out);
                        }
                        // From here `gradient` holds the step of the fixed-point iteration, and `u` the point to shrink.
                        for ((gradient, z), u) in gradient.iter_mut().zip(&*z).zip(&mut *u) {
                            *gradient -= z;
                            *u += z + RELAXATION * *gradient;
                        }
                        shrink_factors(u, thresholds, (i, grid.cols), rho.recip(), factors);
                        for (z, u) in z.chunks_mut(width).zip(u.chunks_mut(width)) {
                            for ((z, u), factor) in z.iter_mut().zip(u).zip(&*factors) {
                                (*z, *u) = (factor * *u, *u - factor * *u);
                            }
                        }
                    },
                );
                [sum_pairs(gradient, gradient, |step, _| step * step)]
            });
        let is_split = !self.data_splits.is_empty();
        for (c, (x, back_projection)) in self.x.iter_mut().zip(&self.back_projection).enumerate() {
            grid.sum_lines(&mut self.right_side, 1, |i, out| {
                vectorised(
                    #[inline(always)]
                    || {
                        if is_split {
                            out.fill(0.0);
                        } else {
                            out.copy_from_slice(&back_projection[i * grid.cols..][..grid.cols]);
                        }
                        for (part, scale) in [(c, rho), (channels + c, -rho)] {
                            let p = |i: usize| line(&self.split, grid, channels, i, part);
                            grid.add_adjoint(out, scale, i, p);
                        }
                    },
                );
                []
            });
            let Some(split) = self.data_splits.get_mut(c) else {
                self.fidelity.solve(x, &mut self.right_side, rho, watch);
                continue;
            };
            let (gap, violation) = split.advance(self.loss, self.mu, self.known.as_deref());
            residual += violation;
            self.fidelity.add_roughness(x, -rho, &mut self.right_side);
            self.fidelity.step(
                &self.right_side,
                gap,
                (self.mu, rho),
                x,
                &mut split.prediction,
                watch,
            );
        }
        (residual / (channels * grid.len()) as f64).sqrt()
    }
}

/// Line `i` of one `part` of the split: `z` of each channel, and then `u` of each.
#[inline(always)]
fn line(split: &[f32], grid: Grid, channels: usize, i: usize, part: usize) -> &[f32] {
    let width = grid.axes() * grid.cols;
    &split[(2 * channels * i + part) * width..][..width]
}

/// Writes the factor by which the prox shrinks each difference of line `i`, one axis after the other.
///
/// The groups nest (each axis across channels, then all axes), so their proxes compose.
#[inline(always)]
fn shrink_factors(
    point: &[f32],
    thresholds: &Thresholds,
    (i, cols): (usize, usize),
    scale: f32,
    factors: &mut [f32],
) {
    let axes = factors.len() / cols;
    for channel in point.chunks(axes * cols) {
        for (sum, v) in factors.iter_mut().zip(channel) {
            *sum += v * v;
        }
    }
    let positive = |t: f32| if t > 0.0 { t } else { 0.0 };
    let mut lengths = vec![0.0; cols];
    for (axis, factors) in factors.chunks_mut(cols).enumerate() {
        let pixels = factors.iter_mut().zip(&mut lengths);
        for ((factor, length), threshold) in pixels.zip(thresholds.line(axis, i)) {
            let size = factor.sqrt() + 1e-15;
            let kept = positive(size - scale * threshold);
            *factor = kept / size;
            *length += kept * kept;
        }
    }
    for (length, threshold) in lengths.iter_mut().zip(thresholds.line(axes, i)) {
        *length = positive(1.0 - scale * threshold / (length.sqrt() + 1e-15));
    }
    for factors in factors.chunks_mut(cols) {
        for (factor, shared) in factors.iter_mut().zip(&lengths) {
            *factor *= shared;
        }
    }
}
