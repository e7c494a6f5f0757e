//! Starts for a B other than the identity.

use crate::convex::{Iterate, Minimum, Program, reweighting};
use crate::objective::{FORBIDDEN, Regulariser, RunningPenalty, Slopes, Stack};

/// Breaks begin this far apart. Pruning them finds alternating features that adding one break at a time would not.
const SPACING: usize = 24;
/// A soft penalty is eased in from `λ / 4^RAMP`.
const RAMP: i32 = 4;

/// The best fit with evenly spaced breaks, where `rows` are those of B in order along it.
pub fn even_breaks(
    program: &Program,
    regulariser: &Regulariser,
    rows: impl Iterator<Item = usize>,
) -> Iterate {
    let mut penalty = RunningPenalty::new(regulariser, program.b.rows());
    let mut z = vec![0.0; program.b.rows()];
    rows.step_by(SPACING).skip(1).for_each(|i| z[i] = 1.0);
    penalty.make_feasible(&mut z, |_| 1.0);
    loop {
        let free_if_nonzero = |&t: &f64| if t == 0.0 { FORBIDDEN } else { [0.0; 2] };
        let slopes: Vec<Slopes> = z.iter().map(free_if_nonzero).collect();
        let Some(Minimum { point, .. }) = program.refit_roughly(&slopes, &program.origin()) else {
            return program.origin();
        };
        // Under a one-sided Φ, the signs of the fit may be in conflict.
        z.clone_from(&point.z);
        penalty.make_feasible(&mut z, |_| 1.0);
        if z == point.z {
            return point;
        }
    }
}

/// Descends from the convex problem as λ rises toward its value. `None` if that exceeds the budget.
pub fn eased(program: &Program, stack: &Stack) -> Option<Iterate> {
    let rough = Program {
        tolerance: 1e-5,
        ..program.clone()
    };
    (1..=RAMP).rev().try_fold(program.origin(), |point, stage| {
        let eased = stack.map(|regulariser| Regulariser {
            lambda: regulariser.lambda / 4f64.powi(stage),
            ..regulariser.clone()
        });
        Some(reweighting::descend(&rough, &eased, &point)?.point)
    })
}
