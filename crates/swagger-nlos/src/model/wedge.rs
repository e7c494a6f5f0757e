//! The data of one wedge, weighted by its noise and with what is not an echo of facets projected out.

use swagger_core::internal::vector::{add_scaled, dot, norm};

use super::histograms::{Histograms, smoothed};
use super::surface::Content;
use super::transport::Transport;
use crate::constants::{GLOW, GLOW_SCALE, JITTER, MODEL_ERROR, POWER_JUMP};

pub struct Wedge {
    pub transport: Transport,
    pub data: Vec<f64>,
    /// The Poisson variance of each bin.
    pub variance: Vec<f64>,
    /// One over each bin's standard deviation, model error included.
    pub precision: Vec<f64>,
    /// An orthonormal basis of the nuisance terms, each extended by a row for its prior.
    nuisance: Vec<Vec<f64>>,
    /// The data as [`Wedge::whiten`] gives it.
    pub target: Vec<f64>,
    /// By how much the noise and the nuisance priors were widened.
    inflation: f64,
    drift_spread: f64,
}

impl Wedge {
    /// From the mean echo of wedges `from..to`, with this prior on the drift.
    pub fn new(
        transport: Transport,
        histograms: &Histograms,
        from: usize,
        to: usize,
        drift_spread: f64,
    ) -> Self {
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
    pub fn inflate_variance(&mut self, factor: f64) {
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
    pub fn whiten(&self, echo: &[f64]) -> Vec<f64> {
        let mut column: Vec<f64> = echo
            .iter()
            .zip(&self.precision)
            .map(|(v, w)| v * w)
            .chain(self.nuisance.iter().map(|_| 0.0))
            .collect();
        self.project(&mut column);
        column
    }

    pub fn blank(&self) -> Vec<f64> {
        vec![0.0; self.data.len()]
    }

    /// The echo of a level surface at this height, right above the edge.
    pub fn overhead_echo(&self, height: f64) -> Vec<f64> {
        let mut echo = self.blank();
        self.transport.add_ceiling(height, 1.0, 0.0, &mut echo);
        echo
    }

    pub fn echo(&self, content: &Content, ceiling: Option<f64>) -> Vec<f64> {
        let mut echo = self.blank();
        let mut horizon = 0.0f64;
        for surface in &content.surfaces {
            self.transport.add_facet(surface, horizon, &mut echo);
            horizon = horizon.max(surface.horizon());
        }
        if let Some(height) = ceiling {
            self.transport
                .add_ceiling(height, content.ceiling, horizon, &mut echo);
        }
        echo
    }

    /// The whitened data less the whitened `echo`.
    pub fn residual(&self, echo: &[f64]) -> Vec<f64> {
        self.whiten(echo)
            .iter()
            .zip(&self.target)
            .map(|(fit, data)| data - fit)
            .collect()
    }

    /// The residual that `content` leaves under this ceiling.
    pub fn residual_of(&self, content: &Content, ceiling: Option<f64>) -> Vec<f64> {
        self.residual(&self.echo(content, ceiling))
    }

    /// The fitted relative change of laser power, from a residual.
    pub fn drift(&self, residual: &[f64]) -> f64 {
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
