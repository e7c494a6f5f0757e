//! Where facets can be, and how bright.

use super::histograms::Bins;
use super::surface::{Content, Surface};
use crate::constants::{BRIGHTEST, GAP_BINS, SHORTEST_BINS};

/// What is possible, and what is typical, in this room.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub nearest: f64,
    pub farthest: f64,
    pub ceiling: Option<f64>,
    /// The width of a bin.
    pub resolution: f64,
    /// The brightness of the median facet, once known.
    pub brightness: Option<f64>,
}

impl Bounds {
    /// What these `bins` can show, under this ceiling.
    pub fn new(bins: Bins, ceiling: Option<f64>) -> Self {
        let nearest = bins.first.max(10.0 * bins.width);
        Self {
            nearest,
            farthest: (bins.end() - 5.0 * bins.width).max(nearest),
            ceiling,
            resolution: bins.width,
            brightness: None,
        }
    }

    pub fn tallest(&self) -> f64 {
        self.ceiling.unwrap_or(self.farthest)
    }

    pub fn shortest(&self) -> f64 {
        (SHORTEST_BINS * self.resolution).min(0.1 * self.tallest())
    }

    /// Facets closer together than this cannot be told from one with an uneven surface.
    pub fn gap(&self) -> f64 {
        GAP_BINS * self.resolution
    }

    /// No diffuse surface is this much brighter than the typical one.
    pub fn brightest(&self) -> f64 {
        self.brightness
            .map_or(f64::INFINITY, |typical| BRIGHTEST * typical)
    }

    /// Clamps the surfaces to what is possible, and returns whether each then stands clear of the one before.
    pub fn confine(&self, content: &mut Content) -> bool {
        content.ceiling = content.ceiling.max(0.0);
        for surface in &mut content.surfaces {
            surface.distance = surface.distance.min(self.farthest).max(self.nearest);
            surface.height = surface.height.clamp(self.shortest(), self.tallest());
        }
        let clear = |pair: &[Surface]| {
            pair[1].distance > pair[0].distance + 0.5 * self.gap()
                && pair[1].horizon() > 1.02 * pair[0].horizon()
        };
        content.surfaces.windows(2).all(clear)
    }
}
