//! Candidate contents for each wedge: the exclusivity solver's answers and the neighbours' facets, refined.

use swagger_core::internal::vector::max_abs;
use swagger_solvers::{Operator, Penalty, Problem, Solver, Structure, Term};

use super::Reconstruction;
use super::refinement::{REFINEMENT_STEPS, Refined, default_priors, own_light, refine};
use crate::constants::{OCCLUDER_LIGHT, PROPOSAL_COST, TALL, USUAL_DRIFT};
use crate::model::dictionary::{Dictionary, Spacing};
use crate::model::surface::{Content, Surface, median_brightness};
use crate::model::wedge::Wedge;
use crate::{Control, Result};

/// The solver's effort on each proposal.
const PROPOSAL_EFFORT: f64 = 0.05;
/// Proposals whose log heights differ by less than this refine to the same facet.
const SAME_HEIGHT: f64 = 0.2;

/// What limits the number of facets.
#[derive(Clone, Copy)]
pub enum Sparsity {
    /// A cost for each, under the constraint.
    Count(f64),
    /// An ℓ₁ weight, as a share of the weight that leaves none, with or without the constraint.
    Norm { share: f64, exclusive: bool },
}

impl Reconstruction<'_> {
    /// The facets that the solver picks from a grid, nearest first. Those behind `front` lose the part that it hides.
    pub(super) fn solve_on_grid(
        &self,
        (wedge, front): (&Wedge, &Content),
        brightness: Option<f64>,
        sparsity: Sparsity,
    ) -> Result<Vec<Surface>> {
        let (spacing, effort) = match sparsity {
            Sparsity::Count(_) => (Spacing::Coarse, PROPOSAL_EFFORT),
            Sparsity::Norm { .. } => (Spacing::Fine, 0.5),
        };
        let mut dictionary = Dictionary::new(wedge, self.bounds.ceiling, &front.surfaces)?;
        dictionary.expect_brightness(brightness);
        let crowded = dictionary.add_grid(spacing);
        let facets = dictionary.surfaces();
        // On a grid, crowding is a band, which needs no list of pairs.
        let structures = [
            dictionary.occlusion()?,
            Structure::band(facets.len(), crowded, 1.0)?,
        ];
        let exclusions = Penalty::new(structures.map(Term::new));
        let (a, target) = (dictionary.matrix(), dictionary.target());
        let nothing = vec![0.0; facets.len()];
        // With so few facets, exchanges from an empty wedge do as well as a continuation and cost far less.
        let problem = Problem::new(a, target).nonneg(true).start(&nothing);
        let problem = match sparsity {
            Sparsity::Count(cost) => problem.l0(cost).max_nonzeros(4).penalty(exclusions),
            Sparsity::Norm { share, exclusive } => {
                let mut slopes = nothing.clone();
                a.adjoint(target, &mut slopes);
                let penalty = if exclusive {
                    exclusions
                } else {
                    Penalty::default()
                };
                problem.l1(share * max_abs(&slopes)).penalty(penalty)
            }
        };
        let relay = self.watch.relay();
        let solver = Solver::new().effort(effort).seed(self.seed).tolerance(1e-5);
        let solution = solver
            .control(Control::new().observer(&relay))
            .solve(&problem)?;
        let picked = |j: usize| Surface {
            brightness: facets[j].brightness * f64::from(solution.x[j]),
            ..facets[j]
        };
        Ok(solution.support().into_iter().map(picked).collect())
    }

    /// The exclusivity solver's answer, with facets behind those of `front` partly hidden.
    pub(super) fn propose(&self, wedge: &Wedge, front: &Content) -> Result<Content> {
        if self.watch.poll().is_some() {
            return Ok(front.clone());
        }
        Ok(Content {
            surfaces: self.solve_on_grid(
                (wedge, front),
                self.bounds.brightness,
                Sparsity::Count(PROPOSAL_COST),
            )?,
            ceiling: front.ceiling,
        })
    }

    /// Pooling neighbours adds no noise, so it shows surfaces that are too faint in one wedge.
    pub(super) fn propose_from_pooled_wedges(&self) -> Result<Vec<Content>> {
        let proposals = self.pass(|k, _| {
            let pooled = Wedge::new(&self.histograms, k, 1, USUAL_DRIFT);
            self.propose(&pooled, &Content::default())
        });
        proposals.into_iter().collect()
    }

    fn refine(&self, wedge: &Wedge, content: Content) -> Option<Refined> {
        let priors = vec![default_priors(&self.bounds); content.surfaces.len()];
        refine(
            wedge,
            &self.bounds,
            content,
            &priors,
            if self.watch.stopped().is_some() {
                1
            } else {
                REFINEMENT_STEPS
            },
        )
    }

    fn are_alike(&self, a: &Content, b: &Content) -> bool {
        let alike = |(a, b): (&Surface, &Surface)| {
            (a.distance - b.distance).abs() < self.bounds.resolution
                && (a.height / b.height).ln().abs() < SAME_HEIGHT
        };
        a.surfaces.len() == b.surfaces.len() && a.surfaces.iter().zip(&b.surfaces).all(alike)
    }

    /// Whether each facet that shades another is seen by its own light. Model error can fake a shadow.
    fn occluders_show(&self, wedge: &Wedge, content: &Content) -> bool {
        let occluders = content.surfaces.len().saturating_sub(1);
        (0..occluders).all(|s| own_light(wedge, &self.bounds, content, s) >= OCCLUDER_LIGHT)
    }

    /// Refines each proposal, and each with one surface left out. The empty wedge is always a candidate.
    pub(super) fn candidates(&self, wedge: &Wedge, proposals: Vec<Content>) -> Vec<Refined> {
        let mut distinct = vec![Content::default()];
        for proposal in proposals {
            for left_out in (0..=proposal.surfaces.len()).rev() {
                let mut content = proposal.clone();
                if left_out < content.surfaces.len() {
                    content.surfaces.remove(left_out);
                }
                if !distinct.iter().any(|known| self.are_alike(known, &content)) {
                    distinct.push(content);
                }
            }
        }
        let mut found: Vec<Refined> = distinct
            .into_iter()
            .filter_map(|content| self.refine(wedge, content))
            .filter(|refined| self.occluders_show(wedge, &refined.content))
            .collect();
        if found.is_empty() {
            found.push(Refined {
                content: Content::default(),
                cost: 0.0,
                variances: Vec::new(),
                is_stationary: true,
            });
        }
        found
    }
}

/// The contents of wedge `k`, then those of the wedges beside it, continued into it.
pub fn own_and_neighbours(chosen: &[Refined], k: usize, turn: f64) -> Vec<Content> {
    let beside = (k.saturating_sub(1)..chosen.len().min(k + 2)).filter(|&other| other != k);
    let continued = |other: usize| {
        let Content { surfaces, ceiling } = &chosen[other].content;
        Content {
            surfaces: surfaces
                .iter()
                .map(|surface| surface.continued((k as f64 - other as f64) * turn))
                .collect(),
            ceiling: *ceiling,
        }
    };
    [k].into_iter().chain(beside).map(continued).collect()
}

/// The median over each wedge's nearest tall facet, or else over all facets.
pub fn typical_brightness(contents: &[Content]) -> Option<f64> {
    let nearest_tall = |content: &Content| {
        let tall = content
            .surfaces
            .iter()
            .filter(|surface| surface.horizon() > TALL);
        Content {
            surfaces: tall.take(1).copied().collect(),
            ceiling: 0.0,
        }
    };
    let tall: Vec<Content> = contents.iter().map(nearest_tall).collect();
    median_brightness(&tall).or(median_brightness(contents))
}
