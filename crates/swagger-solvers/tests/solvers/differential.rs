//! Small random problems over every combination of options, against enumeration.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use swagger_solvers::faer::Mat;
use swagger_solvers::*;

use crate::enumeration::{Plain, Rows, dot};
use crate::fixture::{Hidden, normals, sparse};

const SAMPLES: usize = 14;

fn rows_of(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Rows {
    (0..rows)
        .map(|i| (0..cols).map(|j| entry(i, j)).collect())
        .collect()
}

/// A problem, and whether its B is the identity.
fn draw(seed: u64, pick: &mut impl FnMut(usize) -> usize) -> (Plain, bool) {
    let random = normals(200, seed);
    let kind = pick(8);
    let cols = if kind < 3 { 5 } else { 4 };
    let is = |a: usize, b: usize| f64::from(a == b);
    let b = match kind {
        0..3 => rows_of(5, 5, is),
        3 => rows_of(3, 4, |i, j| is(j, i + 1) - is(j, i)),
        4 => rows_of(2, 4, |i, j| is(j, i) - 2.0 * is(j, i + 1) + is(j, i + 2)),
        5 => rows_of(3, 4, |i, j| random[100 + 4 * i + j]),
        // The gradient of a 2 x 2 image, and more rows than unknowns: neither has full row rank.
        6 => rows_of(4, 4, |i, j| is(j, (i + 1) % 4) - is(j, i)),
        _ => rows_of(5, 4, |i, j| random[100 + 4 * i + j]),
    };
    let s = match pick(5) {
        0 => Structure::one_sparse(b.len()),
        1 => Structure::labels(&[0, 0, 1, 1, 1][..b.len()]),
        2 => Structure::ramp(b.len(), 2, 1.0, 0.5),
        3 => Structure::random(b.len(), 0.5, seed),
        _ => Structure::unconstrained(b.len()),
    };
    let shared = pick(2) as f64;
    let a = rows_of(SAMPLES, cols, |i, j| {
        random[6 * i + j] + shared * random[6 * i + 5]
    });
    let loss = [
        Loss::Squares,
        Loss::Logistic,
        Loss::Poisson,
        Loss::Huber(0.5),
    ][pick(4)];
    let observe = |i: usize| {
        let eta = 0.6 * dot(&a[i], &random[130..]) + 0.5 * random[140 + i];
        match loss {
            Loss::Logistic => 0.05 + 0.9 / (1.0 + (-2.0 * eta).exp()),
            Loss::Poisson => (2.0 * eta.min(4.0).exp()).ceil(),
            _ => eta + random[160 + i].powi(3),
        }
    };
    let y = (0..SAMPLES).map(observe).collect();
    let weighted = pick(2) == 0;
    let phis = [
        &[Phi::Abs][..],
        &[Phi::Abs],
        &[Phi::Positive],
        &[Phi::Positive, Phi::Negative],
        &[Phi::Power(0.7)],
        &[Phi::Power(2.0)],
    ];
    let plain = Plain {
        y,
        weights: (0..SAMPLES)
            .map(|i| if weighted { (i % 4) as f64 } else { 1.0 })
            .collect(),
        intercept: pick(2) == 0,
        s: s.unwrap(),
        phis: phis[pick(6)].to_vec(),
        lambda: [None, None, None, Some(0.3), Some(20.0)][pick(5)],
        l1: [0.0, 0.0, 0.4][pick(3)],
        l0: [0.0, 0.3][pick(2)],
        l2: [0.0, 0.0, 0.01, 3.0][seed as usize % 4],
        nonneg: pick(4) == 0,
        a,
        b,
        loss,
    };
    (plain, kind < 3)
}

/// Solves `plain` in other units and in some storage. Returns the solution in the first units.
fn solve(plain: &Plain, is_direct: bool, pick: &mut impl FnMut(usize) -> usize) -> Solution<f64> {
    let unit_of_a: f64 = [1.0, 1e-6, 1e7][pick(3)];
    let has_units = matches!(plain.loss, Loss::Squares | Loss::Huber(_));
    let unit_of_y: f64 = if has_units {
        [1.0, 1e-5, 1e8][pick(3)]
    } else {
        1.0
    };
    let (unit_of_x, unit_of_f) = (unit_of_y / unit_of_a, unit_of_y * unit_of_y);
    let matrix =
        |rows: &Rows, unit: f64| Mat::from_fn(rows.len(), rows[0].len(), |i, j| unit * rows[i][j]);
    let dense = [matrix(&plain.a, unit_of_a), matrix(&plain.b, 1.0)];
    let by_columns = dense.each_ref().map(sparse);
    let by_rows = by_columns.each_ref().map(|matrix| matrix.to_csr());
    let hidden = dense.each_ref().map(Hidden);
    let [a, b]: [Matrix<f64>; 2] = [0, 1].map(|k| match pick(4) {
        0 => (&dense[k]).into(),
        1 => (&by_columns[k]).into(),
        2 => (&by_rows[k]).into(),
        _ => Matrix::from_operator(&hidden[k]),
    });
    let b = if is_direct {
        Matrix::identity(plain.b.len())
    } else {
        b
    };
    let y: Vec<f64> = plain.y.iter().map(|y| y * unit_of_y).collect();
    let mut problem = Problem::new(a, &y)
        .loss(if let Loss::Huber(delta) = plain.loss {
            Loss::Huber(delta * unit_of_y)
        } else {
            plain.loss
        })
        .sample_weights(&plain.weights)
        .intercept(plain.intercept)
        .penalty(Penalty::new(
            plain
                .phis
                .iter()
                .map(|&phi| Term::new(plain.s.clone()).phi(phi).transform(b)),
        ))
        .l1(plain.l1 * unit_of_f / unit_of_x)
        .l0(plain.l0 * unit_of_f)
        .l2(plain.l2 * unit_of_f / unit_of_x.powi(2))
        .nonneg(plain.nonneg);
    if let Some(lambda) = plain.lambda {
        problem =
            problem.lambda(lambda * unit_of_f / unit_of_x.powf(2.0 * plain.phis[0].exponent()));
    }
    let mut solution = problem.solve().unwrap();
    solution.x.iter_mut().for_each(|t| *t /= unit_of_x);
    solution.intercept /= unit_of_y;
    solution.objective /= unit_of_f;
    solution.lower_bound = solution.lower_bound.map(|bound| bound / unit_of_f);
    solution
}

enum Verdict {
    Right,
    /// Under a λ, a local minimum that does not claim to be more.
    Local(String),
    Wrong(String),
}

fn judge(seed: u64) -> Verdict {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut pick = |count: usize| rng.random_range(0..count);
    let (plain, is_direct) = draw(seed, &mut pick);
    let found = solve(&plain, is_direct, &mut pick);
    let measured = plain.objective(&[&found.x[..], &[found.intercept]].concat());
    let best = plain.minimum();
    let is_soft = plain.lambda.is_some() && plain.s.has_exclusions();
    let is_honest = (measured - found.objective).abs() <= 1e-6 * measured
        && found
            .lower_bound
            .is_none_or(|bound| bound <= best * (1.0 + 1e-12))
        && (is_soft || found.is_global);
    let story = format!(
        "seed {seed}: {} {}, which measures {measured}, against {best}",
        found.status, found.objective
    );
    if is_honest && found.status.is_solved() && measured <= best * (1.0 + 1e-5) {
        Verdict::Right
    } else if is_honest && is_soft && !found.is_global {
        Verdict::Local(story)
    } else {
        Verdict::Wrong(story)
    }
}

#[test]
fn the_default_matches_enumeration_under_every_mix_of_options() {
    let cases = std::env::var("SWAGGER_CASES").map_or(600, |count| count.parse().unwrap());
    let verdicts: Vec<Verdict> = (0..cases).into_par_iter().map(judge).collect();
    let mut wrong = Vec::new();
    let mut local = Vec::new();
    for verdict in verdicts {
        match verdict {
            Verdict::Right => {}
            Verdict::Local(story) => local.push(story),
            Verdict::Wrong(what) => wrong.push(what),
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    println!(
        "{} of {cases} end at a worse local minimum:\n{}",
        local.len(),
        local.join("\n")
    );
    assert!(100 * local.len() as u64 <= cases);
}
