//! Vector kernels, compiled for each instruction set and chosen at run time.
//!
//! Sums run in `f64` over fixed lanes, so they do not depend on the instruction set.

use crate::Real;

const LANES: usize = 16;

/// Runs `work` with the best vector instructions of this processor. Mark the closure `#[inline(always)]`:
/// whatever is not inlined into it, as a nested `for_each` may not be, gets the baseline instructions.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// `Σ term(aᵢ, bᵢ)`.
#[inline(always)]
pub fn sum_pairs<T: Real, U: Real>(a: &[T], b: &[U], term: impl Fn(f64, f64) -> f64) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    vectorised(
        #[inline(always)]
        || {
            let (a, a_rest) = a.as_chunks::<LANES>();
            let (b, b_rest) = b.as_chunks::<LANES>();
            let mut lanes = [0.0; LANES];
            for (a, b) in a.iter().zip(b) {
                for k in 0..LANES {
                    lanes[k] += term(a[k].wide(), b[k].wide());
                }
            }
            let rest: f64 = a_rest
                .iter()
                .zip(b_rest)
                .fold(0.0, |sum, (a, b)| sum + term(a.wide(), b.wide()));
            lanes.iter().fold(rest, |sum, lane| sum + lane)
        },
    )
}

pub fn dot<T: Real, U: Real>(a: &[T], b: &[U]) -> f64 {
    sum_pairs(a, b, |a, b| a * b)
}

pub fn norm<T: Real>(a: &[T]) -> f64 {
    dot(a, a).sqrt()
}

pub fn distance<T: Real>(a: &[T], b: &[T]) -> f64 {
    sum_pairs(a, b, |a, b| (a - b) * (a - b)).sqrt()
}

pub fn sum<T: Real>(a: &[T]) -> f64 {
    sum_pairs(a, a, |a, _| a)
}

pub fn max_abs<T: Real>(a: &[T]) -> f64 {
    a.iter().fold(0.0, |largest, v| largest.max(v.wide().abs()))
}

pub fn all_finite<T: Real>(a: &[T]) -> bool {
    // Zero times infinity or NaN is NaN, and nothing else is.
    sum_pairs(a, a, |a, _| a * 0.0) == 0.0
}

/// `y += scale · a`.
#[inline]
pub fn add_scaled<T: Real, U: Real>(y: &mut [U], scale: f64, a: &[T]) {
    debug_assert_eq!(a.len(), y.len());
    vectorised(
        #[inline(always)]
        || {
            y.iter_mut()
                .zip(a)
                .for_each(|(y, a)| *y = U::of(y.wide() + scale * a.wide()))
        },
    );
}

/// The same values in another precision.
pub fn convert<T: Real, U: Real>(values: &[T]) -> Vec<U> {
    values.iter().map(|v| U::of(v.wide())).collect()
}

/// The value of the given rank, as a fraction of the length; reorders `values`. Zero if there are none.
pub fn quantile(values: &mut [f64], fraction: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() as f64 * fraction) as usize).min(values.len() - 1);
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}
