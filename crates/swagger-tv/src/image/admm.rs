//! The alternating direction method of multipliers (ADMM), with a threshold for every difference.
//!
//! It splits off `z = Dx` for the prior, `v = Ax` for the loss and `w = x` for the bounds. The last two are left out
//! where they are not needed. What remains for `x` is the linear system of [`Fidelity`].

use swagger_core::internal::vector::{dot, vectorised};

use super::data_split::DataSplit;
use super::fidelity::Fidelity;
use super::gradient_split::GradientSplit;
use super::misfit::{Misfit, PixelLoss};
use super::regulariser::{Thresholds, mean_gradient};
use super::stiffness::Stiffness;
use super::value_split::{Limits, ValueSplit};

/// The rounding error of a gradient in single precision.
const ROUNDING: f64 = 1e-6;

pub struct Admm<'a> {
    pub fidelity: Fidelity<'a>,
    pub misfit: &'a Misfit,
    pub thresholds: Thresholds,
    pub limits: Option<Limits>,
    /// One image for each channel.
    pub x: Vec<Vec<f32>>,
    gradient_split: GradientSplit,
    /// One for each channel, unless the x-step can take the loss itself.
    data_splits: Vec<DataSplit<'a>>,
    /// `Aᵀy` of each channel, if it can.
    back_projections: Vec<Vec<f32>>,
    /// One for each channel, if there are limits.
    value_splits: Vec<ValueSplit>,
    right_side: Vec<f32>,
    /// That of the last round.
    stiffness: Option<Stiffness>,
}

impl<'a> Admm<'a> {
    /// The splits are filled in by the first round, so that making this is quick.
    pub fn new(
        fidelity: Fidelity<'a>,
        misfit: &'a Misfit,
        thresholds: Thresholds,
        limits: Option<Limits>,
        x: Vec<Vec<f32>>,
    ) -> Self {
        let grid = fidelity.grid;
        let bounded = limits.iter().flat_map(|_| &x);
        Self {
            gradient_split: GradientSplit::new(grid, x.len()),
            data_splits: Vec::new(),
            back_projections: Vec::new(),
            value_splits: bounded.map(|_| ValueSplit::new(grid)).collect(),
            right_side: grid.zeros(),
            stiffness: None,
            fidelity,
            misfit,
            thresholds,
            limits,
            x,
        }
    }

    fn begin(&mut self) {
        let data = self.misfit.data.iter();
        if self.fidelity.is_diagonal() && self.misfit.is_plain() {
            self.back_projections = data.map(|y| self.fidelity.adjoint(y)).collect();
        } else {
            self.data_splits = data
                .map(|y| DataSplit::new(y.len(), self.fidelity.ties))
                .collect();
        }
        self.follow_x();
    }

    /// Makes the splits agree with `x`, after it was changed from outside.
    pub fn follow_x(&mut self) {
        for (split, x) in self.data_splits.iter_mut().zip(&self.x) {
            split.follow(self.fidelity.apply(x));
        }
        if let Some(limits) = &self.limits {
            let pairs = self.value_splits.iter_mut().zip(&self.x);
            pairs.for_each(|(split, x)| split.follow(x, limits));
        }
        self.gradient_split.follow(&self.x);
    }

    /// The present estimate of channel `c`, which is within the bounds.
    pub fn estimate(&self, c: usize) -> Vec<f32> {
        match self
            .value_splits
            .get(c)
            .filter(|_| self.stiffness.is_some())
        {
            Some(split) => split.w(),
            None => self.x[c].clone(),
        }
    }

    /// [`Admm::estimate`] of every channel. The splits are freed first.
    pub fn into_estimate(mut self) -> (Vec<Vec<f32>>, Fidelity<'a>, Thresholds) {
        drop((
            self.gradient_split,
            self.data_splits,
            self.back_projections,
            self.right_side,
        ));
        if self.stiffness.is_some() && self.limits.is_some() {
            self.x = self.value_splits.iter().map(ValueSplit::w).collect();
        }
        (self.x, self.fidelity, self.thresholds)
    }

    /// `v` of channel `c`, which stands for `Ax`, if that is split off.
    pub fn fit(&self, c: usize) -> Option<&[f32]> {
        self.data_splits.get(c).map(|split| &split.fit[..])
    }

    /// The gradient of the loss in channel `c`: at `v`, where the multiplier is its slope, or else that of squares at `Ax`.
    fn data_gradient(&self, c: usize, at_split: bool) -> Vec<f32> {
        let slopes = match self
            .data_splits
            .get(c)
            .zip(self.stiffness)
            .filter(|_| at_split)
        {
            Some((split, Stiffness { mu, .. })) => {
                split.tied(split.multiplier.iter().map(|value| mu * value).collect())
            }
            None => self
                .misfit
                .weighted_errors(c, self.fidelity.apply(&self.x[c])),
        };
        self.fidelity.adjoint(&slopes)
    }

    /// The gradient of the loss in each channel.
    pub fn data_gradients(&self) -> Vec<Vec<f32>> {
        let has_kinks = self.misfit.loss != PixelLoss::Squares;
        (0..self.x.len())
            .map(|c| self.data_gradient(c, has_kinks))
            .collect()
    }

    /// Whether the conditions for a minimum hold to this relative `tolerance` on the objective, under thresholds of about `tv`.
    pub fn is_optimal(&self, tolerance: f64, tv: f32) -> bool {
        // The objective's error is of second order in the gradient's.
        self.fits_agree(tolerance, tv) && self.is_stationary(tolerance.sqrt())
    }

    /// Whether the loss between `Ax` and `v` is negligible beside the objective.
    fn fits_agree(&self, tolerance: f64, tv: f32) -> bool {
        let grid = self.fidelity.grid;
        let mut objective = 0.0;
        let mut apart = 0.0;
        for (c, split) in self.data_splits.iter().enumerate() {
            let gaps: Vec<f32> = split
                .prediction
                .iter()
                .zip(&split.fit)
                .map(|(a, b)| a - b)
                .collect();
            apart += 0.5 * dot(&gaps, &self.misfit.weighted(gaps.clone()));
            objective += self.misfit.value(c, &split.fit);
        }
        let rounding = (ROUNDING * ROUNDING) * (self.x.len() * grid.len()) as f64;
        let prior = || f64::from(tv) * grid.len() as f64 * mean_gradient(grid, &self.x);
        apart <= rounding || apart <= tolerance * (objective + prior())
    }

    /// Whether the data's gradient and the subgradients of the prior and the bounds cancel to this `share` of its size.
    fn is_stationary(&self, share: f64) -> bool {
        let Some(Stiffness { rho, beta, .. }) = self.stiffness else {
            return false;
        };
        let grid = self.fidelity.grid;
        let mut size = 0.0;
        let mut residual = 0.0;
        for c in 0..self.x.len() {
            let mut gradient = self.data_gradient(c, true);
            size += dot(&gradient, &gradient);
            residual += grid.sum_lines(&mut gradient, 1, |i, out| {
                grid.add_adjoint(out, rho, i, |i| self.gradient_split.multiplier(i, c));
                let multiplier = self
                    .value_splits
                    .get(c)
                    .map_or(&[][..], |split| split.line(i).1);
                for (out, multiplier) in out.iter_mut().zip(multiplier) {
                    *out += beta * multiplier;
                }
                [dot(out, out)]
            })[0];
        }
        let pixels = (self.x.len() * grid.len()) as f64;
        let rounding = ROUNDING * f64::from(self.fidelity.gain + rho + beta) * pixels.sqrt();
        residual.sqrt() <= share * size.sqrt() + rounding
    }

    /// The multipliers are scaled by the stiffness, so they change with it.
    fn set_stiffness(&mut self, new: Stiffness) {
        let Some(old) = self.stiffness.replace(new) else {
            return self.begin();
        };
        if old == new {
            return;
        }
        self.gradient_split.scale_multiplier(old.rho / new.rho);
        for multiplier in self
            .data_splits
            .iter_mut()
            .flat_map(|split| &mut split.multiplier)
        {
            *multiplier *= old.mu / new.mu;
        }
        for split in &mut self.value_splits {
            split.scale_multiplier(old.beta / new.beta);
        }
    }

    /// One round. Returns the root mean square by which the splits miss `x`, which is zero only at a fixed point.
    pub fn advance(&mut self, stiffness: Stiffness) -> f64 {
        self.set_stiffness(stiffness);
        let Stiffness { mu, rho, beta } = stiffness;
        let grid = self.fidelity.grid;
        let mut residual = self.gradient_split.advance(&self.x, &self.thresholds, rho);
        for c in 0..self.x.len() {
            if let Some(limits) = &self.limits {
                residual += self.value_splits[c].advance(&self.x[c], limits, beta);
            }
            self.fill_right_side(c, stiffness);
            let x = &mut self.x[c];
            let Some(split) = self.data_splits.get_mut(c) else {
                self.fidelity.solve(
                    &mut self.right_side,
                    Stiffness {
                        mu: 1.0,
                        ..stiffness
                    },
                );
                std::mem::swap(x, &mut self.right_side);
                continue;
            };
            residual += split.advance(self.misfit, c, mu);
            self.fidelity
                .step(&mut self.right_side, split, stiffness, x);
        }
        (residual / (self.x.len() * grid.len()) as f64).sqrt()
    }

    /// The right side of the x-step in channel `c`: for `x` itself if `Aᵀy` is at hand, and else for its change.
    fn fill_right_side(&mut self, c: usize, Stiffness { rho, beta, .. }: Stiffness) {
        let grid = self.fidelity.grid;
        let (x, split) = (&self.x[c], &self.gradient_split);
        let (back_projection, values) = (self.back_projections.get(c), self.value_splits.get(c));
        grid.sum_lines(&mut self.right_side, 1, |i, out| {
            let line = i * grid.cols..(i + 1) * grid.cols;
            vectorised(
                #[inline(always)]
                || {
                    if let Some(back_projection) = back_projection {
                        out.copy_from_slice(&back_projection[line]);
                    } else {
                        for (out, x) in out.iter_mut().zip(&x[line]) {
                            *out = -beta * x;
                        }
                        grid.add_roughness(out, -rho, i, x);
                    }
                    grid.add_adjoint(out, rho, i, |i| split.z(i, c));
                    grid.add_adjoint(out, -rho, i, |i| split.multiplier(i, c));
                    let (w, multiplier) =
                        values.map_or((&[][..], &[][..]), |values| values.line(i));
                    for ((out, w), multiplier) in out.iter_mut().zip(w).zip(multiplier) {
                        *out += beta * (w - multiplier);
                    }
                },
            );
            []
        });
    }
}
