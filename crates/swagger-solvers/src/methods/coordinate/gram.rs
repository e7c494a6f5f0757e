//! The Gram matrix of a changing set of columns.

use swagger_core::internal::dense::{add_cross_product, for_each_tile};

use super::Columns;
use crate::control::Watch;
use crate::faer::{MatMut, MatRef};

/// Rows of A gathered at a time, which bounds the extra memory.
const PANEL_ROWS: usize = 384;
/// Columns in one job. It is fixed so that sums do not depend on the number of threads.
const TILE: usize = 96;

#[derive(Default)]
pub struct Gram {
    /// The columns of A that it covers, in its own order.
    pub members: Vec<usize>,
    values: Vec<f64>,
    panel: Vec<f64>,
}

impl Gram {
    #[inline]
    pub fn column(&self, k: usize) -> &[f64] {
        &self.values[k * self.members.len()..][..self.members.len()]
    }

    /// How many of the sorted indices `wanted` it lacks.
    pub fn missing(&self, wanted: &[usize]) -> usize {
        wanted.len()
            - self
                .members
                .iter()
                .filter(|j| wanted.binary_search(j).is_ok())
                .count()
    }

    /// Becomes the Gram matrix of the sorted indices `wanted`, computing only the entries that it lacks.
    /// Returns false, and is left empty, if the watch stopped it.
    pub fn cover(&mut self, columns: &Columns, wanted: &[usize], watch: Watch) -> bool {
        let kept = self.rearrange(wanted);
        let len = wanted.len();
        if kept == len {
            return true;
        }
        if columns.design.is_sparse() {
            self.fill_sparse(columns, kept, watch)
        } else {
            self.fill_dense(columns, kept, watch)
        }
        if watch.stopped().is_some() {
            *self = Self::default();
            return false;
        }
        // Only the new columns down to the diagonal were computed. Mirror them in cache-sized strips.
        for first in (kept..len).step_by(16) {
            for i in 0..(first + 16).min(len) {
                for j in first.max(i + 1)..(first + 16).min(len) {
                    self.values[i * len + j] = self.values[j * len + i];
                }
            }
        }
        true
    }

    /// Moves the entries that are still wanted to the top left, in place, and returns how many columns those are.
    fn rearrange(&mut self, wanted: &[usize]) -> usize {
        let (old_len, len) = (self.members.len(), wanted.len());
        let mut known = vec![false; len];
        let found = |&k: &usize| {
            wanted
                .binary_search(&self.members[k])
                .map(|at| known[at] = true)
                .is_ok()
        };
        let kept: Vec<usize> = (0..old_len).filter(found).collect();
        if kept.len() < old_len {
            for (to, &from) in kept.iter().enumerate() {
                for (row, &source) in kept.iter().enumerate() {
                    self.values[to * kept.len() + row] = self.values[from * old_len + source];
                }
            }
        }
        self.values
            .reserve_exact((len * len).saturating_sub(self.values.len()));
        self.values.resize(len * len, 0.0);
        for k in (0..kept.len()).rev() {
            self.values
                .copy_within(k * kept.len()..(k + 1) * kept.len(), k * len);
        }
        self.values[kept.len() * len..].fill(0.0);
        let fresh = wanted
            .iter()
            .zip(known)
            .filter(|(_, known)| !known)
            .map(|(&j, _)| j);
        self.members = kept.iter().map(|&k| self.members[k]).chain(fresh).collect();
        kept.len()
    }

    fn fill_dense(&mut self, columns: &Columns, kept: usize, watch: Watch) {
        let members = &self.members;
        let roots = columns.root_weights();
        let rows = columns.design.shape().0;
        let len = members.len();
        for first in (0..rows)
            .step_by(PANEL_ROWS)
            .take_while(|_| watch.poll().is_none())
        {
            let height = PANEL_ROWS.min(rows - first);
            self.panel.resize(height * len, 0.0);
            let roots = roots.as_ref().map(|roots| &roots[first..first + height]);
            for_each_tile(&mut self.panel, TILE * height, |tile, out| {
                for (out, &j) in out.chunks_mut(height).zip(&members[tile * TILE..]) {
                    columns.copy(j, first, roots, out);
                }
            });
            let panel = MatRef::from_column_major_slice(&self.panel, height, len);
            for_each_tile(&mut self.values[kept * len..], TILE * len, |tile, out| {
                let start = kept + tile * TILE;
                let width = out.len() / len;
                let out = MatMut::from_column_major_slice_mut(out, len, width)
                    .subrows_mut(0, start + width);
                add_cross_product(
                    out,
                    panel.subcols(0, start + width),
                    panel.subcols(start, width),
                );
            });
        }
    }

    fn fill_sparse(&mut self, columns: &Columns, kept: usize, watch: Watch) {
        let members = &self.members;
        let len = self.members.len();
        for_each_tile(&mut self.values[kept * len..], TILE * len, |tile, out| {
            for (k, out) in (kept + tile * TILE..)
                .zip(out.chunks_mut(len))
                .take_while(|_| watch.poll().is_none())
            {
                let mut column = columns.zero_residual();
                columns.shift(members[k], -1.0, &mut column);
                for (out, &j) in out.iter_mut().zip(&members[..=k]) {
                    *out = columns.slope(j, &column);
                }
            }
        });
    }
}
