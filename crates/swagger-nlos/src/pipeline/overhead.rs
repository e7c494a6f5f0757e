//! Echoes from things that hang under the ceiling, which would otherwise pass for a far wall.
//!
//! Such an echo starts at full strength, as the ceiling's does, where a wall's grows from its foot.

use swagger_core::internal::vector::dot;

use super::Reconstruction;
use super::refinement::{Refined, default_priors, refine};
use super::tracking::Place;
use crate::constants::{
    CONFOUNDED, IRREPLACEABLE, LOWEST_OVERHEAD, MOST_SHARED, OVERHEAD_EVIDENCE,
};
use crate::model::surface::Content;
use crate::model::wedge::Wedge;

/// The wedges on either side that must agree, and the bins by which the echo may move between them.
const REACH: usize = 2;
const SLACK: usize = 2;

/// For each wedge.
pub struct Overhead {
    /// Of what hangs above it, where it and its neighbours show that something does.
    heights: Vec<Option<f64>>,
    /// Whether an echo from overhead would do nearly as well as its farthest facet.
    is_replaceable: Vec<bool>,
}

impl Reconstruction<'_> {
    /// For each of `heights`, the nats by which an echo from there improves on `chosen`: beside its facets, or in place of
    /// the farthest. Also whether such an echo could stand in for that facet.
    fn overhead_gains(&self, wedge: &Wedge, chosen: &Refined, heights: &[f64]) -> (Vec<f64>, bool) {
        let mut rest = chosen.content.clone();
        rest.surfaces.pop();
        let priors = vec![default_priors(&self.bounds); rest.surfaces.len()];
        let rest = refine(wedge, &self.bounds, rest, &priors, 3);
        let bases = [Some(chosen), rest.as_ref()].into_iter().flatten();
        let bases: Vec<_> = bases
            .map(|base| {
                (
                    chosen.cost - base.cost,
                    wedge.residual_of(&base.content, self.bounds.ceiling),
                )
            })
            .collect();
        let mut is_replaceable = false;
        let gain = |&height: &f64| {
            let column = wedge.whiten(&wedge.overhead_echo(height));
            let energy = dot(&column, &column) + f64::MIN_POSITIVE;
            let with = |(saved, residual): &(f64, Vec<f64>)| {
                saved + 0.5 * dot(&column, residual).max(0.0).powi(2) / energy
            };
            is_replaceable |= bases.get(1).is_some_and(|rest| with(rest) > -IRREPLACEABLE);
            bases.iter().map(with).fold(0.0, f64::max)
        };
        let gains = heights.iter().map(gain).collect();
        (gains, is_replaceable)
    }

    pub(super) fn find_overhead(&self, chosen: &[Refined]) -> Overhead {
        let Some(ceiling) = self.bounds.ceiling else {
            return Overhead {
                heights: vec![None; chosen.len()],
                is_replaceable: vec![false; chosen.len()],
            };
        };
        let heights =
            (0..).map(|k| LOWEST_OVERHEAD * ceiling + f64::from(k) * self.bounds.resolution);
        let heights: Vec<f64> = heights
            .take_while(|&height| height < (ceiling - self.bounds.gap()).min(self.bounds.farthest))
            .collect();
        let (gains, is_replaceable): (Vec<_>, _) = self
            .pass(|k, wedge| self.overhead_gains(wedge, &chosen[k], &heights))
            .into_iter()
            .unzip();
        let found = |k: usize| {
            let near = |other: usize, at: usize| {
                gains[other][around(at, SLACK, heights.len())]
                    .iter()
                    .copied()
                    .fold(0.0, f64::max)
            };
            let shared = |at: usize| {
                (
                    gains[k][at]
                        + around(k, REACH, gains.len())
                            .map(|other| near(other, at).min(MOST_SHARED))
                            .sum::<f64>(),
                    at,
                )
            };
            let best = (0..heights.len())
                .map(shared)
                .max_by(|a, b| a.0.total_cmp(&b.0))?;
            (best.0 > OVERHEAD_EVIDENCE).then(|| heights[best.1])
        };
        Overhead {
            heights: (0..gains.len()).map(found).collect(),
            is_replaceable,
        }
    }

    /// The facets of the `walls` that lie mostly at the range of an echo from `overhead`, since the two cannot be told apart.
    pub(super) fn confounded(
        &self,
        contents: &[Content],
        walls: &[Vec<Place>],
        overhead: &Overhead,
    ) -> Vec<Place> {
        let is_as_far = |wall: &[Place], &(k, s): &Place| {
            let mut beside = wall
                .iter()
                .flat_map(|&(k, _)| &overhead.heights[around(k, REACH, contents.len())])
                .flatten();
            overhead.is_replaceable[k]
                && beside.next().is_some_and(|height| {
                    self.wedges[k]
                        .transport
                        .range_of(contents[k].surfaces[s].distance, 0.0)
                        > CONFOUNDED * height
                })
        };
        let mut dropped = Vec::new();
        for wall in walls {
            let far: Vec<Place> = wall
                .iter()
                .copied()
                .filter(|place| is_as_far(wall, place))
                .collect();
            // A wall that comes from nearer by is real, save where its foot is hidden and only its range speaks for it.
            if 3 * far.len() > 2 * wall.len() {
                dropped.extend(wall);
            } else {
                dropped.extend(far.iter().filter(|place| place.1 > 0));
            }
        }
        dropped
    }
}

fn around(at: usize, reach: usize, len: usize) -> std::ops::Range<usize> {
    at.saturating_sub(reach)..len.min(at + reach + 1)
}
