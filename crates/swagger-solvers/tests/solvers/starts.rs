//! Problems that only one of the starts or moves solves, against the true support or an exact method.

use std::f64::consts::TAU;

use swagger_solvers::faer::Mat;
use swagger_solvers::{Matrix, Problem, Structure};

use crate::fixture::*;

#[test]
fn a_long_chain_is_the_heaviest() {
    let len = 2500;
    let y = normals(len, 1);
    let keys: Vec<(f64, f64)> = (0..len).map(|j| j as f64).zip(normals(len, 2)).collect();
    let mut best: Vec<f64> = Vec::new();
    for j in 0..len {
        let before = (0..j).filter(|&i| keys[i].1 < keys[j].1).map(|i| best[i]);
        best.push(y[j] * y[j] + before.fold(0.0, f64::max));
    }
    let problem = Problem::new(Matrix::identity(len), &y).penalty(Structure::chain(&keys).unwrap());
    let kept: f64 = problem.solve().unwrap().x.iter().map(|t| t * t).sum();
    assert_close(&[kept], &[best.into_iter().fold(0.0, f64::max)], 1e-12);
}

#[test]
fn an_assignment_is_the_heaviest() {
    let side = 14;
    let y = normals(side * side, 3);
    // The best weight with which the first rows can take each set of columns.
    let mut best = vec![0.0f64; 1 << side];
    for set in 1..best.len() {
        let row = set.count_ones() as usize - 1;
        let taken = (0..side).filter(|col| set >> col & 1 == 1);
        best[set] = taken
            .map(|col| best[set ^ 1 << col] + y[row * side + col].powi(2))
            .fold(0.0, f64::max);
    }
    let line = |first: usize, step: usize| (0..side).map(|k| first + k * step).collect::<Vec<_>>();
    let lines: Vec<_> = (0..side)
        .flat_map(|k| [line(k * side, 1), line(k, side)])
        .collect();
    let once = Structure::overlapping_groups(y.len(), &lines).unwrap();
    let x = Problem::new(Matrix::identity(y.len()), &y)
        .penalty(once)
        .solve()
        .unwrap()
        .x;
    assert_close(
        &[x.iter().map(|t| t * t).sum()],
        &[best[best.len() - 1]],
        1e-12,
    );
}

#[test]
fn lines_on_a_fine_grid_reach_the_truth() {
    let wave = |i: usize, j: usize| {
        (TAU * ((i / 2) as f64 + 0.5) * j as f64 / 2560.0 + 0.25 * TAU * (i % 2) as f64).cos()
    };
    let a = Mat::from_fn(128, 2560, wave);
    let places: Vec<usize> = (0..24).map(|k| 40 + 101 * k + k * k * 7 % 60).collect();
    let (y, truth) = planted(&a, &places, 0.03, 4);
    let problem = Problem::new(&a, &y).penalty(Structure::band(2560, 20, 1.0).unwrap());
    assert!(problem.max_nonzeros(24).solve().unwrap().objective <= 1.01 * truth);
}

#[test]
fn many_groups_are_found_from_few_rows() {
    let case = Case::new(800, Structure::groups(3000, 10).unwrap(), 0.8, 5);
    let x = case.problem().solve().unwrap().x;
    let found = x
        .iter()
        .zip(&case.truth)
        .filter(|(found, truth)| *found * *truth > 0.0);
    assert!(found.count() >= 297);
}
