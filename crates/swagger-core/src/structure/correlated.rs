//! Exclusivity between correlated columns.

use super::Structure;
use crate::internal::check;
use crate::internal::vector::{dot, max_abs, norm};
use crate::{Matrix, Operator, Real, Result};

/// The most entries of the dense copy, and the most pairs.
const MAX_ENTRIES: usize = 1 << 28;
const MAX_PAIRS: usize = 1 << 26;

impl Structure {
    /// Forbids any two columns of `a` whose Pearson correlation exceeds `threshold` in size. It takes a dense copy of `a`,
    /// and time in proportion to its rows times the square of its columns.
    ///
    /// ```
    /// use swagger_core::{Matrix, Structure};
    ///
    /// let a = Matrix::from_columns(&[1.0, 2.0, 3.0, 9.0, 7.0, 5.1, 0.0, 1.0, 0.0], 3, 3)?;
    /// let s = Structure::correlated(a, 0.9)?;
    /// assert_eq!((s.entry(0, 1), s.entry(0, 2)), (1.0, 0.0));
    /// # Ok::<(), swagger_core::Error>(())
    /// ```
    pub fn correlated<'a, T: Real>(a: impl Into<Matrix<'a, T>>, threshold: f64) -> Result<Self> {
        let a = a.into();
        let (rows, cols) = (a.rows(), a.cols());
        check::that(
            (0.0..=1.0).contains(&threshold),
            "the threshold on correlations",
            threshold,
            "between 0 and 1",
        )?;
        check::limit(
            "the number of entries whose columns are correlated",
            rows.saturating_mul(cols),
            MAX_ENTRIES,
        )?;
        let mut columns = vec![vec![0.0; rows]; cols];
        if let crate::internal::Storage::Free(_) = a.storage() {
            return Err(crate::Error::Unsupported {
                method: "a structure from correlations",
                what: "an operator",
            });
        }
        a.check_finite("A")?;
        a.try_each_entry(|i, j, value| {
            columns[j][i] += value.wide();
            Ok(())
        })?;
        columns.iter_mut().for_each(|column| standardise(column));
        let mut pairs = Vec::new();
        for j in 0..cols {
            pairs.extend(
                (0..j)
                    .filter(|&i| dot(&columns[i], &columns[j]).abs().min(1.0) > threshold)
                    .map(|i| (i, j, 1.0)),
            );
            check::limit("the number of correlated pairs", pairs.len(), MAX_PAIRS)?;
        }
        Self::pairs(cols, pairs)
    }
}

/// To a mean of zero and unit length. A constant column becomes zero, and so correlates with nothing.
fn standardise(column: &mut [f64]) {
    let size = max_abs(column).max(f64::MIN_POSITIVE);
    let first = column.first().map_or(0.0, |first| first / size);
    column
        .iter_mut()
        .for_each(|value| *value = *value / size - first);
    let mean = column.iter().sum::<f64>() / column.len() as f64;
    column.iter_mut().for_each(|value| *value -= mean);
    let length = norm(column).max(f64::MIN_POSITIVE);
    column.iter_mut().for_each(|value| *value /= length);
}
