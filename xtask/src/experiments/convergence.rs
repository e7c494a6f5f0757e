//! The solvers against time.

use std::time::{Duration, Instant};

use swagger_io::plot::{Figure, Mark, PALETTE, Panel};
use swagger_solvers::{Control, Method, Problem, Solver, Structure, Term};

use super::trial::Trial;
use crate::Result;
use crate::report::{Block, Section};
use crate::settings::Settings;
use crate::statistics::rng;
use crate::tuning::geometric;

const METHODS: [(&str, Method); 4] = [
    ("default", Method::Auto),
    ("Algorithm 1", Method::Proximal),
    ("Algorithm 3", Method::Accelerated),
    ("ADMM", Method::Admm),
];

/// `(milliseconds, objective)` of solves under ever longer time limits, until one finishes.
fn race(problem: &Problem<f64>, method: Method, longest: f64) -> Result<Vec<(f64, f64)>> {
    let mut points = Vec::new();
    for limit in geometric(1e-3, longest, 18) {
        let started = Instant::now();
        let solution = Solver::new()
            .method(method)
            .control(Control::new().time_limit(Duration::from_secs_f64(limit)))
            .solve(problem)?;
        points.push((1e3 * started.elapsed().as_secs_f64(), solution.objective));
        if solution.status.is_solved() {
            break;
        }
    }
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(points)
}

pub fn run(settings: &Settings) -> Result<Section> {
    let trial = Trial::under(Structure::groups(600, 6)?, 250, &mut rng(settings.seed, 0))?;
    let convex = trial
        .problem()
        .penalty(Term::new(trial.s.clone()).closest_convex());
    let mut panels = Vec::new();
    for (title, problem) in [
        ("Closest convex penalty", convex.lambda(1.0)),
        ("SWAGGER penalty", trial.problem().lambda(10.0)),
    ] {
        let longest = if settings.quick { 0.1 } else { 1.0 };
        let races = METHODS
            .iter()
            .map(|(_, method)| race(&problem, *method, longest))
            .collect::<Result<Vec<_>>>()?;
        let best = races
            .iter()
            .flatten()
            .fold(f64::INFINITY, |best, point| best.min(point.1));
        let mut panel =
            Panel::new(title, "time (ms)", "objective / best found - 1").logarithmic(true, true);
        for (((name, _), points), colour) in METHODS.iter().zip(races).zip(PALETTE) {
            let gaps = points
                .iter()
                .map(|&(time, objective)| (time, (objective / best - 1.0).max(1e-12)));
            panel = panel.series(name, Mark::Line, colour, gaps.clone()).series(
                "",
                Mark::Dots,
                colour,
                gaps,
            );
        }
        panels.push(panel);
    }
    let text = "One 250 x 600 problem in groups of six. Each dot is a whole solve under a time \
                limit, set-up included; gaps below 1e-12 are drawn there. On the left all methods \
                head for the same minimum. On the right they need not: a line that ends above the \
                others has stopped at a worse local one.";
    Ok(Section {
        title: "Convergence against time",
        blocks: vec![
            Block::Text(text.into()),
            Block::Figure("convergence", Figure::new(panels, 2, 490, 380)),
        ],
    })
}
