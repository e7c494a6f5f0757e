//! Leaves out facets that the data do not place.

use super::tracking::{Place, tracks};
use crate::model::surface::Content;

/// An edge lies where brightness halves, and a surface varies twofold anyway; so below about a quarter it is spill.
const SPILL: f64 = 0.24;

/// Drops the surfaces that explain real light but whose place the data do not give.
///
/// A mostly hidden facet shows only as a shadow line, which any stray echo can fake, so it must lie on one of `walls`
/// that is seen from its foot elsewhere, meets the ceiling, or spans much of the arc. And since spots have a size, a
/// bright surface spills faintly into the wedges beyond its end.
pub fn drop_unsupported(
    contents: &mut [Content],
    walls: &[Vec<Place>],
    ceiling: Option<f64>,
    width: f64,
) {
    let is_mostly_hidden = |&(k, s): &Place| {
        s > 0 && contents[k].surfaces[s - 1].horizon() > 0.5 * contents[k].surfaces[s].horizon()
    };
    let meets_ceiling = |&(k, s): &Place| {
        ceiling.is_some_and(|height| contents[k].surfaces[s].height > 0.95 * height)
    };
    let is_unanchored = |wall: &&Vec<Place>| {
        3 * wall.len() < contents.len()
            && !wall.iter().all(meets_ceiling)
            && wall.iter().filter(|place| !is_mostly_hidden(place)).count() < 3
    };
    let mut dropped: Vec<Place> = walls
        .iter()
        .filter(is_unanchored)
        .flatten()
        .copied()
        .filter(is_mostly_hidden)
        .collect();
    for mut track in tracks(&contents.iter().collect::<Vec<_>>(), width) {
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
    dropped.sort_unstable();
    dropped.dedup();
    for &(k, s) in dropped.iter().rev() {
        contents[k].surfaces.remove(s);
    }
}
