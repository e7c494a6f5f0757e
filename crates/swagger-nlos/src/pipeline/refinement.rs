//! Moves a wedge's facets off the grid, by damped Gauss-Newton steps that keep them physically possible.

use swagger_core::internal::dense::Cholesky;
use swagger_core::internal::vector::dot;

use crate::constants::{DEGREES, EVENNESS, TALLNESS};
use crate::model::bounds::Bounds;
use crate::model::surface::{Content, Surface};
use crate::model::wedge::Wedge;

/// The most Gauss-Newton steps for a candidate, and for the chosen facets.
pub const REFINEMENT_STEPS: usize = 8;
pub const FINAL_STEPS: usize = 100;
/// In nats: a gain that ends a refinement, and the cost of being one standard error from the minimum.
const SMALL_GAIN: f64 = 0.05;
const ONE_STANDARD_ERROR: f64 = 0.5;

/// A Gaussian prior about a logarithm: its mean, and one over its standard deviation.
pub type Prior = (f64, f64);
/// Priors about one surface's distance, height and brightness.
pub type Priors = [Prior; 3];

#[derive(Clone)]
pub struct Refined {
    pub content: Content,
    /// The negative log posterior.
    pub cost: f64,
    /// For each surface, the variances of its three logarithms.
    pub variances: Vec<[f64; 3]>,
    pub is_stationary: bool,
}

/// What can be said about a surface without its neighbours.
pub fn default_priors(bounds: &Bounds) -> Priors {
    [
        (0.0, 0.0),
        (bounds.tallest().ln(), TALLNESS),
        bounds
            .brightness
            .map_or((0.0, 0.0), |typical| (typical.ln(), EVENNESS)),
    ]
}

fn logarithms(surface: &Surface) -> [f64; 3] {
    [
        surface.distance.ln(),
        surface.height.ln(),
        surface.brightness.ln(),
    ]
}

/// Parameters are the three logarithms of each surface, then the ceiling's brightness in units of `unit`.
fn moved(content: &Content, step: &[f64], unit: f64) -> Content {
    let shift = |(surface, step): (&Surface, &[f64])| {
        let factor = |k: usize, most: f64| step[k].clamp(-most, most).exp();
        Surface {
            distance: surface.distance * factor(0, 0.1),
            height: surface.height * factor(1, 0.5),
            brightness: surface.brightness * factor(2, 1.5),
            ..*surface
        }
    };
    Content {
        surfaces: content
            .surfaces
            .iter()
            .zip(step.chunks(3))
            .map(shift)
            .collect(),
        ceiling: content.ceiling + unit * step[step.len() - 1],
    }
}

/// Student's loss: stray echoes, such as a lamp's, and dips beside bright objects are outliers.
fn robust_cost(residual: &[f64]) -> f64 {
    // One logarithm serves many bins; the runs are too short to overflow.
    0.5 * (DEGREES + 1.0)
        * residual
            .chunks(8)
            .map(|run| {
                run.iter()
                    .map(|r| 1.0 + (r * r / DEGREES).min(1e30))
                    .product::<f64>()
                    .ln()
            })
            .sum::<f64>()
}

/// The nats by which the light of surface `s` improves the fit, apart from its shadow.
pub fn own_light(wedge: &Wedge, bounds: &Bounds, content: &Content, s: usize) -> f64 {
    let cost = |content: &Content| robust_cost(&wedge.residual_of(content, bounds.ceiling));
    let mut blackened = content.clone();
    blackened.surfaces[s].brightness = 0.0;
    cost(&blackened) - cost(content)
}

/// Refines `content` for at most `steps`. `None` if it is not physically possible.
pub fn refine(
    wedge: &Wedge,
    bounds: &Bounds,
    mut content: Content,
    priors: &[Priors],
    steps: usize,
) -> Option<Refined> {
    let count = 3 * content.surfaces.len() + 1;
    let evaluate = |content: &Content| {
        let residual = wedge.residual_of(content, bounds.ceiling);
        let deviations = content
            .surfaces
            .iter()
            .flat_map(logarithms)
            .zip(priors.iter().flatten())
            .map(|(value, (mean, weight))| weight * (mean - value));
        let deviations: Vec<f64> = deviations.collect();
        (
            robust_cost(&residual) + 0.5 * dot(&deviations, &deviations),
            residual,
            deviations,
        )
    };
    if !bounds.confine(&mut content) {
        return None;
    }
    let unit = bounds
        .brightness
        .or(content.surfaces.first().map(|surface| surface.brightness))
        .unwrap_or(1.0);
    let (mut cost, mut residual, mut deviations) = evaluate(&content);
    let mut damping = 1e-3;
    let mut hessian = Vec::new();
    let mut is_stationary = false;
    for _ in 0..steps {
        const PROBE: f64 = 1e-3;

        let roots: Vec<f64> = residual
            .iter()
            .map(|r| ((DEGREES + 1.0) / (DEGREES + r * r)).sqrt())
            .collect();
        let column = |k: usize| -> Vec<f64> {
            let probe: Vec<f64> = (0..count)
                .map(|row| if row == k { PROBE } else { 0.0 })
                .collect();
            let after = wedge.residual_of(&moved(&content, &probe, unit), bounds.ceiling);
            residual
                .iter()
                .zip(after)
                .zip(&roots)
                .map(|((before, after), root)| root * (before - after) / PROBE)
                .collect()
        };
        let columns: Vec<Vec<f64>> = (0..count).map(column).collect();
        let weighted: Vec<f64> = residual
            .iter()
            .zip(&roots)
            .map(|(r, root)| r * root)
            .collect();
        let mut descent: Vec<f64> = columns
            .iter()
            .map(|column| dot(column, &weighted))
            .collect();
        hessian = (0..count * count)
            .map(|k| dot(&columns[k % count], &columns[k / count]))
            .collect();
        for (k, ((_, weight), deviation)) in priors.iter().flatten().zip(&deviations).enumerate() {
            hessian[k * (count + 1)] += weight * weight + 1e-2;
            descent[k] += weight * deviation;
        }
        hessian[count * count - 1] += f64::MIN_POSITIVE.sqrt();
        // A parameter that is pressed against its bound sits this step out.
        let mut pinned: Vec<usize> = (0..count / 3)
            .filter(|&s| content.surfaces[s].height >= bounds.tallest() && descent[3 * s + 1] > 0.0)
            .map(|s| 3 * s + 1)
            .collect();
        pinned.extend((content.ceiling == 0.0 && descent[count - 1] < 0.0).then_some(count - 1));
        let before = cost;
        let mut predicted = 0.0f64;
        for _ in 0..5 {
            let mut damped = hessian.clone();
            let mut step = descent.clone();
            for k in 0..count {
                damped[k * (count + 1)] *= if pinned.contains(&k) {
                    1e12
                } else {
                    1.0 + damping
                }
            }
            Cholesky::new(damped, count)?.solve(&mut step);
            predicted = predicted.max(0.5 * dot(&step, &descent));
            let mut trial = moved(&content, &step, unit);
            match bounds
                .confine(&mut trial)
                .then(|| evaluate(&trial))
                .filter(|result| result.0 < cost)
            {
                Some(result) => {
                    (cost, residual, deviations) = result;
                    content = trial;
                    damping = (0.2 * damping).max(1e-6);
                    break;
                }
                None => damping *= 8.0,
            }
        }
        // A small gain proves little unless the model promised no more, or a bound blocks every step.
        is_stationary =
            before - cost < SMALL_GAIN && (predicted < ONE_STANDARD_ERROR || cost == before);
        if is_stationary {
            break;
        }
    }
    let factor = Cholesky::new(hessian, count);
    let variance = |k: usize| {
        let mut column: Vec<f64> = (0..count).map(|row| f64::from(row == k)).collect();
        factor.as_ref().inspect(|factor| factor.solve(&mut column));
        column[k]
    };
    let variances = (0..count / 3)
        .map(|s| std::array::from_fn(|k| variance(3 * s + k)))
        .collect();
    cost.is_finite().then_some(Refined {
        content,
        cost,
        variances,
        is_stationary,
    })
}
