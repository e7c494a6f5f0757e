//! Figure 4.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use swagger_io::plot::{Figure, Panel};
use swagger_tv::operators::{Blur, Border, Kernel};
use swagger_tv::{Image, Operator, Restorer};

use crate::Result;
use crate::report::{Block, Section, row};
use crate::settings::Settings;
use crate::statistics::{mean_and_error, noisy, rms, rng};
use crate::tuning::tune;

const BLUR: f64 = 1.5;
const NOISE: f64 = 0.01;

/// A test card: a code of five-pixel modules on the left, and grey shapes on the right.
pub fn card(side: usize) -> Vec<f64> {
    let pixel = |i: usize, j: usize| {
        let y = i as f64 / side as f64;
        let x = j as f64 / side as f64;
        match () {
            _ if (5..side / 10 * 5).contains(&j) && (5..side / 5 * 5 - 5).contains(&i) => {
                f64::from(rng(7, i / 5 * side + j / 5).random::<bool>())
            }
            _ if (y - 0.27).hypot(x - 0.75) < 0.17 => 0.95,
            _ if (0.68..0.92).contains(&y) && (0.7..0.94).contains(&x) => 0.05,
            _ if (0.54..0.82).contains(&y) && (0.57..0.82).contains(&x) => 0.8,
            _ => 0.45,
        }
    };
    (0..side * side)
        .map(|k| pixel(k / side, k % side))
        .collect()
}

pub fn observe(truth: &[f64], side: usize, rng: &mut ChaCha8Rng) -> Result<Vec<f64>> {
    let mut blurred = truth.to_vec();
    Blur::new(side, side, &Kernel::gaussian(BLUR)?, Border::Mirror)?.apply(truth, &mut blurred);
    Ok(noisy(&blurred, NOISE, rng))
}

/// A method's name, the names of its weights, where their search starts, and the restorer for two weights.
type Method = (
    &'static str,
    &'static [&'static str],
    [f64; 2],
    fn([f64; 2]) -> Restorer<'static>,
);

const METHODS: [Method; 5] = [
    ("(b) TV", &["tv"], [1e-3, 1.0], |[tv, _]| {
        Restorer::new().tv(tv)
    }),
    ("(c) LN-TV", &["lambda"], [3e-3, 1.0], |[lambda, _]| {
        Restorer::new().min_length(4).lambda(lambda)
    }),
    (
        "(d) LN-TV and TV",
        &["tv", "lambda"],
        [1e-3, 1e-3],
        |[tv, lambda]| Restorer::new().min_length(4).tv(tv).lambda(lambda),
    ),
    (
        "(e) Concave TV",
        &["tv", "knee"],
        [1e-2, 1e-2],
        |[tv, knee]| Restorer::new().tv(tv).knee(knee),
    ),
    ("(f) Default: LN-TV and concave TV", &[], [1.0, 1.0], |_| {
        Restorer::new().min_length(4)
    }),
];

pub fn run(settings: &Settings) -> Result<Section> {
    let side = settings.count(96, 48);
    let draws = settings.count(30, 4);
    let tuning_draws = settings.count(6, 2);
    let truth = card(side);
    let kernel = Kernel::gaussian(BLUR)?;
    let observed = |k: usize| {
        Ok(Image::new(
            side,
            side,
            1,
            observe(&truth, side, &mut rng(settings.seed, k))?,
        )?)
    };
    let images: Vec<Image<f64>> = (0..draws + tuning_draws)
        .map(observed)
        .collect::<Result<_>>()?;
    let (tests, tuning) = images.split_at(draws);
    let psnr = |image: &Image<f64>| -20.0 * rms(image.values(), &truth).log10();
    let panel = |title: &str, image: &Image<f64>| {
        let grey = |i: usize, j: usize| [(255.0 * image.values()[i * side + j]) as u8; 3];
        Panel::new(
            format!("{title}: {:.1} dB", psnr(image)),
            "column (pixels)",
            "row (pixels)",
        )
        .raster(side, side, grey)
    };
    let restore = |restorer: Restorer, images: &[Image<f64>]| -> Result<Vec<Image<f64>>> {
        images
            .par_iter()
            .map(|image| {
                Ok(restorer
                    .kernel(&kernel)
                    .border(Border::Mirror)
                    .restore(image)?
                    .image)
            })
            .collect()
    };
    let tuned = settings.map(METHODS.len(), |m| {
        let (_, names, start, restorer) = METHODS[m];
        let error = |weights| {
            Ok(10f64.powf(
                -mean_and_error(restore(restorer(weights), tuning)?.iter().map(psnr)).0 / 20.0,
            ))
        };
        let weights = match names.len() {
            0 => start,
            1 => [
                tune([start[0]], 1.5, |[weight]| error([weight, start[1]]))?[0],
                start[1],
            ],
            _ => tune(start, 1.7, error)?,
        };
        Ok((weights, restore(restorer(weights), tests)?))
    })?;
    let mut panels = vec![panel("(a) Input", &tests[0])];
    let mut rows = vec![row("method|best weights|PSNR, dB")];
    let mut blocks = Vec::new();
    let tv = mean_and_error(tuned[0].1.iter().map(psnr)).0;
    for ((title, names, ..), (weights, results)) in METHODS.iter().zip(&tuned) {
        let (mean, error) = mean_and_error(results.iter().map(psnr));
        let chosen: Vec<String> = names
            .iter()
            .zip(weights)
            .map(|(name, weight)| format!("{name} {weight:.1e}"))
            .collect();
        rows.push(row(&format!(
            "{title}|{}|{mean:.1} ± {error:.1}",
            if chosen.is_empty() {
                "from the noise".into()
            } else {
                chosen.join(", ")
            }
        )));
        // Single pixels swing the nonconvex methods by several dB, which is too fine for a snapshot.
        blocks.extend(names.is_empty().then(|| {
            Block::Coarse(format!(
                "TV {tv:.0} dB, and the default beats it: {}",
                mean > tv
            ))
        }));
        panels.push(panel(title, &results[0]));
    }
    let text = format!(
        "A {side} x {side} card with values from 0 to 1, a Gaussian blur of {BLUR} pixels and \
         noise of {NOISE}. LN-TV has kappa 0.75 and a minimum length of 4; TV is anisotropic. \
         Weights are tuned on {tuning_draws} draws, the table is over {draws} others, and the \
         figure shows the first. Panels (a) to (d) are the paper's. (d) less (b) is what LN-TV \
         adds to TV; (e) shows what a concave TV achieves with no LN-TV at all; (f) has both and \
         no tuning. The code's modules lie on the pixel grid."
    );
    blocks.extend([
        Block::Text(text),
        Block::Figure("fig4-deblurring", Figure::new(panels, 3, 330, 330)),
        Block::Table(rows),
    ]);
    Ok(Section {
        title: "Figure 4: deblurring",
        blocks,
    })
}
