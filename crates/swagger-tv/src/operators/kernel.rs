use swagger_core::internal::check;
use swagger_core::internal::vector::{add_scaled, max_abs};

use crate::Result;
use crate::grid::Grid;

const MAX_KERNEL_SIDE: usize = 2049;
const MAX_TAPS: usize = 1 << 26;

/// A point-spread function. Its centre is the entry `(rows / 2, cols / 2)`, rounded down, of plane `planes / 2`.
#[derive(Debug, Clone, PartialEq)]
pub struct Kernel {
    pub(crate) planes: usize,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) taps: Vec<f64>,
    /// Whether it is the dot that stands for an unknown blur which was not found.
    pub(crate) is_unfound: bool,
}

fn check_shape(shape: Grid) -> Result<()> {
    for side in shape.sides() {
        check::at_least("the shorter side of the kernel", side, 1)?;
        check::limit("the longer side of the kernel", side, MAX_KERNEL_SIDE)?;
    }
    check::limit("the number of kernel values", shape.len(), MAX_TAPS)
}

impl Kernel {
    /// From `rows × cols` values in row-major order.
    ///
    /// # Errors
    /// If a side is not from 1 to 2049, or the values do not fill it or are not finite.
    pub fn new(rows: usize, cols: usize, taps: Vec<f64>) -> Result<Self> {
        Self::volume(1, rows, cols, taps)
    }

    /// From `planes × rows × cols` values in row-major order, for a volume.
    ///
    /// # Errors
    /// As for [`Kernel::new`], and if there are more than 2²⁶ values.
    pub fn volume(planes: usize, rows: usize, cols: usize, taps: Vec<f64>) -> Result<Self> {
        let shape = Grid::volume(planes, rows, cols);
        check_shape(shape)?;
        check::size("the number of kernel values", taps.len(), shape.len())?;
        check::finite("kernel", &taps)?;
        Ok(Self::on(shape, taps))
    }

    pub(crate) fn on(shape: Grid, taps: Vec<f64>) -> Self {
        Self {
            planes: shape.planes,
            rows: shape.rows,
            cols: shape.cols,
            taps,
            is_unfound: false,
        }
    }

    /// The `taps` along one axis.
    pub(crate) fn line(axis: usize, taps: Vec<f64>) -> Self {
        let side = |other: usize, _| if other == axis { taps.len() } else { 1 };
        Self::on(Grid::flat(1, 1).resized(side), taps)
    }

    pub(crate) fn grid(&self) -> Grid {
        Grid::volume(self.planes, self.rows, self.cols)
    }

    /// A Gaussian with standard deviation `sigma` pixels, cut at `4 sigma`, that sums to 1.
    ///
    /// # Errors
    /// If `sigma` is not between 0 and 256.
    pub fn gaussian(sigma: f64) -> Result<Self> {
        Self::gaussian_volume([0.0, sigma, sigma])
    }

    /// The same for a volume, with a standard deviation across the planes, the rows and the columns.
    ///
    /// # Errors
    /// If a width is not between 0 and 256, or there would be more than 2²⁶ values.
    pub fn gaussian_volume(sigmas: [f64; 3]) -> Result<Self> {
        for sigma in sigmas {
            let is_allowed = (0.0..=256.0).contains(&sigma);
            check::that(
                is_allowed,
                "the width of the blur",
                sigma,
                "between 0 and 256",
            )?;
        }
        let [deep, down, across] = sigmas.map(|sigma| {
            let radius = (4.0 * sigma + 0.5) as i32;
            let tap = |k: i32| match k {
                0 => 1.0,
                _ => (-0.5 * (f64::from(k) / sigma).powi(2)).exp(),
            };
            (-radius..=radius).map(tap).collect::<Vec<f64>>()
        });
        let shape = Grid::volume(deep.len(), down.len(), across.len());
        check_shape(shape)?;
        let tap = |[j, i, p]: [usize; 3]| deep[p] * down[i] * across[j];
        let taps = (0..shape.len()).map(|k| tap(shape.position(k))).collect();
        Self::on(shape, taps).normalised()
    }

    /// The number of planes, which is 1 unless it is for a volume.
    pub fn planes(&self) -> usize {
        self.planes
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

    /// Whether it is its own mirror image about its centre, across every axis.
    pub(crate) fn is_symmetric(&self) -> bool {
        let slack = 1e-7 * max_abs(&self.taps);
        let shape = self.grid();
        let is_even_along = |axis: usize| {
            let side = shape.sides()[axis];
            let matches = |(k, tap): (usize, &f64)| {
                let mut mirrored = shape.position(k);
                mirrored[axis] = side - 1 - mirrored[axis];
                (tap - self.taps[shape.index(mirrored)]).abs() <= slack
            };
            side % 2 == 1 && self.taps.iter().enumerate().all(matches)
        };
        (0..3).all(is_even_along)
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
        if self.planes > 1 || (self.rows <= 2 * rows + 1 && self.cols <= 2 * cols + 1) {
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
        Some(Self::on(Grid::flat(height, width), taps))
    }

    /// A line along each axis whose convolution it is, or else itself.
    pub(crate) fn factors(&self) -> Vec<Self> {
        let shape = self.grid();
        let largest = max_abs(&self.taps);
        let is_peak = |tap: &f64| tap.abs() == largest;
        let peak = self.taps.iter().position(is_peak).unwrap_or(0);
        let axes: Vec<usize> = (0..3).filter(|&axis| shape.sides()[axis] > 1).collect();
        let line = |&axis: &usize| {
            let stride = shape.strides()[axis];
            let first = peak - shape.position(peak)[axis] * stride;
            let divisor = if axis == axes[0] {
                1.0
            } else {
                self.taps[peak]
            };
            let tap = |at: usize| self.taps[first + at * stride] / divisor;
            Self::line(axis, (0..shape.sides()[axis]).map(tap).collect())
        };
        let lines: Vec<Self> = axes.iter().map(line).collect();
        let explains = |(k, tap): (usize, &f64)| {
            let position = shape.position(k);
            let parts = lines.iter().zip(&axes);
            let product: f64 = parts
                .map(|(line, &axis)| line.taps[position[axis]])
                .product();
            (product - tap).abs() <= 1e-14 * largest
        };
        if lines.len() > 1 && self.taps.iter().enumerate().all(explains) {
            lines
        } else {
            vec![self.clone()]
        }
    }
}
