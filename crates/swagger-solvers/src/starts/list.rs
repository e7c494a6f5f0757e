//! The starts for least squares with `B = I` under a hard constraint.

use super::draw::Draw;
use super::pursuit::Pursuit;
use super::{continuation, projection};
use crate::Plan;
use crate::convex::Descent;
use crate::plan::Stage;

/// Moves a descent from zero to a point, which need not be feasible.
pub type Start = fn(&mut Descent, &mut Draw);

/// Restarts take those of the plan in this order, and then repeat the last.
const STARTS: [(Stage, Start); 4] = [
    (Stage::Given, given),
    (Stage::Projection, |descent, _| projection::project(descent)),
    (Stage::Pursuit, |descent, _| {
        drop(Pursuit::new(descent).add_greedily())
    }),
    (Stage::Continuation, continuation::to_constraint),
];

/// The start of restart number `index`.
pub fn start_of(plan: Plan, has_given: bool, index: usize) -> Start {
    let is_planned = |stage: Stage| plan.has(stage) && (has_given || stage != Stage::Given);
    let planned = STARTS.into_iter().filter(|&(stage, _)| is_planned(stage));
    let (_, start) = planned
        .take(index + 1)
        .last()
        .expect("every search has a start");
    start
}

pub fn given(descent: &mut Descent, draw: &mut Draw) {
    if let Some(x) = draw.given {
        descent.x.copy_from_slice(x);
    }
}
