//! Clipped highlights, which no linear blur explains.

use super::plane::Plane;
use super::{Grid, Image};
use crate::Real;
use crate::operators::Kernel;

/// Fewer pixels than this share the largest value by chance.
const FEWEST: usize = 5;

/// At which of `places` a channel is clipped: it takes its largest value there, and at several others.
pub fn saturated<T: Real>(
    image: &Image<T>,
    places: impl ExactSizeIterator<Item = usize> + Clone,
) -> Vec<bool> {
    let mut saturated = vec![false; places.len()];
    for plane in image.values.chunks(image.rows * image.cols) {
        let top = plane
            .iter()
            .fold(f64::MIN, |top, value| top.max(value.wide()));
        let at_top = places.clone().map(|place| plane[place].wide() == top);
        if at_top.clone().filter(|&is_top| is_top).count() >= FEWEST {
            saturated
                .iter_mut()
                .zip(at_top)
                .for_each(|(saturated, is_top)| *saturated |= is_top);
        }
    }
    saturated
}

/// One within `reach` of a saturated pixel. `None` if that is nowhere, or most of the image,
/// as on white paper.
pub fn spoilt(saturated: &[bool], grid: Grid, reach: usize) -> Option<Plane> {
    let around = |at: usize, len: usize| at.saturating_sub(reach)..len.min(at + reach + 1);
    let mut in_row = vec![false; grid.len()];
    for k in (0..grid.len()).filter(|&k| saturated[k]) {
        in_row[k - k % grid.cols..][around(k % grid.cols, grid.cols)].fill(true);
    }
    let mut values = grid.plane();
    for k in (0..grid.len()).filter(|&k| in_row[k]) {
        around(k / grid.cols, grid.rows).for_each(|i| values[i * grid.cols + k % grid.cols] = 1.0);
    }
    let count = values.iter().filter(|&&value| value > 0.0).count();
    (count > 0 && 2 * count < grid.len()).then_some(Plane { grid, values })
}

/// `values` faded smoothly to zero where they are `spoilt`, over about `reach` pixels.
pub fn faded(values: &[f32], spoilt: &Plane, reach: usize) -> Vec<f32> {
    let Grid { rows, cols } = spoilt.grid;
    let mut share = spoilt.values.clone();
    for (stride, len) in [(1, cols), (cols, rows)].repeat(3) {
        let mean = |k: usize| {
            let at = k / stride % len;
            let near = at.saturating_sub(reach / 4)..len.min(at + reach / 4 + 1);
            near.clone()
                .map(|other| share[k - at * stride + other * stride])
                .sum::<f32>()
                / near.len() as f32
        };
        share = (0..share.len()).map(mean).collect();
    }
    values
        .iter()
        .zip(share)
        .map(|(value, share)| value * (1.0 - share))
        .collect()
}

/// The saturated pixels and those beside them, if there are few, and some stand out more steeply than anything within
/// the range of the image could under `kernel`. Deblurring would surround those with rings.
pub fn highlights<T: Real>(image: &Image<T>, kernel: &Kernel, noise: f64) -> Option<Vec<bool>> {
    let grid = Grid {
        rows: image.rows,
        cols: image.cols,
    };
    let saturated = saturated(image, 0..grid.len());
    let steps = |plane: &[T]| {
        let (low, high) = plane
            .iter()
            .fold((f64::MAX, f64::MIN), |(low, high), value| {
                (low.min(value.wide()), high.max(value.wide()))
            });
        let most = kernel.steepest_step() * (high - low) + 6.0 * noise;
        let is_steep = |&k: &usize| {
            let across = (k % grid.cols > 0).then(|| k - 1);
            let before = across.into_iter().chain(k.checked_sub(grid.cols));
            before
                .filter(|&other| saturated[k] || saturated[other])
                .any(|other| (plane[k].wide() - plane[other].wide()).abs() > most)
        };
        (0..grid.len()).filter(is_steep).count()
    };
    let count = saturated
        .iter()
        .filter(|&&is_saturated| is_saturated)
        .count();
    let is_rare = count > 0 && 20 * count < grid.len();
    // Lone hot pixels are replaced as wild instead.
    let is_lone = |k: usize| {
        !saturated.get(k + 1).is_some_and(|&next| next)
            && !saturated.get(k + grid.cols).is_some_and(|&next| next)
    };
    let are_blobs = || {
        2 * (0..grid.len())
            .filter(|&k| saturated[k] && is_lone(k))
            .count()
            <= count
    };
    let are_steep = || image.values.chunks(grid.len()).map(steps).sum::<usize>() >= FEWEST;
    if !(is_rare && are_blobs() && are_steep()) {
        return None;
    }
    Some(
        spoilt(&saturated, grid, 1)?
            .values
            .iter()
            .map(|&value| value > 0.0)
            .collect(),
    )
}
