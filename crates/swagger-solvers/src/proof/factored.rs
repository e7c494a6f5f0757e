//! Bounds from the factorisations of a [`Program`], for any loss and any B.

use swagger_core::internal::vector::{sum_pairs, support};

use super::certificate::proves;
use super::tangent::Tangent;
use super::tree::{Relaxation, Relaxed, Role, Tree};
use crate::convex::{Allowance, Iterate, Minimum, Program, linear_cost, reweighting};
use crate::numerics::{hides_detail, relative_error};
use crate::objective::{Bound, Stack, Task, side};

/// The work of a short tree at effort 1: some tens of milliseconds.
const TREE_BUDGET: f64 = 1.5e8;

pub struct Factored<'a> {
    program: Program<'a>,
    stack: &'a Stack,
    column_sizes: Vec<f64>,
}

impl<'a> Factored<'a> {
    pub fn new(program: &Program<'a>, stack: &'a Stack) -> Self {
        let column_sizes = program.data.column_sizes(program.design);
        Self {
            program: program.clone(),
            stack,
            column_sizes,
        }
    }

    /// The floor of `minimum`, with the error that rounding the entries of A and B would cause.
    pub fn bound(&self, minimum: &Minimum) -> Bound {
        let Program {
            design, data, b, ..
        } = self.program;
        if minimum.floor <= 0.0
            || (minimum.is_deficient && hides_detail(design, data.weights.as_deref()))
        {
            return Bound::ZERO;
        }
        let Iterate { x, z } = &minimum.point;
        let eta = self.program.predict(x);
        let predicted =
            data.norm_of(&eta) + sum_pairs(x, &self.column_sizes, |t, size| t.abs() * size);
        let slopes = self.stack.slopes_at(z);
        let terms = |i: usize| {
            b.row(i)
                .iter()
                .map(|&(j, entry)| (entry * x[j]).abs())
                .sum::<f64>()
        };
        let paid: f64 = support(z)
            .map(|i| slopes[i][side(z[i])].abs() * terms(i))
            .sum();
        let size = predicted * data.slope_norm(&eta) + paid + minimum.floor;
        Bound::ZERO.or(Bound {
            value: minimum.floor,
            error: relative_error(eta.len()) * size,
        })
    }

    /// A tree within the `share` of its budget. Returns any point that beats `best`, and the bound.
    pub fn short_tree(mut self, best: &Minimum, share: f64) -> (Option<Minimum>, Bound) {
        self.program = self.program.with_budget(share * TREE_BUDGET);
        let tree = Tree {
            stack: self.stack,
            record: best.objective(self.stack),
            resolution: self.program.data.resolution(),
            max_nodes: usize::MAX,
            watch: self.program.watch.nested(),
        };
        let roots = vec![tree.root()];
        let explored = tree.explore(&self, roots, best.clone());
        (explored.best, explored.bound)
    }
}

impl Relaxation for Factored<'_> {
    type Fit = Minimum;

    type Scratch = ();

    fn solve(
        &self,
        roles: &mut [Role],
        from: &Minimum,
        _: f64,
        (): &mut (),
    ) -> Option<Relaxed<Minimum>> {
        let mut slopes = self.stack.plain_slopes();
        for (slopes, role) in slopes.iter_mut().zip(&*roles) {
            *slopes = [0, 1].map(|s| {
                if role.signs[s] {
                    slopes[s]
                } else {
                    f64::INFINITY
                }
            });
        }
        let fit = self
            .program
            .minimise(&slopes, &from.point)
            .filter(|_| self.program.watch.stopped().is_none())?;
        let z = fit.point.z.clone();
        Some(Relaxed {
            objective: fit.loss + linear_cost(&slopes, &z),
            bound: self.bound(&fit),
            weakest: 0.0,
            z,
            fit,
        })
    }
}

/// A bound on the convex `task`, from a point `x` with this `objective` near its minimum.
pub fn convex_bound(task: &Task, program: Option<Program>, x: &[f64], objective: f64) -> Bound {
    let mut bound = Bound::ZERO;
    if let (Some(model), Some(regulariser)) = (task.data.linear(), task.direct_regulariser()) {
        let sizes = program.as_ref().map_or_else(
            || model.probed_sizes(),
            |program| model.column_sizes(program.design),
        );
        bound = Tangent::at(model, regulariser, x, sizes).bound();
    }
    if let Some(program) = program.filter(|_| !proves(bound, objective, task)) {
        let (program, stack) = (&program.with_allowance(Allowance::Audit), &Stack::new(task));
        let found = reweighting::descend(program, stack, &program.iterate(x.to_vec()));
        bound = found.map_or(bound, |found| {
            bound.or(Factored::new(program, stack).bound(&found))
        });
    }
    bound
}
