use crate::internal::vector::{convert, max_abs};
use crate::internal::{Form, check};
use crate::{Error, Matrix, Operator, Real, Result, Structure, eigen};

impl Structure {
    /// `λ_min(S)`: the largest `c` for which `|x|ᵀ (S - c·I) |x|` is convex.
    ///
    /// Exact for disjoint groups. Otherwise it is found by Lanczos iteration, to about 13 digits on small structures
    /// and 5 on very large ones, erring low.
    pub fn smallest_eigenvalue(&self) -> f64 {
        self.smallest_eigenvalue_until(&|| false)
    }

    /// [`Structure::smallest_eigenvalue`] that can be stopped. Once `interrupted`, it is Gershgorin's lower bound instead.
    pub fn smallest_eigenvalue_until(&self, interrupted: &dyn Fn() -> bool) -> f64 {
        match self.form() {
            _ if !self.has_exclusions() => 0.0,
            Form::Groups(groups) if groups.is_disjoint() => -1.0,
            Form::Blocks(blocks) => blocks
                .iter()
                .map(|(_, block)| block.smallest_eigenvalue_until(interrupted))
                .fold(0.0, f64::min),
            _ => eigen::smallest(self.len(), |v, out| self.multiply(v, out), interrupted)
                .unwrap_or_else(|| {
                    let mut row_sums = vec![0.0; self.len()];
                    self.multiply(&vec![1.0; self.len()], &mut row_sums);
                    -max_abs(&row_sums)
                }),
        }
    }

    /// The shift `c = λ_min(S) + λ_min(AᵀA) / (2λ)`, with which `½‖Ax - y‖² + λ |x|ᵀ (S - c·I) |x|` is still convex
    /// although its penalty is not. Pass it to [`Term::shift`](crate::Term::shift).
    ///
    /// # Errors
    /// If `lambda` is not positive, A does not have one column for each row of S or is not finite, or the shift overflows.
    pub fn convex_shift<'a, T: Real>(
        &self,
        a: impl Into<Matrix<'a, T>>,
        lambda: f64,
    ) -> Result<f64> {
        self.convex_shift_until(a.into(), lambda, &|| false)
    }

    /// [`Structure::convex_shift`] that can be stopped. Once `interrupted`, it is a lower shift, which keeps the objective convex too.
    ///
    /// # Errors
    /// As for [`Structure::convex_shift`].
    pub fn convex_shift_until<T: Real>(
        &self,
        a: Matrix<T>,
        lambda: f64,
        interrupted: &dyn Fn() -> bool,
    ) -> Result<f64> {
        check::positive("lambda", lambda)?;
        check::size("the number of columns of A", a.cols(), self.len())?;
        a.check_finite("A")?;
        let mut curvature = 0.0;
        if a.rows() >= a.cols() {
            let mut image = vec![T::zero(); a.rows()];
            let mut back = vec![T::zero(); a.cols()];
            let gram = |v: &[f64], out: &mut [f64]| {
                a.apply(&convert(v), &mut image);
                a.adjoint(&image, &mut back);
                out.copy_from_slice(&convert(&back));
            };
            curvature = eigen::smallest(a.cols(), gram, interrupted).unwrap_or(0.0);
        }
        let shift =
            self.smallest_eigenvalue_until(interrupted) + curvature.max(0.0) / (2.0 * lambda);
        if shift.is_finite() {
            Ok(shift)
        } else {
            Err(Error::Overflow {
                cause: "A is too large or lambda too small",
            })
        }
    }
}
