//! Recovery against the number of measurements.

use swagger_io::plot::{Figure, Mark, PALETTE, Panel};
use swagger_solvers::Solver;

use super::trial::{Trial, paper_solver};
use crate::Result;
use crate::report::{Block, Section};
use crate::settings::Settings;
use crate::statistics::{mean_and_error, rng};

const ROWS: [usize; 8] = [12, 16, 19, 22, 25, 30, 35, 45];

pub fn run(settings: &Settings) -> Result<Section> {
    let trials = settings.count(150, 6);
    let solvers = [
        ("default", Solver::new()),
        ("default at effort 0", Solver::new().effort(0.0)),
        ("paper's Algorithm 3", paper_solver().max_iterations(5000)),
    ];
    let found = settings.map(ROWS.len() * trials, |k| {
        let trial = Trial::new(0, ROWS[k % ROWS.len()], &mut rng(settings.seed, k))?;
        solvers
            .iter()
            .map(|(_, solver)| Ok(trial.score(&solver.solve(&trial.problem())?.x)[0]))
            .collect::<Result<Vec<f64>>>()
    })?;
    let share = |r: usize, m: usize| {
        mean_and_error(
            found
                .iter()
                .skip(r)
                .step_by(ROWS.len())
                .map(|scores| scores[m]),
        )
        .0
    };
    let mut panel = Panel::new(
        "Ten groups of six, 25 dB",
        "measurements",
        "support found (%)",
    )
    .y_range(20.0, 102.0);
    for (m, (name, _)) in solvers.iter().enumerate() {
        let points = (0..ROWS.len()).map(|r| (ROWS[r] as f64, share(r, m)));
        panel = panel
            .series(name, Mark::Line, PALETTE[m], points.clone())
            .series("", Mark::Dots, PALETTE[m], points);
    }
    let text = format!(
        "Table I's group problem with more or fewer rows, {trials} trials a point, each solver on \
         the hard constraint. Effort 0 is one continuation with no exchanges or restarts. \
         Algorithm 3 has the printed sign rule and at most 5000 iterations. At {} rows the three \
         find {:.0}, {:.0} and {:.0}% of the support.",
        ROWS[0],
        share(0, 0),
        share(0, 1),
        share(0, 2)
    );
    let figure = Block::Figure("recovery", Figure::new(vec![panel], 1, 680, 400));
    Ok(Section {
        title: "Recovery against the number of measurements",
        blocks: vec![Block::Text(text), figure],
    })
}
