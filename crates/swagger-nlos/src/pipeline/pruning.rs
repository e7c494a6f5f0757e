//! Leaves out facets that the data do not place.

use super::Reconstruction;
use super::refinement::own_light;
use super::tracking::{Place, tracks};
use crate::constants::{END_LIGHT, MEETS_CEILING, MOSTLY_HIDDEN, SPILL};
use crate::model::surface::Content;

impl Reconstruction<'_> {
    /// The facets at the ends of each surface that their own light does not show; all of them, if it shows none.
    /// Neighbours may bridge a gap, but must not draw a surface out.
    pub(super) fn unseen_ends(&self, contents: &[Content]) -> Vec<Place> {
        let is_unseen = |&&(k, s): &&Place| {
            self.faults[k].is_none()
                && own_light(&self.wedges[k], &self.bounds, &contents[k], s) < END_LIGHT
        };
        let mut unseen = Vec::new();
        for track in tracks(&contents.iter().collect::<Vec<_>>(), self.turn()) {
            unseen.extend(track.iter().take_while(is_unseen));
            unseen.extend(track.iter().rev().take_while(is_unseen));
        }
        unseen
    }
}

/// Drops the surfaces that explain real light but whose place the data do not give, beside those already `dropped`.
///
/// A mostly hidden facet shows only as a shadow line, which any stray echo can fake, so it must lie on one of `walls`
/// that is seen from its foot elsewhere, meets the ceiling, or spans much of the arc. And since spots have a size, a
/// bright surface spills faintly into the wedges beyond its end.
pub fn drop_unsupported(
    contents: &mut [Content],
    walls: &[Vec<Place>],
    mut dropped: Vec<Place>,
    ceiling: Option<f64>,
    turn: f64,
) {
    let is_mostly_hidden = |&(k, s): &Place| {
        s > 0
            && contents[k].surfaces[s - 1].horizon()
                > MOSTLY_HIDDEN * contents[k].surfaces[s].horizon()
    };
    let meets_ceiling = |&(k, s): &Place| {
        ceiling.is_some_and(|height| contents[k].surfaces[s].height > MEETS_CEILING * height)
    };
    let is_unanchored = |wall: &&Vec<Place>| {
        3 * wall.len() < contents.len()
            && !wall.iter().all(meets_ceiling)
            && wall.iter().filter(|place| !is_mostly_hidden(place)).count() < 3
    };
    dropped.extend(
        walls
            .iter()
            .filter(is_unanchored)
            .flatten()
            .copied()
            .filter(is_mostly_hidden),
    );
    for mut track in tracks(&contents.iter().collect::<Vec<_>>(), turn) {
        for _ in 0..2 {
            track.reverse();
            let brightness = |&(k, s): &Place| contents[k].surfaces[s].brightness;
            let is_faint = |at: &usize| {
                brightness(&track[*at])
                    < SPILL
                        * track[*at..]
                            .iter()
                            .take(4)
                            .map(brightness)
                            .fold(0.0, f64::max)
            };
            dropped.extend((0..track.len()).take_while(is_faint).map(|at| track[at]));
        }
    }
    // What is left of a surface behind another must be more than one facet.
    for track in tracks(&contents.iter().collect::<Vec<_>>(), turn) {
        let is_kept = |at: usize| track.get(at).is_some_and(|place| !dropped.contains(place));
        let lone: Vec<usize> = (0..track.len())
            .filter(|&at| track[at].1 > 0 && !is_kept(at + 1) && !is_kept(at.wrapping_sub(1)))
            .collect();
        dropped.extend(lone.iter().map(|&at| track[at]));
    }
    dropped.sort_unstable();
    dropped.dedup();
    for &(k, s) in dropped.iter().rev() {
        contents[k].surfaces.remove(s);
    }
}
