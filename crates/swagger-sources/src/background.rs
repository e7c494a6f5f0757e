//! A smooth background: means over small cells, then a local quadratic fit at each corner of a cell.

use swagger_core::internal::vector::quantile;

/// The side of a cell in full widths of the PSF, and its least in pixels.
const CELL: (f64, usize) = (2.5, 6);
/// The standard deviation of the weights around a corner, and where they end; both in cells.
const BANDWIDTH: f64 = 1.4;
pub const REACH: usize = 4;
/// Slopes and bends are held back as if by this share of the weight, so that a masked side leaves them defined.
const STIFFNESS: f64 = 2e-3;
/// The quantile of a cell that stands for its background before any source is known.
const LOW: f64 = 0.3;

/// The mean of a cell's values, with its weight and the place where that lies.
#[derive(Clone, Copy, Default)]
struct Cell {
    weight: f64,
    value: f64,
    x: f64,
    y: f64,
}

pub struct Cells {
    rows: usize,
    cols: usize,
    side: usize,
}

pub fn cell_side(full_width: f64) -> usize {
    ((CELL.0 * full_width).round() as usize).max(CELL.1)
}

/// The first unknown of six normal equations, whose last column is the right-hand side.
fn first_unknown(mut system: [[f64; 7]; 6]) -> f64 {
    for k in (1..6).rev() {
        let pivot = system[k];
        for row in &mut system[..k] {
            let factor = row[k] / pivot[k];
            (0..7).for_each(|j| row[j] -= factor * pivot[j]);
        }
    }
    system[0][6] / system[0][0]
}

impl Cells {
    pub fn new(rows: usize, cols: usize, full_width: f64) -> Self {
        Self {
            rows,
            cols,
            side: cell_side(full_width),
        }
    }

    fn counts(&self) -> (usize, usize) {
        (self.rows.div_ceil(self.side), self.cols.div_ceil(self.side))
    }

    /// `value` gives that of a cell from its pixels, each as its weight and its value.
    fn gathered(
        &self,
        pixel: impl Fn(usize) -> (f64, f64),
        value: impl Fn(&[(f64, f64)], f64) -> f64,
    ) -> Vec<Cell> {
        let (down, across) = self.counts();
        let mut pixels = Vec::new();
        let cell = |at: usize| {
            let (top, left) = (at / across * self.side, at % across * self.side);
            let mut cell = Cell::default();
            pixels.clear();
            for i in top..self.rows.min(top + self.side) {
                for j in left..self.cols.min(left + self.side) {
                    let (weight, own) = pixel(i * self.cols + j);
                    if weight > 0.0 {
                        pixels.push((weight, own));
                        cell.weight += weight;
                        cell.x += weight * (j as f64 + 0.5);
                        cell.y += weight * (i as f64 + 0.5);
                    }
                }
            }
            let scale = (cell.weight * self.side as f64).max(f64::MIN_POSITIVE);
            Cell {
                value: if pixels.is_empty() {
                    0.0
                } else {
                    value(&pixels, cell.weight)
                },
                x: cell.x / scale,
                y: cell.y / scale,
                ..cell
            }
        };
        (0..down * across).map(cell).collect()
    }

    /// The lower envelope of `values`, where they are finite.
    pub fn below(&self, values: &[f64], out: &mut [f64]) {
        let low = |pixels: &[(f64, f64)], _| {
            quantile(
                &mut pixels.iter().map(|pixel| pixel.1).collect::<Vec<_>>(),
                LOW,
            )
        };
        self.spread(
            &self.gathered(|k| (f64::from(values[k].is_finite()), values[k]), low),
            out,
        );
    }

    /// The smooth fit to each `pixel`, which is given as its weight and its value.
    pub fn through(&self, pixel: impl Fn(usize) -> (f64, f64), out: &mut [f64]) {
        let mean = |pixels: &[(f64, f64)], total: f64| {
            pixels
                .iter()
                .map(|(weight, value)| weight / total * value)
                .sum()
        };
        self.spread(&self.gathered(pixel, mean), out);
    }

    /// `None` if no cell nearby has data.
    fn at_corner(&self, cells: &[Cell], row: usize, col: usize, bell: &[f64]) -> Option<f64> {
        let (down, across) = self.counts();
        let mut system = [[0.0; 7]; 6];
        for i in row.saturating_sub(REACH)..down.min(row + REACH) {
            for j in col.saturating_sub(REACH)..across.min(col + REACH) {
                let cell = cells[i * across + j];
                let weight = cell.weight * bell[i + REACH - row] * bell[j + REACH - col];
                let (x, y) = (cell.x - col as f64, cell.y - row as f64);
                let terms = [1.0, x, y, x * x, x * y, y * y, cell.value];
                for (equation, term) in system.iter_mut().zip(terms) {
                    (0..7).for_each(|k| equation[k] += weight * term * terms[k]);
                }
            }
        }
        let total = system[0][0];
        (1..6).for_each(|k| system[k][k] += STIFFNESS * total);
        total.is_normal().then(|| first_unknown(system))
    }

    fn spread(&self, cells: &[Cell], out: &mut [f64]) {
        let (down, across) = self.counts();
        let bell: Vec<f64> = (0..2 * REACH)
            .map(|k| (-0.5 * ((k as f64 + 0.5 - REACH as f64) / BANDWIDTH).powi(2)).exp())
            .collect();
        let corners: Vec<Option<f64>> = (0..(down + 1) * (across + 1))
            .map(|at| self.at_corner(cells, at / (across + 1), at % (across + 1), &bell))
            .collect();
        let usual = quantile(
            &mut corners.iter().flatten().copied().collect::<Vec<_>>(),
            0.5,
        );
        let share = |pixel: usize| ((pixel % self.side) as f64 + 0.5) / self.side as f64;
        for (i, line) in out.chunks_mut(self.cols).enumerate() {
            let level = |col: usize| {
                let [upper, lower] = [0, 1]
                    .map(|k| corners[(i / self.side + k) * (across + 1) + col].unwrap_or(usual));
                upper + share(i) * (lower - upper)
            };
            for (col, run) in line.chunks_mut(self.side).enumerate() {
                let (left, step) = (level(col), (level(col + 1) - level(col)) / self.side as f64);
                run.iter_mut()
                    .enumerate()
                    .for_each(|(j, out)| *out = left + (j as f64 + 0.5) * step);
            }
        }
    }
}
