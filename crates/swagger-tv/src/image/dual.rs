//! Plain TV denoising by accelerated projected gradients on the dual, which needs no transform.

use swagger_core::internal::vector::{sum_pairs, vectorised};
use swagger_solvers::internal::Watch;

use super::prior::{Prior, Thresholds};
use super::{Grid, add_adjoint};
use crate::Status;

const CHECK_EVERY: usize = 20;
/// One over the largest eigenvalue of `DᵀD`.
const STEP: f32 = 0.125;

/// Minimises `½‖x - y‖² + tv · TV(x)` until the duality gap is `tolerance` times the objective.
pub fn denoise(
    grid: Grid,
    y: &[Vec<f32>],
    prior: &Prior,
    thresholds: &mut Thresholds,
    limits: (f64, usize),
    watch: Watch,
) -> (Vec<Vec<f32>>, usize, Status) {
    let cols = grid.cols;
    let half = 2 * y.len() * grid.cols;
    let (tolerance, max_iterations) = limits;
    // Row by row: the dual point and then its extrapolation, each with both directions of every channel.
    let mut dual = vec![0.0f32; 2 * half * grid.rows];
    let mut x = y.to_vec();
    let primal_of = |dual: &[f32], start: usize, x: &mut [Vec<f32>]| {
        for (c, (x, y)) in x.iter_mut().zip(y).enumerate() {
            let line =
                |i: usize, part: usize| &dual[2 * half * i + start + 2 * c * cols + part..][..cols];
            grid.sum_rows(x, 1, |i, out| {
                vectorised(
                    #[inline(always)]
                    || {
                        out.copy_from_slice(&y[i * cols..][..cols]);
                        add_adjoint(
                            out,
                            -1.0,
                            line(i, 0),
                            line(i, cols),
                            (i > 0).then(|| line(i - 1, cols)),
                        );
                    },
                );
                []
            });
        }
    };
    let mut iterations = 0;
    loop {
        iterations += 1;
        let momentum = (iterations as f32 - 1.0) / (iterations as f32 + 3.0);
        grid.sum_rows(&mut dual, 4 * y.len(), |i, row| {
            let (point, ahead) = row.split_at_mut(half);
            vectorised(
                #[inline(always)]
                || match &x[..] {
                    [grey] if prior.isotropic => {
                        step_grey(grid, grey, i, (prior.tv, momentum), point, ahead)
                    }
                    _ => step(grid, &x, i, prior, momentum, point, ahead),
                },
            );
            []
        });
        let stopped = watch
            .poll()
            .or((iterations >= max_iterations).then_some(Status::IterationLimit));
        if iterations.is_multiple_of(CHECK_EVERY) || stopped.is_some() {
            primal_of(&dual, 0, &mut x);
            let total = |term: fn(f64, f64) -> f64| {
                x.iter()
                    .zip(y)
                    .map(|(x, y)| sum_pairs(x, y, term))
                    .sum::<f64>()
            };
            let variation = thresholds.value(prior, &x);
            let paid = total(|x, y| x * (y - x));
            let gap = (variation - paid)
                / (variation + total(|x, y| 0.5 * (x - y) * (x - y))).max(f64::MIN_POSITIVE);
            watch.report(iterations, (tolerance / gap).sqrt(), None);
            if let Some(status) = (gap <= tolerance).then_some(Status::Converged).or(stopped) {
                return (x, iterations, status);
            }
        }
        primal_of(&dual, half, &mut x);
    }
}

/// The factor that brings a vector of this squared length within `radius`.
#[inline(always)]
fn confine(square: f32, radius: f32) -> f32 {
    if square > radius * radius {
        radius / square.sqrt()
    } else {
        1.0
    }
}

/// One projected and extrapolated step on row `i`.
#[inline(always)]
fn step(
    grid: Grid,
    x: &[Vec<f32>],
    i: usize,
    prior: &Prior,
    momentum: f32,
    point: &mut [f32],
    ahead: &mut [f32],
) {
    let cols = grid.cols;
    let mut buffer = vec![0.0; 4 * grid.cols];
    let (gradient, lengths) = buffer.split_at_mut(2 * cols);
    for (x, ahead) in x.iter().zip(ahead.chunks_mut(2 * cols)) {
        let (across, down) = gradient.split_at_mut(cols);
        grid.differences(x, i, across, down);
        for ((ahead, gradient), length) in ahead.iter_mut().zip(&*gradient).zip(&mut *lengths) {
            *ahead += STEP * gradient;
            *length += *ahead * *ahead;
        }
    }
    if prior.isotropic {
        let (across, down) = lengths.split_at_mut(cols);
        for (a, d) in across.iter_mut().zip(down) {
            [*a, *d] = [confine(*a + *d, prior.tv); 2];
        }
    } else {
        for length in lengths.iter_mut() {
            *length = confine(*length, prior.tv);
        }
    }
    for (point, ahead) in point.chunks_mut(2 * cols).zip(ahead.chunks_mut(2 * cols)) {
        for ((point, ahead), factor) in point.iter_mut().zip(ahead).zip(&*lengths) {
            let next = factor * *ahead;
            (*point, *ahead) = (next, next + momentum * (next - *point));
        }
    }
}

/// [`step`] for one isotropic channel, in a single pass.
#[inline(always)]
fn step_grey(
    grid: Grid,
    x: &[f32],
    i: usize,
    (tv, momentum): (f32, f32),
    point: &mut [f32],
    ahead: &mut [f32],
) {
    let cols = grid.cols;
    let row = &x[i * cols..][..cols];
    let below = &x[(i + 1).min(grid.rows - 1) * cols..][..cols];
    let (point_across, point_down) = point.split_at_mut(cols);
    let (ahead_across, ahead_down) = ahead.split_at_mut(cols);
    let point_down = &mut point_down[..cols];
    let ahead_down = &mut ahead_down[..cols];
    for (columns, right) in [(0..cols - 1, &row[1..]), (cols - 1..cols, &row[cols - 1..])] {
        let points = point_across[columns.clone()]
            .iter_mut()
            .zip(&mut point_down[columns.clone()]);
        let aheads = ahead_across[columns.clone()]
            .iter_mut()
            .zip(&mut ahead_down[columns.clone()]);
        for ((point, ahead), ((this, right), below)) in points
            .zip(aheads)
            .zip(row[columns.clone()].iter().zip(right).zip(&below[columns]))
        {
            let a = *ahead.0 + STEP * (right - this);
            let d = *ahead.1 + STEP * (below - this);
            let factor = confine(a * a + d * d, tv);
            let a = factor * a;
            let d = factor * d;
            (*ahead.0, *ahead.1) = (a + momentum * (a - *point.0), d + momentum * (d - *point.1));
            (*point.0, *point.1) = (a, d);
        }
    }
}
