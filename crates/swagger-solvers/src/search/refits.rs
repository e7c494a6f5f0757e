//! Moves that have no price in closed form, and are priced by a refit.

use std::collections::HashSet;

use swagger_core::internal::vector::{count_nonzeros, support};

use super::incumbent::Incumbent;
use super::tabu;
use crate::convex::{Columns, Descent, Model, Program, SCOUTING_TOLERANCE, reweighting};
use crate::objective::FORBIDDEN;
use crate::{Result, Solver};

/// The work of a search at effort 1, besides some passes over A and B.
const EXCHANGE_BUDGET: f64 = 5e8;
const EXCHANGE_PASSES: f64 = 100.0;
const ZEROS_BUDGET: f64 = 1.5e8;
/// The exchanges that are refitted at each step, and the steps without a gain after which a search ends at effort 1.
const SHORTLIST: usize = 12;
const PATIENCE: f64 = 6.0;

/// Tabu search for another loss with `B = I`. The model around the present point shortlists moves, and the best refit
/// is taken, uphill or not.
pub fn exchange(incumbent: &mut Incumbent, solver: &Solver) -> Result<()> {
    let Incumbent { program, stack, .. } = *incumbent;
    let program = &program
        .with_budget(solver.share_of(EXCHANGE_BUDGET + EXCHANGE_PASSES * program.pass_cost()));
    let constraint = stack.blocks[0].1.as_constraint();
    let mut x = incumbent.best.point.x.clone();
    let mut seen: HashSet<Vec<usize>> = HashSet::from([support(&x).collect()]);
    let mut idle = 0.0;
    while idle < PATIENCE * solver.effort.sqrt() && program.watch.poll().is_none() {
        let passes = (3 + count_nonzeros(&x)) as f64;
        if program.budget.spend(passes * program.pass_cost()).is_none() {
            break;
        }
        let quadratic = program.data.quadratic_at(&program.predict(&x), 1.0);
        let columns = Columns::new(program.design, &quadratic, false)?;
        let model = Model::new(&columns, &quadratic.y);
        let mut descent = Descent::new(&model, &constraint, x, program.watch.nested());
        let neighbours = tabu::neighbours(&mut descent, 3 * SHORTLIST, program.budget.left());
        let fresh = neighbours
            .into_iter()
            .filter(|x| seen.insert(support(x).collect()));
        let refit = |x| reweighting::descend(program, stack, &program.iterate(x));
        let refits = fresh.take(SHORTLIST).filter_map(refit);
        let Some(next) = refits.min_by(|a, b| a.objective(stack).total_cmp(&b.objective(stack)))
        else {
            break;
        };
        x = next.point.x.clone();
        idle = if incumbent.offer(Some(next)) {
            0.0
        } else {
            idle + 1.0
        };
    }
    Ok(())
}

/// Under a λ, descends from the convex fit on each pattern of zeros that differs from the best one in one or two
/// places, the nearest first.
pub fn vary_zeros(incumbent: &mut Incumbent, solver: &Solver) {
    let Incumbent { program, stack, .. } = *incumbent;
    let rough = Program {
        tolerance: SCOUTING_TOLERANCE,
        ..program.with_budget(solver.share_of(ZEROS_BUDGET))
    };
    let singles = (0..stack.len()).map(|i| (i, i));
    let pairs = (0..stack.len()).flat_map(|i| (0..i).map(move |k| (i, k)));
    let all = singles.chain(pairs);
    let mut changes = all.clone();
    while let Some((i, k)) = changes.next() {
        let point = &incumbent.best.point;
        let mut slopes = stack.plain_slopes();
        for at in (0..stack.len()).filter(|&at| (point.z[at] == 0.0) != (at == i || at == k)) {
            slopes[at] = FORBIDDEN;
        }
        let start = rough.minimise(&slopes, point);
        let found = start.and_then(|start| reweighting::descend(&rough, stack, &start.point));
        let Some(found) = found.filter(|_| program.watch.poll().is_none()) else {
            return;
        };
        let record = incumbent.objective();
        if found.objective(stack) < record - rough.slack(record)
            && incumbent.descend_from(&found.point)
        {
            changes = all.clone();
        }
    }
}
