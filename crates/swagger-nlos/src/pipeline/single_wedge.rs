//! The paper's problem: one wedge, on a grid, with an ℓ₁ term.

use swagger_core::internal::vector::{add_scaled, dot};

use super::Reconstruction;
use super::proposals::Sparsity;
use crate::Result;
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
        let mut content = Content::default();
        // The second pass cuts from each facet what the first pass's facets hide.
        for _ in 0..1 + usize::from(exclusive) {
            let sparsity = Sparsity::Norm { share, exclusive };
            content.surfaces = self.solve_on_grid((wedge, &content), Some(brightness), sparsity)?;
        }
        let shading = if exclusive {
            &content.surfaces[..]
        } else {
            &[]
        };
        let mut echo = wedge.blank();
        let mut ceiling = wedge.blank();
        for surface in &content.surfaces {
            wedge.transport.add_surface(surface, shading, &mut echo);
        }
        if let Some(height) = self.bounds.ceiling {
            wedge
                .transport
                .add_overhead(height, 1.0, shading, &mut ceiling);
        }
        let column = wedge.whiten(&ceiling);
        let ceiling_brightness =
            dot(&column, &wedge.residual(&echo)) / dot(&column, &column).max(f64::MIN_POSITIVE);
        add_scaled(&mut echo, ceiling_brightness, &ceiling);
        Ok((content, echo))
    }
}
