use swagger_solvers::faer::Mat;
use swagger_solvers::*;

use crate::fixture::*;

fn all_solvers() -> impl Iterator<Item = Solver<'static>> {
    GENERAL
        .into_iter()
        .chain([Method::Exact])
        .map(|method| Solver::new().method(method))
}

#[test]
fn the_scale_of_the_data_does_not_matter() {
    let case = Case::small(20, 0.0, 0);
    for (on_a, on_y) in [(1.0, 1e-9), (1.0, 1e9), (1e-9, 1.0), (1e9, 1e-9)] {
        let (a, y) = (
            faer::Scale(on_a) * &case.a,
            case.y.iter().map(|y| y * on_y).collect::<Vec<_>>(),
        );
        for solver in all_solvers() {
            let x = solver
                .solve(&Problem::new(&a, &y).penalty(case.s.clone()))
                .unwrap()
                .x;
            assert_close(
                &x.iter().map(|x| x * on_a / on_y).collect::<Vec<_>>(),
                &case.truth,
                1e-6,
            );
        }
    }
}

#[test]
fn columns_may_have_different_units_and_large_offsets() {
    let (case, unit) = (Case::small(10, 0.0, 0), |j: usize| {
        10f64.powi(3 * (j as i32 % 5) - 6)
    });
    let a = Mat::from_fn(10, 12, |i, j| (case.a[(i, j)] + 1e6) * unit(j));
    for method in [Method::Auto, Method::Exact] {
        let x = Solver::new()
            .method(method)
            .solve(
                &Problem::new(&a, &case.y)
                    .penalty(case.s.clone())
                    .intercept(true),
            )
            .unwrap()
            .x;
        assert_close(
            &(0..12).map(|j| x[j] * unit(j)).collect::<Vec<_>>(),
            &case.truth,
            1e-7,
        );
    }
}

#[test]
fn zero_constant_and_duplicate_columns_do_no_harm() {
    let base = Case::small(20, 0.0, 0).a;
    let a = Mat::from_fn(20, 6, |i, j| {
        [
            0.0,
            0.3,
            base[(i, 0)],
            base[(i, 0)],
            base[(i, 0)],
            base[(i, 1)],
        ][j]
    });
    let y: Vec<f64> = (0..20)
        .map(|i| 2.0 * base[(i, 0)] - base[(i, 1)] + 7.0)
        .collect();
    let thin = sparse(&a);
    for (solver, a) in
        all_solvers().flat_map(|solver| [(solver, Matrix::from(&a)), (solver, (&thin).into())])
    {
        let s = Structure::labels(&[0, 1, 2, 2, 3, 4]).unwrap();
        let solution = solver
            .solve(&Problem::new(a, &y).penalty(s).intercept(true))
            .unwrap();
        let x = &solution.x;
        let offset = solution.intercept + 0.3 * x[1];
        assert_close(
            &[x[0], x[2] * x[3], x[2] + x[3] + x[4], x[5], offset],
            &[0.0, 0.0, 2.0, -1.0, 7.0],
            1e-6,
        );
    }
}

#[test]
fn zeros_in_every_role() {
    let mut case = Case::small(20, 0.0, 0);
    case.y = product(&case.a, &[1.0; 12]);
    for solver in all_solvers() {
        assert_eq!(
            solver
                .solve(&Problem::new(&case.a, &[0.0; 20]).penalty(case.s.clone()))
                .unwrap()
                .x,
            [0.0; 12]
        );
        assert_eq!(
            solver
                .solve(&Problem::new(&Mat::zeros(20, 12), &case.y).penalty(case.s.clone()))
                .unwrap()
                .x,
            [0.0; 12]
        );
        assert_close(
            &solver
                .solve(
                    &case
                        .problem()
                        .penalty(Structure::unconstrained(12).unwrap()),
                )
                .unwrap()
                .x,
            &[1.0; 12],
            1e-6,
        );
        assert_close(
            &solver
                .solve(&case.problem().lambda(0.0).l1(0.0).l0(0.0))
                .unwrap()
                .x,
            &[1.0; 12],
            1e-6,
        );
    }
    assert_eq!(case.problem().max_nonzeros(0).solve().unwrap().x, [0.0; 12]);
}

#[test]
fn tiny_sizes_and_a_band_wider_than_the_signal() {
    for (y, expected) in [
        (&[][..], &[][..]),
        (&[3.0], &[3.0]),
        (&[1.0, -2.0], &[0.0, -2.0]),
    ] {
        for solver in all_solvers() {
            let problem = Problem::new(Matrix::identity(y.len()), y)
                .penalty(Structure::band(y.len(), 9, 1.0).unwrap());
            assert_close(&solver.solve(&problem).unwrap().x, expected, 1e-7);
        }
    }
    for solver in all_solvers() {
        let s = Structure::one_sparse(3).unwrap();
        assert_eq!(
            solver
                .solve(
                    &Problem::new(&Mat::<f64>::zeros(0, 3), &[])
                        .penalty(s)
                        .intercept(true)
                )
                .unwrap()
                .x,
            [0.0; 3]
        );
        assert_eq!(
            solver
                .solve(&Problem::new(&Mat::zeros(2, 0), &[1.0, 3.0]).intercept(true))
                .unwrap()
                .intercept,
            2.0
        );
    }
}

#[test]
fn a_tolerance_beyond_the_precision_ends_as_stalled() {
    let case = Case::small(20, 0.5, 0);
    let (a, y) = (
        Mat::from_fn(20, 12, |i, j| case.a[(i, j)] as f32),
        case.y.iter().map(|&y| y as f32).collect::<Vec<_>>(),
    );
    for method in GENERAL {
        let narrow = Solver::new()
            .method(method)
            .tolerance(1e-12)
            .solve(&Problem::new(&a, &y).l1(0.1))
            .unwrap();
        let wide = Solver::new()
            .method(method)
            .tolerance(0.0)
            .solve(&Problem::new(&case.a, &case.y).l1(0.1))
            .unwrap();
        assert_eq!(
            [narrow.status, wide.status],
            [Status::Stalled; 2],
            "{method:?}"
        );
        assert_close(
            &narrow.x.iter().map(|&v| f64::from(v)).collect::<Vec<_>>(),
            &wide.x,
            1e-4,
        );
    }
}

#[test]
fn bad_input_is_named_by_place_and_value() {
    let case = Case::small(4, 0.0, 0);
    let mut broken = case.a.clone();
    broken[(2, 7)] = f64::NAN;
    let term = || Term::new(case.s.clone());
    for (problem, expected) in [
        (Problem::new(&broken, &case.y), "A[2, 7] is NaN"),
        (
            Problem::new(&broken, &[0.0; 4]).sample_weights(&[1.0, 1.0, 0.0, 1.0]),
            "A[2, 7] is NaN",
        ),
        (
            Problem::new(&case.a, &[0.0, f64::INFINITY, 0.0, 0.0]),
            "y[1] is inf",
        ),
        (Problem::new(&case.a, &[1e200; 4]), "1e200"),
        (Problem::new(&case.a, &[0.0; 3]), "is 3, but must be 4"),
        (
            case.problem().sample_weights(&[1.0, -2.0, 1.0, 1.0]),
            "weights[1] is -2",
        ),
        (
            case.problem().sample_weights(&[0.0; 4]),
            "sum of the sample weights is 0",
        ),
        (case.problem().lambda(-1.0), "lambda is -1"),
        (case.problem().l1(f64::NAN), "l1 is NaN"),
        (
            case.problem().start(&[0.0; 2]),
            "start is 2, but must be 12",
        ),
        (
            case.problem().penalty(Structure::one_sparse(5).unwrap()),
            "is 5, but must be 12",
        ),
        (
            case.problem().penalty(term().phi(Phi::Power(0.0))),
            "kappa is 0",
        ),
        (case.problem().penalty(term().eta(0.5)), "give a lambda"),
    ] {
        for solver in all_solvers() {
            let message = solver.solve(&problem).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
    let unbounded = case.problem().penalty(term().shift(50.0)).lambda(10.0);
    assert!(matches!(unbounded.solve(), Err(Error::Overflow { .. })));
}

#[test]
fn any_mix_of_options_gives_a_feasible_result_or_a_typed_refusal() {
    use rand::{RngExt, SeedableRng};
    for seed in 0..300 {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let mut pick = |count: usize| rng.random_range(0..count);
        let case = Case::small([1, 3, 8, 25][pick(4)], 0.5, seed);
        let loss = [
            Loss::Squares,
            Loss::Squares,
            Loss::Logistic,
            Loss::Poisson,
            Loss::Huber(0.3),
        ][pick(5)];
        let observe = |y: &f64| {
            if loss == Loss::Logistic {
                f64::from(*y > 0.0)
            } else {
                y.round().max(0.0)
            }
        };
        let y: Vec<f64> = case.y.iter().map(observe).collect();
        let term = Term::new(case.s.clone()).phi(
            [
                Phi::Abs,
                Phi::Abs,
                Phi::Negative,
                Phi::Power(0.6),
                Phi::Power(2.0),
            ][pick(5)],
        );
        let (nonneg, cap, lambda) = (
            pick(2) == 0,
            [2, 12, 12][pick(3)],
            [None, None, Some(0.3), Some(1e9)][pick(4)],
        );
        let problem = Problem::new(&case.a, &y)
            .loss(loss)
            .intercept(pick(2) == 0)
            .penalty(term)
            .nonneg(nonneg);
        let problem = problem
            .l1([0.0, 0.3][pick(2)])
            .l0([0.0, 0.0, 0.2][pick(3)])
            .max_nonzeros(cap);
        let problem = lambda.into_iter().fold(problem, Problem::lambda);
        let method = [
            Method::Auto,
            Method::Auto,
            Method::Auto,
            Method::Exact,
            Method::Accelerated,
            Method::Admm,
        ][pick(6)];
        match Solver::new()
            .method(method)
            .max_iterations(300)
            .effort(0.1)
            .solve(&problem)
        {
            Err(error) => assert!(
                matches!(error, Error::Unsupported { .. }),
                "seed {seed}: {error}"
            ),
            Ok(solution) => {
                assert!(solution.penalty == 0.0 || lambda.is_some(), "seed {seed}");
                assert!(
                    solution.support().len() <= cap
                        && solution.x.iter().all(|&x| x >= 0.0 || !nonneg),
                    "seed {seed}"
                );
            }
        }
    }
}

#[test]
fn fill_values_in_rows_of_no_weight_change_nothing() {
    for cols in [255, 256, 2000] {
        let case = Case::new(40, Structure::one_sparse(cols).unwrap(), 0.1, 0);
        let kept = Problem::new(case.a.subrows(1, 39), &case.y[1..]);
        let expected = kept.l1(2.0).solve().unwrap().x;
        let weights: Vec<f64> = (0..40).map(|i| f64::from(i > 0)).collect();
        for filled in [0..cols, cols / 2..cols / 2 + 1] {
            let mut a = case.a.clone();
            filled.for_each(|j| a[(0, j)] = 9.97e36);
            let (thin, hidden) = (sparse(&a), Hidden(&a));
            for a in [(&a).into(), (&thin).into(), Matrix::from_operator(&hidden)] {
                let problem = Problem::new(a, &case.y).sample_weights(&weights);
                let found = problem.l1(2.0).solve().unwrap();
                assert_close(&found.x, &expected, 1e-6);
                assert!(found.is_global);
            }
        }
    }
}
