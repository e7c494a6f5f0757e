use crate::Real;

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
    pub(super) fn heaviest(&self, weights: &[f64]) -> Vec<usize> {
        let len = self.order.len();
        let mut tree: Vec<(f64, Option<usize>)> = vec![(0.0, None); len + 1];
        let mut before = vec![None; len];
        let best_below = |tree: &[(f64, Option<usize>)], rank: usize| {
            let nodes =
                std::iter::successors(Some(rank), |&node| (node > 0).then(|| node & (node - 1)));
            nodes.fold((0.0, None), |best, node| {
                if tree[node].0 > best.0 {
                    tree[node]
                } else {
                    best
                }
            })
        };
        for (&i, &rank) in self
            .order
            .iter()
            .zip(&self.rank)
            .filter(|(i, _)| weights[**i] > 0.0)
        {
            let (weight, last) = best_below(&tree, rank);
            before[i] = last;
            let mut node = rank + 1;
            while node <= len {
                if weight + weights[i] >= tree[node].0 {
                    tree[node] = (weight + weights[i], Some(i));
                }
                node += node & node.wrapping_neg();
            }
        }
        std::iter::successors(best_below(&tree, len).1, |&i| before[i]).collect()
    }

    /// A sweep from each end with a Fenwick tree of what has been passed: `O(N log N)`.
    pub(super) fn multiply<T: Real>(&self, v: &[T], out: &mut [T]) {
        let len = self.order.len();
        out.fill(T::zero());
        for backward in [false, true] {
            let mut tree = vec![0.0; len + 1];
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
