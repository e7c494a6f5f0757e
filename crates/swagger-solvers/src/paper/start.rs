//! Where the gradient methods begin: the minimum-norm fit.

use swagger_core::internal::vector::{all_finite, norm};

use crate::numerics::{Point, Stop, smooth};
use crate::objective::Task;
use crate::{Error, Result};
use swagger_core::Watch;

/// The first point of a gradient method and the scales that make its tolerances free of units.
pub struct Start {
    pub x: Vec<f64>,
    pub curvature: f64,
    pub gradient_scale: f64,
}

impl Start {
    pub fn new(task: &Task, watch: Watch) -> Result<Self> {
        let f = |x: &[f64], gradient: &mut [f64]| task.data.evaluate(x, gradient);
        let origin = Point::new(&f, vec![0.0; task.len]);
        let mut first = task
            .start
            .clone()
            .map_or_else(|| origin.clone(), |x| Point::new(&f, x));
        if !(first.loss.is_finite() && all_finite(&first.gradient)) {
            return Err(Error::Overflow {
                cause: "the loss or its gradient is not finite at the start",
            });
        }
        let curvature = smooth::curvature(&f, &first.x, 30, watch);
        let scales = [norm(&origin.gradient), norm(&first.gradient)];
        if task.start.is_none() {
            // Other losses may have no minimum at all, so they only get a few steps toward one.
            let max_iterations = if task.data.is_quadratic() { 200 } else { 10 };
            let stop = Stop {
                reduction: 1e-8f64.max(100.0 * task.epsilon),
                max_iterations,
                interrupted: &|| watch.poll().is_some(),
            };
            smooth::minimise(&f, task.data.is_quadratic(), curvature, &mut first.x, stop);
        }
        Ok(Self {
            x: first.x,
            curvature,
            gradient_scale: scales.into_iter().find(|s| s.is_normal()).unwrap_or(1.0),
        })
    }
}
