//! Finds the ceiling: the one echo that begins at the same range in every direction.

use swagger_core::internal::vector::quantile;

use super::Reconstruction;
use super::refinement::Refined;
use crate::constants::{CEILING_EVIDENCE, CEILING_SECTORS};
use crate::model::histograms::Histograms;
use crate::model::wedge::Wedge;

/// The sectors into which the arc is pooled.
const SECTORS: usize = 8;
/// The bins on either side of an onset that are compared.
const REACH: usize = 6;

/// The range of the farthest onset that most sectors share, if there is one.
pub fn onset(histograms: &Histograms) -> Option<f64> {
    let (wedges, bins) = (histograms.wedges(), histograms.bins);
    let count = SECTORS.min(wedges);
    let sectors: Vec<_> = (0..count)
        .map(|k| histograms.difference(k * wedges / count, (k + 1) * wedges / count))
        .collect();
    let rise = |edge: usize, (echo, variance): &(Vec<f64>, Vec<f64>)| {
        let step = echo[edge..edge + REACH].iter().sum::<f64>()
            - echo[edge - REACH..edge].iter().sum::<f64>();
        step / (1.0 + variance[edge - REACH..edge + REACH].iter().sum::<f64>()).sqrt()
    };
    let rises = |edge: usize| {
        sectors
            .iter()
            .map(|sector| rise(edge, sector))
            .collect::<Vec<_>>()
    };
    let whole = histograms.difference(0, wedges);
    // Real in the whole arc, and present in most sectors.
    let shared = |edge: usize| {
        quantile(&mut rises(edge), 1.0 - CEILING_SECTORS).min(rise(edge, &whole) / count as f64)
    };
    let scores: Vec<(usize, f64)> = (REACH..bins.count - REACH)
        .map(|edge| {
            (
                edge,
                if rise(edge, &whole) > CEILING_EVIDENCE {
                    shared(edge)
                } else {
                    0.0
                },
            )
        })
        .collect();
    let strongest = scores
        .iter()
        .fold(0.0f64, |strongest, score| strongest.max(score.1));
    let last = scores
        .iter()
        .rposition(|score| score.1 > 0.5 && score.1 > strongest.min(10.0) / 2.0)?;
    let peak = scores[last.saturating_sub(2 * REACH)..=last]
        .iter()
        .max_by(|a, b| rise(a.0, &whole).total_cmp(&rise(b.0, &whole)))?;
    Some(bins.first + peak.0 as f64 * bins.width)
}

impl Reconstruction<'_> {
    /// Moves the ceiling to the height, within a few bins, that fits all wedges best.
    pub(super) fn adjust_ceiling(&mut self, chosen: &[Refined]) {
        let Some(onset) = self.bounds.ceiling else {
            return;
        };
        let cost = |height: f64| -> f64 {
            let misfit = |(wedge, chosen): (&Wedge, &Refined)| {
                wedge
                    .residual_of(&chosen.content, Some(height))
                    .iter()
                    .map(|r| r * r)
                    .sum::<f64>()
            };
            self.wedges.iter().zip(chosen).map(misfit).sum()
        };
        let heights = (-12..=12).map(|k| onset + f64::from(k) * self.bounds.resolution / 4.0);
        self.bounds.ceiling = heights
            .map(|height| (cost(height), height))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|best| best.1);
    }
}
