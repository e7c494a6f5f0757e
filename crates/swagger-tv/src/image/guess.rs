//! The image from which a restoration starts.

use super::misfit::Misfit;
use super::task::Camera;
use crate::grid::Grid;

/// Channel `c` of the data on the result's `fine` grid, with gaps filled smoothly.
pub fn first_guess(
    misfit: &Misfit,
    c: usize,
    camera: &Camera,
    fine: Grid,
    is_sharp: bool,
) -> Vec<f32> {
    let (grid, upscale) = (camera.frame, camera.upscale);
    let known: Vec<bool> = (0..grid.len()).map(|k| misfit.counts(k)).collect();
    let plane = fill_gaps(&misfit.data[c], &known, grid);
    if upscale == 1 {
        return plane;
    }
    // TV is indifferent to how a grey pixel between black and white is split, and the nonconvex terms keep whatever
    // they find. So where sharp edges are expected, the split starts as sharp as the neighbours allow.
    let steepness = if is_sharp {
        2.0 * upscale as f32 / (upscale - 1) as f32
    } else {
        1.0
    };
    let place = |fine: usize| {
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
    let columns: Vec<_> = (0..fine.cols).map(place).collect();
    let mut guess = fine.zeros();
    fine.sum_lines(&mut guess, 1, |i, line| {
        for (out, &column) in line.iter_mut().zip(&columns) {
            *out = value(place(i), column);
        }
        []
    });
    guess
}

/// `values` on the `inner` grid, put at `origin` in the `outer` one. Their edges are repeated to fill it.
pub fn extended(values: Vec<f32>, inner: Grid, outer: Grid, origin: [usize; 3]) -> Vec<f32> {
    if inner.len() == outer.len() {
        return values;
    }
    let nearest =
        |at: usize, axis: usize| at.saturating_sub(origin[axis]).min(inner.sides()[axis] - 1);
    let mut extended = outer.zeros();
    outer.sum_lines(&mut extended, 1, |i, line| {
        let first = inner.index([0, nearest(i % outer.rows, 1), nearest(i / outer.rows, 2)]);
        for (j, out) in line.iter_mut().enumerate() {
            *out = values[first + nearest(j, 0)];
        }
        []
    });
    extended
}

/// Gives each unknown pixel the mean of the smallest block around it that holds a known one.
fn fill_gaps(plane: &[f32], known: &[bool], grid: Grid) -> Vec<f32> {
    if !known.contains(&false) {
        return plane.to_vec();
    }
    let coarse = grid.resized(|_, side| side.div_ceil(2));
    let parent = |k: usize| coarse.index(grid.position(k).map(|at| at / 2));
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
