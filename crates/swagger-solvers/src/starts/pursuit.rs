//! Matching pursuit on a sparse A.

use crate::convex::{Descent, Overlaps};
use crate::numerics::SparseSum;

/// An offer whose gain has fallen below this share of what it promised waits behind those that are now better.
const KEPT_PROMISE: f64 = 0.8;

/// A descent whose slopes are kept up to date through the overlaps of its columns, at a fixed intercept.
pub struct Pursuit<'d, 'a> {
    pub descent: &'d mut Descent<'a>,
    pub overlaps: Overlaps<'a>,
    pub scratch: SparseSum,
}

impl<'d, 'a> Pursuit<'d, 'a> {
    pub fn new(descent: &'d mut Descent<'a>) -> Self {
        let columns = descent.model.columns;
        descent.precise = true;
        descent.make_feasible();
        descent.refresh();
        Self {
            descent,
            overlaps: Overlaps::new(columns),
            scratch: SparseSum::new(columns.len()),
        }
    }

    /// The value at which the zero `j` would enter, and by how much the loss would fall.
    fn offer(&mut self, j: usize) -> (f64, f64) {
        let Descent {
            x, slopes, penalty, ..
        } = &mut *self.descent;
        let curvature = self.overlaps.norms[j].powi(2);
        if curvature == 0.0 || x[j] != 0.0 {
            return (0.0, 0.0);
        }
        let value = penalty.at(j, 0.0).minimise(curvature, slopes[j]);
        (value, 0.5 * curvature * value * value)
    }

    /// Adds the zeros that gain most first, for as long as any gains, and returns them.
    pub fn add_greedily(&mut self) -> Vec<usize> {
        let floor = 1e-20 * self.descent.model.null_loss;
        let mut added = Vec::new();
        while self.descent.watch.poll().is_none() {
            let offers = (0..self.descent.x.len()).map(|j| (self.offer(j).1, j));
            let mut offers: Vec<(f64, usize)> = offers.filter(|offer| offer.0 > floor).collect();
            offers.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            let before = added.len();
            for (promised, j) in offers {
                let (value, gain) = self.offer(j);
                if gain > KEPT_PROMISE * promised && self.apply(&[(j, value)]) {
                    added.push(j);
                    self.overlaps.forget_if_full();
                }
            }
            if added.len() == before {
                break;
            }
        }
        added
    }

    /// Gives unknowns new values if that is feasible and lowers the objective.
    pub fn apply(&mut self, moves: &[(usize, f64)]) -> bool {
        let Descent {
            model,
            x,
            slopes,
            penalty,
            ..
        } = &mut *self.descent;
        let steps: Vec<(usize, f64)> = moves.iter().map(|&(j, new)| (j, new - x[j])).collect();
        let slope = |slopes: &[f64]| steps.iter().map(|&(j, step)| step * slopes[j]).sum::<f64>();
        let mut shift = |slopes: &mut [f64], direction: f64| {
            for &(j, step) in &steps {
                for &(k, overlap) in self.overlaps.of(j, &mut self.scratch) {
                    slopes[k] -= direction * step * overlap;
                }
            }
        };
        let before = slope(slopes);
        shift(slopes, 1.0);
        let gain = 0.5 * (before + slope(slopes));
        let noise = 1e-15 * model.null_loss / x.len() as f64;
        let accepted = penalty.try_moves(x, moves, gain - noise);
        if !accepted {
            shift(slopes, -1.0);
        }
        accepted
    }
}
