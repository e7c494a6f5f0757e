//! `AᵀA` in the cosine basis: exactly for a symmetric blur, and roughly for any other A.

use std::f64::consts::PI;

use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use swagger_core::Watch;
use swagger_core::internal::vector::sum;

use super::cosine::Cosine;
use super::probe::signs;
use crate::Operator;
use crate::grid::Grid;
use crate::operators::Kernel;

/// `gain` times the power spectra of the `kernels`, and the mean of that.
///
/// If the watch stops it, the response is left unfinished; no step is taken with it then.
pub fn of_kernels(kernels: &[Kernel], gain: f32, grid: Grid, watch: Watch) -> (Vec<f32>, f32) {
    let powers: Vec<_> = kernels
        .iter()
        .map(|kernel| power_spectrum(kernel, grid))
        .collect();
    let fill = |(j, block): (usize, &mut [f32])| {
        if watch.poll().is_some() {
            return f64::from(gain) * block.len() as f64;
        }
        block.fill(gain);
        for power in &powers {
            block
                .iter_mut()
                .zip(power(j))
                .for_each(|(response, power)| *response *= power);
        }
        sum(block)
    };
    let mut response = grid.zeros();
    let sums: Vec<f64> = response
        .par_chunks_mut(grid.lines())
        .enumerate()
        .map(fill)
        .collect();
    (response, (sum(&sums) / grid.len() as f64) as f32)
}

/// The block of each horizontal frequency, averaged with its mirror images as the cosine basis requires.
fn power_spectrum(kernel: &Kernel, grid: Grid) -> impl Fn(usize) -> Vec<f32> + Sync {
    let shape = kernel.grid();
    let waves = move |axis: usize, frequency: usize| -> Vec<Complex64> {
        let turn = PI * frequency as f64 / grid.sides()[axis] as f64;
        let wave = |position: usize| Complex64::cis(turn * position as f64);
        (0..shape.sides()[axis]).map(wave).collect()
    };
    let [down, deep] = [1, 2].map(|axis| {
        let frequencies = 0..grid.sides()[axis];
        frequencies.map(|k| waves(axis, k)).collect::<Vec<_>>()
    });
    let even_and_odd = |values: &[Complex64], waves: &[Complex64]| {
        let add = |[even, odd]: [Complex64; 2], (value, wave): (&Complex64, &Complex64)| {
            [even + value * wave.re, odd + value * wave.im]
        };
        values.iter().zip(waves).fold([Complex64::ZERO; 2], add)
    };
    let power = move |j: usize| -> Vec<f32> {
        let across = waves(0, j);
        let transform = |line: &[f64]| line.iter().zip(&across).map(|(tap, wave)| tap * wave).sum();
        let lines: Vec<Complex64> = kernel.taps.chunks(shape.cols).map(transform).collect();
        if let [line] = lines[..] {
            return vec![line.norm_sqr() as f32; grid.lines()];
        }
        let mut powers = Vec::with_capacity(grid.lines());
        let mut parts = [(); 2].map(|()| vec![Complex64::ZERO; shape.planes]);
        for down in &down {
            for (p, plane) in lines.chunks(shape.rows).enumerate() {
                [parts[0][p], parts[1][p]] = even_and_odd(plane, down);
            }
            powers.extend(deep.iter().map(|deep| {
                let terms = parts.iter().flat_map(|part| even_and_odd(part, deep));
                terms.map(|term| term.norm_sqr()).sum::<f64>() as f32
            }));
        }
        powers
    };
    // A single column has the same spectrum at every horizontal frequency.
    let shared = (shape.cols == 1).then(|| power(0));
    move |j| shared.clone().unwrap_or_else(|| power(j))
}

/// The bands of frequency to an octave.
const BANDS: f64 = 4.0;
/// No band is taken to be seen less than this, beside a mean of 1.
const FAINTEST: f64 = 1e-4;

/// The gain of `Aᵀ diag(ties) A` in each band of frequencies. Its diagonal should have a mean of 1.
///
/// It is the root mean square response to two images with random signs in the cosine basis.
pub fn probed(a: &dyn Operator<f32>, ties: &[f32], grid: Grid, watch: Watch) -> Vec<f32> {
    let longest = grid.sides().into_iter().max().unwrap_or(1) as f64;
    let band = |j: usize, k: usize| {
        let position = [j, k / grid.planes, k % grid.planes]
            .into_iter()
            .zip(grid.sides());
        let square: f64 = position
            .map(|(at, side)| (at as f64 / side as f64).powi(2))
            .sum();
        (BANDS * (1.0 + longest * square.sqrt()).log2()).round() as u8
    };
    let mut bands = vec![0; grid.len()];
    bands
        .par_chunks_mut(grid.lines())
        .enumerate()
        .for_each(|(j, block)| {
            block
                .iter_mut()
                .enumerate()
                .for_each(|(k, out)| *out = band(j, k));
        });
    // The transform is not orthonormal: each frequency of zero doubles the power of a coefficient.
    let norm = |j: usize, k: usize| {
        let frequencies = [j, k / grid.planes, k % grid.planes];
        let zeros = frequencies[..grid.axes()]
            .iter()
            .filter(|&&at| at == 0)
            .count();
        (((grid.len() << zeros) << grid.axes()) as f32).sqrt()
    };
    let mut cosine = Cosine::new(grid);
    let normaliser = cosine.normaliser();
    let mut sums = [(0.0, 0.0); 256];
    let mut data = vec![0.0; a.rows()];
    for seed in (0..2).take_while(|_| watch.poll().is_none()) {
        let mut image = grid.zeros();
        cosine.filter(&mut image, |j, block| {
            let signs = signs((seed * grid.cols + j) as u64);
            for (k, (out, sign)) in block.iter_mut().zip(signs).enumerate() {
                *out = normaliser * norm(j, k) * sign;
            }
        });
        a.apply(&image, &mut data);
        data.iter_mut()
            .zip(ties)
            .for_each(|(value, tie)| *value *= tie);
        a.adjoint(&data, &mut image);
        let gains = cosine.coefficients(&mut image);
        let gains = gains.chunks(grid.lines());
        for (j, (gains, bands)) in gains.zip(bands.chunks(grid.lines())).enumerate() {
            for (k, (gain, &band)) in gains.iter().zip(bands).enumerate() {
                let (sum, count) = &mut sums[usize::from(band)];
                *sum += f64::from(gain / norm(j, k)).powi(2);
                *count += 1.0;
            }
        }
    }
    let gains = sums.map(|(sum, count)| (sum / count).sqrt().max(FAINTEST) as f32);
    bands
        .into_iter()
        .map(|band| gains[usize::from(band)])
        .collect()
}
