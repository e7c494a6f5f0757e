//! The noise level and the contrast of an image.

use swagger_core::internal::vector::quantile;

use super::Image;
use crate::Real;
use crate::grid::Grid;

/// The standard deviations by which a wild pixel stands out.
const WILD: f32 = 8.0;

/// Beyond this many pixels, a sample of them says as much.
const ENOUGH: usize = 1 << 17;

/// A stride that samples about [`ENOUGH`] values and visits every column.
fn stride<T: Real>(image: &Image<T>) -> usize {
    let coprime = |stride: &usize| {
        (2..=*stride)
            .all(|factor| !(stride.is_multiple_of(factor) && image.cols.is_multiple_of(factor)))
    };
    (image.values.len() / ENOUGH + 1..)
        .find(coprime)
        .unwrap_or(1)
}

fn is_known(known: Option<&[bool]>, k: usize) -> bool {
    known.is_none_or(|known| known[k % known.len()])
}

/// The median, and the range without its extreme half-percents (with them, if that leaves nothing).
pub fn centre_and_contrast<T: Real>(image: &Image<T>, known: Option<&[bool]>) -> (f64, f64) {
    let values = |stride: usize| {
        (0..image.values.len())
            .step_by(stride)
            .filter(move |&k| is_known(known, k))
            .map(|k| image.values[k].wide())
    };
    let mut sample: Vec<f64> = values(4 * stride(image) - 3).collect();
    let centre = quantile(&mut sample, 0.5);
    let range = quantile(&mut sample, 0.995) - quantile(&mut sample, 0.005);
    let reach = values(1).fold(0.0f64, |reach, value| reach.max((value - centre).abs()));
    (
        centre,
        if range > 1e-3 * reach {
            range
        } else if reach > 0.0 {
            reach
        } else {
            1.0
        },
    )
}

/// The standard deviation of white noise, from the typical response to second differences taken along both axes,
/// which ramps and straight edges do not excite. Where gaps or size leave too few of those, shorter filters serve.
pub fn level<T: Real>(image: &Image<T>, known: Option<&[bool]>) -> f64 {
    const FILTERS: [&[f64]; 3] = [&[1.0], &[1.0, -1.0], &[1.0, -2.0, 1.0]];
    let mut sizes = Vec::new();
    for (down, across) in [(2, 2), (1, 1), (0, 2), (2, 0), (0, 1), (1, 0)] {
        let tap = |a: usize| {
            FILTERS[across]
                .iter()
                .enumerate()
                .map(move |(b, w)| (a * image.cols + b, w * FILTERS[down][a]))
        };
        let taps: Vec<(usize, f64)> = (0..=down).flat_map(tap).collect();
        let gain = taps.iter().map(|(_, w)| w * w).sum::<f64>().sqrt();
        let fits = |&k: &usize| {
            k % image.cols + across < image.cols && k / image.cols % image.rows + down < image.rows
        };
        let complete = |&k: &usize| {
            known.is_none() || taps.iter().all(|(offset, _)| is_known(known, k + offset))
        };
        let size = |k: usize| {
            taps.iter()
                .map(|(offset, w)| w * image.values[k + offset].wide())
                .sum::<f64>()
                .abs()
                / gain
        };
        sizes = if sizes.len() >= 200 {
            break;
        } else {
            let found: Vec<f64> = (0..image.values.len())
                .step_by(stride(image))
                .filter(fits)
                .filter(complete)
                .map(size)
                .collect();
            if found.len() > 2 * sizes.len() {
                found
            } else {
                sizes
            }
        };
    }
    // Clipped regions show no noise. If they are most of the image, noise is told from clean edges by filling whole tiles.
    if 3 * sizes.iter().filter(|&&size| size > 0.0).count() <= sizes.len() {
        sizes = in_busy_tiles(image, known);
    }
    sizes.retain(|&size| size > 0.0);
    // Corners and texture still raise the estimate, so it is taken again without what noise cannot explain.
    (0..3).fold(middle_mean(&mut sizes), |sigma, _| {
        sizes.retain(|&size| size <= 3.0 * sigma);
        middle_mean(&mut sizes)
    })
}

/// σ from the middle half of the `sizes` of Gaussian noise. Unlike a median, it does not stick at whole grey levels.
fn middle_mean(sizes: &mut [f64]) -> f64 {
    const OF_UNIT_NOISE: f64 = 0.692;
    let quarter = sizes.len() / 4;
    let mut middle = sizes;
    if quarter > 0 {
        middle = middle.select_nth_unstable_by(quarter - 1, f64::total_cmp).2;
        middle = middle
            .select_nth_unstable_by(middle.len() - quarter, f64::total_cmp)
            .0;
    }
    middle.iter().sum::<f64>().abs() / middle.len().max(1) as f64 / OF_UNIT_NOISE
}

/// The responses to second differences in the tiles where most pixels have one.
fn in_busy_tiles<T: Real>(image: &Image<T>, known: Option<&[bool]>) -> Vec<f64> {
    const TILE: usize = 8;
    let cols = image.cols;

    let size = |k: usize| {
        let is_complete = (0..9).all(|at| is_known(known, k + at / 3 * cols + at % 3));
        let bend = |row: usize| {
            let [a, b, c] = [0, 1, 2].map(|j| image.values[k + row * cols + j].wide());
            (a - b) - (b - c)
        };
        if is_complete {
            ((bend(0) - bend(1)) - (bend(1) - bend(2))).abs() / 6.0
        } else {
            0.0
        }
    };
    let corners = |len: usize| (0..len.saturating_sub(TILE + 1)).step_by(TILE);
    let mut sizes = Vec::new();
    for plane in (0..image.values.len()).step_by(image.rows * cols) {
        for corner in corners(image.rows)
            .flat_map(|i| corners(cols).map(move |j| plane + i * cols + j))
            .step_by(stride(image).isqrt())
        {
            let tile: Vec<f64> = (0..TILE * TILE)
                .map(|at| size(corner + at / TILE * cols + at % TILE))
                .collect();
            if 4 * tile.iter().filter(|&&size| size > 0.0).count() > 3 * tile.len() {
                sizes.extend(tile);
            }
        }
    }
    if sizes.len() < 3 * TILE * TILE {
        Vec::new()
    } else {
        sizes
    }
}

/// Replaces the pixels that stand out from their neighbours as nothing blurred can, and counts them.
pub fn replace_wild(plane: &mut [f32], grid: Grid, sigma: f32) -> usize {
    let mut wild = Vec::new();
    let cols = grid.cols;
    for k in (1..grid.rows.saturating_sub(1)).flat_map(|i| i * cols + 1..(i + 1) * cols - 1) {
        let stands_out = |other: usize| (plane[k] - plane[other]).abs() > WILD * sigma;
        if stands_out(k - 1) || stands_out(k + 1) {
            let mut around = [
                k - cols - 1,
                k - cols,
                k - cols + 1,
                k - 1,
                k + 1,
                k + cols - 1,
                k + cols,
                k + cols + 1,
            ]
            .map(|at| plane[at]);
            around.sort_unstable_by(f32::total_cmp);
            // One neighbour on either side may be wild too.
            let (low, high) = (around[1], around[6]);
            let margin = WILD * sigma + 2.0 * (high - low);
            wild.extend(
                (plane[k] < low - margin || plane[k] > high + margin)
                    .then_some((k, 0.5 * (around[3] + around[4]))),
            );
        }
    }
    wild.iter().for_each(|&(k, median)| plane[k] = median);
    wild.len()
}
