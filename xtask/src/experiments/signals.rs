//! Figures 2 and 3.

use swagger_io::plot::{BLACK, Figure, GREY, Mark, PALETTE, Panel};
use swagger_tv::Denoiser;

use crate::Result;
use crate::report::{Block, Section, row};
use crate::settings::Settings;
use crate::statistics::{mean_and_error, noisy, rms, rng};
use crate::tuning::tune;

const NOISE: f64 = 0.5;

/// A method's name, the names of its weights, and the denoiser for two weights.
type Method = (
    &'static str,
    &'static [&'static str],
    fn([f64; 2]) -> Denoiser<'static>,
);

const TV: Method = ("TV", &["tv"], |[tv, _]| Denoiser::new().tv(tv));

fn compare(
    settings: &Settings,
    name: &'static str,
    segments: &[(usize, f64)],
    methods: &[Method],
) -> Result<Vec<Block>> {
    let truth: Vec<f64> = segments
        .iter()
        .flat_map(|&(len, level)| vec![level; len])
        .collect();
    let draws = settings.count(500, 30);
    let draw = |k: usize| noisy(&truth, NOISE, &mut rng(settings.seed, k));
    let tuning: Vec<_> = (draws..draws + draws / 3).map(draw).collect();
    let tests: Vec<_> = (0..draws).map(draw).collect();
    let jumps = |x: &[f64]| -> Vec<f64> { x.windows(2).map(|pair| pair[1] - pair[0]).collect() };
    let true_jumps = jumps(&truth);
    let mut panels = Vec::new();
    let mut blocks = Vec::new();
    let mut rows = vec![row(
        "method|best weights|root-mean-square error|segments|height of the true steps kept",
    )];
    for ((title, names, denoiser), colour) in methods.iter().zip(PALETTE) {
        let error = |weights| {
            Ok(mean_and_error(
                denoiser(weights)
                    .denoise_each(&tuning)?
                    .iter()
                    .map(|fit| rms(&fit.x, &truth)),
            )
            .0)
        };
        let weights = tune([1.0, 0.5], 1.25, error)?;
        let fits = denoiser(weights).denoise_each(&tests)?;
        let (error, error_se) = mean_and_error(fits.iter().map(|fit| rms(&fit.x, &truth)));
        let segments = mean_and_error(fits.iter().map(|fit| fit.segments().len() as f64)).0;
        let energy: f64 = true_jumps.iter().map(|jump| jump * jump).sum();
        let kept = mean_and_error(fits.iter().map(|fit| {
            jumps(&fit.x)
                .iter()
                .zip(&true_jumps)
                .map(|(a, b)| 100.0 * a * b / energy)
                .sum()
        }))
        .0;
        let chosen: Vec<String> = names
            .iter()
            .zip(weights)
            .map(|(name, weight)| format!("{name} {weight:.2}"))
            .collect();
        let chosen = if chosen.is_empty() {
            "none".into()
        } else {
            chosen.join(", ")
        };
        rows.push(row(&format!(
            "{title}|{chosen}|{error:.3} ± {error_se:.3}|{segments:.1}|{kept:.0}%"
        )));
        blocks.push(Block::Coarse(format!("{title}: error {error:.2}")));
        let panel = Panel::new(
            format!("{title}: error {:.3}", rms(&fits[0].x, &truth)),
            "sample",
            "value (arbitrary units)",
        );
        panels.push(
            panel
                .samples("data", Mark::Dots, GREY, &tests[0])
                .samples("truth", Mark::Dashed, BLACK, &truth)
                .samples("fit", Mark::Line, colour, &fits[0].x),
        );
    }
    let method = format!(
        "The signal has {} segments and the noise a standard deviation of {NOISE}. Each method's \
         weights minimise its own mean error on {} draws; the table is over {draws} other draws, \
         and the figure shows the first of those. The paper gives neither its signal nor its \
         weights.",
        segments.len(),
        tuning.len()
    );
    blocks.extend([
        Block::Figure(name, Figure::new(panels, 2, 490, 300)),
        Block::Table(rows),
        Block::Text(method),
    ]);
    Ok(blocks)
}

pub fn minimum_length(settings: &Settings) -> Result<Section> {
    fn apart() -> Denoiser<'static> {
        Denoiser::new().min_length(20).free_ends(true)
    }
    let methods: [Method; 4] = [
        TV,
        (
            "Moreau-enhanced TV",
            &["tv", "strength / (1 - strength)"],
            |[tv, odds]| Denoiser::new().tv(tv).moreau(odds / (1.0 + odds)),
        ),
        ("LN-TV constraint alone", &[], |_| apart().jump_cost(0.0)),
        (
            "LN-TV constraint with a jump cost",
            &["jump cost"],
            |[cost, _]| apart().jump_cost(cost),
        ),
    ];
    let segments = [
        (25, 0.0),
        (30, 2.0),
        (22, -1.0),
        (45, 1.0),
        (20, 3.0),
        (28, 1.8),
        (55, -0.5),
        (31, 1.0),
    ];
    let text = "Changes are known to be at least 20 samples apart, and LN-TV is solved exactly. \
                The paper uses the constraint alone; the last method adds a cost for each change.";
    let blocks = [Block::Text(text.into())]
        .into_iter()
        .chain(compare(settings, "fig2-denoising", &segments, &methods)?)
        .collect();
    Ok(Section {
        title: "Figure 2: LN-TV against TV and Moreau-enhanced TV",
        blocks,
    })
}

pub fn ramp(settings: &Settings) -> Result<Section> {
    let methods: [Method; 2] = [
        TV,
        ("Ramped LN-TV plus TV", &["tv", "lambda"], |[tv, lambda]| {
            Denoiser::new()
                .tv(tv)
                .lambda(lambda)
                .min_length(6)
                .ramp(true)
        }),
    ];
    let segments = [
        (18, 0.0),
        (9, 2.5),
        (24, 0.5),
        (14, 2.0),
        (12, 3.5),
        (7, 5.5),
        (30, 2.5),
        (11, -1.0),
        (20, 1.0),
        (15, -0.5),
    ];
    let text = "The band reaches five samples to either side and falls from 1 to 0.5. Staircasing \
                shows as surplus segments, and bias as steps that keep less than their height.";
    let blocks = [Block::Text(text.into())]
        .into_iter()
        .chain(compare(settings, "fig3-ramp", &segments, &methods)?)
        .collect();
    Ok(Section {
        title: "Figure 3: ramped LN-TV plus TV against TV",
        blocks,
    })
}
