//! What kind of edges an image has.

use super::Grid;

/// Smooths with `[1, 2, 1] / 4` along both axes. The filter is its own adjoint.
pub fn smooth(plane: &mut [f32], grid: Grid) {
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

/// Calls `visit` with the differences across and down of each row, from a pixel to the next.
fn for_each_row(x: &[f32], grid: Grid, mut visit: impl FnMut(usize, &[f32], &[f32])) {
    let mut across = vec![0.0; grid.cols];
    let mut down = vec![0.0; grid.cols];
    for i in 0..grid.rows {
        grid.differences(x, i, &mut across, &mut down);
        visit(i, &across, &down);
    }
}

/// The share of the edges above `height` that have a grey pixel, weighted by their heights.
pub fn grey_share(x: &[Vec<f32>], grid: Grid, height: f32) -> f64 {
    let mut grey = 0.0;
    let mut all = 0.0;
    for x in x {
        for (stride, len) in [(1, grid.cols), (grid.cols, grid.rows)] {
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
        for_each_row(x, grid, |i, across, down| {
            for ((value, across), down) in values[i * grid.cols..].iter().zip(across).zip(down) {
                let weight = f64::from(across.hypot(*down) > height);
                sum += weight * f64::from(value * value);
                count += weight;
            }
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
        for_each_row(&plane, grid, |_, across, down| {
            for (a, d) in across.iter().zip(down) {
                let energy = f64::from(a * a + d * d);
                all += energy;
                upright += energy * f64::from(a.abs().min(d.abs()) < 0.035 * a.abs().max(d.abs()));
            }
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
        for_each_row(x, grid, |i, across, down| {
            for j in 0..grid.cols {
                add(j, grid.cols, across[j]);
                add(i, grid.rows, down[j]);
            }
        });
    }
    let [(inner, inner_count), (rim, count)] = sums;
    (rim / count) / (inner / inner_count + 1e-3)
}
