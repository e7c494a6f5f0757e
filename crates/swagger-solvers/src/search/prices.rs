//! Meets a cap on nonzeros by a price on each. No window can move a nonzero to a better place far away; a price can.

use std::cmp::Ordering;

use swagger_core::internal::vector::{count_nonzeros, support};

use super::restarts::Attempt;
use crate::Result;
use crate::convex::Model;
use crate::objective::Regulariser;
use swagger_core::Watch;

/// The prices that are tried by descents alone, and then with the whole search.
const ROUGH_PRICES: usize = 24;
const FINE_PRICES: usize = 5;
/// The most by which one price differs from the last.
const LONGEST_STEP: f64 = 3.0;

/// A point with about as many nonzeros as `capped` allows, found from `x`. `search` improves a point at some effort.
pub fn meet_cap(
    model: &Model,
    capped: &Regulariser,
    mut x: Vec<f64>,
    effort: f64,
    watch: Watch,
    search: impl Fn(&Regulariser, Vec<f64>, f64) -> Result<Attempt>,
) -> Result<Vec<f64>> {
    let norms = &model.columns.norms;
    let gains = support(norms).map(|j| 0.5 * (model.moments[j] / norms[j]).powi(2));
    let mut price = 0.25 * gains.fold(0.0, f64::max);
    for (effort, steps) in [(0.0, ROUGH_PRICES), (effort, FINE_PRICES)] {
        let mut too_low = 0.0f64;
        let mut too_high = f64::INFINITY;
        for _ in (0..steps).take_while(|_| watch.poll().is_none()) {
            let priced = Regulariser {
                l0: capped.l0 + price,
                max_nonzeros: usize::MAX,
                ..capped.clone()
            };
            x = search(&priced, x, effort)?.x;
            match count_nonzeros(&x).cmp(&capped.max_nonzeros) {
                Ordering::Less => too_high = price,
                Ordering::Greater => too_low = price,
                Ordering::Equal => break,
            }
            if too_low > 0.9 * too_high {
                break;
            }
            let middle = (too_low * too_high.min(f64::MAX)).sqrt();
            price = middle.clamp(price / LONGEST_STEP, LONGEST_STEP * price);
        }
    }
    Ok(x)
}
