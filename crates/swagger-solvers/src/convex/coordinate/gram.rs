//! The Gram matrix of a changing set of columns.

#[derive(Default)]
pub struct Gram {
    /// The columns of A that it covers, in its own order.
    pub members: Vec<usize>,
    pub(super) values: Vec<f64>,
    /// Memory for the rows that are being multiplied.
    pub(super) panel: Vec<f64>,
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

    /// Moves the entries that are still wanted to the top left, in place, and returns how many columns those are.
    pub(super) fn rearrange(&mut self, wanted: &[usize]) -> usize {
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
}
