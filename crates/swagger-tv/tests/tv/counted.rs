//! A given number of changes, and lines along an axis.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use swagger_tv::{Denoiser, Loss, Shape, Status, Topic};

use crate::shapes::{changes, noisy, segment_loss};

/// The least loss over all placements of `count` changes.
fn enumerated(y: &[f64], count: usize, min_length: usize, loss: &dyn Fn(&[f64]) -> f64) -> f64 {
    if count == 0 {
        return loss(y);
    }
    let total = |at: usize| loss(&y[..at]) + enumerated(&y[at..], count - 1, min_length, loss);
    (min_length..=y.len().saturating_sub(min_length))
        .map(total)
        .fold(f64::INFINITY, f64::min)
}

#[test]
fn a_number_of_changes_matches_enumeration() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for case in 0..240 {
        let (shape, loss) = [
            (Shape::Level, Loss::Squares),
            (Shape::Line, Loss::Squares),
            (Shape::Level, Loss::Poisson),
        ][case % 3];
        let len = rng.random_range(12..24);
        let min_length = rng.random_range(1..4);
        let count = rng.random_range(0..4);
        let y: Vec<f64> = noisy(len, 1.0, case as u64, |i| (i / 5 % 2 * 4) as f64)
            .iter()
            .map(|y| y.abs())
            .collect();
        let fit = Denoiser::new()
            .shape(shape)
            .loss(loss)
            .min_length(min_length)
            .changes(count)
            .denoise(&y)
            .unwrap();
        let best = enumerated(&y, count, min_length, &|part| {
            segment_loss(part, &vec![1.0; part.len()], shape, loss)
        });
        assert!(
            (fit.objective - best).abs() < 1e-8,
            "case {case}: {} for {best}",
            fit.objective
        );
        assert_eq!((changes(&fit).len(), fit.status), (count, Status::Optimal));
    }
}

/// No cost gives one change of a pulse, and the longer signal is beyond the quadratic programme.
#[test]
fn a_number_that_no_cost_gives_is_met_at_any_length() {
    for (third, status) in [(500, Status::Optimal), (20_000, Status::Converged)] {
        let y = noisy(3 * third, 0.01, 0, |i| [0.0, 5.0, 0.5][i / third]);
        let fit = Denoiser::new().changes(1).denoise(&y).unwrap();
        assert_eq!((changes(&fit), fit.status), (vec![third], status));
    }
}

#[test]
fn changes_that_cannot_be_had_are_an_error_or_a_warning() {
    let y = [1.0, 1.0, 1.0, 4.0, 4.0, 4.0];
    let fit = Denoiser::new().changes(3).denoise(&y).unwrap();
    assert!(fit.x == y && fit.notes[0].topic() == Topic::MissedTarget);
    let message = |denoiser: Denoiser| denoiser.denoise(&y).unwrap_err().to_string();
    assert!(message(Denoiser::new().changes(2).min_length(3)).contains("at most 1"));
    assert!(message(Denoiser::new().changes(1).jump_cost(1.0)).contains("number of changes"));
    assert!(message(Denoiser::new().times(&[0.0, 1.0, 3.0, 2.0, 4.0, 5.0])).contains("times[3]"));
    assert!(message(Denoiser::new().times(&[0.0, 1.0])).contains("number of times"));
}

#[test]
fn lines_are_straight_along_uneven_times() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut times: Vec<f64> = (0..200)
        .map(|_| (100.0 * rng.random::<f64>().powi(2)).round())
        .collect();
    times.sort_by(f64::total_cmp);
    let corner = times.partition_point(|&time| time < 40.0);
    let y = noisy(200, 0.05, 0, |i| {
        if i < corner {
            0.5 * times[i]
        } else {
            70.0 - times[i]
        }
    });
    // An offset such as that of seconds since 1970, and an axis that falls.
    for (offset, unit) in [(0.0, 1.0), (1.7e9, 60.0), (0.0, -1.0)] {
        let axis: Vec<f64> = times.iter().map(|time| offset + unit * time).collect();
        let fit = Denoiser::new()
            .shape(Shape::Auto)
            .times(&axis)
            .denoise(&y)
            .unwrap();
        assert_eq!(changes(&fit), [corner]);
        for (segment, rate) in fit.segments().iter().zip([0.5, -1.0]) {
            assert!((segment.rate * unit - rate).abs() < 0.01, "{segment:?}");
        }
    }
}
