//! The echo of a facet and of the ceiling.
//!
//! Light leaves the floor at the origin, scatters at a surface element `s`, and lands on the floor at the detector's
//! point `p`. All three are Lambertian, so an element returns `cos·cos·cos·cos / (|s|² |s - p|²)` of its area, at the
//! range `(|s| + |s - p|) / 2`. Each range picks out one height of a facet, or one radius of the ceiling, in closed form.

use std::ops::Range;

use swagger_core::internal::vector::{add_scaled, vectorised};

use super::histograms::Bins;
use super::surface::{Surface, check_length, distance_along, for_each_opening};
use crate::{Acquisition, Result};

/// Sub-bins to a bin; they carry the position of an echo within it.
const FINE: usize = 3;

/// The echoes of surfaces in one wedge, in each bin of [`Histograms::ranges`](super::Histograms::ranges).
///
/// An element at `s` returns `brightness · cos·cos·cos·cos / (|s|² |s - p|²)` of its area, where `p` is the detector's
/// point on the floor. It arrives at the range `(|s| + |s - p|) / 2`, blurred by the pulse. Shadows are cast from the edge.
#[derive(Debug, Clone)]
pub struct Transport {
    pub(crate) bins: Bins,
    detector: (f64, f64),
    /// The direction of the wedge's centre and its width, in radians.
    pub(crate) angle: f64,
    pub(crate) width: f64,
    /// The pulse, integrated over one bin, at each sub-bin from `reach` before the bin to `reach` after it.
    pulse: Vec<f64>,
    reach: usize,
}

impl Transport {
    /// The direction of the wedge's centre, in degrees.
    pub fn angle(&self) -> f64 {
        self.angle.to_degrees()
    }

    /// The echo of what is left of `surface` by the shadows of the nearer ones among `others`.
    ///
    /// # Errors
    /// If a surface has a size that is not positive and finite, or its bottom is not below its top.
    pub fn echo(&self, surface: &Surface, others: &[Surface]) -> Result<Vec<f64>> {
        others
            .iter()
            .chain([surface])
            .try_for_each(Surface::check)?;
        let mut echo = vec![0.0; self.bins.count];
        self.add_surface(surface, others, &mut echo);
        Ok(echo)
    }

    /// The echo of a flat ceiling of brightness 1, less the shadows of these `surfaces`.
    ///
    /// # Errors
    /// As for [`Transport::echo`], and if `height` is not positive and finite.
    pub fn ceiling_echo(&self, height: f64, surfaces: &[Surface]) -> Result<Vec<f64>> {
        check_length("the height of the ceiling", height)?;
        surfaces.iter().try_for_each(Surface::check)?;
        let mut echo = vec![0.0; self.bins.count];
        self.add_overhead(height, 1.0, surfaces, &mut echo);
        Ok(echo)
    }

    /// Adds [`Transport::echo`] to `out`.
    pub(crate) fn add_surface(&self, surface: &Surface, others: &[Surface], out: &mut [f64]) {
        let front = others
            .iter()
            .filter(|other| other.distance < surface.distance);
        for_each_opening(front, |opening| self.add_facet(surface, opening, out));
    }

    /// Adds `brightness` times [`Transport::ceiling_echo`] to `out`.
    pub(crate) fn add_overhead(
        &self,
        height: f64,
        brightness: f64,
        surfaces: &[Surface],
        out: &mut [f64],
    ) {
        let below = surfaces.iter().filter(|surface| surface.bottom < height);
        for_each_opening(below, |opening| {
            self.add_ceiling(height, brightness, opening, out)
        });
    }

    pub(crate) fn new(acquisition: &Acquisition, bins: Bins, wedge: usize, wedges: usize) -> Self {
        let sigma = (acquisition.pulse_range() * FINE as f64 / bins.width).max(0.3);
        let reach = (3.5 * sigma).ceil() as usize;
        let gaussian: Vec<f64> = (0..=2 * reach)
            .map(|k| (-0.5 * ((k as f64 - reach as f64) / sigma).powi(2)).exp())
            .collect();
        let mut pulse = vec![0.0; 2 * reach + FINE];
        for shift in 0..FINE {
            add_scaled(
                &mut pulse[shift..][..gaussian.len()],
                gaussian.iter().sum::<f64>().recip(),
                &gaussian,
            );
        }
        let angle = acquisition.angle(wedge as f64 + 0.5, wedges);
        let width = acquisition.width(wedge, wedges);
        Self {
            bins,
            detector: acquisition.detector,
            angle,
            width,
            pulse,
            reach,
        }
    }

    /// The detector's position along and across the direction `turn` from the wedge's centre.
    fn detector_from(&self, turn: f64) -> (f64, f64) {
        let (sin, cos) = (self.angle + turn).sin_cos();
        (
            self.detector.0 * cos + self.detector.1 * sin,
            self.detector.1 * cos - self.detector.0 * sin,
        )
    }

    /// The range of the point at this horizontal distance and height, in the middle of the wedge.
    pub(crate) fn range_of(&self, distance: f64, height: f64) -> f64 {
        let (along, across) = self.detector_from(0.0);
        0.5 * (distance.hypot(height) + (distance - along).hypot(across).hypot(height))
    }

    /// The ranges that bound the sub-bins touched by `from..to`, and the index of the first of those sub-bins.
    fn edges(&self, from: f64, to: f64) -> (usize, Vec<f64>) {
        let step = self.bins.width / FINE as f64;
        let origin = self.bins.first - self.reach as f64 * step;
        let index = |range: f64| (((range - origin) / step) as usize).min(self.sub_bins());
        let first = index(from);
        let last = index(to + step);
        (
            first,
            (first..=last.max(first))
                .map(|k| (origin + k as f64 * step).max(from).min(to))
                .collect(),
        )
    }

    fn sub_bins(&self) -> usize {
        FINE * self.bins.count + 2 * self.reach
    }

    /// Blurs sub-bins by the pulse and adds `scale` times the result to `out`.
    fn collect(&self, fine: &[f64], scale: f64, out: &mut [f64]) {
        let (Some(first), Some(last)) = (
            fine.iter().position(|&v| v != 0.0),
            fine.iter().rposition(|&v| v != 0.0),
        ) else {
            return;
        };
        let end = (last / FINE + 1).min(out.len());
        let start = (first.saturating_sub(self.pulse.len()) / FINE).min(end);
        // One phase of the sub-bins at a time, so that every tap is a contiguous pass.
        for phase in 0..FINE {
            let line: Vec<f64> = fine[FINE * start..]
                .iter()
                .skip(phase)
                .step_by(FINE)
                .take(end - start + self.pulse.len() / FINE + 1)
                .copied()
                .collect();
            vectorised(
                #[inline(always)]
                || {
                    for (shift, tap) in self.pulse.iter().skip(phase).step_by(FINE).enumerate() {
                        for (out, value) in out[start..end].iter_mut().zip(&line[shift..]) {
                            *out += scale * tap * value;
                        }
                    }
                },
            );
        }
    }

    /// Adds the echo of the part of `surface` between two elevations, given by their tangents.
    pub(crate) fn add_facet(&self, surface: &Surface, opening: Range<f64>, out: &mut [f64]) {
        let mut fine = vec![0.0; self.sub_bins()];
        // A slanted facet, and any facet in a wide wedge, spreads over ranges; so several rays cross it.
        let spread = (surface.tilt.abs() + 0.25 * self.width) * surface.distance * self.width;
        let rays = (1 + (1.5 * spread / self.bins.width) as usize).min(7);
        for turn in (0..rays).map(|ray| self.width * ((ray as f64 + 0.5) / rays as f64 - 0.5)) {
            let d = distance_along(surface.distance, surface.tilt, turn);
            let (along, across) = self.detector_from(turn);
            let q2 = (d - along).powi(2) + across * across;
            let bottom = surface.bottom.max(opening.start * d);
            let top = surface.height.min(opening.end * d);
            // The detector's distance from the facet's plane; it sees nothing of the back.
            let slant = surface.tilt.atan() + turn;
            let facing = (d - along) * slant.cos() + across * slant.sin();
            if bottom >= top || facing <= 0.0 {
                continue;
            }
            let range = |z: f64| 0.5 * ((d * d + z * z).sqrt() + (q2 + z * z).sqrt());
            let (first, mut z) = self.edges(range(bottom), range(top));
            vectorised(
                #[inline(always)]
                || {
                    for edge in z.iter_mut() {
                        *edge = ((*edge - 0.25 * (q2 - d * d) / *edge).powi(2) - d * d)
                            .abs()
                            .sqrt();
                    }
                    for ((out, low), high) in fine[first..].iter_mut().zip(&z).zip(&z[1..]) {
                        // The mean of z² over the step is exact; the rest of the integrand varies slowly.
                        let z2 = (low * low + low * high + high * high) / 3.0;
                        *out +=
                            (high - low) * z2 * d * d * facing / ((d * d + z2) * (q2 + z2)).powi(2);
                    }
                },
            );
        }
        self.collect(&fine, surface.brightness * self.width / rays as f64, out);
    }

    /// Adds the echo of the part of a ceiling at `height` between two elevations.
    fn add_ceiling(&self, height: f64, brightness: f64, opening: Range<f64>, out: &mut [f64]) {
        let (along, across) = self.detector_from(0.0);
        let mut fine = vec![0.0; self.sub_bins()];
        let h2 = height * height;
        let p2 = along * along + across * across;
        let farthest = (height / opening.start).min(self.bins.end() + 1.0);
        let nearest = (height / opening.end).min(farthest);
        // Toward the detector the range first falls a little. That cap is given the range at its rim.
        let rim = along.max(nearest).min(farthest);
        let (first, mut radii) =
            self.edges(self.range_of(rim, height), self.range_of(farthest, height));
        for (k, edge) in radii.iter_mut().enumerate() {
            // |s| = a + b q on the surface of equal range, and |s|² = q² + h².
            let a = *edge - 0.25 * p2 / *edge;
            let b = 0.5 * along / *edge;
            let is_start = k == 0 && first > 0;
            *edge = if is_start {
                nearest
            } else {
                ((a * b + (a * a - h2 * (1.0 - b * b)).max(0.0).sqrt()) / (1.0 - b * b)).max(0.0)
            };
        }
        for ((out, low), high) in fine[first..].iter_mut().zip(&radii).zip(&radii[1..]) {
            let q = 0.5 * (low + high);
            let q2 = 0.5 * (low * low + high * high);
            *out = (high - low) * q * (h2 / ((q2 + h2) * (q2 - 2.0 * q * along + p2 + h2))).powi(2);
        }
        self.collect(&fine, brightness * self.width, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::RAYS;
    use crate::{Scene, Simulator, Wall};

    /// The simulator casts rays in three dimensions, and shares none of the formulas above.
    #[test]
    fn echoes_match_ray_casting() {
        for detector in [(0.0, 0.0), (-0.2, 0.1), (0.1, 0.3)] {
            let acquisition = Acquisition::new(16e-12)
                .arc(92.0, 88.0)
                .detector(detector.0, detector.1);
            let walls = [
                Wall::new((-1.0, 1.2), (1.0, 1.2), 0.7),
                Wall::new((-1.0, 3.2), (1.0, 1.8), 2.6).reflectivity(0.5),
            ];
            let cast = Simulator::new(acquisition).wedges(1).echo(
                &Scene::new(walls).ceiling(3.0),
                0,
                2400,
                RAYS,
            );
            let cast: Vec<f64> = cast.chunks(10).map(|run| run.iter().sum()).collect();

            let transport = Transport::new(
                &acquisition,
                Bins {
                    first: 0.0,
                    width: 10.0 * acquisition.bin_range(),
                    count: 240,
                },
                0,
                1,
            );
            let near = Surface::new(1.2, 0.7);
            let far = Surface {
                distance: 2.5,
                height: 2.6,
                brightness: 0.5,
                tilt: 0.7,
                bottom: 0.0,
            };
            let mut parts = [(); 3].map(|()| vec![0.0; 240]);
            transport.add_surface(&near, &[], &mut parts[0]);
            transport.add_surface(&far, &[near], &mut parts[1]);
            transport.add_overhead(3.0, 1.0, &[near, far], &mut parts[2]);
            let model: Vec<f64> = (0..240)
                .map(|bin| parts.iter().map(|part| part[bin]).sum())
                .collect();
            for window in [0..90, 90..240] {
                let peak = cast[window.clone()]
                    .iter()
                    .fold(0.0f64, |peak, &v| peak.max(v));
                assert!(
                    window
                        .clone()
                        .all(|bin| (model[bin] - cast[bin]).abs() < 0.04 * peak),
                    "{detector:?} {window:?}"
                );
                assert!(
                    (model[window.clone()].iter().sum::<f64>() / cast[window].iter().sum::<f64>()
                        - 1.0)
                        .abs()
                        < 0.01
                );
            }
        }
    }
}
