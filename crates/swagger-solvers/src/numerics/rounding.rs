//! How much rounding can do.

use swagger_core::internal::vector::{max_abs, quantile};

use super::design::Design;

/// A column of unit length that is closer than this to the span of others is taken to lie in it.
pub const DEPENDENT: f64 = 1e-13;
/// An entry below this share of its column's largest is a small one.
const SMALL: f64 = 1e-6;

/// The error of a product or a reflection of vectors with this many `rows`, relative to their lengths. Roundings add up
/// like a random walk, in each of 16 lanes.
pub fn relative_error(rows: usize) -> f64 {
    f64::EPSILON * (4.0 + 0.25 * (rows as f64).sqrt())
}

/// Whether some column has a few entries that dwarf the others. Such columns can differ in most rows and yet seem
/// [`DEPENDENT`].
pub fn is_lopsided(design: &dyn Design, weights: Option<&[f64]>) -> bool {
    (0..design.shape().1).any(|j| {
        let mut sizes = Vec::new();
        design.for_each(j, &mut |i, a| {
            sizes.push(a.abs() * weights.map_or(1.0, |w| w[i].sqrt()))
        });
        sizes.retain(|&size| size > 0.0);
        quantile(&mut sizes, 0.49) < SMALL * max_abs(&sizes)
    })
}
