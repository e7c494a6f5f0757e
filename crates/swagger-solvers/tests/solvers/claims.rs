//! What is called optimal, global or a bound, against an oracle of twice the precision.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use swagger_solvers::faer::Mat;
use swagger_solvers::*;

use crate::fixture::*;
use crate::precise::{Wide, fit, less, widened};

/// Three groups of spectra and a mixture of them.
struct Mixture {
    a: Mat<f64>,
    y: Vec<f64>,
    size: usize,
    nonneg: bool,
    sum: Sum,
}

/// The first are well conditioned. Columns 0, `size` and `2 size` are in the mixture.
const QUIRKS: [&str; 11] = [
    "none",
    "tiny",
    "heavy row",
    "pedestal",
    "fill value",
    "filled row",
    "units",
    "twins",
    "opposites",
    "duplicates",
    "no noise",
];

fn draw(quirk: &str, rng: &mut ChaCha8Rng) -> Mixture {
    let (rows, size) = (rng.random_range(6..60), rng.random_range(2..5));
    let noise = normals(2 * rows, rng.random());
    let shapes = Mat::from_fn(rows, 3, |_, _| rng.random::<f64>());
    let variety = [0.03, 1.0][rng.random_range(0..2)];
    let mut a = Mat::from_fn(rows, 3 * size, |i, j| {
        shapes[(i, j / size)] + variety * rng.random::<f64>()
    });
    let sigma = if quirk == "no noise" { 0.0 } else { 0.01 };
    let mixed = |i: usize| 0.2 * a[(i, 0)] + 0.3 * a[(i, size)] + 0.5 * a[(i, 2 * size)];
    let mut y: Vec<f64> = (0..rows).map(|i| mixed(i) + sigma * noise[i]).collect();
    let large = 10f64.powf(rng.random_range(3.0..13.0));
    let units: Vec<f64> = (0..3 * size)
        .map(|_| 10f64.powf(rng.random_range(-9.0..9.0)))
        .collect();
    a = Mat::from_fn(rows, 3 * size, |i, j| match (quirk, i, j) {
        ("tiny", ..) => 1e-30 * a[(i, j)],
        ("heavy row", 2, _) => large,
        ("pedestal", ..) => a[(i, j)] + large,
        ("fill value", 2, 1) => -1.23e34,
        ("filled row", 2, _) => 1e4 * large,
        ("units", ..) => units[j] * a[(i, j)],
        ("twins", _, 1) => a[(i, size)] + noise[rows + i] / large,
        ("opposites", _, 1) => noise[rows + i] / large - a[(i, size)],
        ("duplicates", _, 1) => a[(i, size)],
        _ => a[(i, j)],
    });
    match quirk {
        "tiny" => y.iter_mut().for_each(|y| *y *= 1e-30),
        "heavy row" => y[2] = large,
        "pedestal" => y.iter_mut().for_each(|y| *y += large),
        _ => {}
    }
    let (nonneg, sum) =
        [(false, Sum::Free), (true, Sum::Free), (true, Sum::One)][rng.random_range(0..3)];
    Mixture {
        a,
        y,
        size,
        nonneg,
        sum,
    }
}

impl Mixture {
    /// The least loss on exactly these columns, if its signs are allowed.
    fn loss_on(&self, support: &[usize]) -> Option<f64> {
        let column = |&j: &usize| widened(self.a.col(j).iter().copied());
        let mut columns: Vec<Vec<Wide>> = support.iter().map(column).collect();
        let mut y = widened(self.y.iter().copied());
        if self.sum == Sum::One {
            let last = columns.pop()?;
            for values in columns.iter_mut().chain([&mut y]) {
                *values = less(values, 1.0.into(), &last);
            }
        }
        let (loss, x) = fit(columns, y);
        let is_allowed = x.iter().all(|&t| t >= 0.0 || !self.nonneg)
            && (self.sum == Sum::Free || x.iter().sum::<f64>() <= 1.0);
        is_allowed.then_some(loss)
    }

    fn minimum(&self) -> f64 {
        let base = self.size + 1;
        let support = |code: usize| -> Vec<usize> {
            let pick = |group: usize| {
                (code / base.pow(group as u32) % base)
                    .checked_sub(1)
                    .map(|k| group * self.size + k)
            };
            (0..3).filter_map(pick).collect()
        };
        (0..base.pow(3))
            .filter_map(|code| self.loss_on(&support(code)))
            .fold(f64::INFINITY, f64::min)
    }
}

#[test]
fn no_claim_or_bound_is_false_however_the_data_are_conditioned() {
    let cases = std::env::var("SWAGGER_CASES").map_or(1100, |count| count.parse().unwrap());
    (0..cases).into_par_iter().for_each(|seed| {
        let quirk = QUIRKS[seed as usize % QUIRKS.len()];
        let case = draw(quirk, &mut ChaCha8Rng::seed_from_u64(seed));
        let best = case.minimum();
        let s = Structure::groups(3 * case.size, case.size).unwrap();
        let problem = Problem::new(&case.a, &case.y)
            .penalty(s)
            .nonneg(case.nonneg)
            .sum(case.sum);
        for method in [Method::Auto, Method::Exact] {
            let found = Solver::new().method(method).solve(&problem).unwrap();
            let story = format!("{quirk}, seed {seed}: {found:?} against {best:e}");
            let rounding = if quirk == "no noise" { 1e-12 } else { 1e-15 };
            let exact_fit = (rounding * case.y[0]).powi(2) * case.y.len() as f64;
            assert!(
                found.lower_bound.is_none_or(|bound| bound <= best),
                "{story}"
            );
            assert!(
                !found.is_global || found.objective <= 1.0001 * best + exact_fit,
                "{story}"
            );
            assert!(
                found.is_global || found.status != Status::Optimal,
                "{story}"
            );
            let is_benign =
                ["none", "tiny", "fill value", "duplicates", "no noise"].contains(&quirk);
            assert!(found.is_global || !is_benign, "{story}");
        }
    });
}

#[test]
fn tiny_least_squares_is_proved_and_one_size_up_still_solved() {
    let a = Matrix::from_rows(
        &[1.0, 0.9, 0.0, 0.1, 0.0, 0.4, 1.0, 0.8, 0.5, 0.1, 0.2, 0.6],
        3,
        4,
    )
    .unwrap();
    let readme = Problem::new(a, &[1.7, 0.0, -0.4]).penalty(Structure::groups(4, 2).unwrap());
    assert!(readme.solve().unwrap().is_global);
    for seed in 0..40 {
        let case = Case::small([7, 20][seed as usize % 2], 1.0, seed);
        let (l1, l0, nonneg) = (
            [0.0, 0.5][seed as usize / 4 % 2],
            0.4 * (seed % 3) as f64,
            seed % 5 == 0,
        );
        let best = case.enumerate(l1, l0, 12, nonneg);
        let tiny = if l0 > 0.0 { 16 } else { 32 };
        for cols in [tiny, tiny + 1] {
            let a = Mat::from_fn(case.y.len(), cols, |i, j| {
                if j < 12 { case.a[(i, j)] } else { 0.0 }
            });
            let s =
                Structure::blocks([case.s.clone(), Structure::unconstrained(cols - 12).unwrap()])
                    .unwrap();
            let found = Problem::new(&a, &case.y)
                .penalty(s)
                .l1(l1)
                .l0(l0)
                .nonneg(nonneg)
                .solve()
                .unwrap();
            assert!(
                (found.objective - best).abs() < 1e-7 * (1.0 + best),
                "seed {seed}, {cols}"
            );
            assert_eq!(found.plan.to_string().contains("short tree"), cols == tiny);
            assert_eq!(
                found.is_global,
                cols == tiny || best < 1e-20,
                "seed {seed}, {cols}"
            );
        }
    }
}

#[test]
fn powers_of_the_year_are_fitted_beside_many_columns() {
    let (rows, cols) = (3000, 120);
    let noise = normals(rows * (cols + 1), 0);
    let year = |i: usize| 1990.0 + 30.0 * (i as f64 * 0.618).fract();
    // Every other sign is turned, so that the best fit is non-negative.
    let entry = |i: usize, j: usize| {
        if j < 4 {
            (-year(i)).powi(j as i32 + 1)
        } else {
            noise[j * rows + i]
        }
    };
    let a = Mat::from_fn(rows, cols, entry);
    let effect = |i: usize| {
        3.0 * ((year(i) - 2005.0) / 15.0).powi(4) + (4..cols).map(|j| a[(i, j)]).sum::<f64>()
    };
    let y: Vec<f64> = (0..rows)
        .map(|i| effect(i) + 0.1 * noise[cols * rows + i])
        .collect();
    let columns = (0..cols).map(|j| widened(a.col(j).iter().copied()));
    let best = fit(
        columns.chain([widened(vec![1.0; rows])]).collect(),
        widened(y.clone()),
    )
    .0;
    let thin = sparse(&a);
    for a in [Matrix::from(&a), (&thin).into()] {
        let plain = Problem::new(a, &y).intercept(true);
        for problem in [
            plain.clone(),
            plain.clone().nonneg(true),
            plain.loss(Loss::Huber(10.0)),
        ] {
            let found = problem.solve().unwrap();
            assert!(
                (found.objective / best - 1.0).abs() < 1e-4,
                "{problem:?}: {} against {best}",
                found.objective
            );
            assert!(found.lower_bound.is_none_or(|bound| bound <= best));
        }
    }
}

#[test]
fn a_heavy_row_or_a_pedestal_does_not_blind_the_search() {
    for (heavy, pedestal) in [
        (1e2, 0.0),
        (1e3, 0.0),
        (1e4, 0.0),
        (1e7, 0.0),
        (1.0, 1e2),
        (1.0, 1e3),
        (1.0, 1e6),
    ] {
        let case = Case::new(30, Structure::groups(60, 6).unwrap(), 0.0, 3);
        let a = Mat::from_fn(30, 60, |i, j| {
            pedestal + if i == 0 { heavy } else { case.a[(i, j)] }
        });
        let noisy = product(&a, &case.truth).into_iter().zip(normals(30, 1));
        let y: Vec<f64> = noisy.map(|(y, e)| y + 0.1 * e).collect();
        let used = (0..60).filter(|&j| case.truth[j] != 0.0);
        let reference = fit(
            used.map(|j| widened(a.col(j).iter().copied())).collect(),
            widened(y.clone()),
        )
        .0;
        let found = Problem::new(&a, &y).penalty(case.s).solve().unwrap();
        assert!(
            found.objective <= 1.0001 * reference,
            "{heavy} {pedestal}: {found:?}"
        );
        assert_eq!(
            found.plan.to_string().contains("damped"),
            heavy >= 1e4 || pedestal >= 1e3
        );
    }
}

#[test]
fn a_convex_problem_is_global_by_its_bound_and_not_by_its_status() {
    let case = Case::small(40, 0.5, 0);
    let minimum = Problem::new(&case.a, &case.y).solve().unwrap();
    let columns = (0..12).map(|j| widened(case.a.col(j).iter().copied()));
    let best = fit(columns.collect(), widened(case.y.clone())).0;
    assert!(
        minimum.is_global && (best * (1.0 - 1e-9)..=best).contains(&minimum.lower_bound.unwrap())
    );
    let loose = Solver::new().method(Method::Proximal).tolerance(0.3);
    let found = loose
        .solve(&Problem::new(&case.a, &case.y).start(&[0.0; 12]))
        .unwrap();
    assert!(found.status.is_solved() && found.objective > 1.001 * best && !found.is_global);
}

#[test]
fn a_limit_on_nodes_holds_beside_a_heavy_row() {
    let case = Case::new(20, Structure::groups(120, 6).unwrap(), 0.1, 0);
    let a = Mat::from_fn(20, 120, |i, j| if i == 0 { 1e6 } else { case.a[(i, j)] });
    let problem = Problem::new(&a, &case.y).penalty(case.s).max_nonzeros(10);
    let found = Solver::new()
        .method(Method::Exact)
        .max_iterations(50)
        .solve(&problem)
        .unwrap();
    assert_eq!(
        (found.status, found.iterations),
        (Status::IterationLimit, 50)
    );
}

#[test]
fn a_column_that_is_too_faint_to_use_leaves_no_claim() {
    let noise = normals(80, 0);
    let y: Vec<f64> = (0..40).map(|i| (i % 4) as f64 + 0.1 * noise[i]).collect();
    for (level, step, intercept) in [
        (1.7e18, 256.0, true),
        (0.0, 1e-170, false),
        (0.3, 0.0, true),
    ] {
        let a = Mat::from_fn(40, 2, |i, j| {
            [level + step * (i % 4) as f64, noise[40 + i]][j]
        });
        for method in [Method::Auto, Method::Exact] {
            let problem = Problem::new(&a, &y).intercept(intercept);
            let found = Solver::new().method(method).solve(&problem).unwrap();
            // With any step, the first column would leave only the noise.
            assert!(
                found.objective > 10.0 && found.is_global == (step == 0.0),
                "{found:?}"
            );
        }
    }
}
