//! Splits a track of facets into straight walls of even height, exactly, by dynamic programming.

/// The cost in nats of a corner, and of a change of height.
const CORNER_COST: f64 = 12.0;
const STEP_COST: f64 = 2.0;

/// A measurement at an angle, with its variance.
#[derive(Clone, Copy)]
pub struct Sample {
    pub angle: f64,
    pub value: f64,
    pub variance: f64,
}

/// The fit at one sample: its value, and its derivative in the angle.
pub type Fitted = (f64, f64);

/// The weighted least-squares constant, or with `straight` the best `a cos θ + b sin θ`, which is one over the
/// distance of a straight wall. Returns a cost that forgives outliers, and the fit.
fn fit(samples: &[Sample], straight: bool) -> (f64, Vec<Fitted>) {
    let centre = samples[samples.len() / 2].angle;
    let basis = |sample: &Sample| {
        if straight {
            ((sample.angle - centre).cos(), (sample.angle - centre).sin())
        } else {
            (1.0, 0.0)
        }
    };
    let mut weights: Vec<f64> = samples
        .iter()
        .map(|sample| sample.variance.recip())
        .collect();
    let mut result = (0.0, Vec::new());
    for _ in 0..3 {
        let sum = |term: &dyn Fn(f64, f64, f64) -> f64| -> f64 {
            samples
                .iter()
                .zip(&weights)
                .map(|(sample, weight)| {
                    weight * term(basis(sample).0, basis(sample).1, sample.value)
                })
                .sum()
        };
        // A weak pull toward facing the edge settles the slant of a lone facet.
        let cc = sum(&|c, _, _| c * c);
        let cs = sum(&|c, s, _| c * s);
        let ss = sum(&|_, s, _| s * s)
            + if straight {
                samples[0].value.powi(-2)
            } else {
                1.0
            };
        let cy = sum(&|c, _, y| c * y);
        let sy = sum(&|_, s, y| s * y);
        let a = (ss * cy - cs * sy) / (cc * ss - cs * cs);
        let b = (cc * sy - cs * cy) / (cc * ss - cs * cs);
        result = (
            if straight {
                0.5 * (b / samples[0].value).powi(2)
            } else {
                0.0
            },
            Vec::new(),
        );
        for (sample, weight) in samples.iter().zip(&mut weights) {
            let (c, s) = basis(sample);
            let excess = (a * c + b * s - sample.value).powi(2) / sample.variance / 6.0;
            *weight = (sample.variance * (1.0 + excess)).recip();
            result.0 += 3.0 * excess.ln_1p();
            result.1.push((a * c + b * s, b * c - a * s));
        }
    }
    result
}

/// The longest piece that is tried; a longer wall is simply two.
const MAX_PIECE: usize = 64;

/// The pieces, in order, of the fit that minimises the misfit plus a cost for each piece.
pub fn piecewise(samples: &[Sample], straight: bool) -> Vec<Vec<Fitted>> {
    let piece_cost = if straight { CORNER_COST } else { STEP_COST };
    let mut best = vec![(0.0, 0)];
    for end in 1..=samples.len() {
        let options = (end.saturating_sub(MAX_PIECE)..end).map(|start| {
            (
                best[start].0 + piece_cost + fit(&samples[start..end], straight).0,
                start,
            )
        });
        best.push(
            options
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap_or_default(),
        );
    }
    let mut fitted = Vec::new();
    let mut end = samples.len();
    while end > 0 {
        fitted.insert(0, fit(&samples[best[end].1..end], straight).1);
        end = best[end].1;
    }
    fitted
}
