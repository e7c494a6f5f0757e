//! The paper's problem for one wedge: facets on a grid of distances and heights, under the occlusion constraint.

use swagger_core::faer::MatRef;
use swagger_core::internal::vector::{add_scaled, convert, dot, norm};
use swagger_solvers::{Matrix, Structure};

use super::bounds::Bounds;
use super::exclusions::occlusion;
use super::surface::{Surface, for_each_opening};
use super::wedge::Wedge;
use crate::Result;

/// The most distances on the grid; a longer gate gets a coarser grid, and refinement makes up for it.
const MAX_DISTANCES: usize = 200;

#[derive(Clone, Copy)]
pub enum Spacing {
    /// For proposals that are refined afterwards.
    Coarse,
    Fine,
}

/// Candidate surfaces for one wedge, as the columns of a matrix A with `A x ≈ target` and `x ≥ 0`.
///
/// Each column is a [whitened](Wedge::whitened) echo of unit length. The ceiling's brightness is free, so its echo is
/// projected out of the columns and the target. Single precision is ample for a search, and halves its time.
#[derive(Debug, Clone)]
pub struct Dictionary<'a> {
    wedge: &'a Wedge,
    bounds: Bounds,
    front: Vec<Surface>,
    /// The ceiling's whitened echo; zero if there is none.
    ceiling: Vec<f64>,
    surfaces: Vec<Surface>,
    columns: Vec<f32>,
    target: Vec<f32>,
}

impl<'a> Dictionary<'a> {
    /// An empty dictionary, under a `ceiling` of this height or none.
    ///
    /// `front` holds surfaces that are already known, if any. They shade the ceiling, and what is added well behind them.
    ///
    /// # Errors
    /// If the ceiling or a surface is impossible, as for [`Transport::ceiling_echo`](super::Transport::ceiling_echo).
    pub fn new(wedge: &'a Wedge, ceiling: Option<f64>, front: &[Surface]) -> Result<Self> {
        front.iter().try_for_each(Surface::check)?;
        let echo = ceiling.map(|height| wedge.transport.ceiling_echo(height, front));
        let mut dictionary = Self {
            wedge,
            bounds: Bounds::new(wedge.transport.bins, ceiling),
            front: front.to_vec(),
            ceiling: wedge.whiten(&echo.transpose()?.unwrap_or_else(|| wedge.blank())),
            surfaces: Vec::new(),
            columns: Vec::new(),
            target: Vec::new(),
        };
        dictionary.target = convert(&dictionary.without_ceiling(wedge.target.clone()));
        Ok(dictionary)
    }

    /// Adds a column for `surface`, and returns its index.
    ///
    /// # Errors
    /// If the surface is impossible, as for [`Transport::echo`](super::Transport::echo).
    pub fn add(&mut self, surface: Surface) -> Result<usize> {
        let shading: Vec<Surface> = self.shading(surface.distance).copied().collect();
        self.add_echo(surface, &self.wedge.transport.echo(&surface, &shading)?)
    }

    /// Adds a column for an `echo` of your own making, and returns its index. `outline` stands for it in the occlusion.
    ///
    /// # Errors
    /// If the outline is impossible, or `echo` does not have one finite value for each bin.
    pub fn add_echo(&mut self, outline: Surface, echo: &[f64]) -> Result<usize> {
        outline.check()?;
        self.push(outline, self.wedge.whitened(echo)?);
        Ok(self.surfaces.len() - 1)
    }

    /// Adds facets that stand on the floor: at up to 200 distances, a bin or more apart, and at heights that grow by a tenth.
    pub fn add_usual_grid(&mut self) {
        self.add_grid(Spacing::Fine);
    }

    /// A, with one column for each surface.
    pub fn matrix(&self) -> Matrix<'_, f32> {
        MatRef::from_column_major_slice(&self.columns, self.target.len(), self.surfaces.len())
            .into()
    }

    /// The data, whitened as the columns are.
    pub fn target(&self) -> &[f32] {
        &self.target
    }

    /// The surface of each column, at the brightness that `x = 1` stands for. That is zero if it returns no light.
    pub fn surfaces(&self) -> &[Surface] {
        &self.surfaces
    }

    /// S: the [`occlusion`](super::occlusion) of its surfaces.
    ///
    /// # Errors
    /// If its pairs have to be listed, and would not fit in memory.
    pub fn occlusion(&self) -> Result<Structure> {
        occlusion(&self.surfaces)
    }

    /// The known surfaces that shade what stands at `distance`. One that is closer to it may be that very surface.
    fn shading(&self, distance: f64) -> impl Iterator<Item = &Surface> + Clone {
        self.front
            .iter()
            .filter(move |surface| surface.distance < distance - self.bounds.gap())
    }

    fn without_ceiling(&self, mut column: Vec<f64>) -> Vec<f64> {
        let share =
            dot(&column, &self.ceiling) / dot(&self.ceiling, &self.ceiling).max(f64::MIN_POSITIVE);
        add_scaled(&mut column, -share, &self.ceiling);
        column
    }

    fn push(&mut self, surface: Surface, whitened: Vec<f64>) {
        let column = self.without_ceiling(whitened);
        // A facet that could only be seen if it were impossibly bright gets a zero column.
        let scale = Some(norm(&column).recip())
            .filter(|&scale| scale.is_finite() && scale <= self.bounds.brightest())
            .unwrap_or(0.0);
        self.columns
            .extend(column.iter().map(|v| (v * scale) as f32));
        let brightness = surface.brightness * scale;
        self.surfaces.push(Surface {
            brightness,
            ..surface
        });
    }

    /// Rules out facets that would be far brighter than this `typical` one.
    pub(crate) fn expect_brightness(&mut self, typical: Option<f64>) {
        self.bounds.brightness = typical;
    }

    /// Adds facets in order of distance, and returns how many columns apart they may be and still crowd each other.
    pub(crate) fn add_grid(&mut self, spacing: Spacing) -> usize {
        // The bins between distances, and the ratio between heights.
        let (bins, ratio): (f64, f64) = match spacing {
            Spacing::Coarse => (2.0, 1.3),
            Spacing::Fine => (1.0, 1.1),
        };
        let (wedge, bounds) = (self.wedge, self.bounds);
        let depth = bounds.farthest - bounds.nearest;
        let step = (bins * bounds.resolution).max(depth / MAX_DISTANCES as f64);
        let heights = 1 + ((bounds.tallest() / bounds.shortest()).ln() / ratio.ln()) as usize;
        for distance in (0..=(depth / step) as usize).map(|k| bounds.nearest + k as f64 * step) {
            let mut echo = wedge.blank();
            let mut bottom = 0.0;
            for height in (0..heights)
                .rev()
                .map(|k| bounds.tallest() / ratio.powi(k as i32))
            {
                // Each facet is the one below plus a strip.
                let facet = Surface::new(distance, height);
                let strip = facet.raised(std::mem::replace(&mut bottom, height));
                for_each_opening(self.shading(distance), |opening| {
                    wedge.transport.add_facet(&strip, opening, &mut echo)
                });
                self.push(facet, wedge.whiten(&echo));
            }
        }
        heights * (bounds.gap() / step).ceil() as usize
    }
}
