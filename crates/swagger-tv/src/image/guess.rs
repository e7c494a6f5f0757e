//! The image from which a restoration starts.

use super::Restorer;
use super::fidelity::Fidelity;
use crate::grid::Grid;

/// One plane of the data on the unknown's grid, with gaps filled smoothly.
pub fn first_guess(
    plane: &[f32],
    grid: Grid,
    settings: &Restorer,
    fidelity: &Fidelity,
) -> Vec<f32> {
    let filled = settings.known.map(|known| fill_gaps(plane, known, grid));
    let plane = filled.as_deref().unwrap_or(plane);
    let upscale = settings.upscale.unwrap_or(1);
    // TV is indifferent to how a grey pixel between black and white is split, and the nonconvex terms keep whatever
    // they find. So where sharp edges are expected, the split starts as sharp as the neighbours allow.
    let steepness = if settings.min_length.unwrap_or(1) > 1 {
        2.0 * upscale as f32 / (upscale.max(2) - 1) as f32
    } else {
        1.0
    };
    let place = |fine: usize, origin: usize, len: usize| {
        let fine = fine.saturating_sub(origin).min(upscale * len - 1);
        (
            fine / upscale,
            steepness * (((fine % upscale) as f32 + 0.5) / upscale as f32 - 0.5),
        )
    };
    let at = |i: usize, j: usize| plane[i.min(grid.rows - 1) * grid.cols + j.min(grid.cols - 1)];
    let value = |(i, down): (usize, f32), (j, across): (usize, f32)| {
        let slope = |before: f32, after: f32| {
            let a = at(i, j) - before;
            let b = after - at(i, j);
            a.min(b).max(0.0) + a.max(b).min(0.0)
        };
        at(i, j)
            + down * slope(at(i.saturating_sub(1), j), at(i + 1, j))
            + across * slope(at(i, j.saturating_sub(1)), at(i, j + 1))
    };
    let columns: Vec<_> = (0..fidelity.grid.cols)
        .map(|j| place(j, fidelity.origin[0], grid.cols))
        .collect();
    let rows = (0..fidelity.grid.rows).map(|i| place(i, fidelity.origin[1], grid.rows));
    rows.flat_map(|row| columns.iter().map(move |&column| value(row, column)))
        .collect()
}

/// Gives each unknown pixel the mean of the smallest block around it that holds a known one.
fn fill_gaps(plane: &[f32], known: &[bool], grid: Grid) -> Vec<f32> {
    if !known.contains(&false) {
        return plane.to_vec();
    }
    let coarse = Grid::flat(grid.rows.div_ceil(2), grid.cols.div_ceil(2));
    let parent = |k: usize| k / grid.cols / 2 * coarse.cols + k % grid.cols / 2;
    let mut means = coarse.zeros();
    let mut counts = coarse.zeros();
    for k in (0..grid.len()).filter(|&k| known[k]) {
        counts[parent(k)] += 1.0;
        means[parent(k)] += (plane[k] - means[parent(k)]) / counts[parent(k)];
    }
    let means = fill_gaps(
        &means,
        &counts.iter().map(|&count| count > 0.0).collect::<Vec<_>>(),
        coarse,
    );
    (0..grid.len())
        .map(|k| if known[k] { plane[k] } else { means[parent(k)] })
        .collect()
}
