//! Lines, joint partitions, other losses, and the defaults on awkward noise.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Poisson, StandardNormal};
use swagger_tv::{Denoised, Denoiser, Loss, Shape, Status};

pub fn noisy(len: usize, sigma: f64, seed: u64, clean: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..len)
        .map(|i| clean(i) + sigma * rng.sample::<f64, _>(StandardNormal))
        .collect()
}

pub fn changes(fit: &Denoised<f64>) -> Vec<usize> {
    fit.segments()[1..]
        .iter()
        .map(|segment| segment.start)
        .collect()
}

pub fn assert_near(fit: &Denoised<f64>, truth: &[usize], margin: usize) {
    let found = changes(fit);
    assert!(
        found.len() == truth.len()
            && found
                .iter()
                .zip(truth)
                .all(|(a, b)| a.abs_diff(*b) <= margin),
        "{found:?} for {truth:?}"
    );
}

/// The least loss of one segment, from the normal equations.
pub fn segment_loss(y: &[f64], weights: &[f64], shape: Shape, loss: Loss) -> f64 {
    let sum = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
        (0..y.len())
            .map(|i| weights[i] * term(i as f64, y[i]))
            .sum()
    };
    let total = sum(&|_, _| 1.0).max(1e-300);
    let (time, mean) = (sum(&|t, _| t) / total, sum(&|_, y| y) / total);
    let spread = sum(&|t, _| (t - time).powi(2));
    let slope = if shape == Shape::Line && spread > 1e-9 {
        sum(&|t, y| (t - time) * (y - mean)) / spread
    } else {
        0.0
    };
    match loss {
        Loss::Poisson => sum(&|_, y| {
            if y > 0.0 && mean > 0.0 {
                y * (y / mean).ln()
            } else {
                0.0
            }
        }),
        _ => sum(&|t, y| 0.5 * (y - mean - slope * (t - time)).powi(2)),
    }
}

#[test]
fn partitions_match_the_plain_recursion() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for case in 0..360 {
        let (shape, loss) = [
            (Shape::Line, Loss::Squares),
            (Shape::Level, Loss::Poisson),
            (Shape::Level, Loss::Squares),
        ][case % 3];
        let len = rng.random_range(8..70);
        let min_length = rng.random_range(1..8);
        let cost = [0.0, 0.5, 3.0, 20.0][rng.random_range(0..4)];
        let free_ends = rng.random_bool(0.3);
        let weights: Vec<f64> = (0..len)
            .map(|i| {
                if i == 0 {
                    1.0
                } else {
                    [0.0, 0.5, 1.0, 2.0][rng.random_range(0..4)]
                }
            })
            .collect();
        let signal = |seed| {
            noisy(len, 1.0, seed, |i| (i / 11 % 3 * i % 17) as f64)
                .iter()
                .map(|y| y.abs())
                .collect()
        };
        let signals: Vec<Vec<f64>> = (0..1 + case as u64 % 2)
            .map(|k| signal(2 * case as u64 + k))
            .collect();
        let denoiser = Denoiser::new()
            .shape(shape)
            .loss(loss)
            .min_length(min_length)
            .free_ends(free_ends)
            .jump_cost(cost)
            .sample_weights(&weights);
        let fits = if signals.len() > 1 {
            denoiser.denoise_joint(&signals)
        } else {
            denoiser.denoise_each(&signals)
        }
        .unwrap();

        let mut best = vec![-cost];
        for end in 1..=len {
            let is_legal = |start: &usize| {
                end - start >= min_length || (free_ends && (*start == 0 || end == len))
            };
            let channel = |start: usize, y: &[f64], fit: &Denoised<f64>| {
                segment_loss(&y[start..end], &weights[start..end], shape, loss)
                    / fit.noise.unwrap_or(1.0).powi(2)
            };
            let total = |start: usize| {
                best[start]
                    + cost
                    + signals
                        .iter()
                        .zip(&fits)
                        .map(|(y, fit)| channel(start, y, fit))
                        .sum::<f64>()
            };
            best.push(
                (0..end)
                    .filter(is_legal)
                    .map(total)
                    .fold(f64::INFINITY, f64::min),
            );
        }
        let objective: f64 = fits.iter().map(|fit| fit.objective).sum();
        assert!(
            (objective - best[len]).abs() < 1e-5 * (1.0 + best[len]),
            "case {case}: {objective} for {}",
            best[len]
        );
        assert_eq!(fits[0].status, Status::Optimal);
    }
}

#[test]
fn long_pieces_beyond_the_budget_are_found_but_not_called_optimal() {
    for (len, status) in [(3000, Status::Optimal), (90_000, Status::Converged)] {
        let third = len / 3;
        let y = noisy(len, 1.0, 1, |i| {
            1e9 + [1.0, -2.0, 0.5][i / third] * 20.0 * (i % third) as f64 / third as f64
        });
        let fit = Denoiser::new().shape(Shape::Line).denoise(&y).unwrap();
        assert_near(&fit, &[third, 2 * third], 0);
        assert!((fit.segments()[1].slope * third as f64 + 40.0).abs() < 0.5);
        assert_eq!(fit.status, status);
    }
}

/// Equal steps are the optimum on a ramp, at `m (m² - 1) / 24` for a step of `m` samples.
#[test]
fn a_smooth_trend_is_still_cut_exactly() {
    let ramp: Vec<f64> = (0..20_000).map(f64::from).collect();
    let fit = Denoiser::new()
        .jump_cost(2000f64.powi(3) / 12.0)
        .denoise(&ramp)
        .unwrap();
    assert_near(&fit, &(1..10).map(|k| 2000 * k).collect::<Vec<_>>(), 0);
    assert_eq!(fit.status, Status::Optimal);
}

#[test]
fn auto_tells_steps_from_trends_and_levels_say_when_they_misfit() {
    for seed in 0..5 {
        let steps = noisy(400, 0.3, seed, |i| (i / 50 % 2 * 3) as f64);
        let trend = noisy(400, 0.3, seed, |i| 0.05 * (i % 250) as f64);
        let auto = Denoiser::new().shape(Shape::Auto);
        assert_eq!(auto.denoise(&steps).unwrap().shape, Shape::Level);
        assert_near(&auto.denoise(&trend).unwrap(), &[250], 0);
        assert!(
            !Denoiser::new().denoise(&steps).unwrap().has_trends
                && Denoiser::new().denoise(&trend).unwrap().has_trends
        );
    }
    let clean: Vec<f64> = (0..60).map(|i| 0.1 * f64::from(i % 30)).collect();
    assert_near(
        &Denoiser::new().shape(Shape::Auto).denoise(&clean).unwrap(),
        &[30],
        0,
    );
}

#[test]
fn a_joint_partition_finds_what_no_channel_shows_alone() {
    let channel = |k: u64| {
        noisy(300, 1.0, k, |i| 0.35 * f64::from(i >= 120))
            .iter()
            .map(|y| y * 10f64.powi(k as i32 - 10))
            .collect()
    };
    let mut signals: Vec<Vec<f64>> = (0..24).map(channel).collect();
    signals.push(vec![7.0; 300]);
    signals[3][50..90].fill(f64::NAN);
    for fit in Denoiser::new()
        .missing(true)
        .denoise_joint(&signals)
        .unwrap()
    {
        assert_near(&fit, &[120], 5);
    }
}

#[test]
fn the_default_holds_on_awkward_noise() {
    let level = |levels: [f64; 3]| move |i: usize| levels[i / 400];
    for seed in 0..4 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let counts: Vec<f64> = (0..1200)
            .map(|i| {
                Poisson::new(level([1.0, 300.0, 4.0])(i))
                    .unwrap()
                    .sample(&mut rng)
            })
            .collect();
        let rounded = noisy(1200, 0.22, seed, level([5.0, 7.0, 6.0]))
            .iter()
            .map(|y| y.round())
            .collect();
        let mut idle = noisy(1200, 1.0, seed, level([0.0, 9.0, 0.0]));
        idle[..400].fill(0.0);
        idle[800..].fill(0.0);
        let mut wild = noisy(1200, 0.3, seed, level([0.0, 3.0, 0.0]));
        wild[70] = -1e6;
        for (y, min_length) in [(counts, 1), (rounded, 1), (idle, 1), (wild, 10)] {
            assert_near(
                &Denoiser::new().min_length(min_length).denoise(&y).unwrap(),
                &[400, 800],
                3,
            );
        }
    }
}

#[test]
fn huber_levels_balance_the_clipped_errors() {
    let mut y = noisy(600, 0.3, 0, |i| (i / 200) as f64 * 2.0);
    y.iter_mut().skip(5).step_by(13).for_each(|y| *y += 40.0);
    let fit = Denoiser::new().loss(Loss::Huber(0.5)).denoise(&y).unwrap();
    assert_near(&fit, &[200, 400], 1);
    for segment in fit.segments() {
        let pull: f64 = y[segment.start..segment.end]
            .iter()
            .map(|y| (y - segment.level).clamp(-0.5, 0.5))
            .sum();
        assert!(pull.abs() < 1e-2, "{pull}");
    }
}
