//! The paper's problem for one wedge: facets on a grid of distances and heights, under the occlusion constraint.

use swagger_core::internal::vector::{add_scaled, dot, max_abs, norm};
use swagger_solvers::{Matrix, Operator, Penalty, Problem, Solver, Structure, Term};

use super::bounds::Bounds;
use super::surface::{Content, Surface};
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

pub struct Dictionary {
    /// The facet of each column, at the brightness that gives the column unit length.
    facets: Vec<Surface>,
    heights: usize,
    step: f64,
    /// Single precision is ample for a search that is refined afterwards, and halves its time and memory.
    columns: Vec<f32>,
    target: Vec<f32>,
}

/// What limits the number of facets.
#[derive(Clone, Copy)]
pub enum Sparsity {
    /// A cost for each, under the constraint.
    Count(f64),
    /// An ℓ₁ weight, as a share of the weight that leaves none, with or without the constraint.
    Norm { share: f64, exclusive: bool },
}

impl Dictionary {
    /// Facets behind those of `front` lose the part that these hide.
    pub fn new(wedge: &Wedge, bounds: &Bounds, front: &Content, spacing: Spacing) -> Self {
        // The bins between distances, and the ratio between heights.
        let (bins, ratio): (f64, f64) = match spacing {
            Spacing::Coarse => (2.0, 1.3),
            Spacing::Fine => (1.0, 1.1),
        };
        let step = (bins * wedge.transport.bins.width)
            .max((bounds.farthest - bounds.nearest) / MAX_DISTANCES as f64);
        let heights = 1 + ((bounds.tallest() / bounds.shortest()).ln() / ratio.ln()) as usize;
        // The ceiling's brightness is free, so its echo is projected out with the nuisance terms.
        let mut ceiling = wedge.blank();
        if let Some(height) = bounds.ceiling {
            wedge.transport.add_ceiling(
                height,
                1.0,
                front.horizon_before(f64::INFINITY),
                &mut ceiling,
            );
        }
        let ceiling = wedge.whiten(&ceiling);
        let energy = dot(&ceiling, &ceiling).max(f64::MIN_POSITIVE);
        let without_ceiling = |mut column: Vec<f64>| {
            let share = dot(&column, &ceiling) / energy;
            add_scaled(&mut column, -share, &ceiling);
            column
        };
        let mut facets = Vec::new();
        let mut columns = Vec::new();
        for distance in (0..=((bounds.farthest - bounds.nearest) / step) as usize)
            .map(|k| bounds.nearest + k as f64 * step)
        {
            let mut horizon = front.horizon_before(distance - bounds.gap());
            let mut echo = wedge.blank();
            for height in (0..heights)
                .rev()
                .map(|k| bounds.tallest() / ratio.powi(k as i32))
            {
                // Each facet is the one below plus a strip.
                let facet = Surface {
                    distance,
                    height,
                    brightness: 1.0,
                    tilt: 0.0,
                };
                wedge.transport.add_facet(&facet, horizon, &mut echo);
                horizon = horizon.max(facet.horizon());
                let column = without_ceiling(wedge.whiten(&echo));
                // A facet that could only be seen if it were impossibly bright gets a zero column.
                let brightness = Some(norm(&column).recip())
                    .filter(|&b| b.is_finite() && b <= bounds.brightest())
                    .unwrap_or(0.0);
                columns.extend(column.iter().map(|v| (v * brightness) as f32));
                facets.push(Surface {
                    brightness,
                    ..facet
                });
            }
        }
        Self {
            facets,
            heights,
            step,
            columns,
            target: without_ceiling(wedge.target.clone())
                .iter()
                .map(|&v| v as f32)
                .collect(),
        }
    }

    /// Facets at one place, to within `gap`, exclude each other, and so do a facet and those that it hides.
    fn occlusion(&self, gap: f64) -> Result<Penalty<'static, f32>> {
        let hiding = Structure::chain(
            &self
                .facets
                .iter()
                .map(|facet| (facet.distance, facet.horizon()))
                .collect::<Vec<_>>(),
        )?;
        let crowding = Structure::band(
            self.facets.len(),
            self.heights * (gap / self.step).ceil() as usize,
            1.0,
        )?;
        Ok(Penalty::new([hiding, crowding].map(Term::new)))
    }

    /// The facets that the solver picks, nearest first.
    pub fn solve(&self, sparsity: Sparsity, gap: f64, solver: &Solver) -> Result<Vec<Surface>> {
        let a = Matrix::from_columns(&self.columns, self.target.len(), self.facets.len())?;
        let nothing = vec![0.0; self.facets.len()];
        // With so few facets, exchanges from an empty wedge do as well as a continuation and cost far less.
        let problem = Problem::new(a, &self.target).nonneg(true).start(&nothing);
        let problem = match sparsity {
            Sparsity::Count(cost) => problem
                .l0(cost)
                .max_nonzeros(4)
                .penalty(self.occlusion(gap)?),
            Sparsity::Norm { share, exclusive } => {
                let mut slopes = nothing.clone();
                a.adjoint(&self.target, &mut slopes);
                problem.l1(share * max_abs(&slopes)).penalty(if exclusive {
                    self.occlusion(gap)?
                } else {
                    Penalty::default()
                })
            }
        };
        let solution = solver.solve(&problem)?;
        let picked = |j: usize| Surface {
            brightness: self.facets[j].brightness * f64::from(solution.x[j]),
            ..self.facets[j]
        };
        Ok(solution.support().into_iter().map(picked).collect())
    }
}
