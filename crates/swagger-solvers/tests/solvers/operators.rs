//! An operator that is known only by its products, against the same matrix written out.

use swagger_solvers::{Loss, Matrix, Operator, Problem, Structure, Term};

use crate::fixture::*;

#[test]
fn a_large_operator_finds_the_true_support() {
    let a = Hadamard::new(4096, 16384);
    let (truth, y) = a.sample(64, 0.003);
    let expected: Vec<usize> = (0..truth.len()).filter(|&j| truth[j] != 0.0).collect();
    let problem = Problem::new(Matrix::from_operator(&a), &y);
    let groups = Structure::groups(a.cols(), 64).unwrap();
    for problem in [
        problem.clone().l0(2e-4),
        problem.clone().max_nonzeros(256).intercept(true),
        problem.clone().penalty(groups.clone()),
        problem.clone().penalty(groups).loss(Loss::Huber(0.01)),
    ] {
        let solution = problem.solve().unwrap();
        assert!(solution.plan.to_string().contains("products"));
        assert_eq!(solution.support(), expected, "{problem:?}");
    }
}

#[test]
fn a_lasso_by_products_meets_its_optimality_conditions() {
    let a = Hadamard::new(4096, 16384);
    let y = a.sample(32, 0.01).1;
    let x = Problem::new(Matrix::from_operator(&a), &y)
        .l1(0.004)
        .solve()
        .unwrap()
        .x;
    let (mut residual, mut pulls) = (vec![0.0; y.len()], vec![0.0; x.len()]);
    a.apply(&x, &mut residual);
    residual.iter_mut().zip(&y).for_each(|(r, y)| *r = y - *r);
    a.adjoint(&residual, &mut pulls);
    for (t, pull) in x.iter().zip(pulls) {
        let missed = if *t == 0.0 {
            pull.abs() - 0.004
        } else {
            (pull - 0.004 * t.signum()).abs()
        };
        assert!(missed < 1e-7, "{missed}");
    }
}

#[test]
fn an_orthonormal_transform_with_l0_is_a_hard_threshold() {
    let (b, y) = (Hadamard::new(8192, 8192), normals(8192, 1));
    let mut z = vec![0.0; y.len()];
    b.apply(&y, &mut z);
    let least: f64 = z.iter().map(|z| (0.5 * z * z).min(0.9)).sum();
    let term =
        Term::new(Structure::unconstrained(8192).unwrap()).transform(Matrix::from_operator(&b));
    let solution = Problem::new(Matrix::identity(8192), &y)
        .penalty(term)
        .l0(0.9)
        .solve()
        .unwrap();
    assert_close(&[solution.objective], &[least], 1e-9);
}
