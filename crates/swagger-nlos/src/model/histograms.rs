//! A capture cut to the detector's gate and rebinned to the pulse.

use swagger_core::internal::check;
use swagger_core::internal::vector::quantile;

use super::Wedge;
use crate::constants::USUAL_DRIFT;
use crate::{Acquisition, Capture, Error, Result};

/// Beyond this many bins the model costs more than finer bins tell.
const MAX_BINS: usize = 800;
const MIN_BINS: usize = 16;

/// Evenly spaced bins of calibrated range.
#[derive(Debug, Clone, Copy)]
pub struct Bins {
    pub first: f64,
    pub width: f64,
    pub count: usize,
}

impl Bins {
    pub fn centre(&self, bin: usize) -> f64 {
        self.first + (bin as f64 + 0.5) * self.width
    }

    pub fn end(&self) -> f64 {
        self.first + self.count as f64 * self.width
    }
}

/// A capture cut to the detector's gate, corrected for the range offset, and rebinned to about the pulse's standard deviation.
#[derive(Debug, Clone)]
pub struct Histograms {
    pub(crate) acquisition: Acquisition,
    pub(crate) bins: Bins,
    pub(crate) counts: Vec<Vec<f64>>,
}

impl Histograms {
    /// Finds the gate of `capture`.
    ///
    /// # Errors
    /// If the capture holds no photons, or they span too short a range.
    pub fn new(capture: &Capture) -> Result<Self> {
        let acquisition = &capture.acquisition;
        let mut totals = vec![0.0; capture.bins];
        for histogram in capture.histograms() {
            for (total, count) in totals.iter_mut().zip(histogram) {
                *total += count;
            }
        }
        let mut lit: Vec<f64> = totals
            .iter()
            .copied()
            .filter(|&total| total > 0.0)
            .collect();
        if lit.is_empty() {
            return Err(Error::Insufficient("the capture holds no photons".into()));
        }
        // Ambient light fills the gate, so it shows as the span above a small share of the dimmest bins. Without
        // ambient light nothing marks it, but then the leading zeros are true measurements.
        let floor = 0.1 * quantile(&mut lit, 0.25);
        let open = totals.iter().position(|&t| t > floor).unwrap_or(0);
        let close = totals.iter().rposition(|&t| t > floor).unwrap_or(0) + 1;
        let per_pulse = acquisition.pulse_range() / acquisition.bin_range();
        let opens_on_an_echo = totals[open..close]
            .iter()
            .take((8.0 * per_pulse) as usize + 1)
            .any(|&total| total > 30.0 * floor);
        // The gate's own edges are as soft as the pulse.
        let margin = (2.0 * per_pulse) as usize;
        let open = if open == 0 || opens_on_an_echo {
            open.saturating_sub(8 * margin)
        } else {
            open + margin
        };
        let close = if close == totals.len() {
            close
        } else {
            close.saturating_sub(4 * margin)
        };
        let open = open.max((acquisition.range_offset / acquisition.bin_range()).ceil() as usize);
        let span = close.saturating_sub(open);
        let factor = ((1.2 * per_pulse).round() as usize)
            .max(span.div_ceil(MAX_BINS))
            .max(1);
        let count = span / factor;
        let width = factor as f64 * acquisition.bin_range();
        if count < MIN_BINS {
            let cause = format!(
                "the photons span only {count} pulse widths of positive range; check the bin \
                 width and the range offset"
            );
            return Err(Error::Insufficient(cause));
        }
        let rebin = |histogram: &[f64]| {
            histogram[open..close]
                .chunks_exact(factor)
                .map(|run| run.iter().sum())
                .collect()
        };
        let bins = Bins {
            first: open as f64 * acquisition.bin_range() - acquisition.range_offset,
            width,
            count,
        };
        Ok(Self {
            acquisition: *acquisition,
            bins,
            counts: capture.histograms().map(rebin).collect(),
        })
    }

    /// The calibrated range, which is half the path length, at the centre of each bin.
    pub fn ranges(&self) -> Vec<f64> {
        (0..self.bins.count)
            .map(|bin| self.bins.centre(bin))
            .collect()
    }

    /// Wedge `index`, from 0: the histogram of the next spot less that of this one.
    ///
    /// # Errors
    /// If there is no such wedge.
    pub fn wedge(&self, index: usize) -> Result<Wedge> {
        let expected = format!("an index below {}", self.wedges());
        check::that(index < self.wedges(), "the wedge", index as f64, &expected)?;
        Ok(Wedge::new(self, index, 0, USUAL_DRIFT))
    }

    /// The number of wedges, which is one fewer than the spots.
    pub fn wedges(&self) -> usize {
        self.counts.len() - 1
    }

    /// The echo of wedges `from..to` and its variance. It is no noisier than the echo of one.
    pub(crate) fn difference(&self, from: usize, to: usize) -> (Vec<f64>, Vec<f64>) {
        self.counts[from]
            .iter()
            .zip(&self.counts[to])
            .map(|(before, after)| (after - before, after + before))
            .unzip()
    }
}

/// The mean over `reach` bins on either side.
pub fn smoothed(values: &[f64], reach: usize) -> Vec<f64> {
    let window = |k: usize| &values[k.saturating_sub(reach)..values.len().min(k + reach + 1)];
    (0..values.len())
        .map(|k| window(k).iter().sum::<f64>() / window(k).len() as f64)
        .collect()
}
