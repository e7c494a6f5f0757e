//! The values of a weight that a path should visit.

use swagger_core::internal::check;
use swagger_core::internal::vector::{count_nonzeros, max_abs, quantile};

use crate::engine::Engine;
use crate::numerics::smooth;
use crate::objective::Task;
use crate::{Error, Problem, Real, Result, Solution, Solver, Sum, Weight};
use swagger_core::{Session, Watch};

/// The most times that the range is extended, and the sweeps of each solve that tells how far.
const EXTENSIONS: usize = 10;
const SWEEPS: usize = 20;
/// An extension counts if it changes some entry by this share of itself.
const CHANGE: f64 = 0.1;

impl<T: Real> Problem<'_, T> {
    /// `count` values of `weight`, falling geometrically over the range in which it matters.
    ///
    /// For [`Weight::L1`] the first is the smallest at which `x = 0`. For that and [`Weight::L0`] the last is at or below
    /// the level of the noise, which a few rough solves find. All but [`Weight::L2`] need `B = I`.
    ///
    /// # Errors
    /// If the problem is refused, as by [`Solver::solve`], `count` is above 2²⁰, or B is not allowed.
    pub fn weight_grid(&self, weight: Weight, count: usize) -> Result<Vec<f64>> {
        Solver::new().grid(self, None, weight, count)
    }
}

impl Solver<'_> {
    /// [`Problem::weight_grid`] under this solver's control, over the ranges of all vectors in `data`.
    #[doc(hidden)]
    pub fn grid<T: Real>(
        &self,
        problem: &Problem<T>,
        data: Option<&[&[T]]>,
        weight: Weight,
        count: usize,
    ) -> Result<Vec<f64>> {
        check::limit("the number of weights on a path", count, 1 << 20)?;
        let session = Session::start(self.control);
        let watch = session.watch().nested();
        let (top, bottom) = Task::with(&problem.varied(weight).lambda(0.0), watch, |task| {
            if task.direct_regulariser().is_none() && weight != Weight::L2 {
                return Err(Error::Unsupported {
                    method: "weight_grid",
                    what: "a B other than I; give the values",
                });
            }
            let tasks = data.map_or_else(|| Ok(vec![task.clone()]), |data| task.for_each(data))?;
            let (mut top, mut bottom) = (0.0f64, f64::INFINITY);
            for task in tasks {
                let (first, last) = usual_range(&task, weight, watch);
                top = if weight == Weight::L0 {
                    top + first
                } else {
                    top.max(first)
                };
                bottom = bottom.min(extended(task, weight, last, watch)?);
            }
            Ok((top, bottom))
        })?;
        Ok((0..count)
            .map(|k| top * (bottom / top).powf(k as f64 / (count.max(2) - 1) as f64))
            .collect())
    }
}

fn usual_range(task: &Task, weight: Weight, watch: Watch) -> (f64, f64) {
    let origin = vec![0.0; task.len];
    let mut gradient = vec![0.0; task.len];
    let f = |x: &[f64], gradient: &mut [f64]| task.data.evaluate(x, gradient);
    let loss = f(&origin, &mut gradient);
    let (top, range) = match weight {
        Weight::L1 => (max_abs(&gradient), 1e-3),
        Weight::L0 => (loss.abs(), 1e-6),
        Weight::Lambda => (smooth::curvature(&f, &origin, 1, watch), 1e-5),
        Weight::L2 => (10.0 * smooth::curvature(&f, &origin, 1, watch), 1e-6),
    };
    let top = if top.is_normal() { top } else { 1.0 };
    (top, top * range)
}

/// `bottom`, lowered to the level of the noise if that changes the solution. One dominant column sets the top of the
/// range, and can leave all the others below its usual end.
fn extended(mut task: Task, weight: Weight, mut bottom: f64, watch: Watch) -> Result<f64> {
    let Some(model) = task
        .data
        .linear()
        .filter(|_| matches!(weight, Weight::L0 | Weight::L1))
        .cloned()
    else {
        return Ok(bottom);
    };
    (task.is_l0_automatic, task.always, task.sum) = (false, &[], Sum::Free);
    task.set(weight, bottom);
    let solver = Solver::new()
        .effort(0.0)
        .max_iterations(SWEEPS)
        .tolerance(1e-9);
    let matrices = solver.matrices(&task, watch)?;
    let engine = Engine::new(solver, &task, &matrices, 1, watch)?;
    let mut last: Solution<f64> = engine.solve(&task, watch)?;
    let (mut value, mut at_bottom) = (bottom, last.x.clone());
    for _ in (0..EXTENSIONS).take_while(|_| watch.stopped().is_none()) {
        let nonzeros = count_nonzeros(&last.x);
        let variance = model.noise_variance(last.loss, nonzeros);
        let size = || {
            quantile(
                &mut model
                    .quadratic_at(&model.predict(&last.x).0, 1.0)
                    .probed_sizes(),
                0.5,
            )
        };
        let wanted = if weight == Weight::L0 {
            0.5 * variance
        } else {
            0.3 * variance.sqrt() * size()
        };
        if 2 * nonzeros > model.samples().count()
            || !(1e-12 * bottom..0.5 * value).contains(&wanted)
        {
            break;
        }
        task.set(weight, wanted);
        task.start = Some(last.x.clone());
        (value, last) = (wanted, engine.solve(&task, watch)?);
        let has_changed = |(new, old): (&f64, &f64)| (new - old).abs() > CHANGE * new.abs();
        if last.x.iter().zip(&at_bottom).any(has_changed) {
            (bottom, at_bottom) = (value, last.x.clone());
        }
    }
    Ok(bottom)
}
