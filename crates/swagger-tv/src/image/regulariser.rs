//! The regulariser, and the thresholds that linearise it at the present image.

use rayon::prelude::*;
use swagger_core::internal::vector::{sum, sum_pairs, vectorised};

use super::edges::smooth;
use crate::grid::Grid;
use crate::{Result, Structure};

/// `tv · Σ ψ(|∇x|) + lambda · Σ Φ(D x)ᵀ S Φ(D x)`, the second sum over all axes.
#[derive(Debug, Clone, Copy)]
pub struct Regulariser {
    pub tv: f32,
    /// `ψ(t) = knee · ln(1 + t / knee)`, which is `t` for an infinite knee.
    pub knee: f32,
    pub isotropic: bool,
    /// Whether ψ takes the mean size of the differences around each, so that an edge pays no more for a grey pixel.
    pub grey_edges: bool,
    pub lambda: f32,
    pub kappa: f32,
    /// The iteration smooths Φ to `(|t| + floor)^κ - floor^κ`, whose slope at zero is finite.
    pub floor: f32,
}

impl Regulariser {
    /// Convex TV alone.
    pub fn plain(tv: f32, isotropic: bool) -> Self {
        Self {
            tv,
            knee: f32::INFINITY,
            isotropic,
            grey_edges: false,
            lambda: 0.0,
            kappa: 1.0,
            floor: 0.01,
        }
    }

    pub fn psi(&self, size: f32) -> f32 {
        if self.knee.is_finite() {
            self.knee * (size / self.knee).ln_1p()
        } else {
            size
        }
    }

    pub fn smoothed_phi(&self, size: f32) -> f32 {
        if size < 1e-3 * self.floor {
            0.0
        } else {
            (size + self.floor).powf(self.kappa) - self.floor.powf(self.kappa)
        }
    }
}

/// Writes the sizes, across the channels of `x`, of the differences on line `i`: those along `axis`, or all together.
#[inline(always)]
fn sizes(grid: Grid, x: &[Vec<f32>], i: usize, axis: Option<usize>, out: &mut [f32]) {
    let mut differences = vec![0.0; grid.cols];
    out.fill(0.0);
    for x in x {
        for axis in axis.map_or(0..grid.axes(), |axis| axis..axis + 1) {
            grid.difference(x, i, axis, &mut differences);
            for (sum, difference) in out.iter_mut().zip(&differences) {
                *sum += difference * difference;
            }
        }
    }
    for sum in out {
        *sum = sum.sqrt();
    }
}

/// The TV term of `prior` at `x`.
pub fn variation(grid: Grid, prior: &Regulariser, x: &[Vec<f32>]) -> f64 {
    let psi_sum = |sizes: &[f32]| match prior.knee.is_finite() {
        true => sum_pairs(sizes, sizes, |t, _| prior.psi(t as f32).into()),
        false => sum(sizes),
    };
    let along = |axis: Option<usize>| {
        if prior.grey_edges {
            let mut sizes = all_sizes(grid, x, axis);
            smooth(&mut sizes, grid);
            return psi_sum(&sizes);
        }
        grid.sum(|i| {
            let mut line = vec![0.0; grid.cols];
            vectorised(
                #[inline(always)]
                || sizes(grid, x, i, axis, &mut line),
            );
            psi_sum(&line)
        })
    };
    let total = match prior.isotropic {
        true => along(None),
        false => (0..grid.axes()).map(Some).map(along).sum(),
    };
    f64::from(prior.tv) * total
}

/// The mean length of the gradient of `x`.
pub fn mean_gradient(grid: Grid, x: &[Vec<f32>]) -> f64 {
    variation(grid, &Regulariser::plain(1.0, true), x) / grid.len() as f64
}

/// [`sizes`] of every line.
pub fn all_sizes(grid: Grid, x: &[Vec<f32>], axis: Option<usize>) -> Vec<f32> {
    let mut all = Vec::new();
    measure(grid, x, axis, &mut all);
    all
}

fn measure(grid: Grid, x: &[Vec<f32>], axis: Option<usize>, all: &mut Vec<f32>) {
    all.resize(grid.len(), 0.0);
    grid.sum_lines(all, 1, |i, out| {
        vectorised(
            #[inline(always)]
            || sizes(grid, x, i, axis, out),
        );
        []
    });
}

/// For every pixel: the threshold on its difference along each axis, and last that on the length of them all.
pub struct Thresholds {
    /// A threshold that is the same everywhere takes only one line.
    values: Vec<Vec<f32>>,
    grid: Grid,
    /// S along each axis.
    structures: Vec<Structure>,
}

#[inline(always)]
fn map_power(values: &mut [f32], kappa: f32, work: impl Fn(f32, &dyn Fn(f32) -> f32) -> f32) {
    // Square roots vectorise and `powf` does not.
    match kappa {
        1.0 => values.iter_mut().for_each(|v| *v = work(*v, &|t| t)),
        0.75 => values
            .iter_mut()
            .for_each(|v| *v = work(*v, &|t| t.sqrt() * t.sqrt().sqrt())),
        0.5 => values.iter_mut().for_each(|v| *v = work(*v, &f32::sqrt)),
        _ => values
            .iter_mut()
            .for_each(|v| *v = work(*v, &|t| t.powf(kappa))),
    }
}

impl Thresholds {
    pub fn new(grid: Grid, min_length: usize, ramp: bool) -> Result<Self> {
        let along = |axis: usize| {
            let (side, stride) = (grid.sides()[axis], grid.strides()[axis]);
            crate::band(side, min_length, ramp)?
                .along_columns(stride)?
                .along_rows(grid.len() / (side * stride))
        };
        Ok(Self {
            values: vec![vec![0.0; grid.cols]; grid.axes() + 1],
            grid,
            structures: (0..grid.axes()).map(along).collect::<Result<_>>()?,
        })
    }

    /// The thresholds along `axis` on line `i`; one axis past the last gives those on the length.
    #[inline(always)]
    pub fn line(&self, axis: usize, i: usize) -> &[f32] {
        let (values, cols) = (&self.values[axis], self.grid.cols);
        &values[if values.len() > cols { i * cols } else { 0 }..][..cols]
    }

    /// The value of `prior` at `x`, with the true `Φ(t) = |t|^κ`.
    pub fn value(&self, prior: &Regulariser, x: &[Vec<f32>]) -> f64 {
        let unsmoothed = Regulariser {
            floor: 0.0,
            ..*prior
        };
        let penalty = |(axis, s): (usize, &Structure)| {
            let sizes = all_sizes(self.grid, x, Some(axis));
            let (activity, load) = activity_and_load(&unsmoothed, &sizes, s);
            f64::from(prior.lambda) * sum_pairs(&activity, &load, |a, b| a * b)
        };
        let structures = self.structures.iter().filter(|_| prior.lambda > 0.0);
        variation(self.grid, prior, x) + structures.enumerate().map(penalty).sum::<f64>()
    }

    /// Sets the thresholds to the slopes of `prior` at `x`.
    pub fn linearise(&mut self, prior: &Regulariser, x: &[Vec<f32>]) {
        let grid = self.grid;
        let one = |(axis, values): (usize, &mut Vec<f32>)| {
            let axis = Some(axis).filter(|&axis| axis < grid.axes());
            let tv = f32::from(prior.isotropic == axis.is_none()) * prior.tv;
            let s = axis.map(|axis| &self.structures[axis]);
            let s = s.filter(|_| prior.lambda > 0.0);
            if s.is_none() && (tv == 0.0 || prior.knee.is_infinite()) {
                return *values = vec![tv; grid.cols];
            }
            measure(grid, x, axis, values);
            let slope = |size: f32| tv / (1.0 + size / prior.knee);
            let Some(s) = s else {
                let spread = |values: &mut [f32]| prior.grey_edges.then(|| smooth(values, grid));
                spread(values);
                values.iter_mut().for_each(|size| *size = slope(*size));
                spread(values);
                return;
            };
            let (activity, load) = activity_and_load(prior, values, s);
            let base = prior.floor.powf(prior.kappa);
            vectorised(
                #[inline(always)]
                || {
                    for ((size, activity), load) in values.iter_mut().zip(activity).zip(load) {
                        let steepness = prior.kappa * (activity + base) / (*size + prior.floor);
                        *size = slope(*size) + 2.0 * prior.lambda * steepness * load;
                    }
                },
            );
        };
        self.values
            .par_iter_mut()
            .enumerate()
            .with_max_len(1)
            .for_each(one);
    }
}

fn activity_and_load(prior: &Regulariser, sizes: &[f32], s: &Structure) -> (Vec<f32>, Vec<f32>) {
    let mut activity = sizes.to_vec();
    let mut load = vec![0.0; sizes.len()];
    let base = prior.floor.powf(prior.kappa);
    vectorised(
        #[inline(always)]
        || {
            map_power(&mut activity, prior.kappa, |size, power| {
                (power(size + prior.floor) - base).max(0.0)
            })
        },
    );
    s.multiply(&activity, &mut load);
    (activity, load)
}
