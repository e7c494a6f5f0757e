//! Branch and bound on violated pairs.
//!
//! A node forbids some unknowns. Its bound is the convex problem on the others with exclusivity left out. Where
//! that solution violates a pair, one of the two is branched on: it is zero, or all its neighbours are.

use std::rc::Rc;

use super::relaxation::{Convex, Relaxation};
use crate::control::Watch;
use crate::convex::coordinate::columns::{Columns, Model};
use crate::objective::Regulariser;
use crate::solution::Outcome;
use crate::{Solver, Status};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Open,
    Forbidden,
    /// Counted as a nonzero, with its neighbours forbidden.
    Chosen,
}

struct Node {
    roles: Vec<Role>,
    parent: Rc<Relaxation>,
    bound: f64,
    /// The share of the whole tree that lies below, were it balanced.
    share: f64,
}

pub fn solve(
    solver: &Solver,
    columns: &Columns,
    y: &[f64],
    regulariser: &Regulariser,
    mut best: Outcome,
    watch: Watch,
) -> Outcome {
    let model = Model::new(columns, y);
    let len = columns.len();
    let Some(convex) = Convex::new(columns, y, regulariser, watch) else {
        return Outcome {
            status: watch.stopped().unwrap_or(Status::Stalled),
            lower_bound: Some(0.0),
            ..best
        };
    };
    let mut record = model.residual(&best.x).1 + regulariser.separable_cost(&best.x);
    let closes = |bound: f64, record: f64| bound >= record * (1.0 - 1e-9) - 1e-20 * model.null_loss;
    let roles = columns
        .norms
        .iter()
        .map(|&norm| {
            if norm > 0.0 {
                Role::Open
            } else {
                Role::Forbidden
            }
        })
        .collect();
    let mut stack = vec![Node {
        roles,
        parent: Rc::new(Relaxation::default()),
        bound: 0.0,
        share: 1.0,
    }];
    // The least bound of any node whose relaxation could not be solved.
    let mut unproved = f64::INFINITY;
    let mut nodes = 0usize;
    let mut searched = 0.0;
    let mut stopped = None;
    while stopped.is_none()
        && let Some(Node {
            mut roles,
            parent,
            bound,
            share,
        }) = stack.pop()
    {
        nodes += 1;
        searched += share;
        if nodes.is_multiple_of(64) || len > 128 {
            stopped = watch.report(nodes, searched - share, Some(record));
        }
        stopped = stopped.or(solver
            .max_iterations
            .is_some_and(|limit| nodes >= limit)
            .then_some(Status::IterationLimit));
        if closes(bound, record) {
            continue;
        }
        let chosen = roles.iter().filter(|&&role| role == Role::Chosen).count();
        if chosen >= regulariser.max_nonzeros {
            for role in roles.iter_mut().filter(|role| **role == Role::Open) {
                *role = Role::Forbidden;
            }
        }
        let mut relaxation = Rc::unwrap_or_clone(parent);
        let Some(value) = relaxation.solve(&convex, &roles, watch) else {
            unproved = unproved.min(bound);
            continue;
        };
        let bound = bound.max(value + regulariser.l0 * chosen as f64);
        if closes(bound, record) {
            continue;
        }
        let mut sizes = vec![0.0; len];
        relaxation.entries().for_each(|(j, t)| sizes[j] = t.abs());
        let count = sizes.iter().filter(|&&size| size > 0.0).count();
        let violator = worst_violator(regulariser, &sizes);
        if violator.is_none()
            && count <= regulariser.max_nonzeros
            && value + regulariser.l0 * (count as f64) < record
        {
            record = value + regulariser.l0 * count as f64;
            best.x.fill(0.0);
            for (j, t) in relaxation.entries() {
                best.x[j] = t / columns.norms[j];
            }
        }
        // A feasible relaxation still has to be split while it uses nonzeros that its bound does not pay for.
        let unpaid = (0..len)
            .filter(|&j| roles[j] == Role::Open && sizes[j] > 0.0)
            .max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]));
        let Some(j) = violator.or(unpaid).filter(|_| !closes(bound, record)) else {
            continue;
        };
        let parent = Rc::new(relaxation);
        let mut with = roles.clone();
        roles[j] = Role::Forbidden;
        with[j] = Role::Chosen;
        for term in regulariser
            .terms
            .iter()
            .filter(|_| regulariser.is_coupled())
        {
            term.structure
                .for_each_neighbour(j, |other, _| with[other] = Role::Forbidden);
        }
        searched -= share;
        stack.push(Node {
            roles,
            parent: parent.clone(),
            bound,
            share: 0.5 * share,
        });
        stack.push(Node {
            roles: with,
            parent,
            bound,
            share: 0.5 * share,
        });
    }
    let lower_bound = stack
        .iter()
        .map(|node| node.bound)
        .fold(unproved.min(record), f64::min);
    let status = if closes(lower_bound, record) {
        Status::Optimal
    } else {
        stopped.or(watch.stopped()).unwrap_or(Status::Stalled)
    };
    Outcome {
        status,
        iterations: nodes,
        lower_bound: Some(lower_bound),
        ..best
    }
}

/// The unknown with the largest share of the violation.
fn worst_violator(regulariser: &Regulariser, sizes: &[f64]) -> Option<usize> {
    let mut worst = None;
    for j in (0..sizes.len()).filter(|&j| sizes[j] > 0.0 && regulariser.is_coupled()) {
        let mut sum = 0.0;
        for term in regulariser.terms.iter() {
            term.structure
                .for_each_neighbour(j, |other, _| sum += sizes[other]);
        }
        let share = sizes[j] * sum.sqrt();
        if sum > 0.0 && worst.is_none_or(|(_, most)| share > most) {
            worst = Some((j, share));
        }
    }
    worst.map(|(j, _)| j)
}
