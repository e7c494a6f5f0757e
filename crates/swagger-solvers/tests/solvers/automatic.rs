//! Costs and grids that come from the data, against planted supports.

use swagger_solvers::faer::Mat;
use swagger_solvers::*;

use crate::fixture::*;

const PLACES: [usize; 4] = [3, 41, 77, 150];

fn is_doubted(solution: &Solution<f64>) -> bool {
    solution
        .notes
        .iter()
        .any(|note| note.is_warning() && note.topic() == Topic::Unsettled)
}

#[test]
fn the_cost_follows_the_units_the_weights_and_the_offset() {
    let a = gaussian(100, 200, 1);
    let y = planted(&a, &PLACES, 0.5, 2).0;
    let plain = Problem::new(&a, &y).automatic_l0().solve().unwrap();
    assert_eq!(plain.support(), PLACES);
    assert!(!is_doubted(&plain));
    let expected = 2.0 * 200f64.ln() * 0.25;
    assert!((0.6..1.6).contains(&(plain.l0 / expected)), "{}", plain.l0);
    let (moved, weights): (Vec<f64>, _) =
        (y.iter().map(|y| 1e-7 * (y + 50.0)).collect(), [1e3; 100]);
    let other = Problem::new(&a, &moved)
        .sample_weights(&weights)
        .intercept(true)
        .automatic_l0()
        .solve()
        .unwrap();
    assert_eq!(other.support(), PLACES);
    assert!((0.7..1.4).contains(&(1e11 * other.l0 / plain.l0)));
}

#[test]
fn noise_alone_is_said_to_be_so_and_clean_data_are_fitted() {
    let a = gaussian(60, 200, 1);
    for seed in 0..5 {
        let found = Problem::new(&a, &normals(60, 10 + seed))
            .automatic_l0()
            .solve()
            .unwrap();
        assert!(found.support().is_empty() && is_doubted(&found), "{seed}");
    }
    let clean = planted(&a, &PLACES, 0.0, 0).0;
    assert_eq!(
        Problem::new(&a, &clean)
            .automatic_l0()
            .solve()
            .unwrap()
            .support(),
        PLACES
    );
    assert_eq!(
        Problem::new(&a, &[0.0; 60])
            .automatic_l0()
            .solve()
            .unwrap()
            .objective,
        0.0
    );
}

#[test]
fn other_losses_find_their_support() {
    let a = gaussian(600, 160, 1);
    let (eta, noise) = (planted(&a, &PLACES, 0.0, 0).0, normals(600, 5));
    for loss in [Loss::Logistic, Loss::Poisson, Loss::Huber(1.0)] {
        let observe = |(eta, e): (&f64, &f64)| match loss {
            Loss::Logistic => f64::from(eta + 1.7 * e > 0.0),
            Loss::Poisson => ((0.4 * eta + 2.0).exp() + (0.2 * eta + 1.0).exp() * e)
                .round()
                .max(0.0),
            _ => eta + e.powi(3),
        };
        let y: Vec<f64> = eta.iter().zip(&noise).map(observe).collect();
        assert_eq!(
            Problem::new(&a, &y)
                .loss(loss)
                .intercept(true)
                .automatic_l0()
                .solve()
                .unwrap()
                .support(),
            PLACES,
            "{loss:?}"
        );
    }
}

#[test]
fn steps_are_found_through_their_differences() {
    let level = |(i, e): (usize, f64)| [0.0, 3.0, 1.0][i / 100] + 0.2 * e;
    let y: Vec<f64> = normals(300, 1).into_iter().enumerate().map(level).collect();
    let b = sparse(&differences(300));
    let term = Term::new(Structure::unconstrained(299).unwrap()).transform(&b);
    let x = Problem::new(Matrix::identity(300), &y)
        .penalty(term)
        .automatic_l0()
        .solve()
        .unwrap()
        .x;
    assert_eq!(
        (1..300).filter(|&i| x[i] != x[i - 1]).collect::<Vec<_>>(),
        [100, 200]
    );
}

#[test]
fn slots_that_fill_with_noise_get_a_note() {
    let a = gaussian(100, 200, 1);
    let groups = Structure::groups(200, 10).unwrap();
    let full: Vec<usize> = (0..200).step_by(10).collect();
    for (places, is_noted) in [(&PLACES[..], true), (&full[..], false)] {
        let y = planted(&a, places, 0.1, 2).0;
        let notes = Problem::new(&a, &y)
            .penalty(groups.clone())
            .solve()
            .unwrap()
            .notes;
        assert_eq!(
            notes
                .iter()
                .any(|note| note.with_flags().contains("--l0 auto")),
            is_noted
        );
    }
}

#[test]
fn a_grid_reaches_the_columns_beside_a_dominant_one() {
    let mut a: Mat<f64> = gaussian(200, 10, 1);
    let mut y = planted(&a, &[1, 2], 0.1, 2).0;
    y.iter_mut()
        .enumerate()
        .for_each(|(i, y)| *y += 1e5 * a[(i, 0)]);
    a.col_mut(5).fill(0.0);
    for weight in [Weight::L0, Weight::L1] {
        let problem = Problem::new(&a, &y);
        let values = problem.weight_grid(weight, 30).unwrap();
        let select = |values: &[f64]| {
            Solver::new()
                .select(&problem, weight, values, Criterion::CrossValidation(5))
                .unwrap()
        };
        let path = select(&values);
        assert_close(
            &path.solutions[path.chosen.unwrap()].x[1..3],
            &[1.0, 1.0],
            0.05,
        );
        let short = select(&[values[0], values[29] * 1e3]);
        assert!(
            short
                .notes
                .iter()
                .any(|note| note.is_warning() && note.topic() == Topic::Choice)
        );
    }
}

#[test]
fn crowded_spikes_are_not_taken_for_chance() {
    let pulse: Vec<f64> = (-20..=20)
        .map(|t| (-f64::from(t * t) / 50.0).exp())
        .collect();
    let a = Convolution::new(&pulse, 800).unwrap();
    let mut spikes = vec![0.0; 800];
    let mut at = 25;
    for draw in normals(50, 3) {
        spikes[at] = 1.0 + 0.4 * (7.0 * draw).sin();
        at += 10 + (3.0 * draw.abs()) as usize;
    }
    let mut y = vec![0.0; 800];
    a.apply(&spikes, &mut y);
    y.iter_mut()
        .zip(normals(800, 4))
        .for_each(|(y, noise)| *y += 0.02 * noise);
    let problem = Problem::new(&a, &y).penalty(Structure::band(800, 9, 1.0).unwrap());
    let found = problem.nonneg(true).automatic_l0().solve().unwrap();
    assert!(
        found.support().len().abs_diff(50) <= 1,
        "{}",
        found.support().len()
    );
}
