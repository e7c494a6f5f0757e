//! Sums over ranges of a changing vector, in logarithmic time.

use std::ops::Range;

/// A binary tree of partial sums. Nothing is subtracted, so a range of zeros sums to exactly zero.
pub struct SumTree {
    /// Node `k` is the sum of nodes `2k` and `2k + 1`; the second half holds the entries.
    nodes: Vec<f64>,
}

impl SumTree {
    pub fn new(len: usize) -> Self {
        Self {
            nodes: vec![0.0; 2 * len],
        }
    }

    pub fn clear(&mut self) {
        self.nodes.fill(0.0);
    }

    pub fn set(&mut self, index: usize, value: f64) {
        let mut node = self.nodes.len() / 2 + index;
        self.nodes[node] = value;
        while node > 1 {
            node /= 2;
            self.nodes[node] = self.nodes[2 * node] + self.nodes[2 * node + 1];
        }
    }

    pub fn sum(&self, range: Range<usize>) -> f64 {
        let mut low = self.nodes.len() / 2 + range.start;
        let mut high = self.nodes.len() / 2 + range.end;
        let mut sum = 0.0;
        while low < high {
            if low % 2 == 1 {
                sum += self.nodes[low];
            }
            if high % 2 == 1 {
                sum += self.nodes[high - 1];
            }
            low = low.div_ceil(2);
            high /= 2;
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_matches_a_plain_sum() {
        for len in 1..20 {
            let values: Vec<f64> = (0..len).map(|k| (k * k % 7) as f64).collect();
            let mut tree = SumTree::new(len);
            values.iter().enumerate().for_each(|(k, &v)| tree.set(k, v));
            for end in 0..=len {
                assert!((0..=end).all(|start| tree.sum(start..end) == values[start..end].iter().sum::<f64>()));
            }
        }
    }
}
