//! The first split of ADMM, `z = Dx`, on which the prior is a soft threshold.

use swagger_core::internal::vector::{dot, vectorised};

use super::regulariser::Thresholds;
use super::stiffness::RELAXATION;
use crate::grid::Grid;

/// Each line holds `z` of every channel, and then their multipliers scaled by `1 / ρ`.
pub struct GradientSplit {
    grid: Grid,
    channels: usize,
    values: Vec<f32>,
}

impl GradientSplit {
    pub fn new(grid: Grid, channels: usize) -> Self {
        Self {
            grid,
            channels,
            values: vec![0.0; 2 * channels * grid.axes() * grid.len()],
        }
    }

    /// Line `i` of `z` in channel `c`.
    #[inline(always)]
    pub fn z(&self, i: usize, c: usize) -> &[f32] {
        let width = self.grid.axes() * self.grid.cols;
        &self.values[(2 * self.channels * i + c) * width..][..width]
    }

    /// The same of its multiplier.
    #[inline(always)]
    pub fn multiplier(&self, i: usize, c: usize) -> &[f32] {
        self.z(i, self.channels + c)
    }

    /// Calls `work` on each line of `z` and of its multiplier, and adds up the results.
    fn update(&mut self, work: impl Fn(usize, &mut [f32], &mut [f32]) -> f64 + Sync) -> f64 {
        let line = |i: usize, line: &mut [f32]| {
            let (z, multiplier) = line.split_at_mut(line.len() / 2);
            [work(i, z, multiplier)]
        };
        let width = 2 * self.channels * self.grid.axes();
        self.grid.sum_lines(&mut self.values, width, line)[0]
    }

    /// Sets `z = Dx`.
    pub fn follow(&mut self, x: &[Vec<f32>]) {
        let grid = self.grid;
        self.update(|i, z, _| {
            for (x, z) in x.iter().zip(z.chunks_mut(grid.axes() * grid.cols)) {
                grid.gradient(x, i, z);
            }
            0.0
        });
    }

    pub fn scale_multiplier(&mut self, factor: f32) {
        self.update(|_, _, multiplier| {
            multiplier.iter_mut().for_each(|u| *u *= factor);
            0.0
        });
    }

    /// Updates `z` and its multiplier, and returns `‖Dx - z‖²` from before.
    pub fn advance(&mut self, x: &[Vec<f32>], thresholds: &Thresholds, rho: f32) -> f64 {
        let grid = self.grid;
        let width = grid.axes() * grid.cols;
        self.update(|i, z, u| {
            let mut buffer = vec![0.0; z.len() + width];
            let (gradient, factors) = buffer.split_at_mut(z.len());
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
            dot(gradient, gradient)
        })
    }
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
