//! Many solves on one set-up: streams, folds, and the notes that they share.

use swagger_solvers::{Criterion, Loss, Matrix, Problem, Solver, Structure, Topic, Weight};

use crate::fixture::{Case, normals};

#[test]
fn a_batch_gives_the_same_solutions_however_it_is_cut() {
    let case = Case::new(12, Structure::groups(24, 4).unwrap(), 0.1, 0);
    let problem = Problem::new(case.a.as_ref(), &case.y).penalty(case.s.clone());
    let data: Vec<Vec<f64>> = (0..9).map(|seed| normals(12, seed)).collect();
    let whole = Solver::new().solve_each(&problem, &data).unwrap();
    for len in [1, 4] {
        let streamed = Solver::new().batch(&problem, data.len(), |batch| {
            data.chunks(len)
                .map(|block| batch.solve(block))
                .collect::<Result<Vec<_>, _>>()
        });
        assert_eq!(streamed.unwrap().concat(), whole);
    }
}

#[test]
fn a_residual_is_taken_from_the_expected_value() {
    let (a, y) = (Matrix::from_columns(&[1.0, 1.0], 2, 1).unwrap(), [0.2, 0.8]);
    for loss in [
        Loss::Squares,
        Loss::Huber(1.0),
        Loss::Poisson,
        Loss::Logistic,
    ] {
        let residual = Solver::new().batch(&Problem::new(a, &y).loss(loss), 1, |batch| {
            let solutions = batch.solve(&[y])?;
            Ok(batch.residual(&y, &solutions[0]))
        });
        assert!((residual.unwrap() - 0.3).abs() < 1e-6, "{loss:?}");
    }
}

#[test]
fn given_folds_score_as_a_fit_on_their_samples_does() {
    let (a, y) = (
        Matrix::from_columns(&[1.0; 4], 4, 1).unwrap(),
        [1.0, 2.0, 4.0, 8.0],
    );
    let validate = |train: Vec<usize>, test: Vec<usize>| {
        Solver::new().cross_validate(&Problem::new(a, &y), Weight::L1, &[0.0], &[(train, test)])
    };
    // The mean of 1, 1 and 4 misses 8 by 6.
    assert!((validate(vec![0, 0, 2], vec![3]).unwrap().scores[0] - 18.0).abs() < 1e-9);
    for (train, test) in [(vec![], vec![1]), (vec![0], vec![]), (vec![0], vec![4])] {
        assert!(validate(train, test).is_err());
    }
}

#[test]
fn a_chosen_solution_says_what_its_path_does() {
    let problem = Problem::new(Matrix::identity(2), &[1.0, 0.0]).max_nonzeros(2);
    let path = Solver::new()
        .select(&problem, Weight::L1, &[0.1, 2.0], Criterion::Nonzeros(2))
        .unwrap();
    let topics: Vec<Topic> = path.notes.iter().map(|note| note.topic()).collect();
    assert_eq!(
        topics,
        [Topic::IdleOption, Topic::MissedTarget, Topic::Choice]
    );
    assert_eq!(path.solutions[path.chosen.unwrap()].notes, path.notes);
}
