//! Filtering where the kernel lies wholly inside the grid.

use rayon::prelude::*;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;
use swagger_core::internal::vector::vectorised;

use super::Kernel;
use crate::Real;

/// With more nonzero taps than this in two dimensions, transforms beat direct sums.
const MAX_DIRECT_TAPS: usize = 700;
/// The same for a kernel of one row or one column.
const MAX_DIRECT_LINE: usize = 400;

/// `out[i, j] = Σ kernel[a, b] · grid[i + a, j + b]`, with the kernel turned half a circle if `flipped`.
pub fn valid<T: Real>(grid: &[T], cols: usize, kernel: &Kernel, flipped: bool) -> Vec<T> {
    let width = cols + 1 - kernel.cols;
    let count = kernel.taps.len();
    let mut out = vec![T::zero(); (grid.len() / cols + 1 - kernel.rows) * width];
    let tap = |k: usize| {
        (
            k / kernel.cols,
            k % kernel.cols,
            kernel.taps[if flipped { count - 1 - k } else { k }],
        )
    };
    let taps: Vec<(usize, usize, f64)> = (0..count).map(tap).filter(|tap| tap.2 != 0.0).collect();
    if taps.len() > MAX_DIRECT_TAPS && kernel.rows.min(kernel.cols) > 1 {
        by_transform(grid, cols, kernel, &taps, &mut out);
        return out;
    }
    if taps.len() > MAX_DIRECT_LINE && kernel.rows.min(kernel.cols) == 1 {
        along_lines(grid, cols, kernel, &taps, &mut out);
        return out;
    }
    let taps: Vec<(usize, T)> = taps
        .iter()
        .map(|&(a, b, weight)| (a * cols + b, T::of(weight)))
        .collect();
    let rows_per_job = (1 << 18) / (width * taps.len()).max(1) + 1;
    out.par_chunks_mut(width)
        .enumerate()
        .with_min_len(rows_per_job)
        .for_each(|(i, out)| {
            vectorised(
                #[inline(always)]
                || sum_taps(&grid[i * cols..], &taps, out),
            );
        });
    out
}

/// Sums stay in registers across all taps, a run of outputs at a time.
#[inline(always)]
fn sum_taps<T: Real>(grid: &[T], taps: &[(usize, T)], out: &mut [T]) {
    const RUN: usize = 32;
    let (runs, rest) = out.as_chunks_mut::<RUN>();
    for (run, out) in runs.iter_mut().enumerate() {
        let mut sums = [T::zero(); RUN];
        for &(offset, weight) in taps {
            for (sum, &value) in sums.iter_mut().zip(&grid[run * RUN + offset..][..RUN]) {
                *sum += weight * value;
            }
        }
        *out = sums;
    }
    for &(offset, weight) in taps {
        for (sum, &value) in rest.iter_mut().zip(&grid[runs.len() * RUN + offset..]) {
            *sum += weight * value;
        }
    }
}

/// A transform of each row, or of each column; two lines share one complex transform.
fn along_lines<T: Real>(
    grid: &[T],
    cols: usize,
    kernel: &Kernel,
    taps: &[(usize, usize, f64)],
    out: &mut [T],
) {
    let rows = grid.len() / cols;
    let width = cols + 1 - kernel.cols;
    let is_vertical = kernel.cols == 1;
    let (lines, len) = if is_vertical {
        (cols, rows)
    } else {
        (rows, cols)
    };
    let at = |line: usize, k: usize, width: usize| {
        if is_vertical {
            k * width + line
        } else {
            line * width + k
        }
    };
    let size = len.next_power_of_two();
    let mut planner = FftPlanner::new();
    let plans = [
        planner.plan_fft_forward(size),
        planner.plan_fft_inverse(size),
    ];
    let mut response = vec![Complex64::ZERO; size];
    taps.iter()
        .for_each(|&(a, b, weight)| response[a + b].re = weight / size as f64);
    plans[0].process(&mut response);
    let filter = |pair: usize| -> Vec<[T; 2]> {
        let value = |line: usize, k: usize| {
            if line < lines && k < len {
                grid[at(line, k, cols)].wide()
            } else {
                0.0
            }
        };
        let mut both: Vec<Complex64> = (0..size)
            .map(|k| Complex64::new(value(2 * pair, k), value(2 * pair + 1, k)))
            .collect();
        plans[0].process(&mut both);
        both.iter_mut()
            .zip(&response)
            .for_each(|(value, response)| *value *= response.conj());
        plans[1].process(&mut both);
        both[..=len - kernel.taps.len()]
            .iter()
            .map(|value| [T::of(value.re), T::of(value.im)])
            .collect()
    };
    let pairs: Vec<Vec<[T; 2]>> = (0..lines.div_ceil(2)).into_par_iter().map(filter).collect();
    for line in 0..lines {
        for (k, both) in pairs[line / 2].iter().enumerate() {
            out[at(line, k, width)] = both[line % 2];
        }
    }
}

/// Overlap-save on square tiles; two tiles share one complex transform.
fn by_transform<T: Real>(
    grid: &[T],
    cols: usize,
    kernel: &Kernel,
    taps: &[(usize, usize, f64)],
    out: &mut [T],
) {
    let side = (2 * kernel.rows.max(kernel.cols))
        .next_power_of_two()
        .max(128);
    let width = cols + 1 - kernel.cols;
    let tile_rows = side + 1 - kernel.rows;
    let tile_cols = side + 1 - kernel.cols;
    let mut planner = FftPlanner::new();
    let plans = [
        planner.plan_fft_forward(side),
        planner.plan_fft_inverse(side),
    ];
    let transform = |direction: usize, tile: &mut [Complex64]| {
        plans[direction].process(tile);
        (0..side).for_each(|i| (0..i).for_each(|j| tile.swap(i * side + j, j * side + i)));
        plans[direction].process(tile);
    };
    let mut response = vec![Complex64::ZERO; side * side];
    for &(a, b, weight) in taps.iter() {
        response[a * side + b].re = weight / (side * side) as f64;
    }
    transform(0, &mut response);
    out.par_chunks_mut(tile_rows * width)
        .enumerate()
        .for_each(|(band, out)| {
            let mut tile = vec![Complex64::ZERO; side * side];
            for left in (0..width).step_by(2 * tile_cols) {
                tile.fill(Complex64::ZERO);
                for (tile, row) in tile
                    .chunks_mut(side)
                    .zip(grid[band * tile_rows * cols..].chunks(cols))
                {
                    for (tile, value) in tile.iter_mut().zip(&row[left..]) {
                        tile.re = value.wide();
                    }
                    for (tile, value) in tile.iter_mut().zip(row.iter().skip(left + tile_cols)) {
                        tile.im = value.wide();
                    }
                }
                transform(0, &mut tile);
                for (tile, response) in tile.iter_mut().zip(&response) {
                    *tile *= response.conj();
                }
                transform(1, &mut tile);
                for (tile, out) in tile.chunks(side).zip(out.chunks_mut(width)) {
                    let both = tile[..tile_cols]
                        .iter()
                        .map(|v| v.re)
                        .chain(tile[..tile_cols].iter().map(|v| v.im));
                    for (out, value) in out[left..].iter_mut().zip(both) {
                        *out = T::of(value);
                    }
                }
            }
        });
}
