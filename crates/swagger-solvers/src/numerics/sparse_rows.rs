//! A sparse matrix that is built one row at a time.

use std::ops::Range;

use super::index_map::CANCELLED;

/// Compressed rows. The entries of a row are distinct, but in no set order.
#[derive(Clone)]
pub struct SparseRows {
    cols: usize,
    starts: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl SparseRows {
    /// No rows yet.
    pub fn new(cols: usize) -> Self {
        Self {
            cols,
            starts: vec![0],
            entries: Vec::new(),
        }
    }

    pub fn identity(len: usize) -> Self {
        Self {
            cols: len,
            starts: (0..=len).collect(),
            entries: (0..len).map(|j| (j, 1.0)).collect(),
        }
    }

    /// The same entries, once the number of columns is known.
    pub fn with_cols(self, cols: usize) -> Self {
        Self { cols, ..self }
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub fn nonzeros(&self) -> usize {
        self.entries.len()
    }

    /// Adds an entry to the row that is being built.
    #[inline]
    pub fn push(&mut self, col: usize, value: f64) {
        self.entries.push((col, value));
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.entries.len());
    }

    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        self.entries.extend(entries);
        self.end_row();
    }

    #[inline]
    pub fn row(&self, i: usize) -> &[(usize, f64)] {
        &self.entries[self.starts[i]..self.starts[i + 1]]
    }

    pub fn subrows(&self, range: Range<usize>) -> Self {
        let mut part = Self::new(self.cols);
        range.for_each(|i| part.push_row(self.row(i).iter().copied()));
        part
    }

    /// The transpose, whose rows are sorted.
    pub fn transposed(&self) -> Self {
        let mut starts = vec![0; self.cols + 1];
        self.entries.iter().for_each(|(j, _)| starts[j + 1] += 1);
        (0..self.cols).for_each(|j| starts[j + 1] += starts[j]);
        let mut next = starts.clone();
        let mut entries = vec![(0, 0.0); self.entries.len()];
        for i in 0..self.rows() {
            for &(j, value) in self.row(i) {
                entries[next[j]] = (i, value);
                next[j] += 1;
            }
        }
        Self {
            cols: self.rows(),
            starts,
            entries,
        }
    }

    #[inline]
    pub fn dot(&self, i: usize, x: &[f64]) -> f64 {
        self.row(i)
            .iter()
            .fold(0.0, |sum, &(j, value)| sum + value * x[j])
    }

    /// Like [`SparseRows::dot`], but zero if that is only rounding error.
    #[inline]
    pub fn significant_dot(&self, i: usize, x: &[f64]) -> f64 {
        let size: f64 = self
            .row(i)
            .iter()
            .map(|&(j, value)| (value * x[j]).abs())
            .sum();
        let sum = self.dot(i, x);
        if sum.abs() > CANCELLED * size {
            sum
        } else {
            0.0
        }
    }

    /// The two columns whose difference row `i` takes, if it takes one.
    #[inline]
    pub fn difference(&self, i: usize) -> Option<(usize, usize)> {
        match *self.row(i) {
            [(j, a), (k, b)] if a == -b => Some((j, k)),
            _ => None,
        }
    }

    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        (0..self.rows()).map(|i| self.dot(i, x)).collect()
    }

    pub fn adjoint(&self, y: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.cols];
        for (i, y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
            self.row(i)
                .iter()
                .for_each(|&(j, value)| out[j] += value * y);
        }
        out
    }
}
