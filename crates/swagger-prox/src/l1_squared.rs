use swagger_core::internal::check;
use swagger_core::internal::vector::sum;

use crate::shrink::shrink_between;
use crate::{Error, Real, Result, Scratch};

/// The prox of the squared ℓ₁ norm: `z ← argmin_q ½‖q - z‖² + (weight/2) ‖q‖₁² + l1 ‖q‖₁`, optionally over `q ≥ 0`.
///
/// The result is a soft threshold at `l1 + τ`, where `τ = weight · ‖q‖₁`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct L1Squared {
    weight: f64,
    l1: f64,
    nonneg: bool,
}

impl L1Squared {
    /// The prox of `(weight/2) ‖·‖₁²`.
    pub fn new(weight: f64) -> Self {
        Self {
            weight,
            l1: 0.0,
            nonneg: false,
        }
    }

    /// Adds `l1 · ‖q‖₁`.
    pub fn l1(self, l1: f64) -> Self {
        Self { l1, ..self }
    }

    /// Sets whether the result must be non-negative.
    pub fn nonneg(self, nonneg: bool) -> Self {
        Self { nonneg, ..self }
    }

    /// Applies the prox in linear time.
    ///
    /// # Errors
    /// If a weight is negative, or `z` is not finite or so large that its sum overflows.
    pub fn apply<T: Real>(&self, z: &mut [T], scratch: &mut Scratch) -> Result<()> {
        self.check(z)?;
        // The level of any subset is a lower bound on τ, so a running one discards most entries in the first pass.
        let kept = scratch.take(z.len());
        let mut count = 0;
        let mut total = 0.0;
        let mut bound = 0.0;
        for block in z.chunks(256) {
            let before = count;
            for &z in block {
                let size = self.size(z);
                kept[count] = size;
                count += usize::from(size > bound);
            }
            total += sum(&kept[before..count]);
            bound = level(self.weight, total, count).max(bound);
        }
        let tau = threshold(self.weight, &mut kept[..count]);
        self.shrink(z, tau)
    }

    /// Applies the prox by sorting, as in the paper's Algorithm 2, in `O(N log N)`.
    ///
    /// # Errors
    /// As for [`L1Squared::apply`].
    pub fn apply_sorted<T: Real>(&self, z: &mut [T], scratch: &mut Scratch) -> Result<()> {
        self.check(z)?;
        let sizes = scratch.take(z.len());
        for (size, &z) in sizes.iter_mut().zip(z.iter()) {
            *size = self.size(z);
        }
        sizes.sort_unstable_by(|a, b| b.total_cmp(a));
        let mut total = 0.0;
        let mut tau = 0.0;
        for (count, &size) in (1..).zip(sizes.iter()) {
            if size <= tau {
                break;
            }
            total += size;
            tau = level(self.weight, total, count);
        }
        self.shrink(z, tau)
    }

    fn check<T: Real>(&self, z: &[T]) -> Result<()> {
        check::nonnegative("the weight", self.weight)?;
        check::nonnegative("l1", self.l1)?;
        check::finite("z", z)
    }

    #[inline]
    fn size<T: Real>(&self, z: T) -> f64 {
        (if self.nonneg {
            z.wide()
        } else {
            z.wide().abs()
        }) - self.l1
    }

    fn shrink<T: Real>(&self, z: &mut [T], tau: f64) -> Result<()> {
        if !tau.is_finite() {
            return Err(OVERFLOW);
        }
        shrink_between(
            z,
            if self.nonneg {
                f64::NEG_INFINITY
            } else {
                -(tau + self.l1)
            },
            tau + self.l1,
        );
        Ok(())
    }
}

pub(crate) const OVERFLOW: Error = Error::Overflow {
    cause: "the entries of z are too large to add up",
};

/// τ if exactly `count` entries, which sum to `total`, survive.
#[inline]
fn level(weight: f64, total: f64, count: usize) -> f64 {
    total / (weight.recip() + count as f64)
}

/// The root of `τ = weight · Σ max(sizeᵢ - τ, 0)`; reorders and overwrites `sizes`.
pub(crate) fn threshold(weight: f64, mut sizes: &mut [f64]) -> f64 {
    let mut sure_total = 0.0;
    let mut sure_count = 0;
    loop {
        let len = sizes.len();
        let tau = level(weight, sure_total + sum(sizes), sure_count + sizes.len());
        let mut count = 0;
        for k in 0..len {
            sizes[count] = sizes[k];
            count += usize::from(sizes[k] > tau);
        }
        if count == len || count + sure_count == 0 {
            return tau;
        }
        sizes = &mut sizes[..count];
        // Filtering alone can be quadratic. When it stalls, settling the median halves what is left.
        if count > 32 && 4 * count > 3 * len {
            let median = *sizes.select_nth_unstable_by(count / 2, f64::total_cmp).1;
            let (lower, upper) = sizes.split_at_mut(count / 2);
            let total = sure_total + sum(upper);
            let survivors = sure_count + upper.len();
            if median > level(weight, total, survivors) {
                sure_total = total;
                sure_count = survivors;
                sizes = lower;
            } else {
                sizes = upper;
            }
        }
    }
}
