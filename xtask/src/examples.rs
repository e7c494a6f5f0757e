//! The small made-up files in `examples/`.

use std::path::Path;

use rand::RngExt;
use rand_distr::Poisson;
use swagger_io::{Output, Table};
use swagger_solvers::{Convolution, Operator};

use crate::Result;
use crate::experiments::deblurring;
use crate::statistics::{noisy, rng};

const STARS_SIDE: usize = 64;

/// Photon counts of a cluster of 90 stars, 1.3 pixels wide, on a sloping sky.
fn stars() -> Vec<f64> {
    let mut random = rng(0, 4);
    let mut rates: Vec<f64> = (0..STARS_SIDE * STARS_SIDE)
        .map(|k| 40.0 + 0.3 * (k % STARS_SIDE) as f64)
        .collect();
    for _ in 0..90 {
        let [x, y] =
            [(); 2].map(|()| random.random_range(0.0..32.0) + random.random_range(0.0..32.0));
        let flux = 600.0 * random.random_range(0.0..3.0f64).exp();
        for (k, rate) in rates.iter_mut().enumerate() {
            let square =
                ((k / STARS_SIDE) as f64 - x).powi(2) + ((k % STARS_SIDE) as f64 - y).powi(2);
            *rate += flux * (-square / (2.0 * 1.69)).exp() / (std::f64::consts::TAU * 1.69);
        }
    }
    rates
        .iter()
        .map(|&rate| Poisson::new(rate).map_or(0.0, |counts| random.sample(counts)))
        .collect()
}

pub fn write(folder: &Path) -> Result<()> {
    let save = |name: &str, values: &[f64], cols: usize, names: Option<&[String]>| -> Result<()> {
        let rounded: Vec<f64> = values
            .iter()
            .map(|value| (value * 1e3).round() / 1e3 + 0.0)
            .collect();
        Ok(Table::new(&rounded, cols)
            .names(names)
            .stage(&Output::new(&folder.join(name), &[])?)?
            .commit()?)
    };
    // Three materials, each in four similar variants: a bump that drifts and widens.
    let spectrum = |j: usize, band: usize| {
        let centre = [9.0, 19.0, 29.0][j / 4] + 0.8 * (j % 4) as f64;
        let width = 4.0 + 0.4 * (j % 4) as f64;
        0.1 + (-0.5 * ((band as f64 - centre) / width).powi(2)).exp()
    };
    let names: Vec<String> = (0..12)
        .map(|j| format!("{}-{}", ["clay", "moss", "sand"][j / 4], j % 4 + 1))
        .collect();
    save(
        "library.csv",
        &(0..12 * 40)
            .map(|k| spectrum(k / 40, k % 40))
            .collect::<Vec<_>>(),
        12,
        Some(&names),
    )?;
    let mixture: Vec<f64> = (0..40)
        .map(|band| 0.5 * spectrum(1, band) + 0.2 * spectrum(7, band) + 0.3 * spectrum(8, band))
        .collect();
    save(
        "mixture.csv",
        &noisy(&mixture, 0.004, &mut rng(0, 0)),
        1,
        Some(&["abundance".into()]),
    )?;
    let steps: Vec<f64> = (0..300)
        .map(|i| [2.0, 5.0, 5.0, 3.5, 1.0, 4.0][i / 50])
        .collect();
    save(
        "steps.csv",
        &noisy(&steps, 0.6, &mut rng(0, 1)),
        1,
        Some(&["level".into()]),
    )?;
    // Echoes that are wider than the least distance between them.
    let pulse: Vec<f64> = (-20..=20)
        .map(|t| (-f64::from(t * t) / 50.0).exp())
        .collect();
    let mut spikes = vec![0.0; 400];
    let mut random = rng(0, 3);
    let mut at = 25;
    while at < 380 {
        spikes[at] = random.random_range(0.5..1.5);
        at += 10 + random.random_range(0..5usize).pow(2);
    }
    let mut echoes = spikes.clone();
    Convolution::new(&pulse, 400)?.apply(&spikes, &mut echoes);
    save("pulse.csv", &pulse, 1, Some(&["pulse".into()]))?;
    save(
        "echoes.csv",
        &noisy(&echoes, 0.04, &mut random),
        1,
        Some(&["echoes".into()]),
    )?;
    save("stars.csv", &stars(), STARS_SIDE, None)?;
    // The card is stored by rows and a table by columns, which only mirrors it.
    save(
        "blurred.csv",
        &deblurring::observe(&deblurring::card(64), 64, &mut rng(0, 2))?,
        64,
        None,
    )
}
