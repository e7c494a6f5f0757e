//! Places echoes on a survey: a search over all arcs, then robust Gauss-Newton steps from the best of them.

use std::f64::consts::{PI, TAU};

use rayon::prelude::*;
use swagger_core::internal::dense::Cholesky;
use swagger_core::internal::vector::{dot, quantile};

use crate::{Error, Result, Wall};

pub const PARAMETERS: usize = 7;
/// The standard errors up to which each counts as settled.
pub const SETTLED: [f64; PARAMETERS] = [0.09, 0.09, 0.2, 0.2, 0.03, 0.08, 0.08];
/// The spreads of the priors that keep what a survey leaves open near zero.
const SPREADS: [f64; PARAMETERS] = [1e3, 1e3, 0.25, 0.25, 1e3, 0.3, 0.3];
/// The directions that the search tries for each end of the arc, and the arcs that are refined.
const DIRECTIONS: usize = 90;
const REFINED: usize = 60;
/// The scales of Cauchy's loss in metres, from the search to the last steps.
const SCALES: [f64; 3] = [0.15, 0.06, 0.02];
const STEPS: usize = 12;
/// A rival arc differs by this many radians at one end, and costs at most this many nats more.
const OTHER_ARC: f64 = 0.25;
const AS_GOOD: f64 = 5.0;

/// A facet as it was measured.
pub struct Echo {
    /// Along the arc, from 0 to 1.
    pub place: f64,
    /// Of its foot, with the offset still in.
    pub range: f64,
    /// The standard error of its distance.
    pub error: f64,
    pub is_nearest: bool,
}

/// The arc's ends in radians, the centre in radii, the range offset, and the detector.
#[derive(Clone, Copy)]
pub struct Placement(pub [f64; PARAMETERS]);

pub struct Fit {
    pub placement: Placement,
    pub errors: [f64; PARAMETERS],
    pub rival: Option<Placement>,
}

impl Placement {
    /// The direction at `place` along the arc, where equal steps are equal on a circle that misses the edge.
    pub fn direction(&self, place: f64) -> f64 {
        let [start, end, x, y, ..] = self.0;
        let aside = |angle: f64| y * angle.cos() - x * angle.sin();
        let on_circle = |direction: f64| direction - aside(direction).clamp(-0.99, 0.99).asin();
        let turn = on_circle(start) + place * (on_circle(end) - on_circle(start));
        turn + aside(turn).atan2(1.0 + x * turn.cos() + y * turn.sin())
    }

    /// The echo's distance along its direction, from `2 range = d + |d u - detector|`.
    fn distance(&self, echo: &Echo, (sin, cos): (f64, f64)) -> f64 {
        let [.., offset, x, y] = self.0;
        let path = 2.0 * (echo.range - offset);
        0.5 * (path * path - x * x - y * y) / (path - x * cos - y * sin).max(1e-6)
    }

    /// How far the echo lies from the nearest wall in plan; positive beyond it.
    pub fn miss(&self, echo: &Echo, walls: &[Wall]) -> f64 {
        let (sin, cos) = self.direction(echo.place).sin_cos();
        let distance = self.distance(echo, (sin, cos));
        let gap = |wall: &Wall| {
            let along = (wall.to.0 - wall.from.0, wall.to.1 - wall.from.1);
            let offset = (distance * cos - wall.from.0, distance * sin - wall.from.1);
            let share = ((offset.0 * along.0 + offset.1 * along.1)
                / (along.0 * along.0 + along.1 * along.1 + 1e-300))
                .clamp(0.0, 1.0);
            let gap = (offset.0 - share * along.0, offset.1 - share * along.1);
            (gap.0 * gap.0 + gap.1 * gap.1)
                .sqrt()
                .copysign(gap.0 * cos + gap.1 * sin)
        };
        walls
            .iter()
            .map(gap)
            .min_by(|a, b| a.abs().total_cmp(&b.abs()))
            .unwrap_or(f64::INFINITY)
    }
}

struct Problem<'a> {
    echoes: &'a [Echo],
    walls: &'a [Wall],
    /// The leading parameters that are fitted.
    free: usize,
}

impl Problem<'_> {
    /// Those of uncertain facets count for less.
    fn misses(&self, placement: &Placement) -> Vec<f64> {
        self.echoes
            .iter()
            .map(|echo| placement.miss(echo, self.walls) * SCALES[2] / SCALES[2].hypot(echo.error))
            .collect()
    }

    fn cost(&self, placement: &Placement, scale: f64) -> f64 {
        let prior: f64 = (0..self.free)
            .map(|k| 0.5 * (placement.0[k] / SPREADS[k]).powi(2))
            .sum();
        prior
            + self
                .misses(placement)
                .iter()
                .map(|miss| (miss / scale).powi(2).ln_1p())
                .sum::<f64>()
    }

    /// This even arc, with the offset that puts the median echo on the first wall in its direction.
    fn even(&self, start: f64, end: f64, (x, y): (f64, f64)) -> Option<Placement> {
        let mut placement = Placement([start, end, 0.0, 0.0, 0.0, x, y]);
        let excess = |echo: &Echo| {
            let angle = placement.direction(echo.place);
            let first = self
                .walls
                .iter()
                .filter_map(|wall| wall.distance(angle.to_degrees()))
                .min_by(f64::total_cmp)?;
            Some(placement.distance(echo, angle.sin_cos()) - first)
        };
        let mut excesses: Vec<f64> = self
            .echoes
            .iter()
            .filter(|echo| echo.is_nearest)
            .filter_map(excess)
            .collect();
        placement.0[4] = quantile(&mut excesses, 0.5);
        (!excesses.is_empty()).then_some(placement)
    }

    /// The Gauss-Newton matrix and the descent direction, with this variance for a miss of zero.
    fn linearise(&self, placement: &Placement, scale: f64, variance: f64) -> (Vec<f64>, Vec<f64>) {
        const PROBE: f64 = 1e-6;
        let misses = self.misses(placement);
        let root = |miss: f64| (variance * (1.0 + (miss / scale).powi(2))).sqrt().recip();
        let column = |k: usize| -> Vec<f64> {
            let mut moved = *placement;
            moved.0[k] += PROBE;
            // A miss can change its sign at a jump, where the nearest wall changes.
            let slope = |(after, &before): (f64, &f64)| {
                root(before) * before.signum() * (after.abs() - before.abs()) / PROBE
            };
            self.misses(&moved)
                .into_iter()
                .zip(&misses)
                .map(slope)
                .collect()
        };
        let columns: Vec<Vec<f64>> = (0..self.free).map(column).collect();
        let weighted: Vec<f64> = misses.iter().map(|&miss| miss * root(miss)).collect();
        let entry = |k: usize| {
            dot(&columns[k / self.free], &columns[k % self.free])
                + f64::from(k.is_multiple_of(self.free + 1)) / SPREADS[k % self.free].powi(2)
        };
        let descent = |k: usize| -dot(&columns[k], &weighted) - placement.0[k] / SPREADS[k].powi(2);
        (
            (0..self.free * self.free).map(entry).collect(),
            (0..self.free).map(descent).collect(),
        )
    }

    fn refine(&self, mut placement: Placement) -> (f64, Placement) {
        let mut cost = 0.0;
        for scale in SCALES {
            cost = self.cost(&placement, scale);
            for _ in 0..STEPS {
                let (matrix, mut step) = self.linearise(&placement, scale, 0.5 * scale * scale);
                let Some(factor) = Cholesky::new(matrix, self.free) else {
                    break;
                };
                factor.solve(&mut step);
                let trial = |length: f64| {
                    let moved = Placement(std::array::from_fn(|k| {
                        placement.0[k] + length * step.get(k).unwrap_or(&0.0)
                    }));
                    (self.cost(&moved, scale), moved)
                };
                let is_better = |(new, moved): &(f64, Placement)| {
                    *new < cost - 1e-6 && moved.0[2].hypot(moved.0[3]) < 0.8
                };
                let Some(better) = [1.0, 0.3, 0.1].into_iter().map(trial).find(is_better) else {
                    break;
                };
                (cost, placement) = better;
            }
        }
        (cost, placement)
    }

    /// Neighbouring facets err together, so their variance counts `(1 + ρ) / (1 - ρ)` times.
    fn errors(&self, placement: &Placement) -> [f64; PARAMETERS] {
        let scale = SCALES[2];
        let misses: Vec<f64> = self
            .misses(placement)
            .iter()
            .map(|miss| miss.clamp(-2.0 * scale, 2.0 * scale))
            .collect();
        let energy = dot(&misses, &misses) + 1e-6;
        let memory = (dot(&misses[1..], &misses[..misses.len() - 1]) / energy).clamp(0.0, 0.8);
        let variance = energy / misses.len().saturating_sub(self.free).max(1) as f64
            * (1.0 + memory)
            / (1.0 - memory);
        let factor = Cholesky::new(self.linearise(placement, scale, variance).0, self.free);
        std::array::from_fn(|k| match &factor {
            _ if k >= self.free => 0.0,
            None => f64::INFINITY,
            Some(factor) => {
                let mut column: Vec<f64> = (0..self.free).map(|row| f64::from(row == k)).collect();
                factor.solve(&mut column);
                column[k].sqrt()
            }
        })
    }
}

pub fn fit(echoes: &[Echo], walls: &[Wall], detector: Option<(f64, f64)>) -> Result<Fit> {
    let problem = Problem {
        echoes,
        walls,
        free: if detector.is_some() { 5 } else { PARAMETERS },
    };
    let step = TAU / DIRECTIONS as f64;
    // Spans of 20 to 220 degrees, either way round, about each middle.
    let spans = (5..=55).flat_map(|count| [1.0, -1.0].map(|sign| sign * f64::from(count) * step));
    let arcs: Vec<(f64, f64)> = spans
        .flat_map(|span| (0..DIRECTIONS).map(move |k| (k as f64 * step - 0.5 * PI, span)))
        .collect();
    let score = |&(middle, span): &(f64, f64)| {
        let placement = problem.even(
            middle - 0.5 * span,
            middle + 0.5 * span,
            detector.unwrap_or_default(),
        )?;
        Some((problem.cost(&placement, SCALES[0]), placement))
    };
    let mut scored: Vec<(f64, Placement)> = arcs.par_iter().filter_map(score).collect();
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut refined: Vec<(f64, Placement)> = scored
        .par_iter()
        .take(REFINED)
        .map(|&(_, placement)| problem.refine(placement))
        .collect();
    refined.sort_by(|a, b| a.0.total_cmp(&b.0));
    let &(least, placement) = refined.first().ok_or_else(|| {
        Error::Insufficient("no wall of the survey can be seen from the edge".into())
    })?;
    let is_rival = |(cost, other): &&(f64, Placement)| {
        *cost < least + AS_GOOD
            && (0..2).any(|k| (other.0[k] - placement.0[k]).cos() < OTHER_ARC.cos())
    };
    Ok(Fit {
        placement,
        errors: problem.errors(&placement),
        rival: refined.iter().find(is_rival).map(|rival| rival.1),
    })
}
