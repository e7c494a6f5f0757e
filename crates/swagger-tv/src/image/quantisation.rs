//! The noise that JPEG's quantisation added to an image.
//!
//! The steps of the file's table are read from the pixels, whose 8 × 8 cosine coefficients lie at multiples of them. So an
//! image gets the same answer as a JPEG, as a PNG made from that, and as an array.

use std::f64::consts::{PI, TAU};

use super::Image;
use crate::Real;

const SIDE: usize = 8;
/// The coefficients that a blurred image keeps.
const COEFFICIENTS: [(usize, usize); 9] = [
    (0, 1),
    (1, 0),
    (1, 1),
    (0, 2),
    (2, 0),
    (1, 2),
    (2, 1),
    (0, 3),
    (3, 0),
];
const LUMA: [f64; 3] = [0.299, 0.587, 0.114];
const MOST_BLOCKS: usize = 2048;
/// The nonzero values from which one step is read.
const FEWEST_VALUES: usize = 24;
const MOST_VALUES: usize = 200;
/// In grey levels: what rounding the pixels may leave of a coefficient that was zero.
const ROUNDING: f64 = 1.5;
/// The low frequencies of any table have steps within this factor of each other.
const MOST_SPREAD: f64 = 4.0;

/// The largest step at whose multiples these `sizes` lie, if they take the first three as a scene's would.
fn step(sizes: &[f64]) -> Option<f64> {
    let sizes: Vec<f64> = sizes
        .iter()
        .step_by(sizes.len() / MOST_VALUES + 1)
        .copied()
        .collect();
    let fits = |step: &f64| {
        let count = |multiple: f64| {
            sizes
                .iter()
                .filter(|&size| (size / step).round() == multiple)
                .count()
        };
        let agreement = || {
            sizes
                .iter()
                .map(|size| (TAU * size / step).cos())
                .sum::<f64>()
                / sizes.len() as f64
        };
        10 * count(0.0) < sizes.len()
            && count(1.0) >= count(3.0).max(1)
            && count(2.0) > 0
            && agreement() > 0.5
    };
    (3..=255)
        .rev()
        .map(f64::from)
        .find(fits)
        .filter(|_| sizes.len() >= FEWEST_VALUES)
}

/// The standard deviation of the error in the coefficients that were kept; zero unless the image is a JPEG's, uncropped.
pub fn noise<T: Real>(image: &Image<T>) -> f64 {
    let sampled = || image.values.iter().step_by(image.values.len() / 1000 + 1);
    let is_whole = |levels: &f64| {
        sampled()
            .map(|v| v.wide() * levels)
            .all(|v| (v - v.round()).abs() < 1e-3)
    };
    let Some(levels) = [1.0, 255.0].into_iter().find(is_whole) else {
        return 0.0;
    };
    let shares: &[f64] = if image.channels() >= 3 { &LUMA } else { &[1.0] };
    let luma = |k: usize| {
        let channels = image.values[k..].iter().step_by(image.rows * image.cols);
        levels
            * channels
                .zip(shares)
                .map(|(value, share)| share * value.wide())
                .sum::<f64>()
    };
    let waves: [[f64; SIDE]; 4] = std::array::from_fn(|frequency| {
        let unit_energy = if frequency == 0 { 0.125f64.sqrt() } else { 0.5 };
        std::array::from_fn(|k| {
            unit_energy * (PI * frequency as f64 * (k as f64 + 0.5) / SIDE as f64).cos()
        })
    });
    let across = image.cols / SIDE;
    let blocks = image.rows / SIDE * across;
    let mut sizes = COEFFICIENTS.map(|_| Vec::new());
    for block in (0..blocks).step_by((blocks / MOST_BLOCKS) | 1) {
        let corner = SIDE * (block / across * image.cols + block % across);
        let pixels: [f64; SIDE * SIDE] =
            std::array::from_fn(|k| luma(corner + k / SIDE * image.cols + k % SIDE));
        for (sizes, (u, v)) in sizes.iter_mut().zip(COEFFICIENTS) {
            let coefficient: f64 = (0..SIDE * SIDE)
                .map(|k| pixels[k] * waves[u][k / SIDE] * waves[v][k % SIDE])
                .sum();
            sizes.extend(Some(coefficient.abs()).filter(|&size| size > ROUNDING));
        }
    }
    let steps: Vec<(f64, f64)> = sizes
        .iter()
        .filter_map(|sizes| Some((step(sizes)?, sizes.len() as f64)))
        .collect();
    let is_table = steps
        .iter()
        .all(|a| steps.iter().all(|b| a.0 <= MOST_SPREAD * b.0));
    if 2 * steps.len() < COEFFICIENTS.len() || !is_table {
        return 0.0;
    }
    let kept: f64 = steps.iter().map(|(_, count)| count).sum();
    let variance = steps
        .iter()
        .map(|(step, count)| count * step * step / 12.0)
        .sum::<f64>()
        / kept;
    variance.sqrt() / levels
}
