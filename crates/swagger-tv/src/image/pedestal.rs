//! The camera's offset under a measured kernel. Over all taps it can outweigh the spot itself.

use swagger_core::internal::vector::quantile;

use crate::GAUSSIAN_MAD;
use crate::operators::Kernel;

/// A smaller kernel has no rim to speak of.
const LEAST_SIDE: usize = 7;
/// The share by which two rings of a pedestal may differ, beyond their noise. The wings of a spot fall faster.
const FLATNESS: f64 = 0.05;
/// A pedestal with less than this share of the kernel's sum does no harm.
const HARMLESS: f64 = 0.01;

/// The taps that lie `depth` inside the rim, in order around it.
fn ring(kernel: &Kernel, depth: usize) -> Vec<f64> {
    let bottom = kernel.rows - 1 - depth;
    let right = kernel.cols - 1 - depth;
    let places = (depth..right)
        .map(|j| (depth, j))
        .chain((depth..bottom).map(|i| (i, right)))
        .chain((depth + 1..=right).rev().map(|j| (bottom, j)))
        .chain((depth + 1..=bottom).rev().map(|i| (i, depth)));
    places
        .map(|(i, j)| kernel.taps[i * kernel.cols + j])
        .collect()
}

/// The level of the pedestal, and the kernel without it and its noise; `None` unless a spot stands on a flat rim.
pub fn removed(kernel: &Kernel) -> Option<(f64, Kernel)> {
    if kernel.rows.min(kernel.cols) < LEAST_SIDE {
        return None;
    }
    let [mut outer, mut inner] = [0, 1].map(|depth| ring(kernel, depth));
    let mut steps: Vec<f64> = outer
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).abs())
        .collect();
    let noise = quantile(&mut steps, 0.5) / GAUSSIAN_MAD / 2f64.sqrt();
    let error = noise / (inner.len() as f64).sqrt();
    let usual = quantile(&mut outer, 0.5);
    let rise = quantile(&mut inner, 0.5) - usual;
    // A median of whole counts is too coarse for a level that every tap loses.
    let near: Vec<f64> = outer
        .into_iter()
        .chain(inner)
        .filter(|tap| (tap - usual).abs() <= 4.0 * noise)
        .collect();
    let level = near.iter().sum::<f64>() / near.len() as f64;
    let is_flat = rise.abs() <= FLATNESS * level.abs() + 4.0 * error;
    let weight = level.abs() * kernel.taps.len() as f64;
    let matters =
        level.abs() > 5.0 * error && weight > HARMLESS * kernel.taps.iter().sum::<f64>().abs();
    let has_spot = kernel
        .taps
        .iter()
        .any(|tap| tap - level > (10.0 * noise).max(FLATNESS * level.abs()));
    if !(is_flat && matters && has_spot) {
        return None;
    }
    let above = |k: usize| {
        let around = |at: usize, len: usize| at.saturating_sub(1)..len.min(at + 2);
        let rows = around(k / kernel.cols, kernel.rows);
        let block = rows
            .flat_map(|i| around(k % kernel.cols, kernel.cols).map(move |j| i * kernel.cols + j));
        // The sum of nine taps has three times the noise of one.
        let stands_out = block.map(|at| kernel.taps[at] - level).sum::<f64>() > 3.5 * 3.0 * noise;
        if stands_out {
            (kernel.taps[k] - level).max(0.0)
        } else {
            0.0
        }
    };
    let taps: Vec<f64> = (0..kernel.taps.len()).map(above).collect();
    let spot = Kernel::new(kernel.rows, kernel.cols, taps).ok()?;
    spot.taps
        .iter()
        .any(|&tap| tap > 0.0)
        .then_some((level, spot))
}
