//! Descent to a local minimum of the whole objective, by convex problems that agree with it to first order.

use super::face::project;
use super::program::{Iterate, Minimum, Program, linear_cost};
use crate::Status;
use crate::objective::Stack;

const MAX_ROUNDS: usize = 300;
/// Reweighting converges only linearly, so it stops at a gap this many times the tolerance.
const LOOSER: f64 = 100.0;
/// The share of the predicted decrease that a step must achieve, and the shortest step that is tried.
const SUFFICIENT_DECREASE: f64 = 0.3;
const SHORTEST: f64 = 1e-9;

/// Makes `start` feasible and descends from it. Under a constraint or an `l0` cost, its zeros stay.
/// `None` if the budget does not allow a beginning.
pub fn descend(program: &Program, stack: &Stack, start: &Iterate) -> Option<Minimum> {
    let mut start = start.clone();
    stack.make_feasible(&mut start.z);
    if !stack.any(|regulariser| regulariser.is_soft()) {
        return program.minimise(&stack.slopes_at(&start.z), &start);
    }
    let start = project(program, &stack.slopes_at(&start.z), &start)?;
    let mut current = program.unfinished(start, Status::IterationLimit);
    for round in 0..MAX_ROUNDS {
        let slopes = stack.slopes_at(&current.point.z);
        let Some(target) = program.minimise(&slopes, &current.point) else {
            return Some(current).filter(|_| round > 0);
        };
        let objective = current.objective(stack);
        let linearised = |minimum: &Minimum| minimum.loss + linear_cost(&slopes, &minimum.point.z);
        let decrease = linearised(&current) - linearised(&target);
        let slack = LOOSER * program.slack(objective);
        current.steps += target.steps;
        current.gap = (decrease.abs() / slack * program.tolerance).min(1.0);
        current.recedes = target.recedes;
        // A convex penalty lies above its tangent.
        current.floor = objective - linearised(&current) + target.floor;
        current.is_deficient = target.is_deficient;
        if decrease <= slack {
            current.status = target.status;
            if target.objective(stack) <= objective + slack {
                current = Minimum {
                    point: target.point,
                    loss: target.loss,
                    ..current
                };
            }
            break;
        }
        let shares = std::iter::successors(Some(1.0), |share| Some(0.5 * share));
        let descends = |share: f64| {
            let trial = program.unfinished(
                between(&current.point, &target.point, share),
                Status::IterationLimit,
            );
            (trial.objective(stack) <= objective - SUFFICIENT_DECREASE * share * decrease)
                .then_some(trial)
        };
        let Some(next) = shares
            .take_while(|share| *share > SHORTEST)
            .find_map(descends)
        else {
            current.status = Status::Stalled;
            break;
        };
        current = Minimum {
            point: next.point,
            loss: next.loss,
            ..current
        };
        if let Some(stopped) = program.watch.poll() {
            current.status = stopped;
            break;
        }
    }
    Some(current)
}

fn between(from: &Iterate, to: &Iterate, share: f64) -> Iterate {
    let mix = |from: &[f64], to: &[f64]| {
        from.iter()
            .zip(to)
            .map(|(a, b)| (1.0 - share) * a + share * b)
            .collect()
    };
    Iterate {
        x: mix(&from.x, &to.x),
        z: mix(&from.z, &to.z),
    }
}
