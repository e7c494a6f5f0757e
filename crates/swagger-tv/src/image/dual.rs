//! Plain TV denoising by accelerated projected gradients on the dual, which needs no transform.

use swagger_core::internal::vector::{sum_pairs, vectorised};
use swagger_solvers::internal::Watch;

use super::prior::{Prior, Thresholds};
use super::{Grid, add_adjoint};
use crate::Status;

const CHECK_EVERY: usize = 20;

/// Minimises `½‖x - y‖² + tv · TV(x)` until the duality gap is `tolerance` times the objective.
pub fn denoise(
    grid: Grid,
    y: &[Vec<f32>],
    prior: &Prior,
    thresholds: &mut Thresholds,
    limits: (f64, usize),
    watch: Watch,
) -> (Vec<Vec<f32>>, usize, Status) {
    let (cols, half, (tolerance, max_iterations)) = (grid.cols, 2 * y.len() * grid.cols, limits);
    // Row by row: the dual point and then its extrapolation, each with both directions of every channel.
    let (mut dual, mut x) = (vec![0.0f32; 2 * half * grid.rows], y.to_vec());
    let primal_of = |dual: &[f32], start: usize, x: &mut [Vec<f32>]| {
        for (c, (x, y)) in x.iter_mut().zip(y).enumerate() {
            let line = |i: usize, part: usize| &dual[2 * half * i + start + 2 * c * cols + part..][..cols];
            grid.sum_rows(x, 1, |i, out| {
                vectorised(
                    #[inline(always)]
                    || {
                        out.copy_from_slice(&y[i * cols..][..cols]);
                        add_adjoint(out, -1.0, line(i, 0), line(i, cols), (i > 0).then(|| line(i - 1, cols)));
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
            let (mut buffer, (point, ahead)) = (vec![0.0; 4 * cols], row.split_at_mut(half));
            let (gradient, lengths) = buffer.split_at_mut(2 * cols);
            vectorised(
                #[inline(always)]
                || {
                    for (x, ahead) in x.iter().zip(ahead.chunks_mut(2 * cols)) {
                        let (across, down) = gradient.split_at_mut(cols);
                        grid.differences(x, i, across, down);
                        for ((ahead, gradient), length) in ahead.iter_mut().zip(&*gradient).zip(&mut *lengths) {
                            *ahead += 0.125 * gradient;
                            *length += *ahead * *ahead;
                        }
                    }
                    let factor =
                        |square: f32| if square > prior.tv * prior.tv { prior.tv / square.sqrt() } else { 1.0 };
                    if prior.isotropic {
                        let (across, down) = lengths.split_at_mut(cols);
                        across.iter_mut().zip(down).for_each(|(a, d)| [*a, *d] = [factor(*a + *d); 2]);
                    } else {
                        lengths.iter_mut().for_each(|length| *length = factor(*length));
                    }
                    for (point, ahead) in point.chunks_mut(2 * cols).zip(ahead.chunks_mut(2 * cols)) {
                        for ((point, ahead), factor) in point.iter_mut().zip(ahead).zip(&*lengths) {
                            let next = factor * *ahead;
                            (*point, *ahead) = (next, next + momentum * (next - *point));
                        }
                    }
                },
            );
            []
        });
        let stopped = watch.poll().or((iterations >= max_iterations).then_some(Status::IterationLimit));
        if iterations.is_multiple_of(CHECK_EVERY) || stopped.is_some() {
            primal_of(&dual, 0, &mut x);
            let total = |term: fn(f64, f64) -> f64| x.iter().zip(y).map(|(x, y)| sum_pairs(x, y, term)).sum::<f64>();
            let (variation, paid) = (thresholds.value(prior, &x), total(|x, y| x * (y - x)));
            let gap = (variation - paid) / (variation + total(|x, y| 0.5 * (x - y) * (x - y))).max(f64::MIN_POSITIVE);
            watch.report(iterations, (tolerance / gap).sqrt(), None);
            if let Some(status) = (gap <= tolerance).then_some(Status::Converged).or(stopped) {
                return (x, iterations, status);
            }
        }
        primal_of(&dual, half, &mut x);
    }
}
