//! The result of a reconstruction.

use std::fmt;

use crate::model::surface::distance_along;
use crate::{Note, Status};

/// A vertical surface that stands on the floor and spans one wedge.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Facet {
    /// The horizontal distance from the edge, at the centre of the wedge.
    pub distance: f64,
    /// The height of its top.
    pub height: f64,
    /// The reflectivity of its visible part, relative to the median facet of the room. A surface that fills only
    /// part of the wedge appears darker.
    pub reflectivity: f64,
    /// The angle in degrees by which it is turned from facing the edge; positive if it recedes as the angle grows.
    pub slant: f64,
    /// The height below which nearer facets hide it.
    pub hidden_below: f64,
    /// The standard error of its distance, given the rig. Infinite from [`Reconstructor::fit_wedge`](crate::Reconstructor::fit_wedge).
    pub distance_error: f64,
    /// The standard error of its height, likewise.
    pub height_error: f64,
    /// From 0 to 1, by how much better its wedge and the two beside it fit with its surface than without. It ranks facets, but
    /// is no calibrated probability. It is 1 from `fit_wedge`, which does not ask.
    pub confidence: f64,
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
    /// How well two random halves of the photons agree; `None` without facets or whole counts.
    pub halves: Option<Halves>,
    /// Why the reconstruction stopped.
    pub status: Status,
    /// What was assumed of the rig, and the wedges that are not to be trusted.
    pub notes: Vec<Note>,
}

/// The room's facets, refitted to each of two random halves of the photons without their walls' help.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Halves {
    /// The median difference between a facet's two distances.
    pub median_gap: f64,
    /// The share of the facets that improve the fit of both halves.
    pub found_in_both: f64,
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
            let distance = distance_along(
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
