//! The noise level and the contrast of an image.

use swagger_core::internal::vector::quantile;

use super::Image;
use crate::{GAUSSIAN_MAD, Real};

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

/// The standard deviation of white noise, from the median response to second differences taken along both axes,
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
    // Clipped regions show no noise; but if nearly everything is flat, there is none.
    if 3 * sizes.iter().filter(|&&size| size > 0.0).count() > sizes.len() {
        sizes.retain(|&size| size > 0.0);
    }
    // Corners and texture still raise the median, so it is taken again without what noise cannot explain.
    (0..3).fold(quantile(&mut sizes, 0.5) / GAUSSIAN_MAD, |sigma, _| {
        sizes.retain(|&size| size <= 3.0 * sigma);
        quantile(&mut sizes, 0.5014) / GAUSSIAN_MAD
    })
}
