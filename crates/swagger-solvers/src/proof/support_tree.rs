//! Branch and bound for tiny problems with any loss, any B and any Φ, within a budget.
//!
//! A node forbids some signs, and its bound is the convex problem that is left. An entry that breaks a rule is branched
//! on: it loses its sign, or it keeps it, pays for it, and takes theirs from its neighbours.

use std::ops::Range;

use crate::convex::program::{Iterate, Minimum, Program};
use crate::convex::reweighting;
use crate::objective::{FORBIDDEN, Regulariser, RunningPenalty, Slopes, Stack, side};

/// The work allowed at effort 1: some tens of milliseconds.
const BUDGET: f64 = 1.5e8;
/// A bound within this many tolerances of the best objective closes its node.
const CLOSING: f64 = 100.0;

#[derive(Clone)]
struct Node {
    slopes: Vec<Slopes>,
    chosen: Vec<bool>,
    start: Iterate,
}

/// Replaces `best` by any better point that it finds. Returns whether no better one can exist.
pub fn search(program: &Program, stack: &Stack, effort: f64, best: &mut Minimum) -> bool {
    if stack.any(|regulariser| regulariser.max_nonzeros == 0) {
        return false;
    }
    let program = &program.with_budget(effort * BUDGET);
    let mut nodes = vec![Node {
        slopes: stack.plain_slopes(),
        chosen: vec![false; stack.len()],
        start: best.point.clone(),
    }];
    let mut is_proved = true;
    while let Some(node) = nodes.pop() {
        let Some(relaxed) = program
            .minimise(&node.slopes, &node.start)
            .filter(|_| program.watch.poll().is_none())
        else {
            return false;
        };
        let z = &relaxed.point.z;
        let paid = |(range, regulariser): &(Range<usize>, Regulariser)| -> f64 {
            range
                .clone()
                .map(|i| {
                    regulariser.l1 * z[i].abs() + if node.chosen[i] { regulariser.l0 } else { 0.0 }
                })
                .sum()
        };
        let bound = relaxed.loss + stack.blocks.iter().map(paid).sum::<f64>();
        let record = best.objective(stack);
        if relaxed.status.is_solved() && bound >= record - CLOSING * program.slack(record) {
            continue;
        }
        if !stack.make_feasible(&mut z.clone()) && relaxed.objective(stack) < record {
            let refitted = if relaxed.status.is_solved() {
                None
            } else {
                reweighting::descend(program, stack, &relaxed.point)
            };
            *best = refitted.unwrap_or_else(|| relaxed.clone());
        }
        match offender(stack, &node.chosen, z) {
            Some(i) => nodes.extend(branch(
                stack,
                Node {
                    start: relaxed.point.clone(),
                    ..node
                },
                i,
            )),
            None => is_proved &= relaxed.status.is_solved(),
        }
    }
    is_proved
}

/// The largest entry in a conflict, or else the largest that is counted but not yet chosen.
fn offender(stack: &Stack, chosen: &[bool], z: &[f64]) -> Option<usize> {
    let mut offenders = Vec::new();
    for (range, regulariser) in &stack.blocks {
        let mut penalty = RunningPenalty::new(regulariser, range.len());
        penalty.reset(&z[range.clone()]);
        for i in range.clone().filter(|&i| z[i] != 0.0 && !chosen[i]) {
            let is_in_conflict =
                regulariser.excludes() && penalty.conflicts(i - range.start, z[i], z[i]) > 0.0;
            if is_in_conflict || regulariser.counts_nonzeros() {
                offenders.push((is_in_conflict, i));
            }
        }
    }
    let worst = offenders
        .into_iter()
        .max_by(|a, b| a.0.cmp(&b.0).then(z[a.1].abs().total_cmp(&z[b.1].abs())));
    worst.map(|(_, i)| i)
}

/// The node without entry `i`, and the node with it.
fn branch(stack: &Stack, node: Node, i: usize) -> [Node; 2] {
    let (range, regulariser) = &stack.blocks[stack.block_of(i)];
    let sign = node.start.z[i].signum();
    let mut with = node.clone();
    let mut without = node;
    with.chosen[i] = true;
    without.slopes[i][side(sign)] = f64::INFINITY;
    let other_side = if regulariser.is_one_sided() {
        &mut with
    } else {
        &mut without
    };
    other_side.slopes[i][side(-sign)] = f64::INFINITY;
    for term in regulariser
        .terms
        .iter()
        .filter(|term| regulariser.excludes() && term.phi.value(sign) > 0.0)
    {
        term.structure
            .for_each_neighbour(i - range.start, |other, _| {
                for sign in [1.0, -1.0]
                    .into_iter()
                    .filter(|&sign| term.phi.value(sign) > 0.0)
                {
                    with.slopes[range.start + other][side(sign)] = f64::INFINITY;
                }
            });
    }
    if range.clone().filter(|&k| with.chosen[k]).count() >= regulariser.max_nonzeros {
        range
            .clone()
            .filter(|&k| !with.chosen[k])
            .for_each(|k| with.slopes[k] = FORBIDDEN);
    }
    [without, with]
}
