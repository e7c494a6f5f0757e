//! A grey image or a kernel, as the estimate of a blur resamples and cleans it.

use super::edges::smooth;
use crate::grid::Grid;

/// Taps below this share of the peak, and specks below this share of the sum, are noise.
const FAINTEST_TAP: f32 = 0.04;
const SMALLEST_SPECK: f32 = 0.05;

#[derive(Clone)]
pub struct Plane {
    pub grid: Grid,
    pub values: Vec<f32>,
}

impl Plane {
    /// Bilinear, and zero beyond the edges.
    pub fn at(&self, i: f32, j: f32) -> f32 {
        let neighbours = |at: f32, len: usize| {
            [
                (at.floor(), 1.0 - (at - at.floor())),
                (at.floor() + 1.0, at - at.floor()),
            ]
            .into_iter()
            .filter(move |(k, _)| (0.0..len as f32).contains(k))
        };
        let along = |(row, weight): (f32, f32)| {
            weight
                * neighbours(j, self.grid.cols)
                    .map(|(col, weight)| {
                        weight * self.values[row as usize * self.grid.cols + col as usize]
                    })
                    .sum::<f32>()
        };
        neighbours(i, self.grid.rows).map(along).sum()
    }

    /// Resampled every `step` pixels, with the point `centre` in the middle of the new `grid`.
    pub fn resampled(&self, grid: Grid, step: f32, centre: (f32, f32)) -> Self {
        let place =
            |k: usize, len: usize, centre: f32| centre + step * (k as f32 - 0.5 * (len - 1) as f32);
        let value = |k: usize| {
            self.at(
                place(k / grid.cols, grid.rows, centre.0),
                place(k % grid.cols, grid.cols, centre.1),
            )
        };
        Self {
            grid,
            values: (0..grid.len()).map(value).collect(),
        }
    }

    pub fn middle(&self) -> (f32, f32) {
        (
            0.5 * (self.grid.rows - 1) as f32,
            0.5 * (self.grid.cols - 1) as f32,
        )
    }

    pub fn shrunk(&self, factor: f32) -> Self {
        let mut smoothed = self.clone();
        // Each pass adds half a pixel squared of variance.
        (0..(0.3 * (factor * factor - 1.0)).round() as usize)
            .for_each(|_| smooth(&mut smoothed.values, self.grid));
        let side = |len: usize| ((len - 1) as f32 / factor) as usize + 1;
        smoothed.resampled(
            Grid::flat(side(self.grid.rows), side(self.grid.cols)),
            factor,
            self.middle(),
        )
    }

    pub fn normalise(&mut self) {
        let total: f32 = self.values.iter().sum();
        if total > 0.0 {
            self.values.iter_mut().for_each(|tap| *tap /= total)
        } else {
            self.values[self.grid.len() / 2] = 1.0
        }
    }

    pub fn centre_of_mass(&self) -> (f32, f32) {
        let cols = self.grid.cols;
        self.values
            .iter()
            .enumerate()
            .fold((0.0, 0.0), |(i, j), (k, tap)| {
                (i + tap * (k / cols) as f32, j + tap * (k % cols) as f32)
            })
    }

    /// Drops faint taps, and specks that are apart from the rest.
    pub fn clean(&mut self) {
        let side = self.grid.cols;
        let floor = FAINTEST_TAP * self.values.iter().fold(0.0f32, |peak, &tap| peak.max(tap));
        self.values
            .iter_mut()
            .filter(|tap| **tap < floor)
            .for_each(|tap| *tap = 0.0);
        self.normalise();
        let mut is_seen: Vec<bool> = self.values.iter().map(|&tap| tap == 0.0).collect();
        for seed in 0..is_seen.len() {
            let mut part = Vec::new();
            let mut waiting = vec![seed];
            while let Some(k) = waiting.pop() {
                if !std::mem::replace(&mut is_seen[k], true) {
                    part.push(k);
                    let around = |at: usize| at.saturating_sub(1)..side.min(at + 2);
                    waiting.extend(
                        around(k / side).flat_map(|i| around(k % side).map(move |j| i * side + j)),
                    );
                }
            }
            if part.iter().map(|&k| self.values[k]).sum::<f32>() < SMALLEST_SPECK {
                part.iter().for_each(|&k| self.values[k] = 0.0);
            }
        }
        self.normalise();
    }
}
