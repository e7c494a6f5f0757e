//! The unknowns of one wedge.

use crate::constants::STEEPEST;
use swagger_core::internal::vector::quantile;

/// A facet in the units of the photon counts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Surface {
    pub distance: f64,
    pub height: f64,
    /// Photons per unit of geometric response.
    pub brightness: f64,
    /// `tan(slant)`.
    pub tilt: f64,
}

impl Surface {
    /// The tangent of the elevation of its top, below which it hides what lies behind.
    pub fn horizon(&self) -> f64 {
        self.height / self.distance
    }

    /// The same plane, this many radians further on.
    pub fn continued(&self, turn: f64) -> Self {
        Self {
            distance: distance_along(self.distance, self.tilt, turn),
            tilt: (self.tilt.atan() + turn)
                .clamp(-STEEPEST.atan(), STEEPEST.atan())
                .tan(),
            ..*self
        }
    }
}

/// What lies in one wedge.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Content {
    /// Nearest first, each showing above the one before.
    pub surfaces: Vec<Surface>,
    /// The brightness of the ceiling.
    pub ceiling: f64,
}

impl Content {
    /// The horizon that the surfaces nearer than `distance` make.
    pub fn horizon_before(&self, distance: f64) -> f64 {
        self.surfaces
            .iter()
            .filter(|surface| surface.distance < distance)
            .map(Surface::horizon)
            .fold(0.0, f64::max)
    }
}

/// The horizontal distance, at `turn` radians from the centre of a wedge, of a plane that is `distance` away there
/// and has `tilt = tan(slant)`.
pub fn distance_along(distance: f64, tilt: f64, turn: f64) -> f64 {
    distance / (turn.cos() - tilt * turn.sin()).max(0.2)
}

/// The brightness of the median surface, if there is one.
pub fn median_brightness(contents: &[Content]) -> Option<f64> {
    let surfaces = contents.iter().flat_map(|content| &content.surfaces);
    let mut values: Vec<f64> = surfaces.map(|surface| surface.brightness).collect();
    Some(quantile(&mut values, 0.5)).filter(|&median| median > 0.0)
}
