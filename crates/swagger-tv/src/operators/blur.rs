use swagger_core::internal::check;
use swagger_core::internal::vector::{add_scaled, max_abs};

use super::check_grid;
use super::convolve::valid;
use crate::{Operator, Real, Result};

const MAX_KERNEL_SIDE: usize = 2049;

/// A point-spread function. Its centre is the entry `(rows / 2, cols / 2)`, rounded down.
#[derive(Debug, Clone, PartialEq)]
pub struct Kernel {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) taps: Vec<f64>,
    /// Whether it is the dot that stands for an unknown blur which was not found.
    pub(crate) is_unfound: bool,
}

impl Kernel {
    /// From `rows × cols` values in row-major order.
    pub fn new(rows: usize, cols: usize, taps: Vec<f64>) -> Result<Self> {
        check::at_least("the shorter side of the kernel", rows.min(cols), 1)?;
        check::limit(
            "the longer side of the kernel",
            rows.max(cols),
            MAX_KERNEL_SIDE,
        )?;
        check::size("the number of kernel values", taps.len(), rows * cols)?;
        check::finite("kernel", &taps)?;
        Ok(Self {
            rows,
            cols,
            taps,
            is_unfound: false,
        })
    }

    /// A Gaussian with standard deviation `sigma` pixels, cut at `4 sigma`, that sums to 1.
    pub fn gaussian(sigma: f64) -> Result<Self> {
        check::that(
            (0.0..=256.0).contains(&sigma),
            "the width of the blur",
            sigma,
            "between 0 and 256",
        )?;
        let radius = (4.0 * sigma + 0.5) as i32;
        let line: Vec<f64> = (-radius..=radius)
            .map(|k| {
                if k == 0 {
                    1.0
                } else {
                    (-0.5 * (f64::from(k) / sigma).powi(2)).exp()
                }
            })
            .collect();
        Self::new(
            line.len(),
            line.len(),
            line.iter()
                .flat_map(|a| line.iter().map(move |b| a * b))
                .collect(),
        )?
        .normalised()
    }

    /// The numbers of rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    /// The values, row by row.
    pub fn taps(&self) -> &[f64] {
        &self.taps
    }

    pub(crate) fn normalised(&self) -> Result<Self> {
        let total: f64 = self.taps.iter().sum();
        check::that(
            total > 1e-9 * max_abs(&self.taps) && total.is_finite(),
            "the sum of the kernel",
            total,
            "positive",
        )?;
        Ok(Self {
            taps: self.taps.iter().map(|tap| tap / total).collect(),
            ..*self
        })
    }

    /// Whether it is its own mirror image about its centre, across both axes.
    pub(crate) fn is_symmetric(&self) -> bool {
        let at = |i: usize, j: usize| self.taps[i * self.cols + j];
        let slack = 1e-7 * max_abs(&self.taps);
        let matches = |i, j| {
            (at(i, j) - at(self.rows - 1 - i, j))
                .abs()
                .max((at(i, j) - at(i, self.cols - 1 - j)).abs())
                <= slack
        };
        self.rows % 2 == 1
            && self.cols % 2 == 1
            && (0..self.rows).all(|i| (0..self.cols).all(|j| matches(i, j)))
    }

    /// The largest step between neighbouring pixels that it leaves of a scene in the range 0 to 1.
    pub(crate) fn steepest_step(&self) -> f64 {
        let variation = |line: &mut dyn Iterator<Item = &f64>| {
            let (last, total) = line.fold((0.0, 0.0), |(last, total), &tap| {
                (tap, total + f64::abs(tap - last))
            });
            total + last.abs()
        };
        let across: f64 = self
            .taps
            .chunks(self.cols)
            .map(|row| variation(&mut row.iter()))
            .sum();
        let down: f64 = (0..self.cols)
            .map(|j| variation(&mut self.taps[j..].iter().step_by(self.cols)))
            .sum();
        0.5 * across.max(down)
    }

    /// Whether, summing to 1, it spreads a point so far both ways that it leaves no lone pixels.
    pub(crate) fn is_broad(&self) -> bool {
        self.rows.min(self.cols) > 2 && self.taps.iter().all(|tap| (0.0..0.3).contains(tap))
    }

    /// Whether it looks like a record of real shake or optics: broad, and unlike itself when turned half a circle.
    pub(crate) fn seems_measured(&self) -> bool {
        let slack = 1e-3 * max_abs(&self.taps);
        self.rows.min(self.cols) >= 5
            && self
                .taps
                .iter()
                .zip(self.taps.iter().rev())
                .any(|(a, b)| (a - b).abs() > slack)
            && self.factors().len() == 1
    }

    /// A kernel that blurs a mirrored or periodic `rows × cols` grid alike and is at most twice as large, if this one
    /// is larger.
    pub(crate) fn folded(&self, rows: usize, cols: usize) -> Option<Self> {
        if self.rows <= 2 * rows + 1 && self.cols <= 2 * cols + 1 {
            return None;
        }
        // Both borders repeat after twice the grid. The tap halfway round is shared by the two ends.
        let places = |taps: usize, len: usize| -> (usize, Vec<[usize; 2]>) {
            if taps <= 2 * len + 1 {
                return (taps, (0..taps).map(|k| [k, k]).collect());
            }
            let place = |k: usize| (k + len + 2 * len * taps - taps / 2) % (2 * len);
            (
                2 * len + 1,
                (0..taps)
                    .map(place)
                    .map(|at| [at, if at == 0 { 2 * len } else { at }])
                    .collect(),
            )
        };
        let (height, down) = places(self.rows, rows);
        let (width, across) = places(self.cols, cols);
        let mut taps = vec![0.0; height * width];
        for (row, down) in self.taps.chunks(self.cols).zip(down) {
            let mut line = vec![0.0; width];
            for (tap, across) in row.iter().zip(&across) {
                across.iter().for_each(|&j| line[j] += 0.5 * tap);
            }
            down.iter()
                .for_each(|i| add_scaled(&mut taps[i * width..][..width], 0.5, &line));
        }
        Some(Self {
            rows: height,
            cols: width,
            is_unfound: false,
            taps,
        })
    }

    /// A row and a column whose convolution it is, or else itself.
    pub(crate) fn factors(&self) -> Vec<Self> {
        let largest = max_abs(&self.taps);
        let peak = self
            .taps
            .iter()
            .position(|tap| tap.abs() == largest)
            .unwrap_or(0);
        let row = self.taps[peak - peak % self.cols..][..self.cols].to_vec();
        let column: Vec<f64> = (0..self.rows)
            .map(|i| self.taps[i * self.cols + peak % self.cols] / self.taps[peak])
            .collect();
        let explains = |(k, tap): (usize, &f64)| {
            (column[k / self.cols] * row[k % self.cols] - tap).abs() <= 1e-14 * largest
        };
        if self.rows.min(self.cols) > 1 && self.taps.iter().enumerate().all(explains) {
            return vec![
                Self {
                    rows: 1,
                    cols: self.cols,
                    is_unfound: false,
                    taps: row,
                },
                Self {
                    rows: self.rows,
                    cols: 1,
                    is_unfound: false,
                    taps: column,
                },
            ];
        }
        vec![self.clone()]
    }
}

/// What a blur finds beyond the edge of a grid.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Border {
    /// The grid's reflection: `c b a | a b c`.
    #[default]
    Mirror,
    /// The opposite edge.
    Periodic,
    /// More of the scene, as in a cropped photograph: the input is larger than the result by the kernel less one.
    Open,
}

/// Convolution (not correlation) with a [`Kernel`].
#[derive(Debug, Clone)]
pub struct Blur {
    factors: Vec<Kernel>,
    result: (usize, usize),
    input_cols: usize,
    input_len: usize,
    /// The input row behind each row of the padded grid, and the same for columns.
    sources: [Vec<usize>; 2],
}

impl Blur {
    /// The blur whose result is `rows × cols`.
    pub fn new(rows: usize, cols: usize, kernel: &Kernel, border: Border) -> Result<Self> {
        check::at_least("the shorter side of the grid", rows.min(cols), 1)?;
        check_grid(rows, cols)?;
        check_grid(rows + kernel.rows - 1, cols + kernel.cols - 1)?;
        let sources = [(rows, kernel.rows), (cols, kernel.cols)].map(|(len, taps)| {
            let source = |padded: usize| match (
                border,
                (padded as isize - (taps as isize - 1) / 2).rem_euclid(2 * len as isize) as usize,
            ) {
                (Border::Open, _) => padded,
                (Border::Periodic, at) => at % len,
                (Border::Mirror, at) => at.min(2 * len - 1 - at),
            };
            (0..len + taps - 1).map(source).collect::<Vec<_>>()
        });
        let input = if border == Border::Open {
            (sources[0].len(), sources[1].len())
        } else {
            (rows, cols)
        };
        Ok(Self {
            factors: kernel.factors(),
            result: (rows, cols),
            input_cols: input.1,
            input_len: input.0 * input.1,
            sources,
        })
    }

    fn filter<T: Real>(&self, mut grid: Vec<T>, mut cols: usize, flipped: bool) -> Vec<T> {
        for factor in &self.factors {
            grid = valid(&grid, cols, factor, flipped);
            cols = cols + 1 - factor.cols;
        }
        grid
    }
}

impl<T: Real> Operator<T> for Blur {
    fn rows(&self) -> usize {
        self.result.0 * self.result.1
    }

    fn cols(&self) -> usize {
        self.input_len
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        let [rows, cols] = &self.sources;
        let mut padded = Vec::with_capacity(rows.len() * cols.len());
        for i in rows.iter() {
            padded.extend(cols.iter().map(|j| x[i * self.input_cols + j]));
        }
        out.copy_from_slice(&self.filter(padded, cols.len(), true));
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        let [rows, cols] = &self.sources;
        let (height, width) = self.result;
        let above = rows.len() - height;
        let left = cols.len() - width;
        let mut framed = vec![T::zero(); (height + 2 * above) * (width + 2 * left)];
        for (row, y) in framed
            .chunks_mut(width + 2 * left)
            .skip(above)
            .zip(y.chunks(width))
        {
            row[left..][..width].copy_from_slice(y);
        }
        out.fill(T::zero());
        for (i, row) in rows.iter().zip(
            self.filter(framed, width + 2 * left, false)
                .chunks(cols.len()),
        ) {
            for (j, &value) in cols.iter().zip(row) {
                out[i * self.input_cols + j] += value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folded_kernel_blurs_alike() {
        let x: Vec<f64> = (0..12).map(|k| f64::from(k * k % 7)).collect();
        for (rows, cols) in [(15, 22), (2, 13), (8, 9)] {
            let kernel = Kernel::new(
                rows,
                cols,
                (0..rows * cols).map(|k| (k as f64).sin()).collect(),
            )
            .unwrap();
            for border in [Border::Mirror, Border::Periodic] {
                let [whole, folded] = [&kernel, &kernel.folded(3, 4).unwrap()].map(|kernel| {
                    let mut y = vec![0.0; 12];
                    Blur::new(3, 4, kernel, border).unwrap().apply(&x, &mut y);
                    y
                });
                assert!(whole.iter().zip(folded).all(|(a, b)| (a - b).abs() < 1e-10));
            }
        }
    }
}
