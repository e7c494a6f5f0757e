//! Filtering where the kernel lies wholly inside the grid.

use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use swagger_core::internal::vector::vectorised;

use super::Kernel;
use crate::Real;
use crate::fourier::Fourier;
use crate::grid::Grid;

/// With more nonzero taps than this along several axes, transforms beat direct sums.
const MAX_DIRECT_TAPS: usize = 700;
/// The same for a kernel along one axis.
const MAX_DIRECT_LINE: usize = 400;

/// `out[i] = Σ kernel[a] · values[i + a]` and its grid, with the kernel reversed along every axis if `flipped`.
pub fn valid<T: Real>(values: &[T], grid: Grid, kernel: &Kernel, flipped: bool) -> (Vec<T>, Grid) {
    let shape = kernel.grid();
    let result = grid.resized(|axis, side| side + 1 - shape.sides()[axis]);
    let mut out = vec![T::zero(); result.len()];
    let count = kernel.taps.len();
    let taps = (0..count).map(|k| kernel.taps[if flipped { count - 1 - k } else { k }]);
    let is_line = shape.sides().contains(&count);
    let most = if is_line {
        MAX_DIRECT_LINE
    } else {
        MAX_DIRECT_TAPS
    };
    if taps.clone().filter(|&tap| tap != 0.0).count() > most {
        by_transform((values, grid), (taps, shape), (&mut out, result));
        return (out, result);
    }
    let taps: Vec<(usize, T)> = taps
        .enumerate()
        .filter(|&(_, tap)| tap != 0.0)
        .map(|(k, tap)| (grid.index(shape.position(k)), T::of(tap)))
        .collect();
    let lines_per_job = (1 << 18) / (result.cols * taps.len()).max(1) + 1;
    out.par_chunks_mut(result.cols)
        .enumerate()
        .with_min_len(lines_per_job)
        .for_each(|(i, out)| {
            let first = grid.index([0, i % result.rows, i / result.rows]);
            vectorised(
                #[inline(always)]
                || sum_taps(&values[first..], &taps, out),
            );
        });
    (out, result)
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

/// The overlap-save method. Two tiles share one complex transform.
fn by_transform<T: Real>(
    (values, grid): (&[T], Grid),
    (taps, shape): (impl Iterator<Item = f64>, Grid),
    (out, result): (&mut [T], Grid),
) {
    let mut fourier =
        Fourier::<f64>::covering(grid.resized(|axis, side| match shape.sides()[axis] {
            1 => 1,
            taps => side.min(4 * taps),
        }));
    let tile = fourier.grid;
    let response = fourier.of_taps(taps.map(|tap| tap / tile.len() as f64), shape, [0; 3]);
    let kept = tile.resized(|axis, side| side + 1 - shape.sides()[axis]);
    let tiles = result.resized(|axis, side| side.div_ceil(kept.sides()[axis]));
    // The corner of tile `k`, and as much of a `part` there as lies within the `whole`.
    let clipped = |k: usize, part: Grid, whole: Grid| {
        let corner: [usize; 3] =
            std::array::from_fn(|axis| tiles.position(k)[axis] * kept.sides()[axis]);
        let part = part.resized(|axis, side| side.min(whole.sides()[axis] - corner[axis]));
        (corner, part)
    };
    let out = std::sync::Mutex::new(out);
    let filter = |fourier: &mut Fourier<f64>, pair: usize| {
        let members = (2 * pair..tiles.len()).zip([Complex64::ONE, Complex64::I]);
        let mut both = fourier.zeros();
        for (k, unit) in members.clone() {
            let (corner, part) = clipped(k, tile, grid);
            for (from, to) in grid
                .starts_of(part, corner)
                .zip(tile.starts_of(part, [0; 3]))
            {
                for (entry, value) in both[to..][..part.cols].iter_mut().zip(&values[from..]) {
                    *entry += unit * value.wide();
                }
            }
        }
        fourier.forward(&mut both);
        for (entry, response) in both.iter_mut().zip(&response) {
            *entry *= response.conj();
        }
        fourier.inverse(&mut both);
        let mut out = out
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner);
        for (k, unit) in members {
            let (corner, part) = clipped(k, kept, result);
            for (from, to) in tile
                .starts_of(part, [0; 3])
                .zip(result.starts_of(part, corner))
            {
                for (out, entry) in out[to..][..part.cols].iter_mut().zip(&both[from..]) {
                    *out = T::of((entry * unit.conj()).re);
                }
            }
        }
    };
    (0..tiles.len().div_ceil(2))
        .into_par_iter()
        .for_each_init(|| fourier.clone(), filter);
}
