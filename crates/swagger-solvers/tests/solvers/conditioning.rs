//! Convex problems on which small steps prove nothing.

use swagger_solvers::faer::Mat;
use swagger_solvers::faer::linalg::solvers::SolveLstsq;
use swagger_solvers::*;

use crate::fixture::*;

/// The least loss, by faer's QR on columns of unit length.
fn least_squares(a: &Mat<f64>, y: &[f64]) -> f64 {
    let unit = Mat::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)] / a.col(j).norm_l2());
    let x = unit.qr().solve_lstsq(Mat::from_fn(y.len(), 1, |i, _| y[i]));
    let x: Vec<f64> = x.col(0).iter().copied().collect();
    product(&unit, &x)
        .iter()
        .zip(y)
        .map(|(p, y)| 0.5 * (p - y).powi(2))
        .sum()
}

fn hard_cases() -> Vec<(&'static str, Mat<f64>, Vec<f64>)> {
    let noise = normals(600, 1);
    let t = |i: usize| i as f64 / 99.0;
    let wiggle: Vec<f64> = (0..100)
        .map(|i| (12.0 * t(i)).sin() + f64::from(i > 50))
        .collect();
    let design = |first: &dyn Fn(usize) -> f64| {
        Mat::from_fn(100, 4, |i, j| {
            [first(i), 1.0, noise[100 + i], noise[200 + i]][j]
        })
    };
    let y: Vec<f64> = (0..100)
        .map(|i| t(i) + noise[100 + i] - noise[200 + i] + 0.1 * noise[i])
        .collect();
    vec![
        (
            "polynomial",
            Mat::from_fn(100, 13, |i, j| t(i).powi(j as i32)),
            wiggle,
        ),
        (
            "timestamps",
            design(&|i| 1.6e12 + 1e3 * i as f64),
            y.clone(),
        ),
        (
            "one huge column",
            design(&|i| 1e10 * noise[300 + i]),
            y.clone(),
        ),
        ("offset", design(&t), y.iter().map(|y| y + 1e9).collect()),
    ]
}

#[test]
fn the_default_reaches_the_optimum_and_no_method_claims_it_falsely() {
    for (name, a, y) in hard_cases() {
        let best = least_squares(&a, &y);
        let thin = sparse(&a);
        let hidden = Hidden(&a);
        for a in [(&a).into(), (&thin).into(), Matrix::from_operator(&hidden)] {
            for method in GENERAL {
                let found = Solver::new()
                    .method(method)
                    .max_iterations(3000)
                    .solve(&Problem::new(a, &y))
                    .unwrap();
                let is_right = found.objective <= 1.0001 * best;
                assert!(
                    is_right || !found.status.is_solved(),
                    "{name}, {method:?}: {} against {best}",
                    found.objective
                );
                assert!(
                    method != Method::Auto || (is_right && found.is_global),
                    "{name}: {found:?}"
                );
            }
        }
    }
}

#[test]
fn signs_and_weights_are_right_on_a_polynomial_basis() {
    let (_, a, y) = hard_cases().swap_remove(0);
    let a = Mat::from_fn(100, 13, |i, j| a[(i, j)] * [1.0, -1.0][j % 2]);
    for (l1, nonneg) in [(0.0, true), (1e-7, false), (1e-4, true)] {
        let problem = Problem::new(&a, &y).l1(l1).nonneg(nonneg);
        let found = problem.solve().unwrap();
        let proved = Solver::new().method(Method::Exact).solve(&problem).unwrap();
        assert_eq!(
            (found.status, proved.status),
            (Status::Converged, Status::Optimal)
        );
        assert!(found.objective <= (1.0 + 1e-6) * proved.objective, "{l1}");
    }
}

#[test]
fn enormous_outliers_count_like_large_ones_under_hubers_loss() {
    let case = Case::small(40, 0.2, 0);
    let with_outliers = |size: f64| {
        let mut y = case.y.clone();
        (y[3], y[17]) = (size, -size);
        y
    };
    let solve = |y: &[f64], method| {
        let problem = Problem::new(&case.a, y)
            .loss(Loss::Huber(0.3))
            .intercept(true)
            .l1(0.1);
        Solver::new().method(method).solve(&problem).unwrap()
    };
    let expected = solve(&with_outliers(100.0), Method::Auto).x;
    for method in GENERAL {
        let found = solve(&with_outliers(1e18), method);
        assert!(found.status.is_solved() || method != Method::Auto);
        if found.status.is_solved() {
            assert_close(&found.x, &expected, 1e-3);
        }
    }
}

#[test]
fn an_overwhelming_lambda_is_the_constraint() {
    let case = Case::small(20, 0.5, 0);
    for method in GENERAL {
        let solver = Solver::new().method(method);
        let constrained = solver.solve(&case.problem()).unwrap();
        for lambda in [1e30, 1e308] {
            assert_eq!(
                solver.solve(&case.problem().lambda(lambda)).unwrap().x,
                constrained.x
            );
        }
        let elitist = case
            .problem()
            .penalty(Term::new(case.s.clone()).eta(0.0))
            .lambda(1e308);
        let null_loss: f64 = case.y.iter().map(|y| 0.5 * y * y).sum();
        assert!(
            solver
                .max_iterations(300)
                .solve(&elitist)
                .unwrap()
                .objective
                <= (1.0 + 1e-9) * null_loss
        );
    }
}

#[test]
fn an_offset_does_not_change_total_variation() {
    let y: Vec<f64> = normals(60, 0)
        .iter()
        .enumerate()
        .map(|(i, e)| (i / 20) as f64 + 0.3 * e)
        .collect();
    let b = differences(60);
    let solve = |offset: f64| -> Vec<f64> {
        let y: Vec<f64> = y.iter().map(|y| y + offset).collect();
        let term = Term::new(Structure::unconstrained(59).unwrap()).transform(&b);
        let found = Problem::new(Matrix::identity(60), &y)
            .penalty(term)
            .l1(1.0)
            .solve()
            .unwrap();
        assert!(found.is_global);
        found.x.iter().map(|x| x - offset).collect()
    };
    let x = solve(0.0);
    // The running sum of the residual is a subgradient of the l1 term.
    let mut sum = 0.0;
    for i in 0..59 {
        sum += x[i] - y[i];
        assert!(if x[i + 1] == x[i] {
            sum.abs() <= 1.0 + 1e-7
        } else {
            (sum - (x[i + 1] - x[i]).signum()).abs() < 1e-7
        });
    }
    assert_close(&solve(1e9), &x, 1e-5);
}

#[test]
fn separable_labels_are_reported() {
    let case = Case::small(40, 0.0, 0);
    let noise = normals(40, 5);
    // The first column is nonzero on five samples, all of one label.
    let partly = Mat::from_fn(40, 2, |i, j| {
        if j == 0 {
            f64::from(i < 5)
        } else {
            case.a[(i, 0)]
        }
    });
    let by_chance: Vec<f64> = (0..40)
        .map(|i| f64::from(i < 5 || noise[i] > 0.0))
        .collect();
    let by_rule: Vec<f64> = (0..40).map(|i| f64::from(case.a[(i, 0)] > 0.1)).collect();
    let is_separable = |a: faer::MatRef<f64>, y: &[f64], l1: f64| {
        Problem::new(a, y)
            .loss(Loss::Logistic)
            .intercept(true)
            .l1(l1)
            .solve()
            .unwrap()
            .is_separable
    };
    assert!(is_separable(case.a.as_ref(), &by_rule, 0.0));
    assert!(is_separable(partly.as_ref(), &by_chance, 0.0));
    assert!(!is_separable(case.a.as_ref(), &by_rule, 0.1));
    assert!(!is_separable(case.a.subcols(0, 2), &by_chance, 0.0));
}

#[test]
fn huge_counts_are_fitted_with_more_columns_than_rows() {
    let a = Case::new(50, Structure::unconstrained(200).unwrap(), 0.0, 2).a;
    let mut truth = vec![0.0; 200];
    truth[..3].copy_from_slice(&[5.0, 3.0, -2.0]);
    let y: Vec<f64> = product(&a, &truth)
        .iter()
        .map(|eta| eta.exp().round())
        .collect();
    let problem = Problem::new(&a, &y).loss(Loss::Poisson);
    assert_eq!(
        problem.clone().l0(10.0).solve().unwrap().support(),
        [0, 1, 2]
    );
    let lasso = problem.l1(30.0).solve().unwrap();
    let mean: Vec<f64> = product(&a, &lasso.x)
        .iter()
        .zip(&y)
        .map(|(eta, y)| y - eta.exp())
        .collect();
    for (slope, &t) in product(&a.transpose().to_owned(), &mean)
        .into_iter()
        .zip(&lasso.x)
    {
        assert!(if t == 0.0 {
            slope.abs() < 30.01
        } else {
            (slope - 30.0 * t.signum()).abs() < 0.01
        });
    }
}
