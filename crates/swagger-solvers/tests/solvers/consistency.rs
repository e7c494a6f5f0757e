//! What must not change the answer, or make it worse: storage, threads and effort.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use swagger_solvers::faer::Mat;
use swagger_solvers::{Control, Loss, Matrix, Problem, Progress, Solver, Structure};

use crate::fixture::*;

#[test]
fn storage_and_threads_keep_the_support_of_a_hard_problem() {
    for seed in 0..3 {
        let Case { a, y, s, .. } = Case::new(85, Structure::groups(600, 20).unwrap(), 1.0, seed);
        let (transposed, by_columns) = (a.transpose().to_owned(), sparse(&a));
        let (by_rows, hidden) = (by_columns.to_csr(), Hidden(&a));
        let support = |a: Matrix<f64>, threads: usize| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            pool.install(|| {
                Problem::new(a, &y)
                    .penalty(s.clone())
                    .solve()
                    .unwrap()
                    .support()
            })
        };
        let expected = support((&a).into(), 1);
        assert_eq!(support((&a).into(), 3), expected);
        assert_eq!(support(transposed.transpose().into(), 2), expected);
        assert_eq!(support((&by_columns).into(), 2), expected);
        assert_eq!(support((&by_rows).into(), 2), expected);
        assert_eq!(support(Matrix::from_operator(&hidden), 2), expected);
    }
}

/// Stops after a number of polls, which unlike a time is the same on every machine.
fn stopped_after(problem: &Problem<f64>, effort: f64, limit: usize) -> (f64, usize) {
    let polls = AtomicUsize::new(0);
    let observer = |_: &Progress| match polls.fetch_add(1, Relaxed) < limit {
        true => ControlFlow::Continue(()),
        false => ControlFlow::Break(()),
    };
    let solver = Solver::new()
        .effort(effort)
        .control(Control::new().observer(&observer));
    (solver.solve(problem).unwrap().objective, polls.into_inner())
}

#[test]
fn more_effort_is_never_worse_once_effort_zero_would_have_finished() {
    let places: Vec<usize> = (0..40).map(|k| 7 * k + k % 3).collect();
    let (designs, apart): ([Mat<f64>; 2], _) = (
        [blur(300, 3.0), gaussian(90, 300, 1)],
        Structure::band(300, 4, 1.0).unwrap(),
    );
    for a in &designs {
        let y = planted(a, &places, 0.05, 2).0;
        for loss in [Loss::Squares, Loss::Huber(0.1)] {
            let problem = Problem::new(a, &y)
                .penalty(apart.clone())
                .l0(0.01)
                .loss(loss);
            let (plain, polls) = stopped_after(&problem, 0.0, usize::MAX);
            for more in [2, 20, 200] {
                let (objective, _) = stopped_after(&problem, 10.0, polls + more);
                assert!(
                    objective <= plain * (1.0 + 1e-9),
                    "{loss:?}, {more}: {objective} > {plain}"
                );
            }
        }
    }
}
