//! The paper's problem: one wedge, on a grid, with an ℓ₁ term.

use swagger_core::internal::vector::{add_scaled, dot};

use super::Reconstruction;
use crate::Result;
use crate::model::bounds::Bounds;
use crate::model::dictionary::{Dictionary, Spacing, Sparsity};
use crate::model::surface::Content;

impl Reconstruction<'_> {
    /// The paper's problem for one wedge on a fine grid, and the echo of its answer.
    pub fn solve_alone(
        &self,
        index: usize,
        brightness: f64,
        share: f64,
        exclusive: bool,
    ) -> Result<(Content, Vec<f64>)> {
        let wedge = &self.wedges[index];
        let bounds = Bounds {
            brightness: Some(brightness),
            ..self.bounds
        };
        let mut content = Content::default();
        // The second pass cuts from each facet what the first pass's facets hide.
        for _ in 0..1 + usize::from(exclusive) {
            content.surfaces = self.solve_on_grid(
                &Dictionary::new(wedge, &bounds, &content, Spacing::Fine),
                Sparsity::Norm { share, exclusive },
                0.5,
            )?;
        }
        let horizon = |distance: f64| {
            if exclusive {
                content.horizon_before(distance)
            } else {
                0.0
            }
        };
        let mut echo = wedge.blank();
        let mut ceiling = wedge.blank();
        for surface in content.surfaces.iter() {
            wedge
                .transport
                .add_facet(surface, horizon(surface.distance), &mut echo);
        }
        if let Some(height) = bounds.ceiling {
            wedge
                .transport
                .add_ceiling(height, 1.0, horizon(f64::INFINITY), &mut ceiling);
        }
        let column = wedge.whiten(&ceiling);
        let ceiling_brightness =
            dot(&column, &wedge.residual(&echo)) / dot(&column, &column).max(f64::MIN_POSITIVE);
        add_scaled(&mut echo, ceiling_brightness, &ceiling);
        Ok((content, echo))
    }
}
