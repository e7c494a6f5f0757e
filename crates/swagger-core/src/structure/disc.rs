use std::collections::HashMap;

use super::build::{MAX_STORED_ENTRIES, check_len};
use super::{Form, Structure};
use crate::internal::check;
use crate::internal::vector::max_abs;
use crate::{Real, Result};

/// Places on a row-major grid exclude those within a radius.
#[derive(Debug)]
pub struct Disc {
    rows: usize,
    cols: usize,
    /// How far it reaches along the row that is 0, 1, ... rows away.
    half_widths: Vec<usize>,
}

impl Structure {
    /// On a row-major grid, nonzeros are more than `radius` steps apart. Memory does not grow with the grid.
    ///
    /// ```
    /// let s = swagger_core::Structure::radius(100, 100, 1.5)?;
    /// assert_eq!((s.entry(0, 101), s.entry(0, 2)), (1.0, 0.0));
    /// # Ok::<(), swagger_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the radius is negative or not finite, or the grid has more than 2²⁸ entries.
    pub fn radius(rows: usize, cols: usize, radius: f64) -> Result<Self> {
        check::nonnegative("the radius", radius)?;
        check_len(rows.saturating_mul(cols))?;
        let half_width = |away: usize| {
            ((radius * radius - (away as f64).powi(2)).sqrt() as usize).min(cols.saturating_sub(1))
        };
        let half_widths = (0..=(radius as usize).min(rows.saturating_sub(1)))
            .map(half_width)
            .collect();
        Ok(Self::new(
            rows * cols,
            Form::Disc(Disc {
                rows,
                cols,
                half_widths,
            }),
        ))
    }

    /// Nonzeros are more than `radius` apart, where unknown `j` lies at `points[j]`. Give unused coordinates as zero.
    ///
    /// # Errors
    /// If the radius is negative, a number is not finite, or there are more than 2²⁵ pairs.
    pub fn near(points: &[[f64; 3]], radius: f64) -> Result<Self> {
        check::nonnegative("the radius", radius)?;
        check::finite("the coordinates of the points", points.as_flattened())?;
        let side = radius
            .max(1e-12 * max_abs(points.as_flattened()))
            .max(f64::MIN_POSITIVE);
        let mut cells: HashMap<[i64; 3], Vec<usize>> = HashMap::new();
        let mut pairs = Vec::new();
        for (j, point) in points.iter().enumerate() {
            let cell = point.map(|t| (t / side).floor() as i64);
            let around = (0..27).map(|k| {
                [
                    cell[0] + k % 3 - 1,
                    cell[1] + k / 3 % 3 - 1,
                    cell[2] + k / 9 - 1,
                ]
            });
            let is_near = |&&i: &&usize| {
                (0..3)
                    .map(|axis| (points[i][axis] - point[axis]).powi(2))
                    .sum::<f64>()
                    <= radius * radius
            };
            pairs.extend(
                around
                    .filter_map(|cell| cells.get(&cell))
                    .flatten()
                    .filter(is_near)
                    .map(|&i| (i, j, 1.0)),
            );
            check::limit(
                "the number of pairs within the radius",
                pairs.len(),
                MAX_STORED_ENTRIES / 8,
            )?;
            cells.entry(cell).or_default().push(j);
        }
        Self::pairs(points.len(), pairs)
    }
}

impl Disc {
    pub(super) fn has_exclusions(&self) -> bool {
        self.cols > 0 && (self.half_widths.len() > 1 || (self.rows > 0 && self.half_widths[0] > 0))
    }

    pub(super) fn entry(&self, i: usize, j: usize) -> f64 {
        let half_width = self
            .half_widths
            .get((i / self.cols).abs_diff(j / self.cols));
        f64::from(half_width.is_some_and(|&half| (i % self.cols).abs_diff(j % self.cols) <= half))
    }

    #[inline]
    pub(super) fn for_each_neighbour(&self, i: usize, mut visit: impl FnMut(usize, f64)) {
        let (row, col, reach) = (i / self.cols, i % self.cols, self.half_widths.len() - 1);
        for other in row.saturating_sub(reach)..self.rows.min(row + reach + 1) {
            let (half, first) = (self.half_widths[row.abs_diff(other)], other * self.cols);
            for j in (first + col.saturating_sub(half)..first + self.cols.min(col + half + 1))
                .filter(|&j| j != i)
            {
                visit(j, 1.0);
            }
        }
    }

    pub(super) fn multiply<T: Real>(&self, v: &[T], out: &mut [T]) {
        out.fill(T::zero());
        for (i, &value) in v.iter().enumerate().filter(|(_, value)| !value.is_zero()) {
            self.for_each_neighbour(i, |j, _| out[j] += value);
        }
    }
}
