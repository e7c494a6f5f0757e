//! The regulariser, and the thresholds that linearise it at the present image.

use swagger_core::internal::vector::{sum_pairs, vectorised};

use super::Grid;
use super::edges::smooth;
use crate::{Result, Structure};

/// `tv · Σ ψ(|∇x|) + lambda · Σ Φ(D x)ᵀ S Φ(D x)`, the second sum over both directions.
#[derive(Debug, Clone, Copy)]
pub struct Prior {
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

impl Prior {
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

/// For every pixel: the thresholds on its horizontal and its vertical difference, and on the length of both.
pub struct Thresholds {
    pub planes: [Vec<f32>; 3],
    grid: Grid,
    structures: [Structure; 2],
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
        let band = |len| crate::band(len, min_length, ramp);
        let structures = [
            band(grid.cols)?.along_rows(grid.rows)?,
            band(grid.rows)?.along_columns(grid.cols)?,
        ];
        Ok(Self {
            planes: [grid.plane(), grid.plane(), grid.plane()],
            grid,
            structures,
        })
    }

    /// Leaves in the planes the sizes of the differences of `x` across its channels, and of the two together.
    fn measure(&mut self, x: &[Vec<f32>]) {
        let grid = self.grid;
        let [across, down, both] = &mut self.planes;
        let one = |plane: &mut Vec<f32>, gap: usize, line: usize| {
            plane.fill(0.0);
            vectorised(
                #[inline(always)]
                || {
                    for x in x.iter() {
                        for ((sum, next), this) in plane.iter_mut().zip(&x[gap..]).zip(x) {
                            *sum += (next - this).powi(2);
                        }
                    }
                    plane.iter_mut().for_each(|sum| *sum = sum.sqrt());
                },
            );
            for last in plane
                .iter_mut()
                .skip(line - 1)
                .step_by(line)
                .filter(|_| gap < line || line == 1)
            {
                *last = 0.0;
            }
        };
        rayon::join(
            || one(across, 1, grid.cols),
            || one(down, grid.cols, grid.len() + 1),
        );
        vectorised(
            #[inline(always)]
            || {
                both.iter_mut()
                    .zip(&*across)
                    .zip(&*down)
                    .for_each(|((both, a), d)| *both = (a * a + d * d).sqrt())
            },
        );
    }

    /// Smooths the planes that `prior` uses.
    fn spread(&mut self, prior: &Prior) {
        for plane in &mut self.planes[if prior.isotropic { 2..3 } else { 0..2 }] {
            smooth(plane, self.grid);
        }
    }

    /// The mean length of the gradient of `x`. The thresholds are lost.
    pub fn mean_gradient(&mut self, x: &[Vec<f32>]) -> f64 {
        self.measure(x);
        swagger_core::internal::vector::sum(&self.planes[2]) / self.grid.len() as f64
    }

    /// The value of `prior` at `x`, with the true `Φ(t) = |t|^κ`. The thresholds are lost.
    pub fn value(&mut self, prior: &Prior, x: &[Vec<f32>]) -> f64 {
        self.measure(x);
        if prior.grey_edges {
            self.spread(prior);
        }
        let variation =
            |plane: &Vec<f32>| sum_pairs(plane, plane, |t, _| prior.psi(t as f32).into());
        let mut total = f64::from(prior.tv)
            * self.planes[if prior.isotropic { 2..3 } else { 0..2 }]
                .iter()
                .map(variation)
                .sum::<f64>();
        for (plane, s) in self
            .planes
            .iter()
            .zip(&self.structures)
            .filter(|_| prior.lambda > 0.0)
        {
            let (activity, load) = activity_and_load(
                &Prior {
                    floor: 0.0,
                    ..*prior
                },
                plane,
                s,
            );
            total += f64::from(prior.lambda) * sum_pairs(&activity, &load, |a, b| a * b);
        }
        total
    }

    /// Sets the thresholds to the slopes of `prior` at `x`.
    pub fn linearise(&mut self, prior: &Prior, x: &[Vec<f32>]) {
        if prior.lambda > 0.0 || prior.knee.is_finite() {
            self.measure(x);
        }
        if prior.grey_edges {
            self.spread(prior);
        }
        let slope = |on: bool, size: f32| {
            if on {
                prior.tv / (1.0 + size / prior.knee)
            } else {
                0.0
            }
        };
        let [across, down, both] = &mut self.planes;
        let [along_rows, along_columns] = &self.structures;
        let one = |plane: &mut Vec<f32>, s: &Structure| {
            if prior.lambda == 0.0 {
                return plane
                    .iter_mut()
                    .for_each(|size| *size = slope(!prior.isotropic, *size));
            }
            let (activity, load) = activity_and_load(prior, plane, s);
            let base = prior.floor.powf(prior.kappa);
            vectorised(
                #[inline(always)]
                || {
                    for ((size, activity), load) in plane.iter_mut().zip(activity).zip(load) {
                        let steepness = prior.kappa * (activity + base) / (*size + prior.floor);
                        *size =
                            slope(!prior.isotropic, *size) + 2.0 * prior.lambda * steepness * load;
                    }
                },
            );
        };
        rayon::join(|| one(across, along_rows), || one(down, along_columns));
        for size in both.iter_mut() {
            *size = slope(prior.isotropic, *size);
        }
        if prior.grey_edges {
            self.spread(prior);
        }
    }
}

fn activity_and_load(prior: &Prior, sizes: &[f32], s: &Structure) -> (Vec<f32>, Vec<f32>) {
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
