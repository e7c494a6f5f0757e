//! ADMM on `z = ∇x` with a threshold for every difference.

use swagger_core::internal::vector::{add_scaled, dot, sum_pairs, vectorised};

use swagger_solvers::internal::Watch;

use super::add_adjoint;
use super::data_split::{DataSplit, PixelLoss};
use super::fidelity::Fidelity;
use super::prior::Thresholds;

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
    /// Row by row: `z` and then the scaled multiplier `u`, each with both directions of every channel.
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
        let split = vec![0.0; 4 * x.len() * fidelity.grid.len()];
        let back_projection = data.iter().map(|y| fidelity.adjoint(y.clone())).collect();
        let mut admm = Self {
            fidelity,
            thresholds,
            x,
            back_projection,
            split,
            right_side: grid.plane(),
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
        let (cols, half) = (grid.cols, 2 * self.x.len() * grid.cols);
        let mut size = 0.0;
        let mut residual = 0.0;
        for (c, mut gradient) in self.data_gradient().into_iter().enumerate() {
            size += dot(&gradient, &gradient);
            let line = |i: usize, part: usize| {
                &self.split[2 * half * i + half + 2 * c * cols + part..][..cols]
            };
            grid.sum_rows(&mut gradient, 1, |i, out| {
                add_adjoint(
                    out,
                    self.rho,
                    line(i, 0),
                    line(i, cols),
                    (i > 0).then(|| line(i - 1, cols)),
                );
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
        grid.sum_rows(&mut self.split, 4 * self.x.len(), |i, row| {
            for (x, z) in self.x.iter().zip(row.chunks_mut(2 * grid.cols)) {
                let (across, down) = z.split_at_mut(grid.cols);
                grid.differences(x, i, across, down);
            }
            []
        });
    }

    pub fn set_rho(&mut self, rho: f32) {
        let half = 2 * self.x.len() * self.fidelity.grid.cols;
        let factor = self.rho / rho;
        self.split
            .chunks_mut(half)
            .skip(1)
            .step_by(2)
            .flatten()
            .for_each(|u| *u *= factor);
        self.rho = rho;
    }

    /// One round. Returns the root mean square of `∇x - z`, which is zero only at a fixed point.
    pub fn advance(&mut self, watch: Watch) -> f64 {
        let grid = self.fidelity.grid;
        let channels = self.x.len();
        let rho = self.rho;
        let cols = grid.cols;
        let half = 2 * channels * grid.cols;
        let x = &self.x;
        let planes = &self.thresholds.planes;
        let [mut residual] = grid.sum_rows(&mut self.split, 4 * channels, |i, row| {
            let mut gradient = vec![0.0; half + 2 * cols];
            let (z, u) = row.split_at_mut(half);
            let (gradient, factors) = gradient.split_at_mut(half);
            vectorised(
                #[inline(always)]
                || {
                    for (x, out) in x.iter().zip(gradient.chunks_mut(2 * cols)) {
                        let (across, down) = out.split_at_mut(cols);
                        grid.differences(x, i, across, down);
                    }
                    // From here `gradient` holds the step of the fixed-point iteration, and `u` the point to shrink.
                    for ((gradient, z), u) in gradient.iter_mut().zip(&*z).zip(&mut *u) {
                        *gradient -= z;
                        *u += z + RELAXATION * *gradient;
                    }
                    shrink_factors(
                        u,
                        planes.each_ref().map(|plane| &plane[i * cols..][..cols]),
                        rho.recip(),
                        factors,
                    );
                    for (z, u) in z.chunks_mut(2 * cols).zip(u.chunks_mut(2 * cols)) {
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
            let line =
                |i: usize, part: usize| &self.split[2 * half * i + 2 * c * cols + part..][..cols];
            grid.sum_rows(&mut self.right_side, 1, |i, out| {
                vectorised(
                    #[inline(always)]
                    || {
                        if is_split {
                            out.fill(0.0);
                        } else {
                            out.copy_from_slice(&back_projection[i * cols..][..cols]);
                        }
                        for (start, scale) in [(0, rho), (half, -rho)] {
                            add_adjoint(
                                out,
                                scale,
                                line(i, start),
                                line(i, start + cols),
                                (i > 0).then(|| line(i - 1, start + cols)),
                            );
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

/// Writes the factor by which the prox shrinks each horizontal, then each vertical difference of one row.
///
/// The groups nest (each direction across channels, then both directions), so their proxes compose.
#[inline(always)]
fn shrink_factors(
    point: &[f32],
    [on_across, on_down, on_both]: [&[f32]; 3],
    scale: f32,
    factors: &mut [f32],
) {
    let cols = on_both.len();
    for channel in point.chunks(2 * cols) {
        for (sum, v) in factors.iter_mut().zip(channel) {
            *sum += v * v;
        }
    }
    let (across, down) = factors.split_at_mut(cols);
    let positive = |t: f32| if t > 0.0 { t } else { 0.0 };
    for ((((across, down), on_across), on_down), on_both) in across
        .iter_mut()
        .zip(down)
        .zip(on_across)
        .zip(on_down)
        .zip(on_both)
    {
        let a = across.sqrt() + 1e-15;
        let d = down.sqrt() + 1e-15;
        let kept_a = positive(a - scale * on_across);
        let kept_d = positive(d - scale * on_down);
        let both =
            positive(1.0 - scale * on_both / ((kept_a * kept_a + kept_d * kept_d).sqrt() + 1e-15));
        *across = both * kept_a / a;
        *down = both * kept_d / d;
    }
}
