//! Moves a wedge's facets off the grid, by damped Gauss-Newton steps that keep them physically possible.

use swagger_core::internal::dense::Cholesky;
use swagger_core::internal::vector::dot;

use crate::transport::Surface;
use crate::wedge::{Content, Wedge};

/// The bins between facets that the search keeps; refinement may halve it.
const GAP_BINS: f64 = 18.0;
/// No matte surface is this many times brighter than the median one.
const BRIGHTEST: f64 = 10.0;
/// One over the spread of a log height below the ceiling's, and of a log brightness about the median.
const TALLNESS: f64 = 0.8;
const EVENNESS: f64 = 1.5;
/// The degrees of freedom of Student's loss.
const DEGREES: f64 = 14.0;

/// What is possible, and what is typical, in this room.
#[derive(Debug, Clone, Copy)]
pub struct Space {
    pub nearest: f64,
    pub farthest: f64,
    pub ceiling: Option<f64>,
    /// The width of a bin.
    pub resolution: f64,
    /// The brightness of the median facet, once known.
    pub brightness: Option<f64>,
}

impl Space {
    pub fn tallest(&self) -> f64 {
        self.ceiling.unwrap_or(self.farthest)
    }

    pub fn shortest(&self) -> f64 {
        (5.0 * self.resolution).min(0.1 * self.tallest())
    }

    /// Facets closer together than this cannot be told from one with an uneven surface.
    pub fn gap(&self) -> f64 {
        GAP_BINS * self.resolution
    }

    /// No diffuse surface is this much brighter than the typical one.
    pub fn brightest(&self) -> f64 {
        self.brightness
            .map_or(f64::INFINITY, |typical| BRIGHTEST * typical)
    }

    /// Clamps the surfaces to what is possible, and returns whether each then stands clear of the one before.
    pub fn confine(&self, content: &mut Content) -> bool {
        content.ceiling = content.ceiling.max(0.0);
        for surface in &mut content.surfaces {
            surface.distance = surface.distance.min(self.farthest).max(self.nearest);
            surface.height = surface.height.clamp(self.shortest(), self.tallest());
        }
        let clear = |pair: &[Surface]| {
            pair[1].distance > pair[0].distance + 0.5 * self.gap()
                && pair[1].horizon() > 1.02 * pair[0].horizon()
        };
        content.surfaces.windows(2).all(clear)
    }
}

/// A Gaussian belief about a logarithm: its mean, and one over its standard deviation.
pub type Belief = (f64, f64);
/// Beliefs about one surface's distance, height and brightness.
pub type Beliefs = [Belief; 3];

#[derive(Clone)]
pub struct Refined {
    pub content: Content,
    /// The negative log posterior.
    pub cost: f64,
    /// For each surface, the variances of its three logarithms.
    pub variances: Vec<[f64; 3]>,
}

/// What can be said about a surface without its neighbours.
pub fn vague(space: &Space) -> Beliefs {
    [
        (0.0, 0.0),
        (space.tallest().ln(), TALLNESS),
        space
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

/// Refines `content` for at most `steps`. `None` if it is not physically possible.
pub fn refine(
    wedge: &Wedge,
    space: &Space,
    mut content: Content,
    beliefs: &[Beliefs],
    steps: usize,
) -> Option<Refined> {
    let count = 3 * content.surfaces.len() + 1;
    let evaluate = |content: &Content| {
        let residual = wedge.residual_of(content, space.ceiling);
        let doubts = content
            .surfaces
            .iter()
            .flat_map(logarithms)
            .zip(beliefs.iter().flatten())
            .map(|(value, (mean, weight))| weight * (mean - value));
        let doubts: Vec<f64> = doubts.collect();
        (
            robust_cost(&residual) + 0.5 * dot(&doubts, &doubts),
            residual,
            doubts,
        )
    };
    if !space.confine(&mut content) {
        return None;
    }
    let unit = space
        .brightness
        .or(content.surfaces.first().map(|surface| surface.brightness))
        .unwrap_or(1.0);
    let (mut cost, mut residual, mut doubts) = evaluate(&content);
    let mut damping = 1e-3;
    let mut hessian = Vec::new();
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
            let after = wedge.residual_of(&moved(&content, &probe, unit), space.ceiling);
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
        let mut force: Vec<f64> = columns
            .iter()
            .map(|column| dot(column, &weighted))
            .collect();
        hessian = (0..count * count)
            .map(|k| dot(&columns[k % count], &columns[k / count]))
            .collect();
        for (k, ((_, weight), doubt)) in beliefs.iter().flatten().zip(&doubts).enumerate() {
            hessian[k * (count + 1)] += weight * weight + 1e-2;
            force[k] += weight * doubt;
        }
        hessian[count * count - 1] += f64::MIN_POSITIVE.sqrt();
        // A parameter that is pressed against its bound sits this step out.
        let mut pinned: Vec<usize> = (0..count / 3)
            .filter(|&s| content.surfaces[s].height >= space.tallest() && force[3 * s + 1] > 0.0)
            .map(|s| 3 * s + 1)
            .collect();
        pinned.extend((content.ceiling == 0.0 && force[count - 1] < 0.0).then_some(count - 1));
        let before = cost;
        for _ in 0..5 {
            let mut damped = hessian.clone();
            let mut step = force.clone();
            for k in 0..count {
                damped[k * (count + 1)] *= if pinned.contains(&k) {
                    1e12
                } else {
                    1.0 + damping
                }
            }
            Cholesky::new(damped, count)?.solve(&mut step);
            let mut trial = moved(&content, &step, unit);
            match space
                .confine(&mut trial)
                .then(|| evaluate(&trial))
                .filter(|result| result.0 < cost)
            {
                Some(result) => {
                    ((cost, residual, doubts), content, damping) =
                        (result, trial, (0.2 * damping).max(1e-6));
                    break;
                }
                None => damping *= 8.0,
            }
        }
        if before - cost < 0.05 {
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
    })
}
