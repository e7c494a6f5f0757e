//! How much rounding can do.

use swagger_core::internal::vector::{max_abs, quantile};

use super::design::Design;

/// A column of unit length that is closer than this to the span of others is taken to lie in it.
pub const DEPENDENT: f64 = 1e-13;
/// Detail below this share of a column's largest entry is dwarfed.
const SMALL: f64 = 1e-6;

/// The error of a product or a reflection of vectors with this many `rows`, relative to their lengths. Roundings add up
/// like a random walk, in each of several lanes.
pub fn relative_error(rows: usize) -> f64 {
    f64::EPSILON * (4.0 + 0.25 * (rows as f64).sqrt())
}

/// Whether the detail of some column is dwarfed by a few of its entries, or by a pedestal. Such columns can differ in most
/// rows and yet seem [`DEPENDENT`].
pub fn hides_detail(design: &dyn Design, weights: Option<&[f64]>) -> bool {
    let hides = |mut sizes: Vec<f64>| {
        sizes.retain(|&size| size > 0.0);
        let largest = max_abs(&sizes);
        let range = largest - sizes.iter().copied().fold(largest, f64::min);
        quantile(&mut sizes, 0.49) < SMALL * largest || (range > 0.0 && range < SMALL * largest)
    };
    (0..design.shape().1).any(|j| {
        let (mut plain, mut weighted) = (Vec::new(), Vec::new());
        design.for_each(j, &mut |i, a| {
            let weight = weights.map_or(1.0, |w| w[i]);
            plain.extend((weight > 0.0).then_some(a.abs()));
            weighted.extend(weights.map(|_| a.abs() * weight.sqrt()));
        });
        hides(plain) || hides(weighted)
    })
}
