use super::lists::Lists;
use crate::{Error, Real, Result};

/// Any S, as the sorted `(column, strength)` pairs of each row.
#[derive(Debug)]
pub struct Sparse(Lists<(usize, f64)>);

impl Sparse {
    /// From positive `(row, column, strength)` entries; of repeated entries the strongest counts.
    pub(super) fn new(len: usize, mut entries: Vec<(usize, usize, f64)>) -> Self {
        entries.sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(b.2.total_cmp(&a.2)));
        entries.dedup_by_key(|entry| (entry.0, entry.1));
        Self(Lists::collect(
            len,
            entries.iter().map(|&(i, j, strength)| (i, (j, strength))),
        ))
    }

    pub(super) fn check_symmetric(&self) -> Result<()> {
        for row in 0..self.0.count() {
            for &(column, value) in self.0.get(row) {
                let mirrored = self.entry(column, row);
                if mirrored != value {
                    return Err(Error::Asymmetric {
                        row,
                        column,
                        value,
                        mirrored,
                    });
                }
            }
        }
        Ok(())
    }

    pub(super) fn has_exclusions(&self) -> bool {
        self.0.total() > 0
    }

    pub(super) fn entry(&self, i: usize, j: usize) -> f64 {
        let row = self.0.get(i);
        row.binary_search_by_key(&j, |entry| entry.0)
            .map_or(0.0, |k| row[k].1)
    }

    #[inline]
    pub(super) fn for_each_neighbour(&self, i: usize, mut visit: impl FnMut(usize, f64)) {
        for &(j, strength) in self.0.get(i).iter() {
            visit(j, strength);
        }
    }

    pub(super) fn multiply<T: Real>(&self, v: &[T], out: &mut [T]) {
        for (i, out) in out.iter_mut().enumerate() {
            *out = T::of(
                self.0
                    .get(i)
                    .iter()
                    .fold(0.0, |sum, &(j, strength)| sum + strength * v[j].wide()),
            );
        }
    }
}
