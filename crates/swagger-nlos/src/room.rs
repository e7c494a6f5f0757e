use std::fmt;

use swagger_core::internal::check;
use swagger_solvers::internal::Session;

use crate::survey::{Survey, median_brightness};
use crate::transport::Surface;
use crate::wedge::{Content, Wedge};
use crate::{Capture, Control, Facet, Result, Status};

/// Reconstructs a hidden room. Every weight follows from the photon counts.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reconstructor<'a> {
    ceiling: Option<Option<f64>>,
    seed: u64,
    control: Control<'a>,
}

/// A reconstructed room. No facet is hidden behind another, or taller than the ceiling.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Room {
    /// The wedges, in the order of the spots.
    pub wedges: Vec<WedgeFit>,
    /// The height of the ceiling, if one was found or given.
    pub ceiling: Option<f64>,
    /// The calibrated range, which is half the path length, at the centre of each bin of [`WedgeFit::data`].
    pub ranges: Vec<f64>,
    /// The photons per unit of geometric response that a reflectivity of 1 stands for.
    pub brightness: f64,
    /// Why the reconstruction stopped.
    pub status: Status,
}

/// One wedge and its fit.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct WedgeFit {
    /// The direction of its centre, in degrees.
    pub angle: f64,
    /// Its width, in degrees.
    pub width: f64,
    /// Its facets, nearest first.
    pub facets: Vec<Facet>,
    /// The difference of its two histograms, gated and rebinned.
    pub data: Vec<f64>,
    /// The Poisson variance of `data`.
    pub variance: Vec<f64>,
    /// The whole model of `data`: facets, ceiling, drift and glow.
    pub fit: Vec<f64>,
    /// The mean of `(data - fit)² / variance`, which is near 1 if only photon noise is left.
    pub chi_squared: f64,
    /// The relative change in laser power between its two spots.
    pub drift: f64,
    /// What is wrong with its data, if anything.
    pub fault: Option<Fault>,
}

impl WedgeFit {
    /// The `(x, y)` of the two ends of a facet of this wedge.
    pub fn ends(&self, facet: &Facet) -> [(f64, f64); 2] {
        [0.5, -0.5].map(|side| {
            let distance = crate::distance_along(
                facet.distance,
                facet.slant.to_radians().tan(),
                (side * self.width).to_radians(),
            );
            let (sin, cos) = (self.angle + side * self.width).to_radians().sin_cos();
            (distance * cos, distance * sin)
        })
    }
}

/// Why a wedge is not to be trusted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The laser power changed by more than a tenth between its spots.
    Power,
    /// No facets explain its data.
    Misfit,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Power => "the laser power jumped",
            Self::Misfit => "no facets explain its data",
        })
    }
}

impl<'a> Reconstructor<'a> {
    /// A reconstructor that looks for the ceiling itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the height of the ceiling, or says that there is none.
    pub fn ceiling(self, height: Option<f64>) -> Self {
        Self {
            ceiling: Some(height),
            ..self
        }
    }

    /// Seeds the solver's search; 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets a time limit or an observer.
    pub fn control(self, control: Control<'a>) -> Self {
        Self { control, ..self }
    }

    /// Fits every wedge of `capture`.
    pub fn reconstruct(&self, capture: &Capture) -> Result<Room> {
        let session = Session::start(self.control);
        let mut survey = Survey::new(capture, self.ceiling, self.seed, session.watch())?;
        let contents = survey.run(self.ceiling.is_none())?;
        let brightness = median_brightness(contents.iter()).unwrap_or(1.0);
        let wedges = survey.wedges.iter().zip(&contents).map(|(wedge, content)| {
            describe(
                wedge,
                content,
                wedge.echo(content, survey.space.ceiling),
                brightness,
            )
        });
        let mut wedges: Vec<WedgeFit> = wedges.collect();
        let bins = survey.histograms.bins;
        for (wedge, fault) in wedges.iter_mut().zip(&survey.faults) {
            wedge.fault = *fault;
        }
        let ranges = (0..bins.count).map(|bin| bins.centre(bin)).collect();
        let status = session.watch().stopped().unwrap_or(Status::Converged);
        Ok(Room {
            wedges,
            ceiling: survey.space.ceiling,
            ranges,
            brightness,
            status,
        })
    }

    /// The paper's problem for wedge `index` (from 0) alone, on the grid: non-negative least squares with an ℓ₁
    /// term, under the occlusion constraint if `exclusive`.
    ///
    /// `l1` is a share of the weight that would leave no facet. `room` gives the ceiling and the unit of reflectivity.
    pub fn fit_wedge(
        &self,
        capture: &Capture,
        room: &Room,
        index: usize,
        l1: f64,
        exclusive: bool,
    ) -> Result<WedgeFit> {
        check::nonnegative("the l1 share", l1)?;
        let session = Session::start(self.control);
        let survey = Survey::new(capture, Some(room.ceiling), self.seed, session.watch())?;
        check::that(
            index < survey.wedges.len(),
            "the wedge",
            index as f64,
            &format!("an index below {}", survey.wedges.len()),
        )?;
        let (content, echo) = survey.fit_alone(index, room.brightness, l1, exclusive)?;
        Ok(describe(
            &survey.wedges[index],
            &content,
            echo,
            room.brightness,
        ))
    }
}

fn describe(wedge: &Wedge, content: &Content, echo: Vec<f64>, unit: f64) -> WedgeFit {
    let residual = wedge.residual(&echo);
    let errors: Vec<f64> = residual
        .iter()
        .zip(&wedge.precision)
        .map(|(residual, precision)| residual / precision)
        .collect();
    let facet = |surface: &Surface| Facet {
        distance: surface.distance,
        height: surface.height,
        reflectivity: surface.brightness / unit,
        slant: surface.tilt.atan().to_degrees(),
        hidden_below: (content.horizon_before(surface.distance) * surface.distance)
            .min(surface.height),
    };
    WedgeFit {
        angle: wedge.transport.angle.to_degrees(),
        width: wedge.transport.width.to_degrees(),
        facets: content.surfaces.iter().map(facet).collect(),
        data: wedge.data.clone(),
        variance: wedge.variance.clone(),
        fit: wedge
            .data
            .iter()
            .zip(&errors)
            .map(|(data, error)| data - error)
            .collect(),
        chi_squared: errors
            .iter()
            .zip(&wedge.variance)
            .map(|(error, variance)| error * error / variance)
            .sum::<f64>()
            / errors.len() as f64,
        drift: wedge.drift(&residual),
        fault: None,
    }
}
