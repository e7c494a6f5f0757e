//! Conjugate gradients on a smooth convex function.

use swagger_core::internal::vector::{add_scaled, dot, norm};

use crate::fit::Smooth;

/// When [`minimise`] stops.
pub struct Stop<'a> {
    /// The gradient norm to reach, as a fraction of its first value.
    pub reduction: f64,
    pub max_iterations: usize,
    pub interrupted: &'a dyn Fn() -> bool,
}

/// Moves `x` toward a minimum of `f`, whose largest curvature is about `curvature`.
///
/// Steps stay in the span of the gradients, so from zero this finds the minimum-norm minimiser of a least-squares
/// loss. The line search uses slopes alone, which keep their accuracy near the minimum where values do not.
pub fn minimise(f: &Smooth, quadratic: bool, curvature: f64, x: &mut [f64], stop: Stop) {
    let mut gradient = vec![0.0; x.len()];
    let mut next = vec![0.0; x.len()];
    f(x, &mut gradient);
    let target = stop.reduction * norm(&gradient);
    let mut direction: Vec<f64> = gradient.iter().map(|g| -g).collect();
    let mut probe = x.to_vec();
    // Probes much shorter than this would measure only rounding error.
    let shortest = if quadratic { 1e-2 * norm(x) } else { 0.0 };
    let mut step = curvature.recip();
    for _ in 0..stop.max_iterations {
        let slope = dot(&gradient, &direction);
        if !(norm(&gradient) > target && slope < 0.0) || (stop.interrupted)() {
            return;
        }
        let mut slope_at = |step: f64, next: &mut [f64]| {
            probe.copy_from_slice(x);
            add_scaled(&mut probe, step, &direction);
            if f(&probe, next).is_finite() {
                dot(next, &direction)
            } else {
                f64::INFINITY
            }
        };
        if quadratic {
            step = step.max(shortest / norm(&direction));
            let share = slope / (slope - slope_at(step, &mut next));
            if !(share > 0.0 && share < 1e14) {
                return;
            }
            for (next, g) in next.iter_mut().zip(&gradient) {
                *next = g + share * (*next - g);
            }
            step *= share;
        } else {
            let Some(found) = search_line(|step| slope_at(step, &mut next), slope, step) else {
                return;
            };
            step = found;
        }
        add_scaled(x, step, &direction);
        let memory =
            ((dot(&next, &next) - dot(&next, &gradient)) / dot(&gradient, &gradient)).max(0.0);
        std::mem::swap(&mut gradient, &mut next);
        for (d, g) in direction.iter_mut().zip(&gradient) {
            *d = memory * *d - g;
        }
    }
}

/// A step at which the slope has fallen to a tenth of `first` in size; `slope_at` was last called there.
fn search_line(mut slope_at: impl FnMut(f64) -> f64, first: f64, mut step: f64) -> Option<f64> {
    let mut low = (0.0, first);
    let mut high = (f64::INFINITY, f64::INFINITY);
    for _ in 0..60 {
        let slope = slope_at(step);
        if slope.abs() <= -0.1 * first {
            return Some(step);
        }
        if slope < 0.0 {
            low = (step, slope)
        } else {
            high = (step, slope)
        }
        let share = (low.1 / (low.1 - high.1)).clamp(0.1, 0.9);
        step = if high.0.is_finite() {
            low.0 + share * (high.0 - low.0)
        } else {
            3.0 * step
        };
    }
    None
}
