//! The two-dimensional Fourier transform, on grids of sizes for which it is fast.

use std::f32::consts::PI;
use std::sync::Arc;

use rayon::prelude::*;
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::Grid;

/// The lines moved together in a transpose; every side is a multiple of it.
const STRIP: usize = 8;

/// Spectra are stored by horizontal frequency, and then vertical. A transform and its inverse multiply by `grid.len()`.
pub struct Fourier {
    pub grid: Grid,
    /// Forward and inverse, along rows and then along columns.
    plans: [[Arc<dyn Fft<f32>>; 2]; 2],
    spare: Vec<Complex32>,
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
        .unwrap_or(least)
}

impl Fourier {
    /// For a grid of at least this size.
    pub fn covering(rows: usize, cols: usize) -> Self {
        let grid = Grid {
            rows: fast_len(rows),
            cols: fast_len(cols),
        };
        let mut planner = FftPlanner::new();
        let plans = [grid.cols, grid.rows]
            .map(|len| [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]);
        Self {
            grid,
            plans,
            spare: vec![Complex32::ZERO; grid.len()],
        }
    }

    pub fn zeros(&self) -> Vec<Complex32> {
        vec![Complex32::ZERO; self.grid.len()]
    }

    pub fn forward(&mut self, values: &mut Vec<Complex32>) {
        transform(
            values,
            &mut self.spare,
            &*self.plans[0][0],
            &*self.plans[1][0],
        );
    }

    pub fn inverse(&mut self, values: &mut Vec<Complex32>) {
        transform(
            values,
            &mut self.spare,
            &*self.plans[1][1],
            &*self.plans[0][1],
        );
    }

    /// The position of `[i, j]`, which may be negative, on the periodic grid.
    pub fn wrapped(&self, i: isize, j: isize) -> usize {
        i.rem_euclid(self.grid.rows as isize) as usize * self.grid.cols
            + j.rem_euclid(self.grid.cols as isize) as usize
    }

    /// The spectrum of `taps`, `cols` to a row, with the tap `origin` at the grid's corner.
    pub fn of_taps(
        &mut self,
        taps: impl Iterator<Item = f32>,
        cols: usize,
        origin: (usize, usize),
    ) -> Vec<Complex32> {
        let mut spectrum = self.zeros();
        for (k, tap) in taps.enumerate() {
            spectrum[self.wrapped(
                (k / cols) as isize - origin.0 as isize,
                (k % cols) as isize - origin.1 as isize,
            )]
            .re += tap;
        }
        self.forward(&mut spectrum);
        spectrum
    }

    /// The spectrum of `DᵀD`, for periodic differences.
    pub fn roughness(&self) -> Vec<f32> {
        let line =
            |len: usize| (0..len).map(move |k| (2.0 * (PI * k as f32 / len as f32).sin()).powi(2));
        let vertical: Vec<f32> = line(self.grid.rows).collect();
        line(self.grid.cols)
            .flat_map(|horizontal| vertical.iter().map(move |v| v + horizontal))
            .collect()
    }
}

fn transform(
    values: &mut Vec<Complex32>,
    spare: &mut Vec<Complex32>,
    first: &dyn Fft<f32>,
    second: &dyn Fft<f32>,
) {
    let (width, height) = (first.len(), second.len());
    let lines_per_job = |len: usize| STRIP * ((1 << 14) / (STRIP * len) + 1);
    values
        .par_chunks_mut(lines_per_job(width) * width)
        .for_each(|lines| first.process(lines));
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
            second.process(lines);
        });
    std::mem::swap(values, spare);
}
