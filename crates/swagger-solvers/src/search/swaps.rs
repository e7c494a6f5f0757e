//! Exchanges with the rest held fixed, for supports that are too large to refit at every move.

use crate::convex::Descent;

/// Offers each nonzero's place to the coordinates that it alone excludes. It costs one pass over A and needs no Gram
/// matrix. Call it refreshed from the residual; returns whether anything changed.
pub fn swap_neighbours(descent: &mut Descent) -> bool {
    let (regulariser, watch) = (descent.penalty.regulariser, descent.watch);
    let resolution = 1e-12 * descent.model.null_loss;
    descent.with_all(|sweeper| {
        let mut has_swapped = false;
        for i in 0..sweeper.x.len() {
            if sweeper.x[i] == 0.0 || watch.poll().is_some() {
                continue;
            }
            sweeper.set_to(i, 0.0);
            let mut chosen = i;
            let (mut value, mut change) = sweeper.best(i);
            for term in &regulariser.terms {
                term.structure.for_each_neighbour(i, |j, _| {
                    let offer = if sweeper.x[j] == 0.0 {
                        sweeper.best(j)
                    } else {
                        (0.0, 0.0)
                    };
                    if offer.1 < change - resolution {
                        chosen = j;
                        (value, change) = offer;
                    }
                });
            }
            sweeper.set_to(chosen, value);
            has_swapped |= chosen != i;
        }
        has_swapped
    })
}
