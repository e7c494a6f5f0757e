//! The exact answer where no columns overlap.

use swagger_core::internal::vector::support;

use crate::Phi;
use crate::convex::{Descent, Model};

/// Keeps the heaviest admissible set of the entries that are worth their cost, if the structure has such a projection.
pub fn project(descent: &mut Descent) {
    let Model {
        columns, moments, ..
    } = descent.model;
    let regulariser = descent.penalty.regulariser;
    let mut worth = vec![0.0; moments.len()];
    descent.penalty.restore();
    for j in support(&columns.norms) {
        let curvature = columns.norms[j].powi(2);
        let value = descent.penalty.at(j, 0.0).minimise(curvature, moments[j]);
        descent.x[j] = value;
        worth[j] = (0.5 * curvature * value * value - regulariser.l0)
            .max(0.0)
            .sqrt();
    }
    if let [term] = &regulariser.terms[..]
        && term.phi == Phi::Abs
    {
        // Any other structure is left to the greedy pass that makes every start feasible.
        swagger_prox::project(&mut worth, &term.structure, &mut Default::default()).ok();
    }
    for (t, _) in descent
        .x
        .iter_mut()
        .zip(worth)
        .filter(|(_, worth)| *worth == 0.0)
    {
        *t = 0.0;
    }
}
