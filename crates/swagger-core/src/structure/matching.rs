//! Groups that form two families, such as the rows and the columns of a table: the admissible sets are matchings.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::lists::Lists;

/// For each class of unknowns, its group in each family. A class in fewer groups gets some of its own.
#[derive(Debug)]
pub struct Bipartite {
    ends: Vec<[usize; 2]>,
    nodes: usize,
}

/// The cheapest path to a node so far: its length, and the class by which it arrives.
#[derive(Clone, Copy)]
struct Reach {
    distance: f64,
    class: usize,
    is_final: bool,
}

const UNREACHED: Reach = Reach {
    distance: f64::INFINITY,
    class: 0,
    is_final: false,
};

impl Bipartite {
    /// `None` unless the groups can be split so that no class is in two of one family.
    pub fn new<'a>(
        classes: usize,
        groups_of: impl Fn(usize) -> &'a [usize],
        classes_in: &Lists<usize>,
    ) -> Option<Self> {
        let mut families: Vec<Option<usize>> = vec![None; classes_in.count()];
        for first in 0..families.len() {
            let mut waiting = Vec::from_iter(families[first].is_none().then_some((first, 0)));
            while let Some((group, family)) = waiting.pop() {
                match families[group].replace(family) {
                    Some(known) if known != family => return None,
                    Some(_) => continue,
                    None => {}
                }
                let met = classes_in
                    .get(group)
                    .iter()
                    .flat_map(|&class| groups_of(class));
                waiting.extend(
                    met.filter(|&&other| other != group)
                        .map(|&other| (other, 1 - family)),
                );
            }
        }
        let own = |class: usize| families.len() + 2 * class;
        let ends = |class: usize| {
            let mut ends = [own(class), own(class) + 1];
            groups_of(class)
                .iter()
                .for_each(|&group| ends[families[group].unwrap_or(0)] = group);
            ends
        };
        Some(Self {
            ends: (0..classes).map(ends).collect(),
            nodes: own(classes),
        })
    }

    /// The classes of the matching of most weight. Each group of the first family joins by a shortest augmenting path,
    /// under prices that keep every length from being negative.
    pub fn heaviest(&self, weights: &[f64]) -> Vec<usize> {
        let useful = (0..weights.len()).filter(|&class| weights[class] > 0.0);
        let classes_of =
            Lists::collect(self.nodes, useful.map(|class| (self.ends[class][0], class)));
        let mut prices = vec![0.0; self.nodes];
        let mut held: Vec<Option<usize>> = vec![None; self.nodes];
        let mut reach = vec![UNREACHED; self.nodes];
        for root in (0..self.nodes).filter(|&root| !classes_of.get(root).is_empty()) {
            let surplus = |&class: &usize| weights[class] - prices[self.ends[class][1]];
            prices[root] = classes_of.get(root).iter().map(surplus).fold(0.0, f64::max);
            let mut queue = BinaryHeap::new();
            let (mut lefts, mut rights) = (Vec::new(), Vec::new());
            // The path ends at a free group of the second family, or at one of the first that gives up its class.
            let (mut length, mut end) = (f64::INFINITY, root);
            let mut next = Some((root, 0.0));
            while let Some((left, distance)) = next.take() {
                lefts.push((left, distance));
                if distance + prices[left] < length {
                    (length, end) = (distance + prices[left], left);
                }
                for &class in classes_of.get(left) {
                    let right = self.ends[class][1];
                    let distance =
                        distance + (prices[left] + prices[right] - weights[class]).max(0.0);
                    if distance < reach[right].distance {
                        rights.push(right);
                        reach[right] = Reach {
                            distance,
                            class,
                            is_final: false,
                        };
                        // Lengths that are not negative order as their bits do.
                        queue.push(Reverse((distance.to_bits(), right)));
                    }
                }
                let nearest = std::iter::from_fn(|| queue.pop())
                    .find(|Reverse((_, right))| !reach[*right].is_final);
                if let Some(Reverse((_, right))) =
                    nearest.filter(|Reverse((_, right))| reach[*right].distance < length)
                {
                    reach[right].is_final = true;
                    match held[right] {
                        Some(class) => next = Some((self.ends[class][0], reach[right].distance)),
                        None => (length, end) = (reach[right].distance, right),
                    }
                }
            }
            let mut freed = match reach[end].is_final {
                true => Some(end),
                false => held[end].take().map(|class| self.ends[class][1]),
            };
            while let Some(right) = freed {
                let class = reach[right].class;
                held[right] = Some(class);
                freed = held[self.ends[class][0]]
                    .replace(class)
                    .map(|class| self.ends[class][1]);
            }
            lefts
                .into_iter()
                .for_each(|(left, distance)| prices[left] -= length - distance);
            for right in rights {
                let reached = std::mem::replace(&mut reach[right], UNREACHED);
                if reached.is_final {
                    prices[right] += length - reached.distance;
                }
            }
        }
        (0..weights.len())
            .filter(|&class| held[self.ends[class][0]] == Some(class))
            .collect()
    }
}
