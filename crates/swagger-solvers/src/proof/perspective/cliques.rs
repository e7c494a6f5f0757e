//! A partition of the unknowns into sets that hold at most one nonzero each.

use swagger_core::internal::Form;

use crate::objective::Regulariser;
use crate::{Phi, Structure};

pub struct Cliques {
    /// The number of each unknown's clique.
    pub of: Vec<usize>,
    pub count: usize,
}

/// Those that exclude whatever the signs.
pub fn structures(regulariser: &Regulariser) -> impl Iterator<Item = &Structure> {
    let terms = regulariser.terms.iter().filter(|_| regulariser.excludes());
    terms
        .filter(|term| matches!(term.phi, Phi::Abs | Phi::Power(_)))
        .map(|term| &term.structure)
}

impl Cliques {
    /// Disjoint groups are their own cliques. Otherwise the unknown of most `worth` takes the worthiest of its neighbours
    /// that exclude each other, and so on: those are the rivals that a relaxation would mix.
    pub fn new(regulariser: &Regulariser, worths: &[f64]) -> Self {
        let (len, structures) = (worths.len(), structures(regulariser).collect::<Vec<_>>());
        if let [structure] = structures[..]
            && let Form::Groups(groups) = structure.form()
            && groups.is_disjoint()
        {
            return Self {
                of: (0..len).map(|j| groups.class(j)).collect(),
                count: groups.count(),
            };
        }
        let by_worth = |&i: &usize, &j: &usize| worths[j].total_cmp(&worths[i]).then(i.cmp(&j));
        let excludes = |i: usize, j: usize| structures.iter().any(|s| s.entry(i, j) > 0.0);
        let mut order: Vec<usize> = (0..len).collect();
        order.sort_unstable_by(by_worth);
        let mut cliques = Self {
            of: vec![usize::MAX; len],
            count: 0,
        };
        for seed in order {
            if cliques.of[seed] != usize::MAX {
                continue;
            }
            let mut rivals = Vec::new();
            for structure in &structures {
                structure.for_each_neighbour(seed, |j, _| {
                    rivals.extend((cliques.of[j] == usize::MAX).then_some(j))
                });
            }
            rivals.sort_unstable_by(by_worth);
            let mut members = vec![seed];
            for j in rivals {
                if members[1..].iter().all(|&i| excludes(i, j)) {
                    members.push(j);
                }
            }
            members
                .into_iter()
                .for_each(|j| cliques.of[j] = cliques.count);
            cliques.count += 1;
        }
        cliques
    }
}
