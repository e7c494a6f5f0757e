//! What the power spectrum of an image says of its noise and of its blur.
//!
//! A scene's power falls about as `1 / f²`, so that of its blurred image is about `a |K(f)|² / f² + noise`.

use std::f32::consts::{LN_2, PI};

use swagger_core::internal::vector::quantile;

use crate::fourier::Fourier;
use crate::grid::Grid;
use crate::operators::Kernel;

/// The most rows and columns, about the middle, that are looked at, and the fewest that tell anything.
const MOST_SIDE: usize = 512;
const LEAST_SIDE: usize = 32;
/// Cycles per pixel below which the window hides the spectrum.
const LOWEST: f32 = 0.03;
/// Frequencies are sorted into bands, each passed with a quarter of the power of the last. The first few show the scene.
const BANDS: usize = 12;
const SCENE_BANDS: usize = 3;
const FEWEST_IN_BAND: usize = 200;
/// By how much the scene may exceed its law before the excess counts as noise.
const SCENE_SLACK: f64 = 1.5;
/// The powers of `1 / f²` that an unblurred scene may follow.
const EXPONENTS: [f64; 3] = [1.0, 1.25, 1.5];
/// The frequencies that a likelihood is taken over, and the steps of its fit.
const SAMPLED: usize = 8000;
const FIT_STEPS: usize = 30;

/// One frequency of a periodogram.
struct Frequency {
    /// In units in which white noise has its variance.
    power: f64,
    /// `|K|²`.
    gain: f64,
    /// About `(2πf)²`.
    roughness: f64,
}

/// The mean periodogram of some planes under Hann's window, beside the gains of a kernel.
pub struct Spectrum(Vec<Frequency>);

impl Spectrum {
    /// `None` if the image is too small, in itself or beside the kernel.
    pub fn new(planes: &[Vec<f32>], grid: Grid, kernel: &Kernel) -> Option<Self> {
        let rows = grid.rows.min(MOST_SIDE);
        let cols = grid.cols.min(MOST_SIDE);
        if rows < LEAST_SIDE.max(kernel.rows) || cols < LEAST_SIDE.max(kernel.cols) {
            return None;
        }
        let window = |len: usize| -> Vec<f32> {
            let unit_energy = (8.0 / (3 * len) as f32).sqrt();
            (0..len)
                .map(|k| unit_energy * (PI * (k as f32 + 0.5) / len as f32).sin().powi(2))
                .collect()
        };
        let down = window(rows);
        let across = window(cols);
        let corner = (grid.rows - rows) / 2 * grid.cols + (grid.cols - cols) / 2;
        let mut fourier = Fourier::covering(Grid::flat(rows, cols));
        let mut powers = vec![0.0; fourier.grid.len()];
        for plane in planes {
            let pixel = |k: usize| plane[corner + k / cols * grid.cols + k % cols];
            let mean = ((0..rows * cols).map(|k| f64::from(pixel(k))).sum::<f64>()
                / (rows * cols) as f64) as f32;
            let windowed =
                (0..rows * cols).map(|k| (pixel(k) - mean) * down[k / cols] * across[k % cols]);
            for (power, value) in
                powers
                    .iter_mut()
                    .zip(fourier.of_taps(windowed, Grid::flat(rows, cols), [0; 3]))
            {
                *power += f64::from(value.norm_sqr()) / planes.len() as f64;
            }
        }
        let gains = fourier.of_taps(
            kernel.taps.iter().map(|&tap| tap as f32),
            kernel.grid(),
            [0; 3],
        );
        // The other half of the spectrum mirrors this one.
        let half = powers
            .into_iter()
            .zip(gains)
            .zip(fourier.roughness())
            .take(fourier.grid.len() / 2);
        let frequencies = half
            .filter(|(_, roughness)| *roughness > (2.0 * PI * LOWEST).powi(2))
            .map(|((power, gain), roughness)| Frequency {
                power,
                gain: gain.norm_sqr().into(),
                roughness: roughness.into(),
            });
        Some(Self(frequencies.collect()))
    }

    /// The standard deviation of white noise as strong as the most power, in any band, that no blurred scene explains.
    ///
    /// Compression, demosaicing and denoising empty the highest frequencies, where noise is usually measured, and leave
    /// it in the middle ones, which deblurring amplifies. A kernel that is too wide leaves such power too.
    pub fn unexplained(&self) -> f64 {
        let mut bands: [Vec<&Frequency>; BANDS] = Default::default();
        for frequency in &self.0 {
            let band = (-0.5 * frequency.gain.max(1e-30).log2()) as usize;
            bands[band.min(BANDS - 1)].push(frequency);
        }
        let mean = |band: &[&Frequency], of: fn(&Frequency) -> f64| {
            band.iter().map(|frequency| of(frequency)).sum::<f64>() / band.len().max(1) as f64
        };
        let of_scene =
            |band: &[&Frequency]| mean(band, |frequency| frequency.gain / frequency.roughness);
        let strength =
            |band: &Vec<&Frequency>| mean(band, |frequency| frequency.power) / of_scene(band);
        let (passed, stopped) = bands.split_at(SCENE_BANDS);
        let Some(scene) = passed
            .iter()
            .filter(|band| !band.is_empty())
            .map(strength)
            .reduce(f64::max)
        else {
            return 0.0;
        };
        let excess = |band: &Vec<&Frequency>| {
            // The median ignores the few frequencies of stripes and grids.
            let median = quantile(
                &mut band
                    .iter()
                    .map(|frequency| frequency.power)
                    .collect::<Vec<_>>(),
                0.5,
            );
            let standard_error = 2.0 / (band.len() as f64).sqrt();
            (1.0 - standard_error) * median / f64::from(LN_2) - SCENE_SLACK * scene * of_scene(band)
        };
        stopped
            .iter()
            .filter(|band| band.len() >= FEWEST_IN_BAND)
            .map(excess)
            .fold(0.0, f64::max)
            .sqrt()
    }

    /// The gain in power below which a tenth of the frequencies lie, over the median gain.
    pub fn dip(&self) -> f64 {
        let mut gains: Vec<f64> = self.0.iter().map(|frequency| frequency.gain).collect();
        quantile(&mut gains, 0.1) / quantile(&mut gains, 0.5).max(f64::MIN_POSITIVE)
    }

    /// Whittle's least negative log-likelihood of `a · law + noise`.
    fn fit(&self, law: impl Fn(&Frequency) -> f64) -> f64 {
        let sampled = self.0.iter().step_by((self.0.len() / SAMPLED) | 1);
        let points: Vec<(f64, f64)> = sampled
            .map(|frequency| (frequency.power + 1e-20, law(frequency) + 1e-20))
            .collect();
        let mut strength = quantile(
            &mut points
                .iter()
                .map(|(power, law)| power / law)
                .collect::<Vec<_>>(),
            0.5,
        );
        let mut noise = quantile(
            &mut points.iter().map(|point| point.0).collect::<Vec<_>>(),
            0.2,
        );
        for _ in 0..FIT_STEPS {
            let mut sums = [0.0; 4];
            for &(power, law) in &points {
                let precision = (strength * law + noise).recip();
                let seen = power * precision * precision;
                let terms = [law * seen, law * precision, seen, precision];
                sums = std::array::from_fn(|k| sums[k] + terms[k]);
            }
            strength *= sums[0] / sums[1];
            noise *= sums[2] / sums[3];
        }
        let surprise = |&(power, law): &(f64, f64)| {
            (strength * law + noise).ln() + power / (strength * law + noise)
        };
        points.iter().map(surprise).sum()
    }

    /// The nats by which the kernel explains the spectrum better than no blur.
    pub fn evidence(&self) -> f64 {
        let best = |is_blurred: bool| {
            let fits = EXPONENTS.map(|exponent| {
                self.fit(|frequency| {
                    frequency.roughness.powf(-exponent)
                        * if is_blurred { frequency.gain } else { 1.0 }
                })
            });
            fits.into_iter().fold(f64::INFINITY, f64::min)
        };
        best(false) - best(true)
    }
}
