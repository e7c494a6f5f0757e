//! The data of one wedge, weighted by its noise and with what is not an echo of facets projected out.

use swagger_core::internal::check;
use swagger_core::internal::vector::{add_scaled, dot, norm};

use super::histograms::{Histograms, smoothed};
use super::surface::Content;
use super::transport::Transport;
use crate::Result;
use crate::constants::{GLOW, GLOW_SCALE, JITTER, MODEL_ERROR, POWER_JUMP};

/// The data of one wedge, and the model of their noise.
#[derive(Debug, Clone)]
pub struct Wedge {
    pub(crate) transport: Transport,
    pub(crate) data: Vec<f64>,
    /// The Poisson variance of each bin.
    pub(crate) variance: Vec<f64>,
    /// One over each bin's standard deviation, model error included.
    pub(crate) precision: Vec<f64>,
    /// An orthonormal basis of the nuisance terms, each extended by a row for its prior.
    nuisance: Vec<Vec<f64>>,
    /// The data as [`Wedge::whiten`] gives it.
    pub(crate) target: Vec<f64>,
    /// By how much the noise and the nuisance priors were widened.
    inflation: f64,
    drift_spread: f64,
}

impl Wedge {
    /// The difference of its two histograms, in each bin of [`Histograms::ranges`].
    pub fn data(&self) -> &[f64] {
        &self.data
    }

    /// The Poisson variance of [`Wedge::data`]: the sum of the two histograms, averaged over three bins.
    pub fn variance(&self) -> &[f64] {
        &self.variance
    }

    /// How light travels in this wedge.
    pub fn transport(&self) -> &Transport {
        &self.transport
    }

    /// An echo or the data in units of the noise, so that plain least squares on the results is the right fit.
    ///
    /// The noise includes an error of the model. What drift of the laser, timing jitter and a smooth glow can explain
    /// is projected out, and their priors add a few entries at the end.
    ///
    /// # Errors
    /// If `echo` does not have one finite value for each bin.
    pub fn whitened(&self, echo: &[f64]) -> Result<Vec<f64>> {
        check::size("the length of the echo", echo.len(), self.data.len())?;
        check::finite("the echo", echo)?;
        Ok(self.whiten(echo))
    }

    /// Wedge `index`, from its mean echo with so many `neighbours` on either side, and with this prior on the drift.
    pub(crate) fn new(
        histograms: &Histograms,
        index: usize,
        neighbours: usize,
        drift_spread: f64,
    ) -> Self {
        let count = histograms.wedges();
        let transport = Transport::new(&histograms.acquisition, histograms.bins, index, count);
        let (from, to) = (
            index.saturating_sub(neighbours),
            count.min(index + neighbours + 1),
        );
        let bins = histograms.bins;
        let share = ((to - from) as f64).recip();
        let (mut data, sums) = histograms.difference(from, to);
        data.iter_mut().for_each(|count| *count *= share);
        let variance: Vec<f64> = smoothed(&sums, 1)
            .iter()
            .map(|sum| share * share * sum.max(1.0))
            .collect();
        let level: Vec<f64> = sums.iter().map(|sum| 0.5 * sum).collect();
        let drift = median_ratio(&data, &level);
        let echo: Vec<f64> = data
            .iter()
            .zip(&level)
            .map(|(count, level)| count - drift * level)
            .collect();
        let mut signal = smoothed(&echo, 2);
        let precision = variance
            .iter()
            .zip(&signal)
            .map(|(variance, signal)| (variance + (MODEL_ERROR * signal).powi(2)).sqrt().recip())
            .collect();

        let slope = |k: usize| {
            0.5 * (level[(k + 1).min(bins.count - 1)] - level[k.saturating_sub(1)]) / bins.width
        };
        let mut shapes = vec![
            level
                .iter()
                .map(|level| drift_spread * level)
                .collect::<Vec<_>>(),
            (0..bins.count).map(|k| JITTER * slope(k)).collect(),
        ];
        // Light that bounced more than once, and afterpulsing: a smooth glow, about as bright as a typical bin.
        signal.iter_mut().for_each(|signal| *signal = signal.abs());
        let glow = GLOW * signal.iter().sum::<f64>() / bins.count as f64;
        let spacing = GLOW_SCALE.max((bins.end() - bins.first) / 12.0);
        for centre in (0..=((bins.end() - bins.first) / spacing).ceil() as usize)
            .map(|k| bins.first + k as f64 * spacing)
        {
            let bump = |k: usize| {
                (0.5 * std::f64::consts::PI
                    * ((bins.centre(k) - centre) / spacing).clamp(-1.0, 1.0))
                .cos()
                .powi(2)
            };
            shapes.push((0..bins.count).map(|k| glow * bump(k)).collect());
        }
        let mut wedge = Self {
            transport,
            data,
            variance,
            precision,
            nuisance: Vec::new(),
            target: Vec::new(),
            inflation: 1.0,
            drift_spread,
        };
        for (k, shape) in shapes.iter().enumerate() {
            let mut column: Vec<f64> = shape
                .iter()
                .zip(&wedge.precision)
                .map(|(v, w)| v * w)
                .collect();
            column.extend((0..shapes.len()).map(|row| f64::from(row == k)));
            wedge.project(&mut column);
            let length = norm(&column);
            wedge
                .nuisance
                .push(column.iter().map(|v| v / length).collect());
        }
        wedge.target = wedge.whiten(&wedge.data);
        wedge
    }

    /// Multiplies the variance that the fit assumes by `factor`.
    pub(crate) fn inflate_variance(&mut self, factor: f64) {
        self.precision
            .iter_mut()
            .chain(&mut self.target)
            .for_each(|v| *v /= factor.sqrt());
        self.inflation *= factor.sqrt();
    }

    fn project(&self, column: &mut [f64]) {
        for basis in self.nuisance.iter() {
            add_scaled(column, -dot(basis, column), basis);
        }
    }

    /// An echo in units of the noise, less what the nuisance terms explain; their priors add a few rows.
    pub(crate) fn whiten(&self, echo: &[f64]) -> Vec<f64> {
        let mut column: Vec<f64> = echo
            .iter()
            .zip(&self.precision)
            .map(|(v, w)| v * w)
            .chain(self.nuisance.iter().map(|_| 0.0))
            .collect();
        self.project(&mut column);
        column
    }

    pub(crate) fn blank(&self) -> Vec<f64> {
        vec![0.0; self.data.len()]
    }

    /// The echo of a level surface at this height, right above the edge.
    pub(crate) fn overhead_echo(&self, height: f64) -> Vec<f64> {
        let mut echo = self.blank();
        self.transport.add_overhead(height, 1.0, &[], &mut echo);
        echo
    }

    pub(crate) fn echo(&self, content: &Content, ceiling: Option<f64>) -> Vec<f64> {
        let mut echo = self.blank();
        let surfaces = &content.surfaces;
        for (s, surface) in surfaces.iter().enumerate() {
            self.transport
                .add_surface(surface, &surfaces[..s], &mut echo);
        }
        if let Some(height) = ceiling {
            self.transport
                .add_overhead(height, content.ceiling, surfaces, &mut echo);
        }
        echo
    }

    /// The whitened data less the whitened `echo`.
    pub(crate) fn residual(&self, echo: &[f64]) -> Vec<f64> {
        self.whiten(echo)
            .iter()
            .zip(&self.target)
            .map(|(fit, data)| data - fit)
            .collect()
    }

    /// The residual that `content` leaves under this ceiling.
    pub(crate) fn residual_of(&self, content: &Content, ceiling: Option<f64>) -> Vec<f64> {
        self.residual(&self.echo(content, ceiling))
    }

    /// The fitted relative change of laser power, from a residual.
    pub(crate) fn drift(&self, residual: &[f64]) -> f64 {
        -self.drift_spread * self.inflation * residual[self.data.len()]
    }
}

/// A first guess at the drift: the median share of the histogram by which it changed.
fn median_ratio(data: &[f64], level: &[f64]) -> f64 {
    let mut ratios: Vec<f64> = data
        .iter()
        .zip(level)
        .filter(|(_, level)| **level > 0.0)
        .map(|(data, level)| data / level)
        .collect();
    let median = swagger_core::internal::vector::quantile(&mut ratios, 0.5);
    if median.abs() > POWER_JUMP {
        median
    } else {
        0.0
    }
}
