//! Table I.

use swagger_solvers::internal::bisect_path;

use super::baselines::{Baselines, Checked, TOLERANCE};
use super::trial::{STRUCTURES, Trial, nonzeros, paper_solver};
use crate::Result;
use crate::report::{Block, Section, row};
use crate::settings::Settings;
use crate::statistics::{mean_and_error, rng};
use crate::tuning::geometric;

const TUNINGS: [&str; 2] = ["sparsity", "jaccard"];
const METHODS: [&str; 5] = [
    "swagger",
    "swagger-paper",
    "e-lasso",
    "p-shrinkage",
    "lasso",
];

/// The paper's support, Jaccard index and error, by structure, tuning and method (its SWAGGER first).
const PAPER: [[[[f64; 3]; 4]; 2]; 3] = [
    [
        [
            [75.69, 0.646, 1.987],
            [59.84, 0.398, 4.634],
            [68.89, 0.559, 2.564],
            [56.71, 0.404, 3.813],
        ],
        [
            [84.10, 0.699, 1.633],
            [87.38, 0.509, 2.849],
            [77.82, 0.638, 2.122],
            [73.91, 0.492, 3.221],
        ],
    ],
    [
        [
            [79.89, 0.701, 1.653],
            [60.37, 0.241, 5.432],
            [68.02, 0.545, 2.671],
            [56.46, 0.402, 3.813],
        ],
        [
            [85.18, 0.754, 1.328],
            [82.18, 0.306, 5.278],
            [76.92, 0.625, 2.187],
            [72.10, 0.479, 3.318],
        ],
    ],
    [
        [
            [95.32, 0.927, 0.171],
            [56.20, 0.147, 3.151],
            [89.68, 0.845, 0.461],
            [70.90, 0.563, 1.708],
        ],
        [
            [95.84, 0.932, 0.151],
            [88.64, 0.206, 3.173],
            [93.15, 0.888, 0.327],
            [88.26, 0.661, 1.173],
        ],
    ],
];

/// What one method achieved on one trial.
struct Outcome {
    /// By tuning.
    scores: [[f64; 3]; 2],
    /// The number of nonzeros less the true number, when tuned for sparsity.
    surplus: f64,
    violation: f64,
}

/// Solves along `weights`, each time from the solution before, and bisects toward the true number of nonzeros.
fn sweep(
    trial: &Trial,
    mut weights: Vec<f64>,
    solve: impl Fn(f64, Option<&[f64]>) -> Result<Checked>,
) -> Result<Outcome> {
    let target = nonzeros(&trial.truth);
    let mut fits: Vec<Checked> = Vec::new();
    for &weight in &weights {
        fits.push(solve(weight, fits.last().map(|(x, _)| &x[..]))?);
    }
    bisect_path(
        &mut weights,
        &mut fits,
        target,
        6,
        |(x, _)| nonzeros(x),
        |weight, (before, _)| solve(weight, Some(before)),
    )?;
    let mut path: Vec<(f64, Checked)> = weights.into_iter().zip(fits).collect();
    // Of equals the weakest weight is taken, since it shrinks least.
    path.sort_by(|a, b| a.0.total_cmp(&b.0));
    let best = |cost: &dyn Fn(&[f64]) -> f64| {
        path.iter()
            .map(|(_, fit)| fit)
            .min_by(|a, b| cost(&a.0).total_cmp(&cost(&b.0)))
            .expect("a path has weights")
    };
    let chosen = [
        best(&|x| nonzeros(x).abs_diff(target) as f64),
        best(&|x| -trial.score(x)[1]),
    ];
    let surplus = nonzeros(&chosen[0].0) as f64 - target as f64;
    Ok(Outcome {
        scores: chosen.map(|(x, _)| trial.score(x)),
        surplus,
        violation: chosen[0].1.max(chosen[1].1),
    })
}

fn outcomes(trial: &Trial) -> Result<[Outcome; 5]> {
    let baselines = Baselines::new(trial);
    let zeros = vec![0.0; trial.truth.len()];
    let scale = baselines.scale;
    let load = (0..zeros.len()).map(|j| trial.s.entry(30, j)).sum::<f64>() + 1.0;
    Ok([
        sweep(trial, vec![f64::INFINITY], |_, _| {
            Ok((trial.problem().solve()?.x, 0.0))
        })?,
        sweep(trial, geometric(0.02, 20.0, 16), |lambda, start| {
            let problem = start
                .into_iter()
                .fold(trial.problem().lambda(lambda), |problem, start| {
                    problem.start(start)
                });
            Ok((paper_solver().max_iterations(400).solve(&problem)?.x, 0.0))
        })?,
        sweep(
            trial,
            geometric(300.0 / load, 0.03 / load, 20),
            |weight, start| Ok(baselines.elitist_lasso(weight, start.unwrap_or(&zeros))),
        )?,
        sweep(trial, geometric(scale, 0.05 * scale, 20), |weight, _| {
            baselines.p_shrinkage(weight)
        })?,
        sweep(
            trial,
            geometric(scale, 0.003 * scale, 30),
            |weight, start| baselines.lasso(weight, start.unwrap_or(&zeros)),
        )?,
    ])
}

pub fn run(settings: &Settings) -> Result<Section> {
    let trials = settings.count(1000, 60);
    let all = settings.map(3 * trials, |k| {
        outcomes(&Trial::new(k % 3, 25, &mut rng(settings.seed, k))?)
    })?;
    let worst = all
        .iter()
        .flatten()
        .fold(0.0, |worst, outcome| outcome.violation.max(worst));
    if worst > 10.0 * TOLERANCE {
        return Err(format!("a baseline missed its optimality conditions by {worst:e}").into());
    }
    let mut csv = "structure,tuning,method,support_percent,jaccard,support_error,\
                   support_percent_se,jaccard_se,support_error_se,paper_support_percent,\
                   paper_jaccard,paper_support_error,trials\n"
        .to_string();
    let mut blocks = vec![Block::Text(format!(
        "Each structure has {trials} trials: a random maximal feasible support (the paper's \
         Algorithm 4), a 25 x 60 Gaussian A, and noise at 25 dB. Weights are chosen per trial, \
         either to match the true number of nonzeros or for the best Jaccard index. Entries are \
         means with standard errors, and the paper's value in brackets. Every baseline solution \
         that is counted meets its optimality or stationarity conditions to {worst:.0e} of the \
         largest correlation."
    ))];
    for (s, structure) in STRUCTURES.into_iter().enumerate() {
        let mut rows = vec![row(&format!(
            "{structure} S|tuned for|support found, %|Jaccard index|error on the support"
        ))];
        for ((t, tuning), (m, method)) in TUNINGS.into_iter().enumerate().flat_map(|tuning| {
            METHODS
                .into_iter()
                .enumerate()
                .map(move |method| (tuning, method))
        }) {
            let [
                (support, support_se),
                (jaccard, jaccard_se),
                (error, error_se),
            ] = [0, 1, 2].map(|metric| {
                mean_and_error(
                    all.iter()
                        .skip(s)
                        .step_by(3)
                        .map(|outcomes| outcomes[m].scores[t][metric]),
                )
            });
            let [p0, p1, p2] = PAPER[s][t][m.saturating_sub(1)];
            csv += &format!(
                "{structure},{tuning},{method},{support:.2},{jaccard:.4},{error:.4},{support_se:.\
                 2},{jaccard_se:.4},{error_se:.4},{p0},{p1},{p2},{trials}\n"
            );
            rows.push(row(&format!(
                "{method}|{tuning}|{support:.1} ± {support_se:.1} [{p0:.1}]|{jaccard:.3} ± \
                 {jaccard_se:.3} [{p1:.3}]|{error:.2} ± {error_se:.2} [{p2:.2}]"
            )));
            blocks.extend((t == 0).then(|| {
                Block::Coarse(format!(
                    "{structure} {method}: support about {}%",
                    10.0 * (support / 10.0).round()
                ))
            }));
        }
        blocks.push(Block::Table(rows));
    }
    let surplus = [0, 1, 2].map(|s| {
        mean_and_error(
            all.iter()
                .skip(s)
                .step_by(3)
                .map(|outcomes| outcomes[2].surplus),
        )
        .0
    });
    blocks.extend(explanations(surplus).map(Block::Text));
    blocks.push(Block::File("table1.csv", csv));
    Ok(Section {
        title: "Table I: support recovery",
        blocks,
    })
}

fn explanations([group, band, random]: [f64; 3]) -> [String; 5] {
    [
        "swagger is this library's default solver on the hard constraint, which searches for the \
         global minimum. It has no weight, so its two rows are the same."
            .into(),
        "swagger-paper is the paper's accelerated proximal subgradient method (its Algorithm 3), \
         with sign(0) = 0 as printed and the prox parameter doubled. It starts from the \
         minimum-norm fit and follows 16 rising values of lambda, each from the last, for at most \
         400 iterations each. The paper does not say how it swept lambda."
            .into(),
        format!(
            "e-lasso has one group for each row of S, and is solved to optimality with exact \
             zeros. Tuned for sparsity, its mean number of nonzeros differs from the truth's by \
             {group:+.1} (group), {band:+.1} (band) and {random:+.1} (random). The paper's band \
             and random rows pair a high support with a Jaccard index so low that it implies \
             surplus nonzeros."
        ),
        "p-shrinkage is not convex, so its result depends on the iteration, which the paper does \
         not give. Ours takes accelerated gradient steps from the minimum-norm fit."
            .into(),
        "The error is the sum of squared errors over the true support. The paper calls its column \
         a mean and gives no formula, so the two columns may not measure the same thing."
            .into(),
    ]
}
