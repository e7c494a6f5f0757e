//! Splits a track of facets into straight walls of even height, exactly, by dynamic programming.

use super::Reconstruction;
use super::refinement::{Priors, Refined, default_priors};
use super::tracking::{self, Place};
use crate::constants::{
    CORNER_COST, FLATNESS, HEIGHT_UNEVENNESS, STEEPEST, STEP_COST, UNEVENNESS, WALL_DEGREES,
};
use crate::model::surface::Surface;

/// A quantity of a surface and its variance, from the variances of the surface's logarithms.
type Measure<'a> = &'a dyn Fn(&Surface, [f64; 3]) -> (f64, f64);

/// A measurement at an angle, with its variance.
#[derive(Clone, Copy)]
struct Sample {
    angle: f64,
    value: f64,
    variance: f64,
}

/// The fit at one sample: its value, and its derivative in the angle.
type Fitted = (f64, f64);

/// The weighted least-squares constant, or with `straight` the best `a cos θ + b sin θ`, which is one over the
/// distance of a straight wall. Returns a cost that forgives outliers, and the fit.
fn regress(samples: &[Sample], straight: bool) -> (f64, Vec<Fitted>) {
    let centre = samples[samples.len() / 2].angle;
    let basis = |sample: &Sample| {
        if straight {
            ((sample.angle - centre).cos(), (sample.angle - centre).sin())
        } else {
            (1.0, 0.0)
        }
    };
    let mut weights: Vec<f64> = samples
        .iter()
        .map(|sample| sample.variance.recip())
        .collect();
    let mut result = (0.0, Vec::new());
    for _ in 0..3 {
        let sum = |term: &dyn Fn(f64, f64, f64) -> f64| -> f64 {
            samples
                .iter()
                .zip(&weights)
                .map(|(sample, weight)| {
                    weight * term(basis(sample).0, basis(sample).1, sample.value)
                })
                .sum()
        };
        // A weak pull toward facing the edge settles the slant of a lone facet.
        let cc = sum(&|c, _, _| c * c);
        let cs = sum(&|c, s, _| c * s);
        let ss = sum(&|_, s, _| s * s)
            + if straight {
                samples[0].value.powi(-2)
            } else {
                1.0
            };
        let cy = sum(&|c, _, y| c * y);
        let sy = sum(&|_, s, y| s * y);
        let a = (ss * cy - cs * sy) / (cc * ss - cs * cs);
        let b = (cc * sy - cs * cy) / (cc * ss - cs * cs);
        result = (
            if straight {
                0.5 * (b / samples[0].value).powi(2)
            } else {
                0.0
            },
            Vec::new(),
        );
        for (sample, weight) in samples.iter().zip(&mut weights) {
            let (c, s) = basis(sample);
            let excess = (a * c + b * s - sample.value).powi(2) / sample.variance / WALL_DEGREES;
            *weight = (sample.variance * (1.0 + excess)).recip();
            result.0 += 0.5 * WALL_DEGREES * excess.ln_1p();
            result.1.push((a * c + b * s, b * c - a * s));
        }
    }
    result
}

/// The longest piece that is tried; a longer wall is simply two.
const MAX_PIECE: usize = 64;

/// The pieces, in order, of the fit that minimises the misfit plus a cost for each piece.
fn piecewise(samples: &[Sample], straight: bool) -> Vec<Vec<Fitted>> {
    let piece_cost = if straight { CORNER_COST } else { STEP_COST };
    let mut best = vec![(0.0, 0)];
    for end in 1..=samples.len() {
        let options = (end.saturating_sub(MAX_PIECE)..end).map(|start| {
            (
                best[start].0 + piece_cost + regress(&samples[start..end], straight).0,
                start,
            )
        });
        best.push(
            options
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap_or_default(),
        );
    }
    let mut fitted = Vec::new();
    let mut end = samples.len();
    while end > 0 {
        fitted.insert(0, regress(&samples[best[end].1..end], straight).1);
        end = best[end].1;
    }
    fitted
}

impl Reconstruction<'_> {
    /// Fits straight walls of even height along each track. Gives each surface its wall's slant, and returns what
    /// its wall says about it, and the walls.
    pub(super) fn straighten(&self, chosen: &mut [Refined]) -> (Vec<Vec<Priors>>, Vec<Vec<Place>>) {
        let mut walls = Vec::new();
        let mut priors: Vec<Vec<Priors>> = chosen
            .iter()
            .map(|one| vec![default_priors(&self.bounds); one.content.surfaces.len()])
            .collect();
        for track in tracking::tracks(
            &chosen.iter().map(|one| &one.content).collect::<Vec<_>>(),
            self.turn(),
        ) {
            let along = |straight: bool, measure: Measure| {
                let sample = |&(k, s): &(usize, usize)| {
                    let (value, variance) =
                        measure(&chosen[k].content.surfaces[s], chosen[k].variances[s]);
                    Sample {
                        angle: self.wedges[k].transport.angle,
                        value,
                        variance,
                    }
                };
                piecewise(&track.iter().map(sample).collect::<Vec<_>>(), straight)
            };
            let unevenness =
                |surface: &Surface| UNEVENNESS * self.bounds.resolution / surface.distance;
            let lines = along(true, &|surface, variances| {
                (
                    surface.distance.recip(),
                    (variances[0] + unevenness(surface).powi(2)) / surface.distance.powi(2),
                )
            });
            let mut rest = &track[..];
            for piece in &lines {
                walls.extend(rest.split_off(..piece.len()).map(<[_]>::to_vec));
            }
            let heights = along(false, &|surface, variances| {
                (
                    surface.height.ln(),
                    variances[1] + HEIGHT_UNEVENNESS.powi(2),
                )
            });
            for ((&(k, s), (nearness, turning)), (height, _)) in track
                .iter()
                .zip(lines.concat())
                .zip(heights.concat())
                .filter(|((_, line), _)| line.0 > 0.0)
            {
                let surface = &mut chosen[k].content.surfaces[s];
                surface.tilt = (-turning / nearness).clamp(-STEEPEST, STEEPEST);
                priors[k][s][0] = (-nearness.ln(), FLATNESS / unevenness(surface));
                priors[k][s][1] = (height, HEIGHT_UNEVENNESS.recip());
            }
        }
        (priors, walls)
    }
}
