//! The grid of an image or a volume, and the finite differences on it.
//!
//! Values are stored line by line, where a line is one row of one plane. Axis 0 runs along a line, axis 1 down the
//! rows, and axis 2 through the planes.

use rayon::prelude::*;

/// The shape and the spacing of one channel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grid {
    pub planes: usize,
    pub rows: usize,
    pub cols: usize,
    /// The factor on the differences along each axis: the finest spacing over that axis's own.
    pub scales: [f32; 3],
}

impl Grid {
    pub fn flat(rows: usize, cols: usize) -> Self {
        Self::volume(1, rows, cols)
    }

    pub fn volume(planes: usize, rows: usize, cols: usize) -> Self {
        Self {
            planes,
            rows,
            cols,
            scales: [1.0; 3],
        }
    }

    /// A grid of the same spacing, whose side along each axis is `side(axis, present side)`.
    pub fn resized(self, side: impl Fn(usize, usize) -> usize) -> Self {
        Self {
            cols: side(0, self.cols),
            rows: side(1, self.rows),
            planes: side(2, self.planes),
            ..self
        }
    }

    /// The number of axes that have differences.
    pub fn axes(self) -> usize {
        if self.planes > 1 { 3 } else { 2 }
    }

    pub fn sides(self) -> [usize; 3] {
        [self.cols, self.rows, self.planes]
    }

    pub fn strides(self) -> [usize; 3] {
        [1, self.cols, self.rows * self.cols]
    }

    pub fn lines(self) -> usize {
        self.planes * self.rows
    }

    pub fn len(self) -> usize {
        self.lines() * self.cols
    }

    pub fn zeros(self) -> Vec<f32> {
        vec![0.0; self.len()]
    }

    /// The position of value `k` along each axis.
    pub fn position(self, k: usize) -> [usize; 3] {
        let line = k / self.cols;
        [k % self.cols, line % self.rows, line / self.rows]
    }

    /// The inverse of [`Grid::position`].
    pub fn index(self, [col, row, plane]: [usize; 3]) -> usize {
        (plane * self.rows + row) * self.cols + col
    }

    /// Where each line of a `part` begins in this grid, if its first value lies at `corner`.
    pub fn starts_of(self, part: Self, corner: [usize; 3]) -> impl Iterator<Item = usize> {
        (0..part.lines()).map(move |i| {
            let [col, row, plane] = corner;
            self.index([col, row + i % part.rows, plane + i / part.rows])
        })
    }

    /// The fewest lines worth a job of their own.
    pub fn lines_per_job(self) -> usize {
        (1 << 15) / self.cols + 1
    }

    /// Calls `work(i, line)` on each line of `values`, which holds `width` values for every pixel, and adds up the
    /// results in order, so that threads do not change the sum.
    pub fn sum_lines<V: Send, const N: usize>(
        self,
        values: &mut [V],
        width: usize,
        work: impl Fn(usize, &mut [V]) -> [f64; N] + Sync,
    ) -> [f64; N] {
        let add = |a: [f64; N], b: [f64; N]| std::array::from_fn(|k| a[k] + b[k]);
        let line_len = width * self.cols;
        let lines = self.lines_per_job();
        let job = |(job, block): (usize, &mut [V])| {
            (job * lines..)
                .zip(block.chunks_mut(line_len))
                .map(|(i, line)| work(i, line))
                .fold([0.0; N], add)
        };
        values
            .par_chunks_mut(lines * line_len)
            .enumerate()
            .map(job)
            .collect::<Vec<_>>()
            .into_iter()
            .fold([0.0; N], add)
    }

    /// [`Grid::sum_lines`] for work that writes nothing.
    pub fn sum(self, work: impl Fn(usize) -> f64 + Sync) -> f64 {
        self.sum_lines(&mut vec![(); self.len()], 1, |i, _| [work(i)])[0]
    }

    /// The lines before and after line `i` along axis 1 or 2, where there are any.
    #[inline(always)]
    pub fn neighbours(self, i: usize, axis: usize) -> [Option<usize>; 2] {
        let (at, side, stride) = match axis {
            1 => (i % self.rows, self.rows, 1),
            _ => (i / self.rows, self.planes, self.rows),
        };
        [
            (at > 0).then(|| i - stride),
            (at + 1 < side).then_some(i + stride),
        ]
    }

    /// Line `i` of the forward differences of `x` along `axis`, which are zero at the far edge.
    #[inline(always)]
    pub fn difference(self, x: &[f32], i: usize, axis: usize, out: &mut [f32]) {
        let line = |i: usize| &x[i * self.cols..][..self.cols];
        let next = match axis {
            0 => &line(i)[1..],
            _ => line(self.neighbours(i, axis)[1].unwrap_or(i)),
        };
        out[self.cols - 1] = 0.0;
        let scale = self.scales[axis];
        for ((out, next), this) in out.iter_mut().zip(next).zip(line(i)) {
            *out = scale * (next - this);
        }
    }

    /// Line `i` of `Dx`: the differences along one axis after the other.
    #[inline(always)]
    pub fn gradient(self, x: &[f32], i: usize, out: &mut [f32]) {
        for (axis, out) in out.chunks_mut(self.cols).enumerate() {
            self.difference(x, i, axis, out);
        }
    }

    /// `out += factor · Dᵀp` on line `i`. `p` gives any line, laid out as [`Grid::gradient`] writes it.
    #[inline(always)]
    pub fn add_adjoint<'a>(
        self,
        out: &mut [f32],
        factor: f32,
        i: usize,
        p: impl Fn(usize) -> &'a [f32],
    ) {
        for axis in 0..self.axes() {
            let part = |i: usize| &p(i)[axis * self.cols..][..self.cols];
            let scale = factor * self.scales[axis];
            for (out, own) in out.iter_mut().zip(part(i)) {
                *out -= scale * own;
            }
            let (out, before) = match axis {
                0 => (&mut out[1..], Some(i)),
                _ => (&mut *out, self.neighbours(i, axis)[0]),
            };
            for (out, before) in out.iter_mut().zip(before.map_or(&[][..], part)) {
                *out += scale * before;
            }
        }
    }

    /// `out += factor · DᵀD x` on line `i`.
    #[inline(always)]
    pub fn add_roughness(self, out: &mut [f32], factor: f32, i: usize, x: &[f32]) {
        let line = |i: usize| &x[i * self.cols..][..self.cols];
        let own = line(i);
        let mut add = |first: usize, other: &[f32], axis: usize| {
            let scale = factor * self.scales[axis].powi(2);
            for ((out, own), other) in out[first..].iter_mut().zip(&own[first..]).zip(other) {
                *out += scale * (own - other);
            }
        };
        add(0, &own[1..], 0);
        add(1, own, 0);
        for axis in 1..self.axes() {
            for other in self.neighbours(i, axis).into_iter().flatten() {
                add(0, line(other), axis);
            }
        }
    }

    /// The eigenvalues of `DᵀD` along each axis, for waves that turn by `turn · k / side` from one pixel to the next.
    pub fn roughness(self, turn: f64) -> [Vec<f32>; 3] {
        std::array::from_fn(|axis| {
            let side = self.sides()[axis];
            let gain = |k: usize| 2.0 * (0.5 * turn * k as f64 / side as f64).sin() as f32;
            (0..side)
                .map(|k| (self.scales[axis] * gain(k)).powi(2))
                .collect()
        })
    }
}
