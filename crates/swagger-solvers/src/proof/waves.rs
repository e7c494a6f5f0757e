//! A tree on all cores: in each wave, several dives begin at the nodes whose bounds are lowest.
//!
//! Dives learn of each other's records only between waves, so the number of threads changes nothing.

use std::sync::Arc;

use rayon::prelude::*;

use super::tree::{Explored, Node, Relaxation, Tree};
use crate::objective::Bound;

const DIVES: usize = 16;
/// A dive may take this share of the nodes so far, within these limits. So early records spread soon.
const DIVE_SHARE: usize = 64;
const DIVE_NODES: (usize, usize) = (1, 512);
/// Once the open nodes hold this many entries, the deepest are taken first, which keeps their number from growing.
const OPEN_ENTRIES: usize = 1 << 25;
/// A node costs as much as this many entries, besides its own.
const NODE_ENTRIES: usize = 1000;

impl Tree<'_> {
    /// Searches every support, and reports the gap as it closes.
    pub fn explore_in_waves<R>(mut self, relaxation: &R, start: R::Fit) -> Explored<R::Fit>
    where
        R: Relaxation + Sync,
        R::Fit: Send + Sync,
    {
        let mut open = vec![Node::new(self.root(), Arc::new(start))];
        let mut found = Explored::new();
        let mut first_gap = None;
        let room = OPEN_ENTRIES / (NODE_ENTRIES + self.stack.len());
        while found.status.is_solved() && !open.is_empty() && found.nodes < self.max_nodes.max(1) {
            let left = (self.max_nodes - found.nodes).max(1);
            if open.len() <= room {
                open.sort_by(|a, b| b.bound.lower().total_cmp(&a.bound.lower()));
            }
            let seeds = open.split_off(open.len().saturating_sub(DIVES.min(left)));
            let max_nodes = (found.nodes / DIVE_SHARE)
                .clamp(DIVE_NODES.0, DIVE_NODES.1)
                .min(left / seeds.len());
            let dive = |seed| {
                let (mut tree, mut open) = (
                    Tree {
                        max_nodes,
                        ..self.clone()
                    },
                    vec![seed],
                );
                let found = tree.dive(relaxation, &mut open);
                (found, tree.record, open)
            };
            let dives: Vec<_> = seeds.into_par_iter().with_max_len(1).map(dive).collect();
            for (dive, record, left) in dives {
                if record < self.record {
                    (self.record, found.best) = (record, dive.best);
                }
                found.bound = found.bound.and(dive.bound);
                found.nodes += dive.nodes;
                found.status = found.status.max(dive.status);
                open.extend(left);
            }
            let bound = open
                .iter()
                .map(|node| node.bound)
                .fold(found.bound, Bound::and);
            let bound = bound.lower().clamp(0.0, self.record.max(0.0));
            let gap = self.record - bound;
            let closed = 1.0 - gap / *first_gap.get_or_insert(gap);
            let stopped =
                self.watch
                    .report_proof(found.nodes, closed, Some(self.record), Some(bound));
            found.status = stopped.filter(|_| !open.is_empty()).unwrap_or(found.status);
        }
        // What a relaxation has ruled out is only known to be above the cutoff.
        found.bound = found.bound.and(Bound {
            value: self.cutoff().max(0.0),
            error: 0.0,
        });
        found.ended(&open)
    }
}
