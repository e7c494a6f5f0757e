//! Filters that are diagonal in the cosine basis of an image or a volume, for any size.

use std::f64::consts::PI;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use swagger_core::internal::vector::vectorised;

use crate::grid::Grid;

/// The lines moved together in a transpose: one cache line of `f32`.
const STRIP: usize = 16;

/// The DCT-II of one length by Makhoul's reordering, two lines to one complex transform.
struct Line {
    plans: [Arc<dyn Fft<f32>>; 2],
    /// `exp(-iπk / 2n)`.
    twiddles: Vec<Complex32>,
}

struct Buffers {
    line: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// Stands in for the partner of an odd line out.
    spare: Vec<f32>,
}

impl Line {
    fn new(len: usize, planner: &mut FftPlanner<f32>) -> Self {
        let twiddle = |k: usize| (-PI * k as f64 / (2 * len) as f64).sin_cos();
        let twiddles = (0..len)
            .map(twiddle)
            .map(|(sin, cos)| Complex32::new(cos as f32, sin as f32))
            .collect();
        Self {
            plans: [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)],
            twiddles,
        }
    }

    fn buffers(&self) -> Buffers {
        let len = self.twiddles.len();
        let scratch = self.plans[0]
            .get_inplace_scratch_len()
            .max(self.plans[1].get_inplace_scratch_len());
        Buffers {
            line: vec![Complex32::ZERO; len],
            scratch: vec![Complex32::ZERO; scratch],
            spare: vec![0.0; len],
        }
    }

    /// Transforms each line of `lines`. The inverse of the forward transform is `2n` times the input.
    fn transform(&self, lines: &mut [f32], inverse: bool, buffers: &mut Buffers) {
        let len = self.twiddles.len();
        for pair in lines.chunks_mut(2 * len) {
            let (a, b) = pair.split_at_mut(len);
            if b.is_empty() {
                buffers.spare.fill(0.0);
            }
            let b = if b.is_empty() { &mut buffers.spare } else { b };
            let line = &mut buffers.line;
            let scratch = &mut buffers.scratch;
            vectorised(
                #[inline(always)]
                || {
                    if inverse {
                        self.inverse(a, b, line, scratch)
                    } else {
                        self.forward(a, b, line, scratch)
                    }
                },
            );
        }
    }

    #[inline(always)]
    fn forward(
        &self,
        a: &mut [f32],
        b: &mut [f32],
        line: &mut [Complex32],
        scratch: &mut [Complex32],
    ) {
        let len = a.len();
        let (front, back) = line.split_at_mut(a.len().div_ceil(2));
        front[front.len() - 1] = Complex32::new(a[len - 1], b[len - 1]);
        for (((even, odd), a), b) in front
            .iter_mut()
            .zip(back.iter_mut().rev())
            .zip(a.as_chunks::<2>().0)
            .zip(b.as_chunks::<2>().0)
        {
            *even = Complex32::new(a[0], b[0]);
            *odd = Complex32::new(a[1], b[1]);
        }
        self.plans[0].process_with_scratch(line, scratch);
        a[0] = 2.0 * line[0].re;
        b[0] = 2.0 * line[0].im;
        let terms = line[1..]
            .iter()
            .zip(line[1..].iter().rev())
            .zip(&self.twiddles[1..]);
        for ((a, b), ((z, mirror), w)) in a[1..].iter_mut().zip(&mut b[1..]).zip(terms) {
            *a = w.re * (z.re + mirror.re) - w.im * (z.im - mirror.im);
            *b = w.re * (z.im + mirror.im) + w.im * (z.re - mirror.re);
        }
    }

    #[inline(always)]
    fn inverse(
        &self,
        a: &mut [f32],
        b: &mut [f32],
        line: &mut [Complex32],
        scratch: &mut [Complex32],
    ) {
        line[0] = Complex32::new(a[0], b[0]);
        let terms = a[1..]
            .iter()
            .zip(&b[1..])
            .zip(a[1..].iter().rev().zip(b[1..].iter().rev()));
        for ((z, w), ((a, b), (a_mirror, b_mirror))) in
            line[1..].iter_mut().zip(&self.twiddles[1..]).zip(terms)
        {
            *z = w.conj() * Complex32::new(a + b_mirror, b - a_mirror);
        }
        self.plans[1].process_with_scratch(line, scratch);
        let len = a.len();
        let (front, back) = line.split_at(a.len().div_ceil(2));
        a[len - 1] = front[front.len() - 1].re;
        b[len - 1] = front[front.len() - 1].im;
        for (((even, odd), a), b) in front
            .iter()
            .zip(back.iter().rev())
            .zip(a.as_chunks_mut::<2>().0)
            .zip(b.as_chunks_mut::<2>().0)
        {
            *a = [even.re, odd.re];
            *b = [even.im, odd.im];
        }
    }
}

pub struct Cosine {
    grid: Grid,
    /// One for each axis.
    along: Vec<Line>,
    transposed: Vec<f32>,
}

impl Cosine {
    pub fn new(grid: Grid) -> Self {
        let mut planner = FftPlanner::new();
        let sides = grid.sides().into_iter().take(grid.axes());
        Self {
            grid,
            along: sides.map(|side| Line::new(side, &mut planner)).collect(),
            transposed: grid.zeros(),
        }
    }

    /// Filters `values`. `scale(j, block)` multiplies the coefficients of horizontal frequency `j` in place, and must
    /// include the factor [`Cosine::normaliser`]. A block is stored by vertical frequency, and then by depth.
    pub fn filter(&mut self, values: &mut [f32], scale: impl Fn(usize, &mut [f32]) + Sync) {
        let (lines, cols) = (self.grid.lines(), self.grid.cols);
        let (across, rest) = self.along.split_first().expect("there are two axes");
        let strips_per_job = |len: usize| (1 << 14) / (STRIP * len) + 1;
        let strips = values
            .par_chunks_mut(STRIP * cols)
            .with_min_len(strips_per_job(cols));
        strips.for_each_init(
            || across.buffers(),
            |buffers, strip| across.transform(strip, false, buffers),
        );
        let strips = self
            .transposed
            .par_chunks_mut(STRIP * lines)
            .enumerate()
            .with_min_len(strips_per_job(lines));
        strips.for_each_init(
            || rest.iter().map(Line::buffers).collect::<Vec<_>>(),
            |buffers, (k, strip)| {
                gather(values, cols, k * STRIP, strip);
                rest[0].transform(strip, false, &mut buffers[0]);
                let mut turned = vec![0.0; (rest.len() - 1) * lines];
                for (j, block) in (k * STRIP..).zip(strip.chunks_mut(lines)) {
                    let Some(deep) = rest.get(1) else {
                        scale(j, block);
                        continue;
                    };
                    transpose(block, self.grid.rows, &mut turned);
                    deep.transform(&mut turned, false, &mut buffers[1]);
                    scale(j, &mut turned);
                    deep.transform(&mut turned, true, &mut buffers[1]);
                    transpose(&turned, self.grid.planes, block);
                }
                rest[0].transform(strip, true, &mut buffers[0]);
            },
        );
        values
            .par_chunks_mut(STRIP * cols)
            .enumerate()
            .with_min_len(strips_per_job(cols))
            .for_each_init(
                || across.buffers(),
                |buffers, (k, strip)| {
                    gather(&self.transposed, lines, k * STRIP, strip);
                    across.transform(strip, true, buffers);
                },
            );
    }

    /// The coefficients of `values`, block after block. `values` is lost.
    pub fn coefficients(&mut self, values: &mut [f32]) -> Vec<f32> {
        let mut all = self.grid.zeros();
        let blocks: Vec<_> = all.chunks_mut(self.grid.lines()).map(Mutex::new).collect();
        self.filter(values, |j, block| {
            let mut out = blocks[j].lock().unwrap_or_else(PoisonError::into_inner);
            out.copy_from_slice(block);
        });
        drop(blocks);
        all
    }

    pub fn normaliser(&self) -> f32 {
        1.0 / (self.grid.len() << self.grid.axes()) as f32
    }
}

fn transpose(source: &[f32], width: usize, out: &mut [f32]) {
    for (k, strip) in out.chunks_mut(STRIP * source.len() / width).enumerate() {
        gather(source, width, k * STRIP, strip);
    }
}

/// Copies the columns of `source` from `first` on into the lines of `strip`, a square block at a time.
fn gather(source: &[f32], width: usize, first: usize, strip: &mut [f32]) {
    let height = source.len() / width;
    let count = strip.len() / height;
    let mut block = [[0.0; STRIP]; STRIP];
    for top in (0..height).step_by(STRIP) {
        if count == STRIP && top + STRIP <= height {
            for r in 0..STRIP {
                block[r].copy_from_slice(&source[(top + r) * width + first..][..STRIP]);
            }
            for c in 0..STRIP {
                strip[c * height + top..][..STRIP]
                    .copy_from_slice(&block.each_ref().map(|row| row[c]));
            }
        } else {
            for i in top..height.min(top + STRIP) {
                (0..count).for_each(|c| strip[c * height + i] = source[i * width + first + c]);
            }
        }
    }
}
