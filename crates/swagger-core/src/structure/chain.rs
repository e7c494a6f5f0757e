use crate::scratch::room;
use crate::{Real, Scratch};

/// Two entries are compatible only if one exceeds the other in both of two keys.
///
/// With the entries in a suitable order by each key, they exclude each other exactly when the two orders disagree.
#[derive(Debug)]
pub struct Chain {
    /// The entries by their first key.
    order: Vec<usize>,
    /// Each entry's position in `order`.
    position: Vec<usize>,
    /// The rank by second key of the entry at each position.
    rank: Vec<usize>,
}

fn inverse(permutation: &[usize]) -> Vec<usize> {
    let mut inverse = vec![0; permutation.len()];
    for (k, &i) in permutation.iter().enumerate() {
        inverse[i] = k;
    }
    inverse
}

impl Chain {
    /// Ties are broken in opposite ways in the two orders, so that they exclude.
    pub(super) fn new(keys: &[(f64, f64)]) -> Self {
        // Adding zero makes -0 tie with 0.
        let compare = |a: f64, b: f64| (a + 0.0).total_cmp(&(b + 0.0));
        let mut order: Vec<usize> = (0..keys.len()).collect();
        let mut by_second = order.clone();
        order.sort_by(|&i, &j| compare(keys[i].0, keys[j].0).then(compare(keys[j].1, keys[i].1)));
        by_second.sort_by(|&p, &q| compare(keys[order[p]].1, keys[order[q]].1).then(q.cmp(&p)));
        Self {
            position: inverse(&order),
            rank: inverse(&by_second),
            order,
        }
    }

    pub(super) fn has_exclusions(&self) -> bool {
        !self.rank.is_sorted()
    }

    pub(super) fn entry(&self, i: usize, j: usize) -> f64 {
        let p = self.position[i];
        let q = self.position[j];
        f64::from((p < q) != (self.rank[p] < self.rank[q]))
    }

    #[inline]
    pub(super) fn for_each_neighbour(&self, i: usize, mut visit: impl FnMut(usize, f64)) {
        let p = self.position[i];
        for q in (0..self.rank.len()).filter(|&q| (p < q) != (self.rank[p] < self.rank[q])) {
            visit(self.order[q], 1.0);
        }
    }

    /// The chain of most weight, by a Fenwick tree of the best that ends at or below each rank: `O(N log N)`.
    /// It is listed from its last entry to its first.
    pub fn heaviest<'s>(
        &self,
        weight: impl Fn(usize) -> f64,
        scratch: &'s mut Scratch,
    ) -> &'s mut [usize] {
        const NONE: usize = usize::MAX;
        let len = self.order.len();
        // For each node, the weight of its best chain and the entry at which that ends.
        let totals = room(&mut scratch.values, len + 1);
        let (ends, before) = room(&mut scratch.indices, 2 * len + 1).split_at_mut(len + 1);
        totals.fill(0.0);
        ends.fill(NONE);
        let best_below = |totals: &[f64], rank: usize| {
            let nodes =
                std::iter::successors(Some(rank), |&node| (node > 0).then(|| node & (node - 1)));
            nodes.fold(0, |best, node| {
                if totals[node] > totals[best] {
                    node
                } else {
                    best
                }
            })
        };
        for (&i, &rank) in self
            .order
            .iter()
            .zip(&self.rank)
            .filter(|(i, _)| weight(**i) > 0.0)
        {
            let best = best_below(totals, rank);
            let total = totals[best] + weight(i);
            before[i] = ends[best];
            let mut node = rank + 1;
            while node <= len {
                if total >= totals[node] {
                    (totals[node], ends[node]) = (total, i);
                }
                node += node & node.wrapping_neg();
            }
        }
        let mut next = ends[best_below(totals, len)];
        let mut count = 0;
        while next != NONE {
            ends[count] = next;
            next = before[next];
            count += 1;
        }
        &mut ends[..count]
    }

    /// A sweep from each end with a Fenwick tree of what has been passed: `O(N log N)`.
    pub(super) fn multiply<T: Real>(&self, v: &[T], out: &mut [T], sums: &mut Vec<f64>) {
        let len = self.order.len();
        out.fill(T::zero());
        for backward in [false, true] {
            let tree = room(sums, len + 1);
            tree.fill(0.0);
            for p in (0..len).map(|p| if backward { len - 1 - p } else { p }) {
                let i = self.order[p];
                let slot = if backward {
                    self.rank[p]
                } else {
                    len - 1 - self.rank[p]
                };
                let mut node = slot;
                let mut sum = 0.0;
                while node > 0 {
                    sum += tree[node];
                    node = node & (node - 1);
                }
                out[i] += T::of(sum);
                node = slot + 1;
                while node <= len && !v[i].is_zero() {
                    tree[node] += v[i].wide();
                    node += node & node.wrapping_neg();
                }
            }
        }
    }
}
