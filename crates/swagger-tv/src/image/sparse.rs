//! A sparse matrix laid out for fast products: single precision, and tiles of 65536 columns.
//!
//! Within a tile an index takes two bytes and needs no check of its range, and the part of `x` stays in the cache.

use swagger_core::internal::products::{in_pieces, lane};
use swagger_core::sprs::CsMatView;

use crate::Real;

const TILE: usize = 1 << 16;

/// The memory for each entry.
pub const BYTES_PER_ENTRY: u64 = 6;

#[derive(Clone, Default)]
struct Tile {
    /// The rows that have entries here, in order, and where the entries of each end.
    rows: Vec<(usize, usize)>,
    indices: Vec<u16>,
    values: Vec<f32>,
}

pub struct Tiled {
    tiles: Vec<Tile>,
    entries: usize,
}

impl Tiled {
    /// The lanes of `a` as rows, times `scale`.
    pub fn new<T: Real>(a: CsMatView<T>, scale: f64) -> Self {
        let mut tiles = vec![Tile::default(); a.inner_dims().div_ceil(TILE)];
        for row in 0..a.outer_dims() {
            let (mut indices, mut values) = lane(&a, row);
            while let Some(first) = indices.first() {
                let number = first / TILE;
                let len = indices.partition_point(|index| index / TILE == number);
                let tile = &mut tiles[number];
                tile.indices
                    .extend(indices[..len].iter().map(|&index| index as u16));
                tile.values.extend(
                    values[..len]
                        .iter()
                        .map(|value| (scale * value.wide()) as f32),
                );
                tile.rows.push((row, tile.values.len()));
                (indices, values) = (&indices[len..], &values[len..]);
            }
        }
        Self {
            tiles,
            entries: a.nnz(),
        }
    }

    /// The same lanes as columns.
    pub fn transposed<T: Real>(a: CsMatView<T>, scale: f64) -> Self {
        let mut next = vec![0; a.inner_dims()];
        let tile = |first: usize| {
            let columns = first..a.outer_dims().min(first + TILE);
            // A counting sort, which visits only the rows that have entries.
            let mut rows = Vec::new();
            for &row in columns.clone().flat_map(|column| lane(&a, column).0) {
                rows.extend((next[row] == 0).then_some((row, 0)));
                next[row] += 1;
            }
            rows.sort_unstable();
            let mut len = 0;
            for (row, end) in &mut rows {
                len += std::mem::replace(&mut next[*row], len);
                *end = len;
            }
            let (mut indices, mut values) = (vec![0; len], vec![0.0; len]);
            for column in columns {
                let (rows, entries) = lane(&a, column);
                for (&row, value) in rows.iter().zip(entries) {
                    indices[next[row]] = column as u16;
                    values[next[row]] = (scale * value.wide()) as f32;
                    next[row] += 1;
                }
            }
            rows.iter().for_each(|&(row, _)| next[row] = 0);
            Tile {
                rows,
                indices,
                values,
            }
        };
        Self {
            tiles: (0..a.outer_dims()).step_by(TILE).map(tile).collect(),
            entries: a.nnz(),
        }
    }

    pub fn multiply(&self, x: &[f32], out: &mut [f32]) {
        let (whole, rest) = x.as_chunks::<TILE>();
        let mut padded = vec![0.0; TILE];
        padded[..rest.len()].copy_from_slice(rest);
        let parts = || whole.iter().chain(padded.as_chunks().0);
        in_pieces(out, self.entries, |first, piece| {
            piece.fill(0.0);
            for (tile, x) in self.tiles.iter().zip(parts()) {
                tile.add_product(x, first, piece);
            }
        });
    }
}

impl Tile {
    /// `out` holds the rows from `first` on.
    fn add_product(&self, x: &[f32; TILE], first: usize, out: &mut [f32]) {
        let [from, to] =
            [first, first + out.len()].map(|end| self.rows.partition_point(|&(row, _)| row < end));
        let mut start = self.rows[..from].last().map_or(0, |&(_, end)| end);
        for &(row, end) in &self.rows[from..to] {
            let (index_runs, indices) = self.indices[start..end].as_chunks::<4>();
            let (value_runs, values) = self.values[start..end].as_chunks::<4>();
            // Four sums, so that no addition waits for the last.
            let mut sums = [0.0; 4];
            for (indices, values) in index_runs.iter().zip(value_runs) {
                for k in 0..4 {
                    sums[k] += values[k] * x[usize::from(indices[k])];
                }
            }
            let rest = indices
                .iter()
                .zip(values)
                .map(|(&index, value)| value * x[usize::from(index)]);
            out[row - first] += rest.sum::<f32>() + sums.iter().sum::<f32>();
            start = end;
        }
    }
}

#[cfg(test)]
mod tests {
    use swagger_core::sprs::TriMat;

    use super::*;
    use crate::{Matrix, Operator};

    #[test]
    fn products_agree_with_sprs_on_both_sides_of_a_tile() {
        for (rows, cols) in [(5, TILE - 1), (TILE, TILE), (TILE + 1, 2 * TILE + 7)] {
            let mut entries = TriMat::new((rows, cols));
            for k in 0..300_000 {
                entries.add_triplet(k * 7919 % rows, k * k % cols, (k as f32).sin());
            }
            entries.add_triplet(rows - 1, cols - 1, 3.0);
            let x: Vec<f32> = (0..cols).map(|j| (j as f32).cos()).collect();
            let (by_rows, by_columns) = (entries.to_csr::<usize>(), entries.to_csc::<usize>());
            let mut expected = vec![0.0; rows];
            Matrix::from(&by_rows).apply(&x, &mut expected);
            for tiled in [
                Tiled::new(by_rows.view(), 2.0),
                Tiled::transposed(by_columns.view(), 2.0),
            ] {
                let mut found = vec![f32::NAN; rows];
                tiled.multiply(&x, &mut found);
                assert!(
                    found
                        .iter()
                        .zip(&expected)
                        .all(|(a, b)| (a - 2.0 * b).abs() < 1e-2)
                );
            }
        }
    }
}
