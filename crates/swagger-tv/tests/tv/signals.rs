use std::time::Duration;

use swagger_tv::operators::{Blur, Border, Compose, Downsample, Kernel};
use swagger_tv::*;

use crate::{apply, noisy, normals, rms};

fn steps(len: usize, every: usize, seed: u64) -> Vec<f64> {
    let levels = normals(len / every + 1, seed);
    (0..len).map(|i| 2.0 * levels[i / every]).collect()
}

/// The unpruned dynamic programme.
fn optimum(y: &[f64], w: &[f64], min_length: usize, cost: f64, free_ends: bool) -> f64 {
    let mut best = vec![-cost];
    for t in 1..=y.len() {
        let misfit = |s: usize| {
            let mean =
                (s..t).map(|i| w[i] * y[i]).sum::<f64>() / w[s..t].iter().sum::<f64>().max(1e-300);
            (s..t)
                .map(|i| 0.5 * w[i] * (y[i] - mean).powi(2))
                .sum::<f64>()
        };
        let legal = |&s: &usize| t - s >= min_length || (free_ends && (s == 0 || t == y.len()));
        best.push(
            (0..t)
                .filter(legal)
                .map(|s| best[s] + cost + misfit(s))
                .fold(f64::INFINITY, f64::min),
        );
    }
    best[y.len()]
}

#[test]
fn partitions_are_optimal() {
    for seed in 0..400 {
        let k = seed as usize;
        let (len, min_length, cost, free_ends) = (
            9 + k % 47,
            1 + k % 9,
            [0.0, 0.3, 2.0, 30.0][k % 4],
            k % 5 < 2,
        );
        let mut y = noisy(&steps(len, 2 + k % 11, seed), 1.0, seed + 1000);
        y.iter_mut()
            .filter(|_| k.is_multiple_of(7))
            .for_each(|y| *y = y.round());
        let w: Vec<f64> = normals(len, seed + 2000)
            .iter()
            .map(|w| {
                if k.is_multiple_of(3) {
                    (w + 0.7).max(0.0)
                } else {
                    1.0
                }
            })
            .collect();
        let shifted: Vec<f64> = y
            .iter()
            .map(|y| y + if k.is_multiple_of(2) { 1e8 } else { 0.0 })
            .collect();
        let fit = Denoiser::new()
            .min_length(min_length)
            .jump_cost(cost)
            .free_ends(free_ends)
            .sample_weights(&w)
            .denoise(&shifted)
            .unwrap();
        assert!(
            (fit.objective - optimum(&y, &w, min_length, cost, free_ends)).abs() < 1e-5,
            "seed {seed}"
        );
        let exempt = |s: &Segment<f64>| free_ends && (s.start == 0 || s.end == len);
        assert!(
            fit.segments()
                .iter()
                .all(|s| s.end - s.start >= min_length || exempt(s)),
            "seed {seed}"
        );
    }
}

#[test]
fn a_huge_step_does_not_hide_a_small_one() {
    let clean: Vec<f64> = (0..300).map(|i| [0.0, 1e12, 1e12 + 1.0][i / 100]).collect();
    let fit = Denoiser::new()
        .min_length(5)
        .denoise(&noisy(&clean, 0.05, 0))
        .unwrap();
    assert_eq!(
        fit.segments().iter().map(|s| s.start).collect::<Vec<_>>(),
        [0, 100, 200]
    );
}

/// The running sum of weighted residuals is the dual variable of each edge.
fn assert_tv_optimal(x: &[f64], y: &[f64], w: &[f64], edge: impl Fn(usize) -> f64, tolerance: f64) {
    let mut dual = 0.0;
    for i in 0..x.len() {
        dual += w[i] * (x[i] - y[i]);
        let (limit, jump) = if i + 1 < x.len() {
            (edge(i), x[i + 1] - x[i])
        } else {
            (0.0, 0.0)
        };
        assert!(
            if jump.abs() < 1e-12 {
                dual.abs() <= limit + tolerance
            } else {
                (dual - limit * jump.signum()).abs() <= tolerance
            },
            "edge {i}"
        );
    }
}

#[test]
fn total_variation_meets_its_optimality_conditions() {
    for (seed, len) in (0..).zip([1, 2, 3, 50, 51, 52, 2000, 2001, 200_000, 200_001]) {
        let w: Vec<f64> = normals(len, seed)
            .iter()
            .map(|w| {
                if seed % 2 == 1 && len > 9 {
                    (w + 1.0).max(0.0)
                } else {
                    1.0
                }
            })
            .collect();
        for y in [
            noisy(&steps(len, 40, seed), 1.0, seed + 50),
            (0..len).map(|i| (i as f64 / len as f64).powi(2)).collect(),
        ] {
            for tv in [0.0, 0.3, 8.0, 3000.0, 1e200] {
                assert_tv_optimal(
                    &Denoiser::new()
                        .tv(tv)
                        .sample_weights(&w)
                        .denoise(&y)
                        .unwrap()
                        .x,
                    &y,
                    &w,
                    |_| tv,
                    1e-6,
                );
                assert_tv_optimal(
                    &Denoiser::new().tv(tv).denoise(&y).unwrap().x,
                    &y,
                    &vec![1.0; len],
                    |_| tv,
                    1e-6,
                );
            }
        }
    }
}

#[test]
fn the_soft_penalty_is_stationary_and_beats_tv() {
    let clean = steps(200, 20, 1);
    let y = noisy(&clean, 0.3, 2);
    let fit = Denoiser::new()
        .min_length(6)
        .lambda(1.0)
        .tv(0.4)
        .denoise(&y)
        .unwrap();
    let jump = |i: usize| (fit.x[i + 1] - fit.x[i]).abs();
    let edge = |i: usize| {
        0.4 + 2.0
            * (0..199)
                .filter(|&j| j != i && j.abs_diff(i) <= 5)
                .map(jump)
                .sum::<f64>()
    };
    assert_eq!(fit.status, Status::Converged);
    assert_tv_optimal(&fit.x, &y, &[1.0; 200], edge, 1e-3);
    assert!(rms(&fit.x, &clean) < rms(&Denoiser::new().tv(0.4).denoise(&y).unwrap().x, &clean));
}

#[test]
fn moreau_enhancement_removes_the_bias_of_a_large_step() {
    let y = [0.0, 0.0, 0.0, 9.0, 9.0, 9.0];
    let fit = Denoiser::new().tv(1.0).moreau(0.5).denoise(&y).unwrap();
    // Beyond the envelope's knee the penalty is flat: tv² / (2 strength) · (1/3 + 1/3).
    assert!(rms(&fit.x, &y) < 1e-8 && (fit.objective - 2.0 / 3.0).abs() < 1e-7);
}

#[test]
fn tv_with_a_minimum_length_keeps_the_length() {
    let y = noisy(&steps(200, 20, 3), 0.5, 4);
    let (both, plain) = (
        Denoiser::new().min_length(8).tv(2.0).denoise(&y).unwrap(),
        Denoiser::new().tv(2.0).denoise(&y).unwrap(),
    );
    assert!(both.segments().iter().all(|s| s.end - s.start >= 8));
    assert!((plain.objective..1.03 * plain.objective).contains(&both.objective));
}

#[test]
fn the_default_cost_suits_any_scale_precision_and_noise() {
    let clean: Vec<f64> = (0..600).map(|i| [0.0, 3.0, 1.0, 5.0][i / 150]).collect();
    let (white, mut memory) = (normals(600, 5), 0.0);
    let coloured: Vec<f64> = white
        .iter()
        .map(|e| (memory = 0.7 * memory + 0.3 * e, memory).1)
        .collect();
    for (noise, scale) in [(&white, 0.0), (&white, 0.5), (&coloured, 0.7)] {
        let y: Vec<f64> = clean
            .iter()
            .zip(noise)
            .map(|(x, e)| x + scale * e)
            .collect();
        let signals =
            [1e-9, 1.0, 1e9].map(|unit| y.iter().map(|y| (unit * y) as f32).collect::<Vec<_>>());
        assert!(
            Denoiser::new()
                .min_length(5)
                .denoise_each(&signals)
                .unwrap()
                .iter()
                .all(|fit| fit.segments().len() == 4),
            "{scale}"
        );
    }
}

#[test]
fn gaps_are_filled_only_on_request() {
    let y = [f64::NAN, 1.0, 1.0, 1.0, 4.0, f64::NAN, 4.0];
    assert!(
        Denoiser::new()
            .denoise(&y)
            .unwrap_err()
            .to_string()
            .contains("y[0] is NaN")
    );
    assert_eq!(
        Denoiser::new().missing(true).denoise(&y).unwrap().x,
        [1.0, 1.0, 1.0, 1.0, 4.0, 4.0, 4.0]
    );
    assert!(
        Denoiser::new()
            .missing(true)
            .denoise(&[f64::NAN; 3])
            .is_err()
    );
    assert!(
        Denoiser::new()
            .min_length(10)
            .denoise(&[1.0; 3])
            .unwrap_err()
            .to_string()
            .contains("is 10")
    );
}

#[test]
fn every_mode_takes_tiny_and_constant_signals() {
    let base = Denoiser::new();
    for denoiser in [
        base,
        base.tv(1.0),
        base.tv(1.0).moreau(0.7),
        base.min_length(9).lambda(1.0),
        base.min_length(9).free_ends(true).tv(1.0),
    ] {
        for len in 0..4 {
            assert_eq!(denoiser.denoise(&vec![0.1; len]).unwrap().x, vec![0.1; len]);
        }
    }
}

#[test]
fn a_stopped_partition_keeps_the_minimum_length() {
    let control = Control::new().time_limit(Duration::ZERO);
    let fit = Denoiser::new()
        .min_length(7)
        .jump_cost(2.0)
        .control(control)
        .denoise(&normals(300_000, 0))
        .unwrap();
    assert!(fit.status == Status::TimeLimit && fit.segments().iter().all(|s| s.end - s.start >= 7));
}

#[test]
fn recovery_matches_the_exact_denoiser_and_super_resolves() {
    let clean = steps(90, 15, 7);
    let y = noisy(&clean, 0.2, 8);
    let general = Recovery::new(8)
        .jump_cost(0.3)
        .solve(Matrix::identity(90), &y, &Solver::new())
        .unwrap();
    let exact = Denoiser::new()
        .min_length(8)
        .free_ends(true)
        .jump_cost(0.3)
        .denoise(&y)
        .unwrap();
    assert!(rms(&general.x, &exact.x) < 1e-9 && (general.objective - exact.objective).abs() < 1e-9);
    let plain = Recovery::new(1)
        .tv(1.5)
        .solve(Matrix::identity(90), &y, &Solver::new())
        .unwrap();
    assert!(rms(&plain.x, &Denoiser::new().tv(1.5).denoise(&y).unwrap().x) < 1e-7);

    let blur = Blur::new(1, 90, &Kernel::gaussian(2.0).unwrap(), Border::Mirror).unwrap();
    let camera = Compose::new::<f64>(blur, Downsample::new(1, 90, (1, 3)).unwrap()).unwrap();
    let coarse = noisy(&apply(&camera, &clean), 1e-3, 9);
    for recovery in [
        Recovery::new(8).jump_cost(1e-4),
        Recovery::new(8).lambda(0.1).ramp(true).tv(1e-3),
    ] {
        assert!(
            rms(
                &recovery
                    .solve(Matrix::from_operator(&camera), &coarse, &Solver::new())
                    .unwrap()
                    .x,
                &clean
            ) < 0.01
        );
    }
}

#[test]
fn recovery_has_no_cliff_in_length() {
    use swagger_tv::operators::{Blur, Border, Kernel};

    for len in [4096, 4097, 20_000] {
        let truth: Vec<f64> = (0..len).map(|i| f64::from(i as u32 / 700 % 3)).collect();
        let blur = Blur::new(
            1,
            len,
            &Kernel::new(1, 3, vec![0.25, 0.5, 0.25]).unwrap(),
            Border::Mirror,
        )
        .unwrap();
        let mut y = vec![0.0; len];
        blur.apply(&truth, &mut y);
        let found = Recovery::new(20)
            .jump_cost(0.01)
            .solve(Matrix::from_operator(&blur), &y, &Solver::new())
            .unwrap();
        assert!(
            found
                .x
                .iter()
                .zip(&truth)
                .all(|(x, t)| (x - t).abs() < 1e-8),
            "{len}"
        );
    }
}
