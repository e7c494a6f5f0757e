//! A primal-dual interior-point method, whose steps do not grow with the number of kinks.
//!
//! An entry with a kink is split as `z = p - q` with `p, q ≥ 0`. Its multiplier `ν` stays between the two slopes, and
//! each part times the slack of `ν` on its side is driven to zero. Their sum is the duality gap.

use swagger_core::internal::vector::add_scaled;

use super::active_set::{self, loss_slope};
use super::face::{Face, Quadratic};
use super::program::{Iterate, Minimum, Program, has_kink, linear_cost};
use crate::numerics::smooth::search_line;
use crate::objective::{FORBIDDEN, Slopes};
use crate::{Loss, Status};

const MAX_STEPS: usize = 200;
/// A budget that does not cover this many steps is not begun.
const USUAL_STEPS: f64 = 30.0;
/// The share of the way to the boundary that a step may go.
const TO_BOUNDARY: f64 = 0.995;
/// The gap is driven this far below the tolerance, so that the zeros stand out.
const MARGIN: f64 = 1e-2;
/// The Newton steps that the face of the identified zeros is given.
const POLISHING_STEPS: usize = 20;
/// By how many tolerances exact zeros may cost more than the interior point.
const POLISHING_ALLOWANCE: f64 = 100.0;

/// One side of a kink: `p` or `q`, and the slack of `ν`. A forbidden side has no part and an infinite slack.
#[derive(Clone, Copy)]
struct Side {
    sign: f64,
    part: f64,
    slack: f64,
    /// Whether the last long step shrank the part faster than the slack, which marks a part that ends at zero.
    vanishes: bool,
}

struct Kink {
    row: usize,
    multiplier: f64,
    sides: Vec<Side>,
}

impl Kink {
    /// A start at which each part times its slack is at least `centre`.
    fn new(row: usize, z: f64, slopes: Slopes, compliance: f64, centre: f64) -> Self {
        let gentler = usize::from(slopes[1] < slopes[0]);
        let typical = (centre / compliance).sqrt().max(slopes[gentler]);
        let slack = typical.min(0.5 * (slopes[0] + slopes[1]));
        let sign = [1.0, -1.0][gentler];
        let side = |sign: f64, slack: f64| Side {
            sign,
            part: (sign * z).max(0.0) + centre / slack,
            slack,
            vanishes: false,
        };
        let mut sides = vec![
            side(sign, slack),
            side(-sign, slopes[0] + slopes[1] - slack),
        ];
        sides.retain(|side| side.slack.is_finite());
        Self {
            row,
            multiplier: sign * (slopes[gentler] - slack),
            sides,
        }
    }

    /// The multiplier changes by `stiffness · (δz + offset)` on the way to the central path at `centre`.
    fn linearised(&self, z: f64, centre: f64) -> (f64, f64) {
        let stiffness = self
            .sides
            .iter()
            .map(|side| side.part / side.slack)
            .sum::<f64>()
            .recip();
        let offset = z - centre
            * self
                .sides
                .iter()
                .map(|side| side.sign / side.slack)
                .sum::<f64>();
        (stiffness, offset)
    }
}

impl Side {
    /// The changes of the part and of the slack, for this change of the multiplier.
    fn changes(&self, change: f64, centre: f64) -> (f64, f64) {
        (
            (centre + self.sign * self.part * change) / self.slack - self.part,
            -self.sign * change,
        )
    }
}

/// Minimises from the feasible `start`. `None` if the budget is too small.
pub fn minimise(program: &Program, slopes: &[Slopes], start: &Iterate) -> Option<Minimum> {
    let rows: Vec<usize> = (0..slopes.len()).filter(|&i| has_kink(slopes[i])).collect();
    let face = Face::new(program, &|i| slopes[i] == FORBIDDEN, &rows)?;
    if USUAL_STEPS * face.step_cost() > program.budget.left() {
        return None;
    }
    let Iterate { mut x, mut z } = start.clone();
    let mut eta = program.predict(&x);
    let first = program.data.loss_of(&eta) + linear_cost(slopes, &z).abs();
    let centre = (first + program.data.resolution()) / rows.len() as f64;
    let compliances = face.compliances(&Quadratic::of_loss(program, &eta).samples);
    let kink =
        |(&i, &compliance): (&usize, &f64)| Kink::new(i, z[i], slopes[i], compliance, centre);
    // A row that cannot move is left out, by a weight of zero.
    let mut kinks: Vec<Option<Kink>> = rows
        .iter()
        .zip(&compliances)
        .map(|pair| (*pair.1 > 0.0).then(|| kink(pair)))
        .collect();
    let count = kinks
        .iter()
        .flatten()
        .map(|kink| kink.sides.len())
        .sum::<usize>()
        .max(1) as f64;

    let mut status = Status::IterationLimit;
    let mut gap = 1.0;
    let mut steps = 0;
    let mut last_share = 0.0;
    // The share of the start's infeasibility that is left.
    let mut infeasibility = 1.0;
    while steps < MAX_STEPS.min(program.max_steps) && program.watch.poll().is_none() {
        steps += 1;
        let sides = kinks.iter().flatten().flat_map(|kink| &kink.sides);
        let complementarity: f64 = sides.map(|side| side.part * side.slack).sum();
        let centre = complementarity / count * (1.0f64 - last_share).clamp(0.05, 0.5);
        let row_of = |kink: &Option<Kink>| {
            let Some(kink) = kink else { return (0.0, 0.0) };
            let (stiffness, offset) = kink.linearised(z[kink.row], centre);
            (stiffness, -offset - kink.multiplier / stiffness)
        };
        let weighted: Vec<(f64, f64)> = kinks.iter().map(row_of).collect();
        let quadratic = Quadratic {
            rows: &weighted,
            ..Quadratic::of_loss(program, &eta)
        };
        let Some(step) = face.step(&x, &quadratic) else {
            break;
        };

        let decrement: f64 = quadratic
            .samples
            .iter()
            .zip(&step.eta)
            .map(|((w, _), change)| w * change * change)
            .sum();
        let cost: f64 = kinks
            .iter()
            .flatten()
            .map(|kink| (kink.multiplier * z[kink.row]).abs())
            .sum();
        let slack = program.slack(program.data.loss_of(&eta) + cost);
        let distance = complementarity + decrement + infeasibility * first;
        gap = (distance / slack * program.tolerance).min(1.0);
        status = if distance <= slack {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        if distance <= MARGIN * slack {
            break;
        }
        let multiplier_change = |kink: &Kink| {
            let (stiffness, offset) = kink.linearised(z[kink.row], centre);
            stiffness * (step.z[kink.row] + offset)
        };
        let changes: Vec<f64> = kinks.iter().flatten().map(multiplier_change).collect();
        let mut share = 1.0f64;
        for (kink, &change) in kinks.iter().flatten().zip(&changes) {
            for side in &kink.sides {
                let (part, slack) = side.changes(change, centre);
                share = share.min(
                    TO_BOUNDARY
                        / (-part / side.part)
                            .max(-slack / side.slack)
                            .max(TO_BOUNDARY),
                );
            }
        }
        if program.data.loss != Loss::Squares {
            // Newton's model of the loss may hold for only part of the step.
            let slope_at = |t: f64| {
                let rows = rows
                    .iter()
                    .zip(&weighted)
                    .map(|(&i, (w, target))| w * step.z[i] * (t * step.z[i] - target));
                loss_slope(program, &eta, &step, t) + rows.sum::<f64>()
            };
            if slope_at(0.0) < -slack {
                share = search_line(slope_at, slope_at(0.0), share, share).unwrap_or(share);
            }
        }
        for (kink, &change) in kinks.iter_mut().flatten().zip(&changes) {
            kink.multiplier += share * change;
            for side in &mut kink.sides {
                let (part, slack) = side.changes(change, centre);
                if share > 0.3 {
                    side.vanishes = part / side.part < slack / side.slack;
                }
                side.part += share * part;
                side.slack += share * slack;
            }
        }
        add_scaled(&mut x, share, &step.x);
        add_scaled(&mut z, share, &step.z);
        add_scaled(&mut eta, share, &step.eta);
        infeasibility *= 1.0 - share;
        last_share = share;
    }

    let interior = program.iterate(x);
    let mut identified = interior.clone();
    for kink in kinks
        .iter()
        .flatten()
        .filter(|kink| kink.sides.iter().all(|side| side.vanishes))
    {
        identified.z[kink.row] = 0.0;
    }
    let value = |minimum: &Minimum| minimum.loss + linear_cost(slopes, &minimum.point.z);
    let exact = active_set::minimise(program, slopes, &identified, POLISHING_STEPS);
    let inexact = active_set::minimise(program, slopes, &interior, 0);
    let best = match (exact, inexact) {
        (Some(exact), Some(inexact))
            if value(&exact)
                > value(&inexact) + POLISHING_ALLOWANCE * program.slack(value(&inexact)) =>
        {
            inexact
        }
        (exact, inexact) => exact.or(inexact)?,
    };
    let status = program.watch.stopped().unwrap_or(status.min(best.status));
    Some(Minimum {
        status,
        gap,
        steps: steps + best.steps,
        ..best
    })
}
