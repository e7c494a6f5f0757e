//! The ridge term against rows that are appended to A, and its proofs against enumeration.

use std::ops::ControlFlow;
use std::sync::Mutex;

use swagger_solvers::faer::Mat;
use swagger_solvers::*;

use crate::fixture::*;

/// `a` and `y` with a row for each term of the ridge.
fn appended(a: &Mat<f64>, y: &[f64], l2: f64) -> (Mat<f64>, Vec<f64>) {
    let (rows, cols) = a.shape();
    let entry = |i: usize, j: usize| {
        if i < rows {
            a[(i, j)]
        } else {
            l2.sqrt() * f64::from(i - rows == j)
        }
    };
    (
        Mat::from_fn(rows + cols, cols, entry),
        [y, &vec![0.0; cols]].concat(),
    )
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found / expected - 1.0).abs() <= tolerance,
        "{found} against {expected}"
    );
}

#[test]
fn every_method_finds_the_elastic_net() {
    let a = gaussian(20, 30, 1);
    let y = normals(20, 2);
    let (tall, long) = appended(&a, &y, 2.0);
    let expected = Problem::new(&tall, &long).l1(0.5).solve().unwrap();
    for method in GENERAL.into_iter().chain([Method::Exact]) {
        let found = Solver::new()
            .method(method)
            .solve(&Problem::new(&a, &y).l1(0.5).l2(2.0))
            .unwrap();
        assert_close(&found.x, &expected.x, 1e-5);
        assert_near(found.objective, expected.objective, 1e-8);
        assert!(found.is_global, "{method:?}");
        let ridge: f64 = found.x.iter().map(|t| t * t + 0.5 * t.abs()).sum();
        assert_near(found.loss + ridge, found.objective, 1e-12);
    }
}

#[test]
fn large_elastic_nets_agree_in_every_storage() {
    let (wide, local) = (gaussian(100, 2500, 1), blur(1800, 2.0));
    for (a, l1, l2) in [(&wide, 3.0, 10.0), (&wide, 0.01, 1e-4), (&local, 0.3, 0.1)] {
        let (y, stored) = (normals(a.nrows(), 2), sparse(a));
        for matrix in [Matrix::from(a), Matrix::from(&stored)] {
            let found = Problem::new(matrix, &y).l1(l1).l2(l2).solve().unwrap();
            let residual: Vec<f64> = product(a, &found.x)
                .iter()
                .zip(&y)
                .map(|(p, y)| y - p)
                .collect();
            for (pull, t) in product(&a.transpose().to_owned(), &residual)
                .iter()
                .zip(&found.x)
            {
                let missed = if *t == 0.0 {
                    pull.abs() - l1
                } else {
                    (pull - l2 * t - l1.copysign(*t)).abs()
                };
                assert!(missed < 1e-4 * l1, "{missed} at {l1}, {l2}");
            }
            assert!(found.is_global);
        }
    }
}

#[test]
fn an_operator_takes_a_ridge() {
    let a = Hadamard::new(2048, 16384);
    let y = a.sample(128, 0.001).1;
    let found = Problem::new(Matrix::from_operator(&a), &y)
        .l2(0.5)
        .solve()
        .unwrap();
    let mut expected = vec![0.0; 16384];
    a.adjoint(&y, &mut expected);
    expected.iter_mut().for_each(|t| *t /= 1.5);
    assert_close(&found.x, &expected, 1e-6);
}

#[test]
fn long_searches_match_appended_rows() {
    let a = blur(400, 2.0);
    let places: Vec<usize> = (0..30).map(|k| 13 * k + k % 4).collect();
    let y = planted(&a, &places, 0.05, 3).0;
    let (tall, long) = appended(&a, &y, 0.3);
    let steps = differences(400);
    let spikes = Term::new(Structure::band(400, 6, 1.0).unwrap());
    let breaks = Term::new(Structure::band(399, 5, 1.0).unwrap()).transform(&steps);
    for (term, tolerance) in [(spikes, 1e-6), (breaks, 0.02)] {
        let solve = |problem: Problem<f64>| {
            problem
                .penalty(term.clone())
                .l0(0.02)
                .solve()
                .unwrap()
                .objective
        };
        assert_near(
            solve(Problem::new(&a, &y).l2(0.3)),
            solve(Problem::new(&tall, &long)),
            tolerance,
        );
    }
}

#[test]
fn a_sum_takes_a_ridge() {
    let Case { a, y, s, .. } = Case::small(10, 0.3, 0);
    let y: Vec<f64> = y.iter().map(|y| 0.1 * y).collect();
    let (tall, long) = appended(&a, &y, 4.0);
    for sum in [Sum::One, Sum::AtMostOne] {
        let solve = |problem: Problem<f64>| problem.penalty(s.clone()).sum(sum).solve().unwrap().x;
        assert_close(
            &solve(Problem::new(&a, &y).l2(4.0)),
            &solve(Problem::new(&tall, &long)),
            1e-7,
        );
    }
}

#[test]
fn a_path_varies_the_ridge() {
    let (a, y) = (gaussian(30, 8, 1), normals(30, 2));
    let problem = Problem::new(&a, &y).l1(0.2);
    let values = problem.weight_grid(Weight::L2, 6).unwrap();
    let path = Solver::new()
        .select(&problem, Weight::L2, &values, Criterion::CrossValidation(3))
        .unwrap();
    for (solution, &l2) in path.solutions.iter().zip(&values) {
        assert_close(
            &solution.x,
            &problem.clone().l2(l2).solve().unwrap().x,
            1e-6,
        );
    }
}

#[test]
fn no_bound_exceeds_the_enumerated_minimum() {
    let mut roots = 0;
    for seed in 0..160 {
        let case = Case::small([5, 9, 20][seed as usize % 3], 0.5, seed);
        let pick = |values: &[f64], stride: u64| values[(seed / stride) as usize % values.len()];
        let (l2, l1, l0) = (
            pick(&[1e-5, 1e-2, 1.0, 10.0, 300.0], 1),
            pick(&[0.0, 0.0, 0.7], 7),
            pick(&[0.0, 0.4], 5),
        );
        let (cap, nonneg) = (pick(&[12.0, 2.0, 3.0], 11) as usize, seed % 13 < 3);
        let (a, y) = appended(&case.a, &case.y, l2);
        let least = Case {
            a,
            y,
            truth: Vec::new(),
            s: case.s.clone(),
        }
        .enumerate(l1, l0, cap, nonneg);
        let problem = case
            .problem()
            .l2(l2)
            .l1(l1)
            .l0(l0)
            .max_nonzeros(cap)
            .nonneg(nonneg);
        // From a poor start, so that the tree has to find the minimum.
        let exact = Solver::new().method(Method::Exact).effort(0.0);
        let whole = exact.solve(&problem).unwrap();
        assert_eq!(whole.status, Status::Optimal, "{seed}");
        assert_near(whole.objective, least, 1e-9);
        let root = Solver::new().effort(0.0).solve(&problem).unwrap();
        roots += usize::from(root.status == Status::Optimal);
        let stopped = [1, 3, 9].map(|nodes| exact.max_iterations(nodes).solve(&problem).unwrap());
        for found in stopped.iter().chain([&whole, &root]) {
            assert!(
                found.lower_bound.unwrap_or(0.0) <= least * (1.0 + 1e-12),
                "{seed}"
            );
        }
    }
    assert!(roots > 20, "{roots}");
}

#[test]
fn proofs_do_not_depend_on_threads_and_their_gap_only_closes() {
    let case = Case::new(120, Structure::groups(300, 10).unwrap(), 1.0, 1);
    let solve = |threads: usize| {
        let bounds = Mutex::new(Vec::new());
        let observer = |progress: &Progress| {
            bounds.lock().unwrap().extend(progress.lower_bound);
            ControlFlow::Continue(())
        };
        let solver = Solver::new()
            .method(Method::Exact)
            .control(Control::new().observer(&observer));
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        let solution = pool.install(|| solver.solve(&case.problem().l2(15.0)).unwrap());
        (solution, bounds.into_inner().unwrap())
    };
    let (solution, bounds) = solve(1);
    assert_eq!(solution.status, Status::Optimal);
    assert!(bounds.len() > 2 && bounds.is_sorted(), "{bounds:?}");
    assert_eq!(solve(3), (solution, bounds));
}

#[test]
fn thousands_of_unknowns_are_proved_dense_or_sparse() {
    let places = [7, 500, 1300, 2900];
    let (wide, local) = (gaussian(800, 3000, 1), blur(3000, 0.7));
    let stored = sparse(&local);
    for (a, matrix, l2, l0) in [
        (&wide, Matrix::from(&wide), 100.0, 40.0),
        (&local, Matrix::from(&stored), 0.3, 0.1),
    ] {
        let y = planted(a, &places, 0.02 * f64::sqrt(l0), 2).0;
        let found = Solver::new()
            .method(Method::Exact)
            .solve(&Problem::new(matrix, &y).l2(l2).l0(l0))
            .unwrap();
        assert_eq!(
            (found.status, found.support()),
            (Status::Optimal, places.to_vec())
        );
    }
}
