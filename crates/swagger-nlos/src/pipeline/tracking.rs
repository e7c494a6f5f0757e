//! Neighbouring wedges support each other: a surface is cheap if it continues one next door.

use super::refinement::Refined;
use crate::constants::{
    DISTANCE_WEIGHT, END_COST, FACET_COST, HEIGHT_WEIGHT, USUAL_HEIGHT_CHANGE, USUAL_TILT,
};
use crate::model::surface::{Content, Surface};

/// A wedge, and the position of a surface in it.
pub type Place = (usize, usize);

/// The cost in nats of one surface's continuing another, `turn` radians further on.
fn mismatch(a: &Surface, b: &Surface, turn: f64) -> f64 {
    let penalty = |ratio: f64, usual: f64| (ratio.ln() / usual).powi(2).ln_1p();
    // A surface may turn a corner, or go on along its slant.
    let usual = USUAL_TILT * turn.abs() + 0.01;
    let distances = [a.distance, a.continued(turn).distance]
        .map(|distance| penalty(distance / b.distance, usual));
    DISTANCE_WEIGHT * distances[0].min(distances[1])
        + HEIGHT_WEIGHT * penalty(a.height / b.height, USUAL_HEIGHT_CHANGE)
}

/// The cheapest pairing of the surfaces of two wedges that keeps their order: its cost, and the pairs.
pub fn pairing(a: &[Surface], b: &[Surface], turn: f64) -> (f64, Vec<(usize, usize)>) {
    let (Some((last_a, rest_a)), Some((last_b, rest_b))) = (a.split_last(), b.split_last()) else {
        return (END_COST * (a.len() + b.len()) as f64, Vec::new());
    };
    let (cost, mut pairs) = pairing(rest_a, rest_b, turn);
    pairs.push((rest_a.len(), rest_b.len()));
    let unpaired = [pairing(rest_a, b, turn), pairing(a, rest_b, turn)]
        .map(|(cost, pairs)| (cost + END_COST, pairs));
    unpaired.into_iter().fold(
        (cost + mismatch(last_a, last_b, turn), pairs),
        |best, other| {
            if other.0 < best.0 { other } else { best }
        },
    )
}

/// For each wedge, the candidate that makes the whole room cheapest, by Viterbi's recursion.
pub fn choose(candidates: &[Vec<Refined>], turn: f64) -> Vec<Refined> {
    let own =
        |candidate: &Refined| candidate.cost + FACET_COST * candidate.content.surfaces.len() as f64;
    let cheapest = |costs: &mut dyn Iterator<Item = f64>| {
        costs
            .zip(0..)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or((0.0, 0))
    };
    let mut table: Vec<Vec<(f64, usize)>> = vec![
        candidates[0]
            .iter()
            .map(|candidate| (own(candidate), 0))
            .collect(),
    ];
    for pair in candidates.windows(2) {
        let extend = |next: &Refined| {
            let through = |(before, (cost, _)): (&Refined, &(f64, usize))| {
                cost + pairing(&before.content.surfaces, &next.content.surfaces, turn).0
            };
            let (cost, from) =
                cheapest(&mut pair[0].iter().zip(&table[table.len() - 1]).map(through));
            (cost + own(next), from)
        };
        table.push(pair[1].iter().map(extend).collect());
    }
    let mut index = cheapest(&mut table[table.len() - 1].iter().map(|entry| entry.0)).1;
    let mut chosen = Vec::new();
    for (candidates, row) in candidates.iter().zip(&table).rev() {
        chosen.push(candidates[index].clone());
        index = row[index].1;
    }
    chosen.reverse();
    chosen
}

/// Runs of paired surfaces.
pub fn tracks(contents: &[&Content], turn: f64) -> Vec<Vec<Place>> {
    let mut tracks: Vec<Vec<Place>> = Vec::new();
    let mut open: Vec<usize> = Vec::new();
    for (k, content) in contents.iter().enumerate() {
        let pairs = if k == 0 {
            Vec::new()
        } else {
            pairing(&contents[k - 1].surfaces, &content.surfaces, turn).1
        };
        let extend = |s: usize| {
            let track = pairs
                .iter()
                .find(|pair| pair.1 == s)
                .map_or(tracks.len(), |pair| open[pair.0]);
            tracks.resize(tracks.len().max(track + 1), Vec::new());
            tracks[track].push((k, s));
            track
        };
        open = (0..content.surfaces.len()).map(extend).collect();
    }
    tracks
}
