//! `AᵀA` in the cosine basis: exactly for a symmetric blur, and roughly for any other A.

use std::f64::consts::PI;

use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use swagger_solvers::internal::Watch;

use crate::grid::Grid;
use crate::operators::Kernel;

/// Multiplies by the kernel's power spectrum, averaged with its mirror images as the cosine basis requires.
///
/// If the watch stops it, `response` is left unfinished; no step is taken with it then.
pub fn multiply_by_power(response: &mut [f32], grid: Grid, kernel: &Kernel, watch: Watch) {
    let shape = kernel.grid();
    let waves = |axis: usize, frequency: usize| -> Vec<Complex64> {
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
    let power = |j: usize| -> Vec<f32> {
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
    response
        .par_chunks_mut(grid.lines())
        .enumerate()
        .for_each(|(j, block)| {
            if watch.poll().is_none() {
                let power = shared.clone().unwrap_or_else(|| power(j));
                for (response, power) in block.iter_mut().zip(power) {
                    *response *= power;
                }
            }
        });
}
