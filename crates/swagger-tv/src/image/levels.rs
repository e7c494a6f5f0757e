//! One material in each pixel: finds the levels, and draws every pixel to one of them.

use swagger_core::internal::vector::{dot, quantile};

use super::admm::Admm;
use super::bounds::Levels;
use super::fidelity::Fidelity;
use super::misfit::Misfit;
use super::regulariser::{Regulariser, all_sizes};
use super::run::Run;
use super::stiffness::Stiffness;
use super::value_split::Limits;
use crate::Status;
use crate::grid::Grid;

/// The stages over which the pull rises. Slower is better, but by little beyond this.
const RISING_STAGES: i32 = 72;
/// The most stages after that.
const LOCKING_STAGES: i32 = 50;
/// The full pull, which is about what an edge needs to lose its grey pixels under TV.
const PULL_PER_TV: f32 = 2.4;
/// The bins of the histogram in which levels are sought.
const BINS: usize = 256;

/// Raises the pull toward the levels until no pixel changes its material. Returns the levels and the status.
///
/// `admm` stands at the answer within the bounds. `tv` is the weight of the plain TV that it began with.
pub fn settle(run: &mut Run, admm: &mut Admm, prior: &Regulariser, tv: f32) -> (Vec<f32>, Status) {
    let bounds = run.settings.bounds;
    let levels: Vec<f32> = match bounds.levels {
        Some(Levels::Unknown(count)) => k_means(&admm.estimate(0), admm.fidelity.grid, count),
        _ => bounds
            .sorted_levels()
            .iter()
            .map(|&level| run.task.units.to_solver(level))
            .collect(),
    };
    let gaps = levels.windows(2).map(|pair| pair[1] - pair[0]);
    let narrowest = gaps.fold(1.0, f32::min).max(1e-3);
    let stiffness = run.stiffness(admm, tv.max(prior.tv));
    let full_pull = PULL_PER_TV * Stiffness::force(tv, run.sigma as f32, admm.fidelity.power);
    // The step of the values has to stay convex.
    let beta = stiffness.beta.max(4.0 * full_pull / narrowest);
    let stages = RISING_STAGES + LOCKING_STAGES;
    let mut last = Vec::new();
    for stage in 1..=stages {
        // Once the pull is full, it and the stiffness grow together, which ends any wavering.
        let growth = 1.25f32.powi((stage - RISING_STAGES).max(0));
        admm.limits = Some(Limits {
            low: levels[0],
            high: levels[levels.len() - 1],
            levels: levels.clone(),
            pull: growth * full_pull * (stage as f32 / RISING_STAGES as f32).min(1.0),
        });
        admm.thresholds.linearise(prior, &admm.x);
        let beta = growth * beta;
        run.advance(
            admm,
            Stiffness { beta, ..stiffness },
            0.9 + 0.1 * f64::from(stage) / f64::from(stages),
        );
        if let Some(status) = run.stopped() {
            return (levels, status);
        }
        if stage >= RISING_STAGES {
            let labels = nearest(&admm.estimate(0), &levels);
            let changes = labels
                .iter()
                .zip(&last)
                .filter(|(now, last)| now != last)
                .count();
            if !last.is_empty() && changes as f64 <= run.settings.limits().0 * labels.len() as f64 {
                return (levels, Status::Converged);
            }
            last = labels;
        }
    }
    (levels, Status::Stalled)
}

/// The index of the nearest level to each value.
pub fn nearest(x: &[f32], levels: &[f32]) -> Vec<u8> {
    let middles: Vec<f32> = levels
        .windows(2)
        .map(|pair| 0.5 * (pair[0] + pair[1]))
        .collect();
    x.iter()
        .map(|x| middles.partition_point(|middle| middle < x) as u8)
        .collect()
}

pub fn painted(labels: &[u8], levels: &[f32]) -> Vec<f32> {
    labels
        .iter()
        .map(|&label| levels[usize::from(label)])
        .collect()
}

/// The `count` centres of exact k-means, by dynamic programming on a histogram of `x`. Pixels on edges count little.
fn k_means(x: &[f32], grid: Grid, count: usize) -> Vec<f32> {
    let slopes = all_sizes(grid, &[x.to_vec()], None);
    let mut sample: Vec<f64> = slopes
        .iter()
        .step_by(x.len() / (1 << 16) + 1)
        .map(|&slope| slope.into())
        .collect();
    let (low, high) = x.iter().fold((f32::MAX, f32::MIN), |(low, high), &x| {
        (low.min(x), high.max(x))
    });
    let range = f64::from(high - low).max(1e-9);
    let gentle = quantile(&mut sample, 0.5).max(0.01 * range);
    // The sums of the weights, and of the weighted values, below each bin.
    let mut sums = vec![[0.0; 4]; BINS + 1];
    for (&x, &slope) in x.iter().zip(&slopes) {
        let bin = ((f64::from(x - low) / range * BINS as f64) as usize).min(BINS - 1);
        let weight = 1.0 / (1.0 + (f64::from(slope) / gentle).powi(2));
        sums[bin + 1][0] += weight;
        sums[bin + 1][1] += weight * f64::from(x);
    }
    for bin in 0..BINS {
        // In the clustering a bin counts by the root of its weight, so that a small part is found before a large
        // background is split. The centres keep the full weights.
        let [weight, total, ..] = sums[bin + 1];
        let damping = f64::sqrt(weight).max(1.0);
        let own = [weight, total, weight / damping, total / damping];
        sums[bin + 1] = std::array::from_fn(|k| sums[bin][k] + own[k]);
    }
    let between = |from: usize, to: usize| [0, 1, 2, 3].map(|k| sums[to][k] - sums[from][k]);
    // For each end, the most that so many clusters below it explain, and their centres.
    let mut best: Vec<(f64, Vec<f32>)> = vec![(f64::NEG_INFINITY, Vec::new()); BINS + 1];
    best[0].0 = 0.0;
    for _ in 0..count {
        let extend = |to: usize| {
            let explained = |from: usize| match between(from, to) {
                [.., weight, total] if weight > 0.0 => best[from].0 + total * total / weight,
                _ => best[from].0,
            };
            let from = (0..=to)
                .max_by(|&a, &b| explained(a).total_cmp(&explained(b)))
                .unwrap_or(0);
            let [weight, total, ..] = between(from, to);
            let centre = (weight > 0.0).then(|| (total / weight) as f32);
            (
                explained(from),
                best[from].1.iter().copied().chain(centre).collect(),
            )
        };
        best = (0..=BINS).map(extend).collect();
    }
    let centres = best.swap_remove(BINS).1;
    // An image that is no longer finite has no centres.
    if centres.is_empty() {
        vec![0.0]
    } else {
        centres
    }
}

/// The levels that fit the data best by least squares, with the `labels` fixed. It undoes the loss of contrast under TV.
///
/// They stay between the `bounds`, and stay as they are unless they fit better and keep their order.
pub fn refitted(
    levels: Vec<f32>,
    labels: &[u8],
    fidelity: &Fidelity,
    misfit: &Misfit,
    bounds: [f32; 2],
) -> Vec<f32> {
    let image = |k: usize| {
        let indicator: Vec<f32> = labels
            .iter()
            .map(|&label| f32::from(usize::from(label) == k))
            .collect();
        fidelity.apply(&indicator)
    };
    let images: Vec<Vec<f32>> = (0..levels.len()).map(image).collect();
    let normal_row = |image: &Vec<f32>| {
        let weighted = misfit.weighted(image.clone());
        let row: Vec<f64> = images.iter().map(|other| dot(&weighted, other)).collect();
        (row, dot(&weighted, &misfit.data[0]))
    };
    let equations: Vec<_> = images.iter().map(normal_row).collect();
    let mut fitted = levels.clone();
    // Coordinate descent, as there are few levels and they have bounds.
    for (k, (row, right)) in equations
        .iter()
        .enumerate()
        .cycle()
        .take(1000 * levels.len())
    {
        if row[k] > 0.0 {
            let step = (right - dot(row, &fitted)) / row[k];
            fitted[k] = (fitted[k] + step as f32).clamp(bounds[0], bounds[1]);
        }
    }
    let loss = |levels: &[f32]| misfit.value(0, &fidelity.apply(&painted(labels, levels)));
    let is_better = fitted.is_sorted_by(|a, b| a < b) && loss(&fitted) < loss(&levels);
    if is_better { fitted } else { levels }
}
