//! Orders the columns of a sparse matrix so that its triangular factor is narrow.

use super::sparse_rows::SparseRows;

/// The most columns, such as an intercept, that are set apart as a dense border.
const MAX_BORDER: usize = 32;
/// The work of taking up one row or entry, in multiplications.
const OVERHEAD: f64 = 12.0;

/// Where the factor `R` of `A = QR` can be nonzero: a band of varying width, and a dense border on the right.
pub struct Envelope {
    /// The place of each column in the order.
    pub positions: Vec<usize>,
    /// The number of columns before the border.
    pub banded: usize,
    /// The nonempty rows, each after its first position, in order of that.
    pub rows: Vec<(usize, usize)>,
    /// For each position, the end of its row of the band.
    pub ends: Vec<usize>,
    /// The multiplications of one factorisation.
    pub cost: f64,
}

impl Envelope {
    /// In the columns' own order or by Cuthill and McKee's, whichever is cheaper.
    pub fn new(a: &SparseRows) -> Self {
        let mut counts = vec![0; a.cols()];
        for i in 0..a.rows() {
            a.row(i).iter().for_each(|&(j, _)| counts[j] += 1);
        }
        let is_dense = |j: &usize| {
            a.cols() > 2 * MAX_BORDER && counts[*j] > (a.rows() / 4).max(2 * MAX_BORDER)
        };
        let mut border: Vec<usize> = (0..a.cols()).filter(is_dense).collect();
        if border.len() > MAX_BORDER {
            border.clear();
        }
        let own = Self::in_order(
            a,
            (0..a.cols()).filter(|j| !border.contains(j)).collect(),
            &border,
        );
        let least: f64 = (0..a.rows())
            .map(|i| row_cost(a.row(i).len(), a.row(i).len()))
            .sum();
        if own.cost <= 3.0 * least || a.cols() <= MAX_BORDER {
            return own;
        }
        let reordered = Self::in_order(a, breadth_first_order(a, &border), &border);
        if reordered.cost < own.cost {
            reordered
        } else {
            own
        }
    }

    fn in_order(a: &SparseRows, order: Vec<usize>, border: &[usize]) -> Self {
        let banded = order.len();
        let mut positions = vec![0; a.cols()];
        for (position, &j) in order.iter().chain(border).enumerate() {
            positions[j] = position;
        }
        let mut ends: Vec<usize> = (0..a.cols())
            .map(|p| if p < banded { p + 1 } else { a.cols() })
            .collect();
        let mut rows = Vec::with_capacity(a.rows());
        for i in 0..a.rows() {
            let places = || a.row(i).iter().map(|&(j, _)| positions[j]);
            let Some(first) = places().min() else {
                continue;
            };
            let last = places().filter(|&p| p < banded).max().unwrap_or(first);
            ends[first] = ends[first].max(last + 1);
            rows.push((first, i));
        }
        rows.sort_by_key(|row| row.0);
        (1..banded).for_each(|p| ends[p] = ends[p].max(ends[p - 1]));
        // A row meets no more pivots than there are rows before it.
        let cost = |(before, &(first, _)): (usize, &(usize, usize))| {
            let width = ends[first] - first + border.len();
            row_cost(width, width.min(before + 1))
        };
        let cost = rows.iter().enumerate().map(cost).sum();
        Self {
            positions,
            banded,
            rows,
            ends,
            cost,
        }
    }

    /// The number of entries of `R` to the right of the diagonal at `position`.
    pub fn width(&self, position: usize) -> usize {
        let border = if position < self.banded {
            self.ends.len() - self.banded
        } else {
            0
        };
        self.ends[position] - position - 1 + border
    }

    /// The number of entries of `R`.
    pub fn size(&self) -> usize {
        (0..self.ends.len()).map(|p| 1 + self.width(p)).sum()
    }
}

fn row_cost(width: usize, pivots: usize) -> f64 {
    OVERHEAD + pivots as f64 * (OVERHEAD + width as f64 - 0.5 * pivots as f64)
}

/// The columns outside the `border`, each connected set from one of its far ends.
fn breadth_first_order(a: &SparseRows, border: &[usize]) -> Vec<usize> {
    let by_column = a.transposed();
    // The number of the search that last reached each column and row.
    let mut column_marks = vec![0; a.cols()];
    let mut row_marks = vec![0; a.rows()];
    let mut search = |start: usize, mark: usize, column_marks: &mut [usize]| {
        let mut queue = vec![start];
        column_marks[start] = mark;
        let mut done = 0;
        while let Some(&column) = queue.get(done) {
            done += 1;
            // Short rows and columns lie nearest the end, which recovers the order within a band.
            let mut rows: Vec<usize> = by_column
                .row(column)
                .iter()
                .map(|entry| entry.0)
                .filter(|&i| row_marks[i] != mark)
                .collect();
            rows.sort_by_key(|&i| a.row(i).len());
            for i in rows {
                row_marks[i] = mark;
                let first = queue.len();
                for &(j, _) in a.row(i) {
                    if column_marks[j] < mark {
                        column_marks[j] = mark;
                        queue.push(j);
                    }
                }
                queue[first..].sort_by_key(|&j| by_column.row(j).len());
            }
        }
        queue
    };
    border.iter().for_each(|&j| column_marks[j] = usize::MAX);
    let mut order = Vec::with_capacity(a.cols());
    for seed in 0..a.cols() {
        if column_marks[seed] == 0 {
            let mut queue = vec![seed];
            for mark in 1..=3 {
                queue = search(queue[queue.len() - 1], mark, &mut column_marks);
            }
            order.extend(queue);
        }
    }
    order
}
