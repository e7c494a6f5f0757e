//! The noise in any linear measurements, by generalised cross-validation (GCV; Golub, Heath and Wahba, 1979).
//!
//! The weight of TV is halved again and again, until the score `‖residual‖² / free²` has passed its least. Here `free`
//! is the number of measurements less the degrees of freedom of the fit. A twin solve on slightly perturbed data
//! measures those (Girard, 1989). The noise's variance is then `‖residual‖² / free`.

use super::admm::Admm;
use super::misfit::Misfit;
use super::probe::signs;
use super::regulariser::Regulariser;
use super::run::Run;
use super::task::{Model, plausible_noise};
use crate::Result;

/// The first weight, which flattens most images, and the number that are tried at most.
const HEAVIEST: f32 = 0.2;
const WEIGHTS: i32 = 12;
/// The size of the perturbation, as a share of the contrast.
const PERTURBATION: f32 = 1e-3;
/// A score this many times the least is clearly past it, and one within the second factor is as good.
const PAST: f64 = 1.06;
const AS_GOOD: f64 = 1.02;
/// With a smaller share of the measurements free, the score is itself noise.
const LEAST_FREE: f64 = 0.02;

struct Trial {
    tv: f32,
    score: f64,
    sigma: f64,
}

/// The root mean square of the residual under `misfit`, if `admm` has made a round.
pub fn residual_size(admm: &Admm, misfit: &Misfit) -> Option<f64> {
    let channels = admm.x.len();
    let powers = (0..channels).map(|c| Some(misfit.power(c, admm.fit(c)?)));
    Some((powers.sum::<Option<f64>>()? / (channels * misfit.count()).max(1) as f64).sqrt())
}

/// Sets the noise of `run`, and returns the weight of plain TV that predicts best.
pub fn cross_validate(run: &mut Run, isotropic: bool, share: f64) -> Result<f32> {
    let misfit = &run.task.misfit;
    let admm = &mut run.admm(misfit)?;
    // A measurement without noise is always fitted, and would make the lightest weight seem the best.
    let mut scored = misfit.clone();
    if let Model::Linear(linear) = &run.task.model {
        scored.weights = Some(
            misfit.weighted(
                linear
                    .is_noisy
                    .iter()
                    .map(|&is_noisy| is_noisy.into())
                    .collect(),
            ),
        );
    }
    let mut perturbed = misfit.clone();
    let weights = scored.weights.iter().flatten().cycle();
    for ((y, sign), &weight) in perturbed
        .data
        .iter_mut()
        .flatten()
        .zip(signs(0))
        .zip(weights)
    {
        *y += if weight > 0.0 {
            PERTURBATION * sign / weight.sqrt()
        } else {
            0.0
        };
    }
    let mut twin = run.admm(&perturbed)?;
    let mut trials: Vec<Trial> = Vec::new();
    let least = |trials: &[Trial]| {
        trials
            .iter()
            .map(|trial| trial.score)
            .fold(f64::INFINITY, f64::min)
    };
    for step in 0..WEIGHTS {
        let tv = HEAVIEST * 0.5f32.powi(step);
        let stiffness = run.stiffness(admm, tv);
        let fraction = share * f64::from(step) / f64::from(WEIGHTS);
        let mut solve = |admm: &mut Admm| {
            admm.thresholds
                .linearise(&Regulariser::plain(tv, isotropic), &admm.x);
            for _ in 0..2 + usize::from(step == 0) {
                run.advance(admm, stiffness, fraction);
            }
        };
        solve(admm);
        solve(&mut twin);
        let Some(residual) = residual_size(admm, &scored).filter(|_| run.stopped().is_none())
        else {
            break;
        };
        run.sigma = plausible_noise(residual);
        let free = 1.0 - freedom(admm, &twin);
        if free < LEAST_FREE {
            break;
        }
        let score = (residual / free).powi(2);
        let sigma = residual / free.sqrt();
        trials.push(Trial { tv, score, sigma });
        if score > PAST * least(&trials) {
            break;
        }
    }
    let best = trials
        .iter()
        .find(|trial| trial.score <= AS_GOOD * least(&trials));
    run.sigma = best.map_or(run.sigma, |trial| plausible_noise(trial.sigma));
    Ok(best.map_or(0.0, |trial| trial.tv))
}

/// The degrees of freedom for each measurement: how far the fit follows a change of the data.
fn freedom(admm: &Admm, twin: &Admm) -> f64 {
    let (mut followed, mut count) = (0.0, 0.0);
    for c in 0..admm.x.len() {
        let fits = admm
            .fit(c)
            .into_iter()
            .flatten()
            .zip(twin.fit(c).into_iter().flatten());
        let data = admm.misfit.data[c].iter().zip(&twin.misfit.data[c]);
        for ((fit, moved), (y, perturbed)) in
            fits.zip(data).filter(|(_, (y, perturbed))| y != perturbed)
        {
            followed += f64::from((moved - fit) / (perturbed - y));
            count += 1.0;
        }
    }
    followed / f64::max(count, 1.0)
}
