//! What kind of edges an image has.

use crate::grid::Grid;

/// Smooths with `[1, 2, 1] / 4` along every axis. The filter is its own adjoint.
pub fn smooth(values: &mut [f32], grid: Grid) {
    let pixels = grid.rows * grid.cols;
    for plane in values.chunks_mut(pixels) {
        smooth_plane(plane, grid);
    }
    if grid.planes == 1 {
        return;
    }
    let mut before = values[..pixels].to_vec();
    for k in 0..grid.len() {
        let after = values.get(k + pixels).copied().unwrap_or(values[k]);
        let before = std::mem::replace(&mut before[k % pixels], values[k]);
        values[k] = (before + 2.0 * values[k] + after) / 4.0;
    }
}

fn smooth_plane(plane: &mut [f32], grid: Grid) {
    let cols = grid.cols;
    let mut line = vec![0.0; cols + 2];
    let mut above = plane[..cols].to_vec();
    for i in 0..grid.rows {
        let row = &plane[i * cols..][..cols];
        let below = &plane[(i + 1).min(grid.rows - 1) * cols..][..cols];
        for (((sum, above), own), below) in line[1..].iter_mut().zip(&above).zip(row).zip(below) {
            *sum = above + 2.0 * own + below;
        }
        above.copy_from_slice(row);
        line[0] = line[1];
        line[cols + 1] = line[cols];
        for (out, sums) in plane[i * cols..].iter_mut().zip(line.windows(3)) {
            *out = (sums[0] + 2.0 * sums[1] + sums[2]) / 16.0;
        }
    }
}

/// Calls `visit` with the index of each pixel and its differences along the three axes.
fn for_each_gradient(x: &[f32], grid: Grid, mut visit: impl FnMut(usize, [f32; 3])) {
    let cols = grid.cols;
    let mut line = vec![0.0; 3 * cols];
    for i in 0..grid.lines() {
        grid.gradient(x, i, &mut line[..grid.axes() * cols]);
        for j in 0..cols {
            visit(i * cols + j, [line[j], line[cols + j], line[2 * cols + j]]);
        }
    }
}

fn squared_length([a, b, c]: [f32; 3]) -> f32 {
    a * a + b * b + c * c
}

/// The share of the edges above `height` that have a grey pixel, weighted by their heights.
pub fn grey_share(x: &[Vec<f32>], grid: Grid, height: f32) -> f64 {
    let mut grey = 0.0;
    let mut all = 0.0;
    for x in x {
        for (stride, len) in grid
            .strides()
            .into_iter()
            .zip(grid.sides())
            .take(grid.axes())
        {
            for k in
                (0..grid.len()).filter(|k| (1..len.saturating_sub(2)).contains(&(k / stride % len)))
            {
                let [before, own, after] =
                    [k - stride, k, k + stride].map(|at| x[at + stride] - x[at]);
                if own.abs() > height && own.abs() >= before.abs() && own.abs() > after.abs() {
                    all += f64::from(own.abs());
                    grey += f64::from(own.abs()) * f64::from((before / own).max(after / own) > 0.1);
                }
            }
        }
    }
    grey / (all + f64::MIN_POSITIVE)
}

/// The mean square of `values` on the edges of `x` that are above `height`.
pub fn power_on_edges(values: &[Vec<f32>], x: &[Vec<f32>], grid: Grid, height: f32) -> f64 {
    let mut sum = 0.0;
    let mut count = 0.0;
    for (values, x) in values.iter().zip(x) {
        for_each_gradient(x, grid, |k, gradient| {
            let weight = f64::from(squared_length(gradient) > height * height);
            sum += weight * f64::from(values[k] * values[k]);
            count += weight;
        });
    }
    sum / f64::max(count, 1.0)
}

/// The share of the gradient's energy that points along an axis, to within about two degrees.
pub fn upright_share(data: &[Vec<f32>], grid: Grid) -> f64 {
    let mut upright = 0.0;
    let mut all = 0.0;
    for plane in data {
        let mut plane = plane.clone();
        (0..3).for_each(|_| smooth(&mut plane, grid));
        for_each_gradient(&plane, grid, |_, gradient| {
            let energy = squared_length(gradient);
            let [a, b, c] = gradient.map(|part| part * part);
            let largest = a.max(b).max(c);
            all += f64::from(energy);
            upright += f64::from(energy * f32::from(energy - largest < 0.035 * 0.035 * largest));
        });
    }
    upright / (all + f64::MIN_POSITIVE)
}

/// How much steeper `x` is toward the frame, within `depth` pixels of it, than it is elsewhere. A blur that met black
/// beyond the frame makes it much steeper.
pub fn rim_excess(x: &[Vec<f32>], grid: Grid, depth: usize) -> f64 {
    let mut sums = [(0.0, 0.0); 2];
    let mut add = |at: usize, len: usize, difference: f32| {
        if len > 4 * depth && at + 1 < len {
            let (sum, count) = &mut sums[usize::from(at.min(len - 2 - at) < depth)];
            *sum += f64::from(difference.abs());
            *count += 1.0;
        }
    };
    for x in x {
        for_each_gradient(x, grid, |k, gradient| {
            for (axis, at) in grid.position(k).into_iter().enumerate() {
                add(at, grid.sides()[axis], gradient[axis]);
            }
        });
    }
    let [(inner, inner_count), (rim, count)] = sums;
    (rim / count) / (inner / inner_count + 1e-3)
}
