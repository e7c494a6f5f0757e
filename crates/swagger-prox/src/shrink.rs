use swagger_core::internal::check;
use swagger_core::internal::vector::vectorised;

use crate::{Real, Result};

/// The prox of `threshold · ‖·‖₁`: `zᵢ ← sign(zᵢ) max(|zᵢ| - threshold, 0)`.
///
/// # Errors
/// If the threshold is negative, or a number is not finite.
pub fn soft_threshold<T: Real>(z: &mut [T], threshold: f64) -> Result<()> {
    check::nonnegative("the threshold", threshold)?;
    check::finite("z", z)?;
    shrink_between(z, -threshold, threshold);
    Ok(())
}

/// Subtracts from each entry the nearest value in `[low, high]`.
pub(crate) fn shrink_between<T: Real>(z: &mut [T], low: f64, high: f64) {
    let low = T::of(low);
    let high = T::of(high);
    vectorised(
        #[inline(always)]
        || {
            for z in z {
                let above = if *z > low { *z } else { low };
                *z -= if above < high { above } else { high };
            }
        },
    );
}

/// Chartrand's p-shrinkage for `p ≤ 1`: `zᵢ ← sign(zᵢ) max(|zᵢ| - t^(2-p) |zᵢ|^(p-1), 0)` with `t = threshold`.
///
/// `p = 1` is the soft threshold; smaller `p` shrinks large entries less.
///
/// # Errors
/// If the threshold or `p` is out of range, or `z` is not finite.
pub fn p_shrink<T: Real>(z: &mut [T], threshold: f64, p: f64) -> Result<()> {
    check::nonnegative("the threshold", threshold)?;
    check::that(p.is_finite() && p <= 1.0, "p", p, "finite and at most 1")?;
    check::finite("z", z)?;
    for z in z {
        let size = z.wide().abs();
        *z = if size > threshold {
            *z * T::of(1.0 - (threshold / size).powf(2.0 - p))
        } else {
            T::zero()
        };
    }
    Ok(())
}
