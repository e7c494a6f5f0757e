//! How sure each facet is: its standard errors, the evidence for it, and what two halves of the photons say.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Binomial, Distribution};
use rayon::prelude::*;
use swagger_core::internal::vector::quantile;

use super::refinement::{Refined, default_priors, own_light, refine};
use super::tracking::tracks;
use super::{Reconstruction, wedges};
use crate::Halves;
use crate::constants::EVEN_ODDS;
use crate::model::bounds::Bounds;
use crate::model::histograms::Histograms;
use crate::model::surface::Content;
use crate::model::wedge::Wedge;

/// The Gauss-Newton steps of each refit, which starts close.
const STEPS: usize = 3;

pub struct Trust {
    pub distance_error: f64,
    pub height_error: f64,
    pub confidence: f64,
}

/// `content` refitted to this wedge alone, and the nats by which each surface improves that fit; its shadow adds none.
pub fn weigh(wedge: &Wedge, bounds: &Bounds, content: &Content) -> Option<(Refined, Vec<f64>)> {
    let refit = |content: Content| {
        let priors = vec![default_priors(bounds); content.surfaces.len()];
        refine(wedge, bounds, content, &priors, STEPS)
    };
    let whole = refit(content.clone())?;
    let evidence = |s: usize| {
        let mut rest = whole.content.clone();
        rest.surfaces.remove(s);
        let gain = refit(rest).map_or(0.0, |rest| rest.cost - whole.cost);
        gain.min(own_light(wedge, bounds, &whole.content, s))
    };
    let evidence = (0..content.surfaces.len()).map(evidence).collect();
    Some((whole, evidence))
}

impl Reconstruction<'_> {
    /// For each surface of each wedge.
    pub fn trust(&self, contents: &[Content]) -> Vec<Vec<Trust>> {
        let weighed: Vec<_> = self
            .wedges
            .par_iter()
            .zip(contents)
            .map(|(wedge, content)| weigh(wedge, &self.bounds, content))
            .collect();
        let errors = |(content, weighed): (&Content, &Option<(Refined, Vec<f64>)>)| -> Vec<Trust> {
            let trust = |s: usize| {
                let [distance, height, _] = weighed
                    .as_ref()
                    .map_or([1.0; 3], |weighed| weighed.0.variances[s]);
                let surface = &content.surfaces[s];
                Trust {
                    distance_error: surface.distance * distance.sqrt(),
                    height_error: surface.height * height.sqrt(),
                    confidence: 0.0,
                }
            };
            (0..content.surfaces.len()).map(trust).collect()
        };
        let mut trust: Vec<Vec<Trust>> = contents.iter().zip(&weighed).map(errors).collect();
        for track in tracks(&contents.iter().collect::<Vec<_>>(), self.turn()) {
            let evidence: Vec<f64> = track
                .iter()
                .map(|&(k, s)| weighed[k].as_ref().map_or(0.0, |weighed| weighed.1[s]))
                .collect();
            for (at, &(k, s)) in track.iter().enumerate() {
                // A bright neighbour may lend a facet no more than it has itself, and a little.
                let own = evidence[at];
                let lent =
                    |other: Option<&f64>| other.map_or(0.0, |other| other.min(own.max(0.0) + 1.0));
                let total =
                    own + lent(evidence.get(at.wrapping_sub(1))) + lent(evidence.get(at + 1));
                trust[k][s].confidence = (1.0 + (EVEN_ODDS - total).min(50.0).exp()).recip();
            }
        }
        trust
    }

    /// Splitting each count at random gives two independent captures.
    pub fn halves(&self, contents: &[Content]) -> Option<Halves> {
        let Histograms {
            acquisition,
            bins,
            counts,
        } = &self.histograms;
        if self.watch.stopped().is_some()
            || counts.iter().flatten().any(|count| count.fract() != 0.0)
        {
            return None;
        }
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let mut draw = |&count: &f64| {
            Binomial::new(count.min(1e15) as u64, 0.5)
                .map_or(0.0, |split| split.sample(&mut rng) as f64)
        };
        let first: Vec<Vec<f64>> = counts
            .iter()
            .map(|histogram| histogram.iter().map(&mut draw).collect())
            .collect();
        let second = counts
            .iter()
            .zip(&first)
            .map(|(all, first)| {
                all.iter()
                    .zip(first)
                    .map(|(all, first)| all - first)
                    .collect()
            })
            .collect();
        let bounds = Bounds {
            brightness: self.bounds.brightness.map(|typical| 0.5 * typical),
            ..self.bounds
        };
        let [first, second] = [first, second].map(|counts| {
            let halved = |(wedge, content): (&Wedge, &Content)| {
                let mut content = content.clone();
                content.ceiling *= 0.5;
                content
                    .surfaces
                    .iter_mut()
                    .for_each(|surface| surface.brightness *= 0.5);
                weigh(wedge, &bounds, &content)
            };
            wedges(
                &Histograms {
                    acquisition: *acquisition,
                    bins: *bins,
                    counts,
                },
                self.drift_spread,
            )
            .par_iter()
            .zip(contents)
            .map(halved)
            .collect::<Vec<_>>()
        });
        let mut gaps = Vec::new();
        let mut found = 0.0;
        for (a, b) in first
            .iter()
            .zip(&second)
            .filter_map(|(a, b)| a.as_ref().zip(b.as_ref()))
        {
            gaps.extend(
                a.0.content
                    .surfaces
                    .iter()
                    .zip(&b.0.content.surfaces)
                    .map(|(a, b)| (a.distance - b.distance).abs()),
            );
            found +=
                a.1.iter()
                    .zip(&b.1)
                    .filter(|(a, b)| a.min(**b) > 0.0)
                    .count() as f64;
        }
        (!gaps.is_empty()).then(|| Halves {
            found_in_both: found / gaps.len() as f64,
            median_gap: quantile(&mut gaps, 0.5),
        })
    }
}
