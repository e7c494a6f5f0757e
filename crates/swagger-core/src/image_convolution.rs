use crate::internal::check;
use crate::internal::products::in_pieces;
use crate::internal::vector::{add_scaled, convert, vectorised};
use crate::{Matrix, Operator, Real, Result};

/// The image of sources on a grid that is K times finer than the pixels, under a kernel `h` with K samples to a pixel:
/// `(Ax)[i, j] = Σ h[c + K i - I, d + K j - J] x[I, J]`, where `(c, d)` is the kernel's middle entry plus `K / 2`.
///
/// Both grids are stored row by row, and unknown `(I, J)` lies at pixel `((I - K / 2) / K, (J - K / 2) / K)`, with
/// `K / 2` rounded down. Nothing lies beyond the frame, the kernel is not rescaled, and the matrix is never written out.
///
/// ```
/// use swagger_core::{ImageConvolution, Operator};
///
/// let a = ImageConvolution::new(&[1.0, 2.0, 3.0], (1, 3), (2, 2), 1)?;
/// let mut y = [0.0; 4];
/// a.apply(&[0.0, 0.0, 10.0, 0.0], &mut y);
/// assert_eq!(y, [0.0, 0.0, 20.0, 30.0]);
/// # Ok::<(), swagger_core::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct ImageConvolution {
    shape: (usize, usize),
    sampling: usize,
    /// The pixels that a source lights to either side of its own.
    reach: (usize, usize),
    /// For each place within a pixel, row by row, what it gives those pixels.
    stamps: Vec<Vec<f64>>,
}

impl ImageConvolution {
    /// For a row-major `kernel` of `kernel_shape`, with `sampling` samples to a pixel, and images of `shape`.
    ///
    /// # Errors
    /// If the kernel does not fill its shape or is not finite, or a size is zero or too large.
    pub fn new<T: Real>(
        kernel: &[T],
        kernel_shape: (usize, usize),
        shape: (usize, usize),
        sampling: usize,
    ) -> Result<Self> {
        let (height, width) = kernel_shape;
        check::at_least("the size of the kernel", kernel.len(), 1)?;
        check::size(
            "the number of entries of the kernel",
            kernel.len(),
            height.saturating_mul(width),
        )?;
        check::finite("kernel", kernel)?;
        check::at_least("the sampling of the kernel", sampling, 1)?;
        check::limit("the sampling of the kernel", sampling, 64)?;
        check::limit(
            "the number of places on the fine grid",
            shape
                .0
                .saturating_mul(shape.1)
                .saturating_mul(sampling * sampling),
            1 << 40,
        )?;
        let reach = |len: usize, side: usize| {
            ((len / 2 + sampling / 2) / sampling).min(side.saturating_sub(1))
        };
        let reach = (reach(height, shape.0), reach(width, shape.1));
        let entry = |len: usize, reach: usize, pixel: usize, phase: usize| {
            (len / 2 + sampling / 2 + sampling * pixel)
                .checked_sub(sampling * reach + phase)
                .filter(|&at| at < len)
        };
        let stamp = |phase: usize| {
            let mut stamp = Vec::new();
            for u in 0..=2 * reach.0 {
                for v in 0..=2 * reach.1 {
                    let at = entry(height, reach.0, u, phase / sampling).zip(entry(
                        width,
                        reach.1,
                        v,
                        phase % sampling,
                    ));
                    stamp.push(at.map_or(0.0, |(i, j)| kernel[i * width + j].wide()));
                }
            }
            stamp
        };
        Ok(Self {
            shape,
            sampling,
            reach,
            stamps: (0..sampling * sampling).map(stamp).collect(),
        })
    }

    /// The rows and columns of the grid of unknowns.
    pub fn grid(&self) -> (usize, usize) {
        (self.shape.0 * self.sampling, self.shape.1 * self.sampling)
    }
}

#[doc(hidden)]
impl ImageConvolution {
    pub fn stamp_len(&self) -> usize {
        self.stamps[0].len()
    }

    /// The pixel of unknown `j`, and its stamp.
    #[inline]
    fn place(&self, j: usize) -> (usize, usize, &[f64]) {
        let (k, width) = (self.sampling, self.grid().1);
        let (row, col) = (j / width, j % width);
        (row / k, col / k, &self.stamps[row % k * k + col % k])
    }

    /// Column `j`, as runs of entries with the row of A at which each begins.
    #[inline]
    pub fn column(&self, j: usize) -> impl Iterator<Item = (usize, &[f64])> + Clone {
        let (row, col, stamp) = self.place(j);
        let ((rows, cols), (up, left)) = (self.shape, self.reach);
        let (first, end) = (col.saturating_sub(left), cols.min(col + left + 1));
        (row.saturating_sub(up)..rows.min(row + up + 1)).map(move |i| {
            (
                i * cols + first,
                &stamp[(i + up - row) * (2 * left + 1) + first + left - col..][..end - first],
            )
        })
    }

    /// The entries of column `j` of `AᵀWA` that can be nonzero.
    pub fn overlaps(&self, j: usize, weights: Option<&[f64]>) -> Vec<(usize, f64)> {
        let (row, col, _) = self.place(j);
        let ((rows, cols), (up, left), k) = (self.shape, self.reach, self.sampling);
        // With rows this far apart, a whole stamp is added as one vector.
        let stride = 4 * left + 1;
        let mut mirrored = vec![0.0; 2 * up * stride + 2 * left + 1];
        let mut lit = Vec::new();
        for (first, taps) in self.column(j) {
            let start = (first / cols + up - row) * stride + first % cols + left - col;
            lit.extend(
                (0..taps.len())
                    .map(|v| (start + v, taps[v] * weights.map_or(1.0, |w| w[first + v]))),
            );
        }
        lit.retain(|&(_, weight)| weight != 0.0);
        let mut overlaps = Vec::with_capacity(k * k * (4 * up + 1) * stride);
        for (phase, stamp) in self.stamps.iter().enumerate() {
            for (line, taps) in mirrored.chunks_mut(stride).zip(stamp.rchunks(2 * left + 1)) {
                line.iter_mut()
                    .zip(taps.iter().rev())
                    .for_each(|(out, tap)| *out = *tap);
            }
            let mut sums = vec![0.0; (4 * up + 1) * stride];
            vectorised(
                #[inline(always)]
                || {
                    for &(start, weight) in &lit {
                        for (sum, tap) in sums[start..].iter_mut().zip(&mirrored) {
                            *sum += weight * tap;
                        }
                    }
                },
            );
            for i in row.saturating_sub(2 * up)..rows.min(row + 2 * up + 1) {
                let line = &sums[(i + 2 * up - row) * stride..];
                let first = (i * k + phase / k) * cols * k + phase % k;
                let places = col.saturating_sub(2 * left)..cols.min(col + 2 * left + 1);
                overlaps.extend(
                    places
                        .map(|at| (first + at * k, line[at + 2 * left - col]))
                        .filter(|entry| entry.1 != 0.0),
                );
            }
        }
        overlaps
    }

    /// `outⱼ = Σᵢ tap(aᵢⱼ) yᵢ`.
    pub fn correlate(&self, y: &[f64], tap: impl Fn(f64) -> f64 + Sync, out: &mut [f64]) {
        let ((rows, cols), (up, left), k) = (self.shape, self.reach, self.sampling);
        let work = out.len() * self.stamp_len();
        let mut lines: Vec<&mut [f64]> = out.chunks_mut((cols * k).max(1)).collect();
        in_pieces(&mut lines, work / 8, |first, lines| {
            let mut sums = vec![0.0; cols];
            for (fine, line) in (first..).zip(lines) {
                let row = fine / k;
                for phase in 0..k {
                    let stamp = &self.stamps[fine % k * k + phase];
                    sums.fill(0.0);
                    vectorised(
                        #[inline(always)]
                        || {
                            for i in row.saturating_sub(up)..rows.min(row + up + 1) {
                                for (v, &entry) in stamp[(i + up - row) * (2 * left + 1)..]
                                    [..=2 * left]
                                    .iter()
                                    .enumerate()
                                    .filter(|(_, entry)| **entry != 0.0)
                                {
                                    let (pixels, entry) =
                                        (&y[i * cols..][v.saturating_sub(left)..cols], tap(entry));
                                    for (sum, pixel) in
                                        sums[left.saturating_sub(v)..].iter_mut().zip(pixels)
                                    {
                                        *sum += entry * pixel;
                                    }
                                }
                            }
                        },
                    );
                    line[phase..]
                        .iter_mut()
                        .step_by(k)
                        .zip(&sums)
                        .for_each(|(out, sum)| *out = *sum);
                }
            }
        });
    }
}

impl<T: Real> Operator<T> for ImageConvolution {
    fn rows(&self) -> usize {
        self.shape.0 * self.shape.1
    }

    fn cols(&self) -> usize {
        self.grid().0 * self.grid().1
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        out.fill(T::zero());
        for (j, value) in x.iter().enumerate().filter(|(_, value)| !value.is_zero()) {
            for (first, taps) in self.column(j) {
                add_scaled(&mut out[first..][..taps.len()], value.wide(), taps);
            }
        }
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        let mut sums = vec![0.0; out.len()];
        self.correlate(&convert(y), |entry| entry, &mut sums);
        out.iter_mut()
            .zip(sums)
            .for_each(|(out, sum)| *out = T::of(sum));
    }

    fn as_image_convolution(&self) -> Option<&ImageConvolution> {
        Some(self)
    }
}

impl<'a, T: Real> From<&'a ImageConvolution> for Matrix<'a, T> {
    fn from(convolution: &'a ImageConvolution) -> Self {
        Self::from_operator(convolution)
    }
}
