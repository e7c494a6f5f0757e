//! Which surfaces of one wedge cannot both be seen.

use swagger_core::internal::{check, memory};
use swagger_solvers::Structure;

use super::Surface;
use crate::Result;

/// S: two surfaces exclude each other if one [hides](Surface::hides) the other, or they overlap at one distance.
///
/// While all stand on the floor it is a [chain](Structure::chain). Otherwise its pairs are listed.
///
/// # Errors
/// If a surface is impossible, or that list would not fit in memory.
pub fn occlusion(all: &[Surface]) -> Result<Structure> {
    all.iter().try_for_each(Surface::check)?;
    if all.iter().all(|surface| surface.bottom == 0.0) {
        let keys: Vec<_> = all
            .iter()
            .map(|surface| (surface.distance, surface.horizon()))
            .collect();
        return Structure::chain(&keys);
    }
    listed(all, |a, b| {
        a.hides(b) || b.hides(a) || (a.distance == b.distance && overlap(a, b))
    })
}

/// Another S: two surfaces exclude each other if their heights overlap and they are at most `gap` metres apart.
/// It keeps one uneven surface from being found as several.
///
/// # Errors
/// If `gap` is negative, or the list of pairs would not fit in memory.
pub fn crowding(all: &[Surface], gap: f64) -> Result<Structure> {
    check::nonnegative("the gap", gap)?;
    listed(all, |a, b| {
        (a.distance - b.distance).abs() <= gap && overlap(a, b)
    })
}

fn listed(all: &[Surface], excludes: impl Fn(&Surface, &Surface) -> bool) -> Result<Structure> {
    let pairs = (0..all.len()).flat_map(|j| (0..j).map(move |i| (i, j, 1.0)));
    let pairs = pairs.filter(|&(i, j, _)| excludes(&all[i], &all[j]));
    memory::require(
        memory::bytes(pairs.clone().count(), 128),
        "listing the pairs of surfaces",
    )?;
    Structure::pairs(all.len(), pairs)
}

fn overlap(a: &Surface, b: &Surface) -> bool {
    a.bottom < b.height && b.bottom < a.height
}
