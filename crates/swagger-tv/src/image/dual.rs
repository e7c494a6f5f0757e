//! Plain TV denoising by accelerated projected gradients on the dual, which needs no transform.
//!
//! A row's step needs only the rows beside it. So many iterations run down the image together, each one row behind the
//! last, on rows that are still in the cache. A thread repeats the rows next to its strip, and never waits for another.

use rayon::prelude::*;
use swagger_core::internal::vector::{sum_pairs, widely_vectorised};
use swagger_solvers::internal::Watch;

use super::Grid;
use super::prior::{Prior, Thresholds};
use crate::Status;

/// The iterations that run together, between tests of the duality gap.
const WAVE: usize = 20;
/// One over the largest eigenvalue of `DᵀD`.
const STEP: f32 = 0.125;

/// A row of the dual holds the point and then its extrapolation, each with both directions of every channel.
struct Dual<'a> {
    grid: Grid,
    y: &'a [Vec<f32>],
    prior: &'a Prior,
    watch: Watch<'a>,
}

/// Minimises `½‖x - y‖² + tv · TV(x)` until the duality gap is `tolerance` times the objective.
pub fn denoise(
    grid: Grid,
    y: &[Vec<f32>],
    prior: &Prior,
    thresholds: &mut Thresholds,
    (tolerance, max_iterations): (f64, usize),
    watch: Watch,
) -> (Vec<Vec<f32>>, usize, Status) {
    let dual = Dual {
        grid,
        y,
        prior,
        watch,
    };
    let mut values = vec![0.0f32; dual.row_len() * grid.rows];
    let mut x = y.to_vec();
    let mut iterations = 0;
    loop {
        let count = (max_iterations - iterations).clamp(1, WAVE);
        let momentum = |done: usize| done as f32 / (done + 4) as f32;
        let momenta: Vec<f32> = (iterations..iterations + count).map(momentum).collect();
        dual.advance(&mut values, &momenta);
        iterations += count;
        dual.primal(&values, &mut x);
        let variation = thresholds.value(prior, &x);
        let paid = total(&x, y, |x, y| x * (y - x));
        let objective = variation + total(&x, y, |x, y| 0.5 * (x - y) * (x - y));
        let gap = (variation - paid) / objective.max(f64::MIN_POSITIVE);
        let stopped = watch.report(iterations, (tolerance / gap).sqrt(), None);
        let limited = (iterations >= max_iterations).then_some(Status::IterationLimit);
        if let Some(status) = (gap <= tolerance)
            .then_some(Status::Converged)
            .or(stopped)
            .or(limited)
        {
            return (x, iterations, status);
        }
    }
}

fn total(x: &[Vec<f32>], y: &[Vec<f32>], term: impl Fn(f64, f64) -> f64) -> f64 {
    x.iter().zip(y).map(|(x, y)| sum_pairs(x, y, &term)).sum()
}

impl Dual<'_> {
    fn row_len(&self) -> usize {
        4 * self.y.len() * self.grid.cols
    }

    /// The image that belongs to the point in `values`.
    fn primal(&self, values: &[f32], x: &mut [Vec<f32>]) {
        let row = |i: usize| &values[i * self.row_len()..];
        for (c, x) in x.iter_mut().enumerate() {
            self.grid.sum_rows(x, 1, |i, out| {
                widely_vectorised(
                    #[inline(always)]
                    || self.primal_row(c, i, row(i), i.checked_sub(1).map(row), out),
                );
                []
            });
        }
    }

    /// Row `i` of `y - Dᵀp` in channel `c`, from that row of `p` and the one above.
    #[inline(always)]
    fn primal_row(&self, c: usize, i: usize, p: &[f32], above: Option<&[f32]>, out: &mut [f32]) {
        let cols = self.grid.cols;
        let y = &self.y[c][i * cols..][..cols];
        let (across, down) = p[2 * c * cols..][..2 * cols].split_at(cols);
        let (share, above) = above.map_or((0.0, down), |p| (1.0, &p[(2 * c + 1) * cols..][..cols]));
        out[0] = y[0] + across[0] + (down[0] - share * above[0]);
        let horizontal = across[1..].iter().zip(across);
        let vertical = down[1..].iter().zip(&above[1..]);
        let pixels = out[1..].iter_mut().zip(&y[1..]);
        for (((out, y), (right, left)), (down, up)) in pixels.zip(horizontal).zip(vertical) {
            *out = y + (right - left) + (down - share * up);
        }
    }

    /// One iteration for each of the `momenta`. The result does not depend on the strips.
    fn advance(&self, values: &mut [f32], momenta: &[f32]) {
        let (rows, row_len) = (self.grid.rows, self.row_len());
        let least = self.grid.rows_per_job().max(3 * WAVE);
        let height = rows.div_ceil((rows / least).clamp(1, rayon::current_num_threads()));
        // A false edge spoils one more row in each iteration.
        let reach = momenta.len();
        let copy = |from: usize, to: usize| {
            values[from.min(rows) * row_len..to.min(rows) * row_len].to_vec()
        };
        let margins = |top: usize| {
            (
                copy(top.saturating_sub(reach), top),
                copy(top + height, top + height + reach),
            )
        };
        let margins: Vec<_> = (0..rows).step_by(height).map(margins).collect();
        let strips = values
            .par_chunks_mut(height * row_len)
            .zip(margins)
            .enumerate();
        strips.for_each(|(k, (own, (mut above, mut below)))| {
            let first = k * height - above.len() / row_len;
            let parts = [&mut above[..], own, &mut below[..]];
            let mut strip: Vec<&mut [f32]> = parts
                .into_iter()
                .flat_map(|part| part.chunks_mut(row_len))
                .collect();
            self.advance_strip(&mut strip, first, momenta);
        });
    }

    /// `strip` holds the rows from `first` on.
    fn advance_strip(&self, strip: &mut [&mut [f32]], first: usize, momenta: &[f32]) {
        let width = self.y.len() * self.grid.cols;
        // For each iteration, the extrapolated image on the row that it steps next.
        let mut current = vec![vec![0.0; width]; momenta.len()];
        let mut below = vec![0.0; width];
        let mut scratch = vec![0.0; 2 * self.grid.cols];
        for front in 0..strip.len() + momenta.len() {
            // The point is feasible wherever the wave stops.
            if front % 64 == 63 && self.watch.poll().is_some() {
                return;
            }
            for (lag, (x, &momentum)) in current.iter_mut().zip(momenta).enumerate() {
                let Some(next) = front.checked_sub(lag).filter(|&next| next <= strip.len()) else {
                    continue;
                };
                if next < strip.len() {
                    let ahead = |i: usize| &strip[i][2 * width..];
                    self.image_row(
                        first + next,
                        ahead(next),
                        next.checked_sub(1).map(ahead),
                        &mut below,
                    );
                } else {
                    below.copy_from_slice(x);
                }
                if next > 0 {
                    self.step((x, &below), momentum, strip[next - 1], &mut scratch);
                }
                std::mem::swap(x, &mut below);
            }
        }
    }

    /// [`Self::primal_row`] in every channel.
    fn image_row(&self, i: usize, p: &[f32], above: Option<&[f32]>, out: &mut [f32]) {
        widely_vectorised(
            #[inline(always)]
            || {
                for (c, out) in out.chunks_mut(self.grid.cols).enumerate() {
                    self.primal_row(c, i, p, above, out);
                }
            },
        );
    }

    /// One projected and extrapolated step on `row`, from that row of the image and the one below.
    fn step(&self, x: (&[f32], &[f32]), momentum: f32, row: &mut [f32], scratch: &mut [f32]) {
        let (point, ahead) = row.split_at_mut(row.len() / 2);
        widely_vectorised(
            #[inline(always)]
            || match self.y.len() {
                1 if self.prior.isotropic => step_grey(x, (self.prior.tv, momentum), point, ahead),
                _ => step(x, self.prior, momentum, point, ahead, scratch),
            },
        );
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

/// `lengths` is scratch, for both directions of one channel.
#[inline(always)]
fn step(
    (row, below): (&[f32], &[f32]),
    prior: &Prior,
    momentum: f32,
    point: &mut [f32],
    ahead: &mut [f32],
    lengths: &mut [f32],
) {
    let cols = lengths.len() / 2;
    lengths.fill(0.0);
    for ((row, below), ahead) in row
        .chunks(cols)
        .zip(below.chunks(cols))
        .zip(ahead.chunks_mut(2 * cols))
    {
        let parts = ahead.chunks_mut(cols).zip(lengths.chunks_mut(cols));
        for ((ahead, lengths), neighbours) in parts.zip([&row[1..], below]) {
            for ((ahead, length), (next, this)) in ahead
                .iter_mut()
                .zip(lengths)
                .zip(neighbours.iter().zip(row))
            {
                *ahead += STEP * (next - this);
                *length += *ahead * *ahead;
            }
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
    (row, below): (&[f32], &[f32]),
    (tv, momentum): (f32, f32),
    point: &mut [f32],
    ahead: &mut [f32],
) {
    let cols = row.len();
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
