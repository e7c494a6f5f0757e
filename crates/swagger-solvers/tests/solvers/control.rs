use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::Duration;

use swagger_solvers::*;

use crate::fixture::*;

#[test]
fn a_stopped_solve_is_feasible_and_says_why() {
    let case = Case::new(25, Structure::band(60, 4, 1.0).unwrap(), 0.2, 0);
    let cancel = |_: &Progress| ControlFlow::Break(());
    for method in GENERAL.into_iter().chain([Method::Exact]) {
        for (control, status) in [
            (Control::new().observer(&cancel), Status::Cancelled),
            (Control::new().time_limit(Duration::ZERO), Status::TimeLimit),
        ] {
            let solution = Solver::new()
                .method(method)
                .control(control)
                .solve(&case.problem())
                .unwrap();
            assert_eq!(
                (solution.status, solution.penalty),
                (status, 0.0),
                "{method:?}"
            );
        }
        let limited = Solver::new()
            .method(method)
            .max_iterations(1)
            .solve(&Problem::new(&case.a, &case.y).l1(0.01))
            .unwrap();
        assert!(
            limited.status == Status::IterationLimit || method == Method::Exact,
            "{method:?}"
        );
    }
}

#[test]
fn the_observer_sees_a_falling_objective() {
    let case = Case::small(10, 0.5, 0);
    for method in [Method::Proximal, Method::Accelerated] {
        let history = Mutex::new(Vec::new());
        let record = |progress: &Progress| {
            history.lock().unwrap().extend(progress.objective);
            ControlFlow::Continue(())
        };
        let solution = Solver::new()
            .method(method)
            .control(Control::new().observer(&record))
            .solve(&case.problem().lambda(1.0))
            .unwrap();
        let history = history.into_inner().unwrap();
        assert!(
            history.len() == solution.iterations
                && history.windows(2).all(|pair| pair[1] <= pair[0] + 1e-12)
        );
    }
}

#[test]
fn the_number_of_threads_does_not_change_the_answer() {
    for case in [
        Case::new(20, Structure::groups(60, 6).unwrap(), 0.5, 0),
        Case::new(400, Structure::groups(1600, 40).unwrap(), 3.0, 0),
    ] {
        let outside_any_pool = case.problem().solve().unwrap();
        for threads in [1, 3] {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            assert_eq!(
                pool.install(|| case.problem().solve().unwrap()),
                outside_any_pool
            );
        }
    }
}
