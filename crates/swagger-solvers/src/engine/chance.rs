//! What an entry that was left out would explain by chance, as a variance.
//!
//! Real residuals are correlated and hold model error, so that can be far more than their own variance. An entry's score
//! is the residual's component along its column, once the support is projected out; the median square tells.

use rand::RngExt;
use rand_distr::StandardNormal;
use swagger_core::internal::vector::{add_scaled, quantile, support};

use crate::convex::{Allowance, Columns, Descent, Iterate, Model, Program, SCOUTING_TOLERANCE};
use crate::objective::{FORBIDDEN, LinearModel, Regulariser, Slopes};
use crate::{Result, Solver};
use swagger_core::Watch;

/// The draws of white noise that show how much of each column the support leaves.
const PROBES: usize = 8;
const PROBE_SWEEPS: usize = 100;
/// With fewer scores than this, the variance of the residual makes up the number.
const FEWEST_SCORES: usize = 21;
/// The most rows of a B that one refit sets free.
const MAX_FREED: usize = 8;
/// A column or a gain of which less than this share is left is in the span of the support.
const NEGLIGIBLE: f64 = 1e-9;

/// The median of a chi-squared variable over its degrees of freedom (Wilson and Hilferty).
fn typical(degrees: usize) -> f64 {
    (1.0 - 2.0 / (9.0 * degrees as f64)).powi(3)
}

/// The median of these `estimates`, of which the variance of the `residual` is one more.
pub fn variance(mut estimates: Vec<f64>, residual: f64) -> f64 {
    estimates.resize(estimates.len().max(FEWEST_SCORES), residual);
    quantile(&mut estimates, 0.5)
}

/// For `B = I`: an estimate from each zero of `x`, which `targets` share, in least squares on these `columns`.
pub fn by_columns(
    columns: &Columns,
    targets: &[&[f64]],
    x: &[f64],
    solver: &Solver,
    watch: Watch,
) -> Result<Vec<f64>> {
    let plain = Regulariser {
        terms: Vec::new(),
        lambda: 0.0,
        l1: 0.0,
        l0: 0.0,
        max_nonzeros: usize::MAX,
        nonneg: false,
    };
    // Adds the squared slopes that a fit of `y` on the support leaves.
    let add_squares = |y: &[f64], share: f64, sums: &mut [f64]| {
        let model = Model::new(columns, y);
        let mut descent = Descent::new(&model, &plain, vec![0.0; x.len()], watch);
        descent.penalty.extra_l1 = x
            .iter()
            .map(|&t| if t == 0.0 { f64::MAX } else { 0.0 })
            .collect();
        descent.converge(SCOUTING_TOLERANCE, PROBE_SWEEPS)?;
        descent.precise = true;
        descent.refresh();
        descent.polish();
        add_scaled(
            sums,
            share,
            &descent
                .slopes
                .iter()
                .map(|slope| slope * slope)
                .collect::<Vec<_>>(),
        );
        Ok(())
    };
    let (mut seen, mut lengths) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    targets
        .iter()
        .try_for_each(|y| add_squares(y, 1.0 / targets.len() as f64, &mut seen))?;
    let rng = &mut solver.rng(0);
    let roots = columns
        .root_weights()
        .unwrap_or_else(|| vec![1.0; targets[0].len()]);
    for _ in 0..PROBES {
        let draw = |&root: &f64| {
            if root > 0.0 {
                rng.sample::<f64, _>(StandardNormal) / root
            } else {
                0.0
            }
        };
        add_squares(
            &roots.iter().map(draw).collect::<Vec<_>>(),
            1.0 / PROBES as f64,
            &mut lengths,
        )?;
    }
    let zeros = support(&columns.norms)
        .filter(|&j| x[j] == 0.0 && lengths[j] > NEGLIGIBLE * columns.norms[j].powi(2));
    Ok(zeros
        .map(|j| seen[j] / lengths[j] * typical(PROBES) / typical(targets.len()))
        .collect())
}

/// For another B: an estimate from each of some refits of the least-squares `model` that set a few zeros of `point`
/// free, among its first `counted` entries. There are none if refits are too dear, or if the rows are dependent.
pub fn by_refits(
    program: &Program,
    model: &LinearModel,
    point: &Iterate,
    counted: usize,
    solver: &Solver,
) -> Vec<f64> {
    let program = Program {
        data: model,
        ..program.with_allowance(Allowance::Audit)
    };
    let held = |i: usize| {
        if i < counted && point.z[i] == 0.0 {
            FORBIDDEN
        } else {
            [0.0; 2]
        }
    };
    let slopes: Vec<Slopes> = (0..point.z.len()).map(held).collect();
    let mut zeros: Vec<usize> = (0..counted).filter(|&i| slopes[i] == FORBIDDEN).collect();
    rand::seq::SliceRandom::shuffle(&mut zeros[..], &mut solver.rng(0));
    let Some(base) = program.clone().refit_roughly(&slopes, point) else {
        return Vec::new();
    };
    let count = (zeros.len() / (4 * FEWEST_SCORES)).clamp(1, MAX_FREED);
    let estimate = |freed: &[usize]| {
        let mut slopes = slopes.clone();
        freed.iter().for_each(|&i| slopes[i] = [0.0; 2]);
        let gain = base.loss - program.clone().refit_roughly(&slopes, &base.point)?.loss;
        (gain > NEGLIGIBLE * base.loss / model.y.len() as f64)
            .then(|| 2.0 * gain / (count as f64 * typical(count)))
    };
    zeros
        .chunks_exact(count)
        .take(FEWEST_SCORES)
        .filter_map(estimate)
        .collect()
}
