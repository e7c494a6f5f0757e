//! The Fourier transform of an image or a volume, on grids of sizes for which it is fast.

use std::f64::consts::TAU;
use std::sync::Arc;

use rayon::prelude::*;
use rustfft::num_complex::Complex;
use rustfft::{Fft, FftNum, FftPlanner};

use crate::grid::Grid;

/// The lines moved together in a transpose; every side above 1 is a multiple of it.
const STRIP: usize = 8;

/// A spectrum is stored by horizontal frequency and then vertical; that of a volume by vertical, horizontal and then
/// depth. A transform and its inverse multiply by `grid.len()`.
#[derive(Clone)]
pub struct Fourier<T = f32> {
    pub grid: Grid,
    /// Forward and inverse, along each axis.
    plans: Vec<[Arc<dyn Fft<T>>; 2]>,
    spare: Vec<Complex<T>>,
}

fn fast_len(least: usize) -> usize {
    let is_smooth = |&len: &usize| {
        [2, 3, 5].iter().fold(len, |mut rest, factor| {
            while rest.is_multiple_of(*factor) {
                rest /= factor;
            }
            rest
        }) == 1
    };
    (least.next_multiple_of(STRIP)..)
        .step_by(STRIP)
        .find(is_smooth)
        .filter(|_| least > 1)
        .unwrap_or(least)
}

impl<T: FftNum> Fourier<T> {
    /// For a grid of at least this size.
    pub fn covering(least: Grid) -> Self {
        let grid = least.resized(|_, side| fast_len(side));
        let mut planner = FftPlanner::new();
        let plans = grid.sides()[..grid.axes()]
            .iter()
            .map(|&len| [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)])
            .collect();
        Self {
            grid,
            plans,
            spare: vec![Complex::from(T::zero()); grid.len()],
        }
    }

    pub fn zeros(&self) -> Vec<Complex<T>> {
        vec![Complex::from(T::zero()); self.grid.len()]
    }

    pub fn forward(&mut self, values: &mut Vec<Complex<T>>) {
        along_lines(values, &*self.plans[0][0]);
        for pair in self.plans.windows(2) {
            transposed(values, &mut self.spare, pair[0][0].len(), &*pair[1][0]);
        }
    }

    pub fn inverse(&mut self, values: &mut Vec<Complex<T>>) {
        along_lines(values, &*self.plans[self.plans.len() - 1][1]);
        for [_, plan] in self.plans.iter().rev().skip(1) {
            transposed(
                values,
                &mut self.spare,
                self.grid.len() / plan.len(),
                &**plan,
            );
        }
    }

    /// The position of `[i, j]`, which may be negative, on the periodic grid.
    pub fn wrapped(&self, i: isize, j: isize) -> usize {
        i.rem_euclid(self.grid.rows as isize) as usize * self.grid.cols
            + j.rem_euclid(self.grid.cols as isize) as usize
    }

    /// The spectrum of `taps` of this `shape`, with the tap at `origin` moved to the grid's corner.
    pub fn of_taps(
        &mut self,
        taps: impl Iterator<Item = T>,
        shape: Grid,
        origin: [usize; 3],
    ) -> Vec<Complex<T>> {
        let mut spectrum = self.zeros();
        let sides = self.grid.sides();
        for (k, tap) in taps.enumerate() {
            let position = shape.position(k);
            let wrapped = |axis: usize| {
                (position[axis] + sides[axis] - origin[axis] % sides[axis]) % sides[axis]
            };
            let entry = &mut spectrum[self.grid.index(std::array::from_fn(wrapped))];
            entry.re = entry.re + tap;
        }
        self.forward(&mut spectrum);
        spectrum
    }

    /// The axes of a spectrum, from the one that varies fastest.
    fn order(&self) -> [usize; 3] {
        if self.grid.planes > 1 {
            [2, 0, 1]
        } else {
            [1, 0, 2]
        }
    }

    /// The shape in which a spectrum is stored.
    pub fn spectrum_grid(&self) -> Grid {
        self.grid
            .resized(|axis, _| self.grid.sides()[self.order()[axis]])
    }

    /// The spectrum of `DᵀD`, for periodic differences.
    pub fn roughness(&self) -> Vec<f32> {
        let along = self.grid.roughness(TAU);
        let [inner, middle, outer] = self.order().map(|axis| &along[axis]);
        let lines = outer.iter().flat_map(|a| middle.iter().map(move |b| a + b));
        lines
            .flat_map(|line| inner.iter().map(move |c| line + c))
            .collect()
    }
}

fn lines_per_job(len: usize) -> usize {
    STRIP * ((1 << 14) / (STRIP * len) + 1)
}

fn along_lines<T: FftNum>(values: &mut [Complex<T>], plan: &dyn Fft<T>) {
    values
        .par_chunks_mut(lines_per_job(plan.len()) * plan.len())
        .for_each(|lines| plan.process(lines));
}

/// Transposes `values`, which has rows of this `width`, and transforms the runs of the `plan`'s length.
fn transposed<T: FftNum>(
    values: &mut Vec<Complex<T>>,
    spare: &mut Vec<Complex<T>>,
    width: usize,
    plan: &dyn Fft<T>,
) {
    let height = values.len() / width;
    // A single row or column is its own transpose.
    if width.min(height) == 1 {
        return along_lines(values, plan);
    }
    spare
        .par_chunks_mut(lines_per_job(height) * height)
        .enumerate()
        .for_each(|(job, lines)| {
            for (strip, left) in lines
                .chunks_mut(STRIP * height)
                .zip((job * lines_per_job(height)..).step_by(STRIP))
            {
                for (i, row) in values.chunks_exact(width).enumerate() {
                    for (j, &value) in row[left..][..STRIP].iter().enumerate() {
                        strip[j * height + i] = value;
                    }
                }
            }
            plan.process(lines);
        });
    std::mem::swap(values, spare);
}
