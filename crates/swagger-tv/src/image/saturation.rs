//! Clipped highlights, which no linear blur explains.

use super::Image;
use super::plane::Plane;
use crate::Real;
use crate::grid::Grid;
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
    let mut values = grid.zeros();
    for k in (0..grid.len()).filter(|&k| in_row[k]) {
        around(k / grid.cols, grid.rows).for_each(|i| values[i * grid.cols + k % grid.cols] = 1.0);
    }
    let count = values.iter().filter(|&&value| value > 0.0).count();
    (count > 0 && 2 * count < grid.len()).then_some(Plane { grid, values })
}

/// `values` faded smoothly to zero where they are `spoilt`, over about `reach` pixels.
pub fn faded(values: &[f32], spoilt: &Plane, reach: usize) -> Vec<f32> {
    let Grid { rows, cols, .. } = spoilt.grid;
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

/// The saturated pixels and those beside them, if there are few, and some stand out more steeply than the rest of the
/// scene could under `kernel`. Deblurring would surround those with rings.
pub fn highlights<T: Real>(image: &Image<T>, kernel: &Kernel, noise: f64) -> Option<Vec<bool>> {
    let grid = Grid::flat(image.rows, image.cols);
    let saturated = saturated(image, 0..grid.len());
    let is_saturated = |k: usize| saturated.get(k) == Some(&true);
    let count = (0..grid.len()).filter(|&k| saturated[k]).count();
    let lone = (0..grid.len())
        .filter(|&k| saturated[k] && !is_saturated(k + 1) && !is_saturated(k + grid.cols))
        .count();
    // Much white is paper or sky, and lone hot pixels are replaced as wild instead.
    if 20 * count >= grid.len() || 4 * lone > 3 * count {
        return None;
    }
    let highlights: Vec<bool> = spoilt(&saturated, grid, 1)?
        .values
        .iter()
        .map(|&value| value > 0.0)
        .collect();
    let steep_steps = |plane: &[T]| {
        let rest = || {
            (0..grid.len())
                .filter(|&k| !highlights[k])
                .map(|k| plane[k].wide())
        };
        let low = rest().fold(f64::MAX, f64::min);
        let top = plane
            .iter()
            .fold(f64::MIN, |top, value| top.max(value.wide()));
        // The blur has dimmed the rest, so it gets twice its range.
        let range = (top - low).min(2.0 * (rest().fold(f64::MIN, f64::max) - low));
        let most = kernel.steepest_step() * range + 6.0 * noise;
        let is_steep = |&k: &usize| {
            let left = (k % grid.cols > 0).then(|| k - 1);
            let mut before = left.into_iter().chain(k.checked_sub(grid.cols));
            before.any(|other| {
                saturated[k] != saturated[other]
                    && (plane[k].wide() - plane[other].wide()).abs() > most
            })
        };
        (0..grid.len()).filter(is_steep).count()
    };
    let steps: usize = image.values.chunks(grid.len()).map(steep_steps).sum();
    (steps >= FEWEST).then_some(highlights)
}
