//! Captures of made-up rooms, by ray casting. Nothing here is shared with the reconstruction's model.

use std::f64::consts::FRAC_PI_2;
use std::sync::atomic::AtomicUsize;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Poisson, StandardNormal};
use rayon::prelude::*;
use swagger_core::Session;
use swagger_core::internal::{check, memory};

use crate::{Acquisition, Capture, Control, Result, Status};

/// Rays across and up one wedge.
pub(crate) const RAYS: (usize, usize) = (24, 2000);
/// The same once time has run out.
const FEW_RAYS: (usize, usize) = (1, 100);

/// A vertical, matte rectangle, which stands on the floor unless it is raised.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Wall {
    /// One end, as `(x, y)`.
    pub from: (f64, f64),
    /// The other end.
    pub to: (f64, f64),
    /// The height of its lower edge.
    pub bottom: f64,
    /// The height of its top.
    pub height: f64,
    /// Its reflectivity; the ceiling's is 1.
    pub reflectivity: f64,
}

impl Wall {
    /// A wall of reflectivity 1.
    pub fn new(from: (f64, f64), to: (f64, f64), height: f64) -> Self {
        Self {
            from,
            to,
            bottom: 0.0,
            height,
            reflectivity: 1.0,
        }
    }

    /// Lifts its lower edge off the floor. A [`Reconstructor`](crate::Reconstructor) does not look for such walls, but a
    /// [dictionary](crate::model::Dictionary) of your own can.
    pub fn raised(self, bottom: f64) -> Self {
        Self { bottom, ..self }
    }

    /// Sets the reflectivity.
    pub fn reflectivity(self, reflectivity: f64) -> Self {
        Self {
            reflectivity,
            ..self
        }
    }

    /// The horizontal distance at which the direction `angle`, in degrees, meets it.
    pub fn distance(&self, angle: f64) -> Option<f64> {
        let (sin, cos) = angle.to_radians().sin_cos();
        let run = (self.to.0 - self.from.0, self.to.1 - self.from.1);
        let cross = cos * run.1 - sin * run.0;
        let distance = (self.from.0 * run.1 - self.from.1 * run.0) / cross;
        let along = (self.from.0 * sin - self.from.1 * cos) / cross;
        (distance > 0.0 && distance.is_finite() && (0.0..=1.0).contains(&along)).then_some(distance)
    }
}

/// Walls, and perhaps a ceiling.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Scene {
    /// The walls and objects.
    pub walls: Vec<Wall>,
    /// The height of the ceiling.
    pub ceiling: Option<f64>,
}

impl Scene {
    /// Walls under the open sky.
    pub fn new(walls: impl IntoIterator<Item = Wall>) -> Self {
        Self {
            walls: walls.into_iter().collect(),
            ceiling: None,
        }
    }

    /// Adds a ceiling.
    pub fn ceiling(self, height: f64) -> Self {
        Self {
            ceiling: Some(height),
            ..self
        }
    }

    /// A room with one corner cut off, a cabinet and a low box.
    pub fn example() -> Self {
        let corners = [(-1.8, 0.0), (-1.8, 2.3), (0.5, 2.3), (1.5, 1.3), (1.5, 0.0)];
        let objects = [
            Wall::new((-0.85, 0.85), (-0.25, 1.15), 0.8).reflectivity(1.3),
            Wall::new((0.55, 0.85), (0.85, 0.5), 0.45).reflectivity(1.5),
        ];
        Self::new(
            corners
                .windows(2)
                .map(|pair| Wall::new(pair[0], pair[1], 3.2))
                .chain(objects),
        )
        .ceiling(3.2)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if let Some(height) = self.ceiling {
            check::positive("the ceiling", height)?;
        }
        self.walls.iter().enumerate().try_for_each(|(k, wall)| {
            check::finite(
                &format!("the corners of walls[{k}]"),
                &[wall.from.0, wall.from.1, wall.to.0, wall.to.1],
            )?;
            check::positive(&format!("the height of walls[{k}]"), wall.height)?;
            let is_below = (0.0..wall.height).contains(&wall.bottom);
            check::that(
                is_below,
                &format!("the bottom of walls[{k}]"),
                wall.bottom,
                "at least 0, and below its top",
            )?;
            check::nonnegative(
                &format!("the reflectivity of walls[{k}]"),
                wall.reflectivity,
            )
        })
    }
}

/// Turns a [`Scene`] into Poisson histograms. Light bounces once in the hidden room.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Simulator {
    acquisition: Acquisition,
    wedges: usize,
    max_range: f64,
    photons: f64,
    background: f64,
    drift: f64,
    seed: u64,
}

impl Simulator {
    /// 45 wedges out to a range of 7 m, with a million photons from the hidden room and as many from elsewhere.
    pub fn new(acquisition: Acquisition) -> Self {
        Self {
            acquisition,
            wedges: acquisition.listed_wedges().unwrap_or(45),
            max_range: 7.0,
            photons: 1e6,
            background: 1e6,
            drift: 0.002,
            seed: 0,
        }
    }

    /// Sets the number of wedges, which is one less than the number of spots.
    pub fn wedges(self, wedges: usize) -> Self {
        Self { wedges, ..self }
    }

    /// Sets the range at which the histograms end.
    pub fn max_range(self, metres: f64) -> Self {
        Self {
            max_range: metres,
            ..self
        }
    }

    /// Sets the photons expected from the whole hidden room, in the last histogram.
    pub fn photons(self, photons: f64) -> Self {
        Self { photons, ..self }
    }

    /// Sets the photons expected in every histogram from ambient light and the visible side.
    pub fn background(self, photons: f64) -> Self {
        Self {
            background: photons,
            ..self
        }
    }

    /// Sets the relative standard deviation of the laser power from spot to spot; 0.002 by default.
    pub fn drift(self, drift: f64) -> Self {
        Self { drift, ..self }
    }

    /// Seeds the noise; 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The expected echo of one wedge, per unit of brightness.
    pub(crate) fn echo(
        &self,
        scene: &Scene,
        wedge: usize,
        bins: usize,
        rays: (usize, usize),
    ) -> Vec<f64> {
        let acquisition = &self.acquisition;
        let mut rng = ChaCha8Rng::seed_from_u64(wedge as u64);
        let mut sharp = vec![0.0; bins];
        let cell = acquisition.width(wedge, self.wedges) * FRAC_PI_2 / (rays.0 * rays.1) as f64;
        for across in 0..rays.0 {
            let angle = acquisition.angle(
                wedge as f64 + (across as f64 + 0.5) / rays.0 as f64,
                self.wedges,
            );
            let mut crossed: Vec<(f64, &Wall)> = scene
                .walls
                .iter()
                .filter_map(|wall| Some((wall.distance(angle.to_degrees())?, wall)))
                .collect();
            crossed.sort_by(|a, b| a.0.total_cmp(&b.0));
            for up in 0..rays.1 {
                let (sin, cos) =
                    (FRAC_PI_2 * (up as f64 + rng.random::<f64>()) / rays.1 as f64).sin_cos();
                let on_wall = crossed.iter().find(|(distance, wall)| {
                    let top = wall.height.min(scene.ceiling.unwrap_or(f64::MAX));
                    (wall.bottom..=top).contains(&(distance * sin / cos))
                });
                let (length, normal, reflectivity) = match (on_wall, scene.ceiling) {
                    (Some((distance, wall)), _) => (
                        distance / cos,
                        [wall.to.1 - wall.from.1, wall.from.0 - wall.to.0, 0.0],
                        wall.reflectivity,
                    ),
                    (None, Some(height)) => (height / sin, [0.0, 0.0, 1.0], 1.0),
                    (None, None) => continue,
                };
                let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
                let hit = [cos * angle.cos(), cos * angle.sin(), sin].map(|part| length * part);
                let back = [
                    hit[0] - acquisition.detector.0,
                    hit[1] - acquisition.detector.1,
                    hit[2],
                ];
                let way_back = dot(back, back).sqrt();
                let leaving = (dot(normal, back) * dot(normal, hit).signum()
                    / (dot(normal, normal).sqrt() * way_back))
                    .max(0.0);
                // The ray's solid angle takes the place of the element's area, one cosine and one squared distance.
                let light = reflectivity * cell * cos * sin * leaving * hit[2] / way_back.powi(3);
                let bin = (0.5 * (length + way_back) + acquisition.range_offset)
                    / acquisition.bin_range();
                for total in sharp
                    .get_mut(bin as usize)
                    .into_iter()
                    .filter(|_| bin >= 0.0)
                {
                    *total += light;
                }
            }
        }
        let sigma = acquisition.pulse_range() / acquisition.bin_range();
        let reach = (4.0 * sigma) as usize;
        let pulse: Vec<f64> = (0..=reach)
            .map(|k| (-0.5 * (k as f64 / sigma).powi(2)).exp())
            .collect();
        let area = 2.0 * pulse.iter().sum::<f64>() - 1.0;
        let mut echo = vec![0.0; bins];
        for (j, light) in sharp.iter().enumerate().filter(|(_, light)| **light != 0.0) {
            for k in j.saturating_sub(reach)..bins.min(j + reach + 1) {
                echo[k] += light * pulse[j.abs_diff(k)];
            }
        }
        echo.iter().map(|light| light / area).collect()
    }

    /// Simulates one capture.
    ///
    /// # Errors
    /// If the rig, a wall or a setting is out of range, or the capture would be too large.
    pub fn capture(&self, scene: &Scene) -> Result<Capture> {
        Ok(self.capture_within(scene, Control::new())?.0)
    }

    /// Simulates one capture under a time limit or an observer. Once stopped, it casts only a hundred rays in each
    /// remaining wedge, and its status says so.
    ///
    /// # Errors
    /// As for [`Simulator::capture`].
    pub fn capture_within(&self, scene: &Scene, control: Control) -> Result<(Capture, Status)> {
        let session = Session::start(control);
        let watch = session.watch();
        self.acquisition.check()?;
        scene.check()?;
        check::at_least("the number of wedges", self.wedges, 1)?;
        check::limit("the number of wedges", self.wedges, 2000)?;

        check::positive("the maximum range", self.max_range)?;
        for (place, value, most) in [
            ("the photons", self.photons, 1e15),
            ("the background", self.background, 1e15),
            ("the drift", self.drift, 1.0),
        ] {
            check::that(
                (0.0..=most).contains(&value),
                place,
                value,
                &format!("between 0 and {most:e}"),
            )?;
        }
        let bins = (self.max_range / self.acquisition.bin_range()).ceil() as usize;
        check::limit("the number of bins", bins, 1 << 16)?;
        // The echoes and the counts.
        memory::require(memory::bytes(bins * self.wedges, 16), "the simulation")?;
        let done = AtomicUsize::new(0);
        let cast = |wedge: usize| {
            let echo = self.echo(
                scene,
                wedge,
                bins,
                if watch.poll().is_some() {
                    FEW_RAYS
                } else {
                    RAYS
                },
            );
            watch.count(&done, self.wedges);
            echo
        };
        let echoes: Vec<Vec<f64>> = (0..self.wedges).into_par_iter().map(cast).collect();
        let gain = self.photons / echoes.iter().flatten().sum::<f64>().max(1e-100);
        // Half the background is flat, and half is the visible side's smooth echo.
        let hump = |k: usize| {
            (k as f64 / bins as f64 * 4.0).powi(2) * (-(k as f64 / bins as f64 * 8.0)).exp()
        };
        let area = (0..bins).map(hump).sum::<f64>().max(1e-100);
        let mut expected: Vec<f64> = (0..bins)
            .map(|k| 0.5 * self.background * ((bins as f64).recip() + hump(k) / area))
            .collect();
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let mut counts = Vec::new();
        for echo in [&vec![0.0; bins]].into_iter().chain(&echoes) {
            let power = (self.drift * Distribution::<f64>::sample(&StandardNormal, &mut rng)).exp();
            for (mean, echo) in expected.iter_mut().zip(echo) {
                *mean += gain * echo;
            }
            counts.extend(expected.iter().map(|mean| {
                Poisson::new(power * mean).map_or(0.0, |poisson| poisson.sample(&mut rng))
            }));
        }
        // Whatever width was simulated is the true one.
        let capture = Capture::new(
            self.acquisition.assumes_bin_width(false),
            self.wedges + 1,
            counts,
        )?;
        Ok((capture, watch.stopped().unwrap_or(Status::Converged)))
    }
}
