use std::collections::HashMap;
use std::hash::Hash;

use super::build::MAX_STORED_ENTRIES;
use super::lists::Lists;
use super::matching::Bipartite;
use crate::internal::check;
use crate::internal::vector::picked;
use crate::{Real, Result};

/// Classes whose members all exclude each other.
///
/// Disjoint groups are the classes themselves. With overlaps, a class holds the unknowns that belong to the same
/// groups, and classes that share a group are linked, so two huge groups that overlap are just three classes.
#[derive(Debug)]
#[doc(hidden)]
pub struct Groups {
    class: Vec<usize>,
    members: Lists<usize>,
    /// The other classes that each class excludes, in order; `None` if there are no links at all.
    links: Option<Lists<usize>>,
    /// Present if overlapping groups form two families.
    bipartite: Option<Bipartite>,
}

#[doc(hidden)]
impl Groups {
    /// `class` numbers the groups from 0 without gaps.
    pub(super) fn disjoint(class: Vec<usize>) -> Self {
        let count = class.iter().max().map_or(0, |last| last + 1);
        let members = Lists::collect(count, class.iter().copied().zip(0..));
        Self {
            class,
            members,
            links: None,
            bipartite: None,
        }
    }

    pub(super) fn labelled<L: Hash + Eq>(labels: impl Iterator<Item = L>) -> Self {
        let mut numbers = HashMap::new();
        let number = |label| {
            let next = numbers.len();
            *numbers.entry(label).or_insert(next)
        };
        Self::disjoint(labels.map(number).collect())
    }

    /// `memberships` holds sorted, distinct `(unknown, group)` pairs.
    pub(super) fn overlapping(
        len: usize,
        group_count: usize,
        memberships: &[(usize, usize)],
    ) -> Result<Self> {
        let groups_of = Lists::collect(len, memberships.iter().copied());
        // An unknown in no group is a class of its own.
        let mut this = Self::labelled(
            (0..len).map(|i| (groups_of.get(i), groups_of.get(i).is_empty().then_some(i))),
        );
        let groups_of_class = |class: usize| groups_of.get(this.members(class)[0]);
        let incidence =
            (0..this.count()).flat_map(|c| groups_of_class(c).iter().map(move |&group| (group, c)));
        let classes_in = Lists::collect(group_count, incidence);
        let mut links = Vec::new();
        let mut seen_by = vec![usize::MAX; this.count()];
        for class in 0..this.count() {
            let first = links.len();
            for &other in groups_of_class(class)
                .iter()
                .flat_map(|&group| classes_in.get(group))
            {
                if other != class && std::mem::replace(&mut seen_by[other], class) != class {
                    links.push((class, other));
                }
            }
            links[first..].sort_unstable();
            check::limit(
                "the number of overlaps between groups",
                links.len(),
                MAX_STORED_ENTRIES,
            )?;
        }
        this.bipartite = Bipartite::new(this.count(), groups_of_class, &classes_in);
        this.links =
            (!links.is_empty()).then(|| Lists::collect(this.count(), links.iter().copied()));
        Ok(this)
    }

    pub fn is_disjoint(&self) -> bool {
        self.links.is_none()
    }

    pub fn count(&self) -> usize {
        self.members.count()
    }

    #[inline]
    pub fn class(&self, i: usize) -> usize {
        self.class[i]
    }

    #[inline]
    pub fn members(&self, class: usize) -> &[usize] {
        self.members.get(class)
    }

    #[inline]
    fn linked(&self, class: usize) -> &[usize] {
        self.links.as_ref().map_or(&[], |links| links.get(class))
    }

    /// The admissible set of most weight, if the groups are disjoint or form two families.
    pub(super) fn heaviest(&self, weights: &[f64]) -> Option<Vec<usize>> {
        let best = |class: usize| {
            self.members(class)
                .iter()
                .copied()
                .reduce(|i, j| if weights[j] > weights[i] { j } else { i })
        };
        let best: Vec<usize> = (0..self.count()).filter_map(best).collect();
        if self.is_disjoint() {
            return Some(best);
        }
        let classes = self.bipartite.as_ref()?.heaviest(&picked(weights, &best));
        Some(classes.into_iter().map(|class| best[class]).collect())
    }

    pub(super) fn has_exclusions(&self) -> bool {
        self.count() < self.class.len() || self.links.is_some()
    }

    pub(super) fn entry(&self, i: usize, j: usize) -> f64 {
        let a = self.class[i];
        let b = self.class[j];
        f64::from(a == b || self.linked(a).binary_search(&b).is_ok())
    }

    #[inline]
    pub(super) fn for_each_neighbour(&self, i: usize, mut visit: impl FnMut(usize, f64)) {
        for &class in [self.class[i]].iter().chain(self.linked(self.class[i])) {
            for &j in self.members(class).iter().filter(|&&j| j != i) {
                visit(j, 1.0);
            }
        }
    }

    pub(super) fn multiply<T: Real>(&self, v: &[T], out: &mut [T], totals: &mut Vec<f64>) {
        let total = |class| {
            self.members(class)
                .iter()
                .map(|&i| v[i].wide())
                .sum::<f64>()
        };
        if !self.is_disjoint() {
            totals.clear();
            totals.extend((0..self.count()).map(total));
        }
        for class in 0..self.count() {
            let mut before = self
                .linked(class)
                .iter()
                .fold(0.0, |sum, &other| sum + totals[other]);
            for &i in self.members(class) {
                out[i] = T::of(before);
                before += v[i].wide();
            }
            let mut after = 0.0;
            for &i in self.members(class).iter().rev() {
                out[i] += T::of(after);
                after += v[i].wide();
            }
        }
    }
}
