//! The unknowns of one wedge.

use std::ops::Range;

use swagger_core::internal::check;
use swagger_core::internal::vector::quantile;

use crate::Result;
use crate::constants::STEEPEST;

/// A vertical, matte facet that spans one wedge.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Surface {
    /// The horizontal distance from the edge, at the centre of the wedge.
    pub distance: f64,
    /// The height of its lower edge; zero if it stands on the floor.
    pub bottom: f64,
    /// The height of its top.
    pub height: f64,
    /// Photons per unit of geometric response.
    pub brightness: f64,
    /// The tangent of the angle by which it is turned from facing the edge; positive if it recedes as the angle grows.
    pub tilt: f64,
}

impl Surface {
    /// A facet of brightness 1 that stands on the floor and faces the edge.
    pub fn new(distance: f64, height: f64) -> Self {
        Self {
            distance,
            bottom: 0.0,
            height,
            brightness: 1.0,
            tilt: 0.0,
        }
    }

    /// Lifts its lower edge off the floor.
    pub fn raised(self, bottom: f64) -> Self {
        Self { bottom, ..self }
    }

    /// The heights between which it shades whatever stands at `distance`, as seen from the edge. Nothing nearer is shaded.
    pub fn shadow(&self, distance: f64) -> Range<f64> {
        let Range { start, end } = self.elevations();
        if distance > self.distance {
            start * distance..end * distance
        } else {
            0.0..0.0
        }
    }

    /// Whether its shadow covers all of `other`.
    pub fn hides(&self, other: &Self) -> bool {
        let (own, others) = (self.elevations(), other.elevations());
        self.distance < other.distance && own.start <= others.start && others.end <= own.end
    }

    /// The tangents of the elevations of its bottom and its top.
    pub(crate) fn elevations(&self) -> Range<f64> {
        self.bottom / self.distance..self.horizon()
    }

    /// The tangent of the elevation of its top.
    pub(crate) fn horizon(&self) -> f64 {
        self.height / self.distance
    }

    pub(crate) fn check(&self) -> Result<()> {
        check_length("the distance of a surface", self.distance)?;
        check_length("the height of a surface", self.height)?;
        let is_below = (0.0..self.height).contains(&self.bottom);
        check::that(
            is_below,
            "the bottom of a surface",
            self.bottom,
            "at least 0, and below its top",
        )?;
        check::that(
            self.tilt.is_finite(),
            "the tilt of a surface",
            self.tilt,
            "finite",
        )?;
        let is_moderate = self.brightness.abs() < 1e100;
        check::that(
            is_moderate,
            "the brightness of a surface",
            self.brightness,
            "finite and below 1e100",
        )
    }

    /// The same plane, this many radians further on.
    pub(crate) fn continued(&self, turn: f64) -> Self {
        Self {
            distance: distance_along(self.distance, self.tilt, turn),
            tilt: (self.tilt.atan() + turn)
                .clamp(-STEEPEST.atan(), STEEPEST.atan())
                .tan(),
            ..*self
        }
    }
}

pub fn check_length(place: &str, metres: f64) -> Result<()> {
    check::that(
        (1e-6..1e6).contains(&metres),
        place,
        metres,
        "between 1e-6 and 1e6 metres",
    )
}

/// Calls `visit` on each range of elevations, as tangents, that no surface in `front` covers.
pub fn for_each_opening<'a>(
    front: impl Iterator<Item = &'a Surface> + Clone,
    mut visit: impl FnMut(Range<f64>),
) {
    let shadows = front.map(Surface::elevations);
    let mut from = 0.0;
    while from < f64::INFINITY {
        if let Some(shadow) = shadows.clone().find(|shadow| shadow.contains(&from)) {
            from = shadow.end;
            continue;
        }
        let starts = shadows.clone().map(|shadow| shadow.start);
        let to = starts
            .filter(|&start| start > from)
            .fold(f64::INFINITY, f64::min);
        visit(from..to);
        from = to;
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
