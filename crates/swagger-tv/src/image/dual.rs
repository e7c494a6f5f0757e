//! Plain TV denoising by the fast gradient projection of Beck and Teboulle (2009), on the dual. It needs no transform.
//!
//! A slab is a row of an image or a plane of a volume, and its step needs only the slabs beside it. So several
//! iterations run through the image together, each one slab behind the last, on slabs that are still in the cache.
//! A thread repeats the slabs next to its strip, and never waits for another.

use std::array::from_fn;

use rayon::prelude::*;
use swagger_core::internal::vector::{sum_pairs, widely_vectorised};
use swagger_solvers::internal::Watch;

use super::regulariser::{Regulariser, variation};
use crate::Status;
use crate::grid::Grid;

/// The iterations between tests of the duality gap, and the most that run together.
const WAVE: usize = 20;
/// The values of the dual that one thread can hope to keep in the cache.
const CACHED: usize = 1 << 21;
const LANES: usize = 16;

type Lanes = [f32; LANES];

/// A slab of the dual holds the point and then its extrapolation, each with every axis of every channel.
struct Dual<'a> {
    grid: Grid,
    y: &'a [Vec<f32>],
    prior: &'a Regulariser,
    watch: Watch<'a>,
    /// The pixels of a slab, and their number rounded up to whole vectors.
    pixels: usize,
    padded: usize,
    /// The step along each axis, for each pixel of a slab. It is zero where a pixel has no successor.
    steps: Vec<Vec<f32>>,
}

/// Minimises `½‖x - y‖² + tv · TV(x)` until the duality gap is `tolerance` times the objective. Returns `x`, that
/// objective, the iterations and the status.
pub fn denoise(
    grid: Grid,
    y: &[Vec<f32>],
    prior: &Regulariser,
    (tolerance, max_iterations): (f64, usize),
    watch: Watch,
) -> (Vec<Vec<f32>>, f64, usize, Status) {
    let dual = Dual::new(grid, y, prior, watch);
    let mut values = vec![0.0f32; dual.slab_len() * grid.len() / dual.pixels];
    let mut x: Vec<_> = y.iter().map(|_| grid.zeros()).collect();
    let mut iterations = 0;
    loop {
        let count = (max_iterations - iterations).clamp(1, WAVE);
        let momentum = |done: usize| done as f32 / (done + 4) as f32;
        let momenta: Vec<f32> = (iterations..iterations + count).map(momentum).collect();
        dual.advance(&mut values, &momenta);
        iterations += count;
        dual.primal(&values, &mut x);
        let variation = variation(grid, prior, &x);
        let paid = dual.total(&x, |x, y| x * (y - x));
        let objective = variation + dual.total(&x, |x, y| 0.5 * (x - y) * (x - y));
        let gap = (variation - paid) / objective.max(f64::MIN_POSITIVE);
        let stopped = watch.report(iterations, (tolerance / gap).sqrt(), None);
        let limited = (iterations >= max_iterations).then_some(Status::IterationLimit);
        if let Some(status) = (gap <= tolerance)
            .then_some(Status::Converged)
            .or(stopped)
            .or(limited)
        {
            return (x, objective, iterations, status);
        }
    }
}

impl<'a> Dual<'a> {
    fn new(grid: Grid, y: &'a [Vec<f32>], prior: &'a Regulariser, watch: Watch<'a>) -> Self {
        let axes = grid.axes();
        let pixels = grid.strides()[axes - 1];
        let padded = pixels.next_multiple_of(LANES);
        let largest_eigenvalue: f32 = grid.scales[..axes].iter().map(|s| 4.0 * s * s).sum();
        let step = |axis: usize, k: usize| {
            let is_last = axis + 1 < axes && grid.position(k)[axis] + 1 == grid.sides()[axis];
            f32::from(k < pixels && !is_last) * grid.scales[axis] / largest_eigenvalue
        };
        Self {
            grid,
            y,
            prior,
            watch,
            pixels,
            padded,
            steps: (0..axes)
                .map(|axis| (0..padded).map(|k| step(axis, k)).collect())
                .collect(),
        }
    }

    fn slab_len(&self) -> usize {
        2 * self.y.len() * self.grid.axes() * self.padded
    }

    /// The length of one channel in a slab of the image. Every pixel's successors can be read there.
    fn image_len(&self) -> usize {
        self.padded + self.grid.strides()[self.grid.axes() - 2]
    }

    fn total(&self, x: &[Vec<f32>], term: impl Fn(f64, f64) -> f64 + Sync) -> f64 {
        let cols = self.grid.cols;
        self.grid.sum(|i| {
            let pairs = x.iter().zip(self.y);
            pairs
                .map(|(x, y)| sum_pairs(&x[i * cols..][..cols], &y[i * cols..][..cols], &term))
                .sum()
        })
    }

    /// The image that belongs to the point in `values`.
    fn primal(&self, values: &[f32], x: &mut [Vec<f32>]) {
        let slab = |i: usize| &values[i * self.slab_len()..];
        for (c, x) in x.iter_mut().enumerate() {
            let slabs = x.par_chunks_mut(self.pixels).enumerate();
            slabs
                .with_min_len(self.slabs_per_job())
                .for_each(|(i, out)| {
                    self.primal_slab(c, i, slab(i), i.checked_sub(1).map(slab), out)
                });
        }
    }

    fn slabs_per_job(&self) -> usize {
        (self.grid.lines_per_job() * self.grid.cols).div_ceil(self.pixels)
    }

    /// Slab `i` of `y - Dᵀp` in channel `c`, from that slab of `p` and the one before.
    fn primal_slab(&self, c: usize, i: usize, p: &[f32], before: Option<&[f32]>, out: &mut [f32]) {
        let (axes, cols, scales) = (self.grid.axes(), self.grid.cols, self.grid.scales);
        let part = |axis: usize| {
            let start = (c * axes + axis) * self.padded;
            start..start + self.pixels
        };
        let y = &self.y[c][i * self.pixels..][..self.pixels];
        let (across, outer) = (&p[part(0)], &p[part(axes - 1)]);
        let (share, before) = before.map_or((0.0, outer), |p| (1.0, &p[part(axes - 1)]));
        let (first, last) = (scales[0], scales[axes - 1]);
        widely_vectorised(
            #[inline(always)]
            || {
                out[0] = y[0] + first * across[0] + last * (outer[0] - share * before[0]);
                let horizontal = across[1..].iter().zip(across);
                let through = outer[1..].iter().zip(&before[1..]);
                let pixels = out[1..].iter_mut().zip(&y[1..]);
                for (((out, y), (right, left)), (own, before)) in
                    pixels.zip(horizontal).zip(through)
                {
                    *out = y + first * (right - left) + last * (own - share * before);
                }
                if axes == 3 {
                    let down = &p[part(1)];
                    for (out, own) in out.iter_mut().zip(&down[..cols]) {
                        *out += scales[1] * own;
                    }
                    for ((out, own), up) in out[cols..].iter_mut().zip(&down[cols..]).zip(down) {
                        *out += scales[1] * (own - up);
                    }
                }
            },
        );
    }

    /// One iteration for each of the `momenta`. The result depends on neither the strips nor the waves.
    fn advance(&self, values: &mut [f32], momenta: &[f32]) {
        let slab_len = self.slab_len();
        let slabs = values.len() / slab_len;
        let strips = (slabs / self.slabs_per_job().max(8)).clamp(1, rayon::current_num_threads());
        let height = slabs.div_ceil(strips);
        // A false edge spoils one more slab in each iteration, so a deep wave repeats much of a short strip.
        let depth = (height / 8).min(CACHED / slab_len).clamp(2, WAVE);
        for momenta in momenta.chunks(depth) {
            let reach = momenta.len();
            let copy = |from: usize, to: usize| {
                values[from.min(slabs) * slab_len..to.min(slabs) * slab_len].to_vec()
            };
            let margins = |strip: usize| {
                let top = strip * height;
                let bottom = top + height;
                (
                    copy(top.saturating_sub(reach), top),
                    copy(bottom, bottom + reach),
                )
            };
            let margins: Vec<_> = (0..strips).into_par_iter().map(margins).collect();
            let strips = values.par_chunks_mut(height * slab_len).zip(margins);
            strips
                .enumerate()
                .for_each(|(k, (own, (mut above, mut below)))| {
                    let first = k * height - above.len() / slab_len;
                    let parts = [&mut above[..], own, &mut below[..]];
                    let mut strip: Vec<&mut [f32]> = parts
                        .into_iter()
                        .flat_map(|part| part.chunks_mut(slab_len))
                        .collect();
                    self.advance_strip(&mut strip, first, momenta);
                });
            if self.watch.stopped().is_some() {
                return;
            }
        }
    }

    /// `strip` holds the slabs from `first` on.
    fn advance_strip(&self, strip: &mut [&mut [f32]], first: usize, momenta: &[f32]) {
        let half = self.slab_len() / 2;
        // For each iteration, the extrapolated image on the slab that it steps next.
        let mut below = vec![0.0; self.y.len() * self.image_len()];
        let mut current = vec![below.clone(); momenta.len()];
        for front in 0..strip.len() + momenta.len() {
            // The point is feasible wherever the wave stops.
            if front % 64 == 63 && self.watch.poll().is_some() {
                return;
            }
            for (lag, (x, &momentum)) in current.iter_mut().zip(momenta).enumerate() {
                let Some(next) = front.checked_sub(lag).filter(|&next| next <= strip.len()) else {
                    continue;
                };
                if next < strip.len() {
                    let ahead = |i: usize| &strip[i][half..];
                    let before = next.checked_sub(1).map(ahead);
                    for (c, out) in below.chunks_mut(self.image_len()).enumerate() {
                        self.primal_slab(c, first + next, ahead(next), before, out);
                    }
                } else {
                    below.copy_from_slice(x);
                }
                if next > 0 {
                    self.step([x, &below], momentum, strip[next - 1]);
                }
                std::mem::swap(x, &mut below);
            }
        }
    }

    /// One projected and extrapolated step on `slab`, from that slab of the image and the next.
    fn step(&self, x: [&[f32]; 2], momentum: f32, slab: &mut [f32]) {
        widely_vectorised(
            #[inline(always)]
            || match (self.grid.axes(), self.y.len()) {
                // With one channel known at compile time, a step stays in registers.
                (2, 1) => self.step_on::<2>(1, x, momentum, slab),
                (2, channels) => self.step_on::<2>(channels, x, momentum, slab),
                (_, 1) => self.step_on::<3>(1, x, momentum, slab),
                (_, channels) => self.step_on::<3>(channels, x, momentum, slab),
            },
        );
    }

    #[inline(always)]
    fn step_on<const AXES: usize>(
        &self,
        channels: usize,
        [x, next]: [&[f32]; 2],
        momentum: f32,
        slab: &mut [f32],
    ) {
        let (point, ahead) = slab.split_at_mut(slab.len() / 2);
        let (point, ahead) = (point.as_chunks_mut().0, ahead.as_chunks_mut().0);
        let (runs, image_len) = (self.padded / LANES, self.image_len());
        let successors: [&[f32]; AXES] = from_fn(|axis| match axis + 1 == AXES {
            true => next,
            false => &x[self.grid.strides()[axis]..],
        });
        let steps: [&[Lanes]; AXES] = from_fn(|axis| &self.steps[axis].as_chunks().0[..runs]);
        let Regulariser { tv, isotropic, .. } = *self.prior;
        for run in 0..runs {
            let mut squares = [[0.0; LANES]; AXES];
            for c in 0..channels {
                let at = c * image_len + run * LANES;
                let this = lanes(x, at);
                for axis in 0..AXES {
                    let (next, step) = (lanes(successors[axis], at), steps[axis][run]);
                    let ahead: &mut Lanes = &mut ahead[(c * AXES + axis) * runs + run];
                    let mut moved = *ahead;
                    for k in 0..LANES {
                        moved[k] += step[k] * (next[k] - this[k]);
                        squares[axis][k] += moved[k] * moved[k];
                    }
                    *ahead = moved;
                }
            }
            let factors = projection(squares, tv, isotropic);
            for c in 0..channels {
                for (axis, factors) in factors.iter().enumerate() {
                    let at = (c * AXES + axis) * runs + run;
                    let (mut kept, mut beyond): (Lanes, Lanes) = (ahead[at], point[at]);
                    for k in 0..LANES {
                        kept[k] *= factors[k];
                        beyond[k] = kept[k] + momentum * (kept[k] - beyond[k]);
                    }
                    (point[at], ahead[at]) = (kept, beyond);
                }
            }
        }
    }
}

#[inline(always)]
fn lanes(values: &[f32], at: usize) -> Lanes {
    values[at..at + LANES].as_chunks().0[0]
}

/// The factors that bring vectors within `radius`, from their squared lengths along each axis.
#[inline(always)]
fn projection<const AXES: usize>(
    mut squares: [Lanes; AXES],
    radius: f32,
    isotropic: bool,
) -> [Lanes; AXES] {
    #[inline(always)]
    fn confine(squares: &mut Lanes, radius: f32) {
        for square in squares {
            let shrunk = radius / square.sqrt();
            *square = if shrunk < 1.0 { shrunk } else { 1.0 };
        }
    }
    if !isotropic {
        for squares in &mut squares {
            confine(squares, radius);
        }
        return squares;
    }
    let mut total = squares[0];
    for squares in &squares[1..] {
        for k in 0..LANES {
            total[k] += squares[k];
        }
    }
    confine(&mut total, radius);
    [total; AXES]
}
