use crate::internal::vector::{add_scaled, all_finite, convert, dot, vectorised};
use crate::internal::{Storage, check};
use crate::scratch::room;
use crate::{Error, Matrix, Operator, Phi, Real, Result, Scratch, Structure};

/// One term of a penalty: `weight · Φ(Bx)ᵀ (S - shift·I) Φ(Bx)`.
///
/// By default `Φ = |·|`, `B = I`, the weight is 1 and the shift is 0.
#[derive(Debug, Clone)]
pub struct Term<'a, T: Real> {
    #[doc(hidden)]
    pub parts: Parts<'a, T>,
}

/// A term's fields, for the solvers.
#[derive(Debug, Clone)]
#[doc(hidden)]
pub struct Parts<'a, T: Real> {
    pub structure: Structure,
    pub phi: Phi,
    pub transform: Matrix<'a, T>,
    pub weight: f64,
    pub shift: f64,
}

impl<'a, T: Real> Term<'a, T> {
    /// The term `|x|ᵀ S |x|`.
    pub fn new(structure: Structure) -> Self {
        let transform = Matrix::identity(structure.len());
        Self {
            parts: Parts {
                structure,
                phi: Phi::Abs,
                transform,
                weight: 1.0,
                shift: 0.0,
            },
        }
    }

    /// Sets Φ.
    pub fn phi(mut self, phi: Phi) -> Self {
        self.parts.phi = phi;
        self
    }

    /// Sets B, which needs one row for each row of S.
    pub fn transform(mut self, b: impl Into<Matrix<'a, T>>) -> Self {
        self.parts.transform = b.into();
        self
    }

    /// Sets this term's positive weight within a sum.
    pub fn weight(mut self, weight: f64) -> Self {
        self.parts.weight = weight;
        self
    }

    /// Replaces S by `S - c·I`. See [`Structure::smallest_eigenvalue`] and [`Structure::convex_shift`].
    pub fn shift(mut self, c: f64) -> Self {
        self.parts.shift = c;
        self
    }

    /// Replaces S by `S_η = S + (1 - η) I`. On disjoint groups, `η = 0` is E-LASSO and `η = 1` is SWAGGER.
    pub fn eta(self, eta: f64) -> Self {
        self.shift(eta - 1.0)
    }

    /// The closest convex penalty: S becomes `S - λ_min(S)·I`.
    #[cfg(feature = "random")]
    pub fn closest_convex(self) -> Self {
        let c = self.parts.structure.smallest_eigenvalue();
        self.shift(c)
    }

    /// Overwrites `out` with the reweighting weights `weight · (S - shift·I) Φ(Bx)`, one for each row of S.
    ///
    /// With the other entries held fixed, `λ R` presses on `Φ((Bx)ⱼ)` with the slope `2λ · outⱼ`. So in the plain case
    /// that is the threshold of a reweighted ℓ₁ step. Repeated calls allocate nothing.
    ///
    /// ```
    /// use swagger_core::{Scratch, Structure, Term};
    ///
    /// let mut weights = [0.0; 3];
    /// Term::new(Structure::one_sparse(3)?).reweighting(&[3.0, -1.0, 0.0], &mut weights, &mut Scratch::new())?;
    /// assert_eq!(weights, [1.0, 3.0, 4.0]);
    /// # Ok::<(), swagger_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a length or a setting of the term is wrong, `x` is not finite, or the result overflows.
    pub fn reweighting(&self, x: &[T], out: &mut [T], scratch: &mut Scratch) -> Result<()> {
        self.parts.check(x.len())?;
        check::finite("x", x)?;
        check::size(
            "the length of the output",
            out.len(),
            self.parts.structure.len(),
        )?;
        let (_, load) = self.parts.load(x, scratch, 0);
        out.iter_mut()
            .zip(load)
            .for_each(|(out, load)| *out = T::of(*load));
        if all_finite(out) {
            Ok(())
        } else {
            Err(OVERFLOW)
        }
    }
}

#[doc(hidden)]
impl<T: Real> Parts<'_, T> {
    pub fn is_direct(&self) -> bool {
        matches!(self.transform.storage(), Storage::Identity(_))
    }

    fn check(&self, len: usize) -> Result<()> {
        self.phi.check()?;
        check::positive("the weight of a term", self.weight)?;
        check::that(
            self.shift.is_finite(),
            "the shift of a term",
            self.shift,
            "finite",
        )?;
        if self.is_direct() {
            check::size(
                "the size of S (one row for each unknown)",
                self.structure.len(),
                len,
            )?;
        } else {
            self.transform.check_finite("B")?;
        }
        check::size("the number of columns of B", self.transform.cols(), len)?;
        check::size(
            "the size of S (one row for each row of B)",
            self.structure.len(),
            self.transform.rows(),
        )?;
        Ok(())
    }

    /// Room for `Bx`, which it holds unless B is the identity, and for `spare` more values; and `weight · (S - shift·I) Φ(Bx)`.
    fn load<'s>(
        &self,
        x: &[T],
        scratch: &'s mut Scratch,
        spare: usize,
    ) -> (&'s mut [T], &'s mut [f64]) {
        let len = self.structure.len();
        let products = scratch
            .products
            .take(if self.is_direct() { 0 } else { len + spare });
        let z = if self.is_direct() {
            x
        } else {
            self.transform.apply(x, &mut products[..len]);
            &products[..len]
        };
        let activity = room(&mut scratch.activity, len);
        vectorised(
            #[inline(always)]
            || {
                for (activity, z) in activity.iter_mut().zip(z) {
                    *activity = self.phi.value(z.wide());
                }
            },
        );
        let load = room(&mut scratch.load, len);
        self.couple_into(activity, load, &mut scratch.values);
        (products, load)
    }

    /// `total += 2 Bᵀ diag(Φ'(Bx)) S Φ(Bx)`.
    fn add_subgradient(&self, x: &[T], total: &mut [T], scratch: &mut Scratch) {
        let (products, load) = self.load(x, scratch, x.len());
        if self.is_direct() {
            return vectorised(
                #[inline(always)]
                || {
                    for ((total, load), x) in total.iter_mut().zip(load).zip(x) {
                        *total += T::of(2.0 * *load * self.phi.derivative(x.wide()));
                    }
                },
            );
        }
        let (z, image) = products.split_at_mut(load.len());
        for (z, load) in z.iter_mut().zip(load) {
            *z = T::of(*load * self.phi.derivative(z.wide()));
        }
        self.transform.adjoint(z, image);
        add_scaled(total, 2.0, image);
    }

    fn transformed(&self, x: &[T]) -> Vec<f64> {
        let mut z = vec![T::zero(); self.structure.len()];
        self.transform.apply(x, &mut z);
        convert(&z)
    }

    /// `weight · (S - shift·I) v`.
    fn couple(&self, v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; v.len()];
        self.couple_into(v, &mut out, &mut Vec::new());
        out
    }

    fn couple_into(&self, v: &[f64], out: &mut [f64], sums: &mut Vec<f64>) {
        self.structure.multiply_with(v, out, sums);
        for (out, v) in out.iter_mut().zip(v) {
            *out = self.weight * (*out - self.shift * v);
        }
    }

    fn activity(&self, z: &[f64]) -> Vec<f64> {
        z.iter().map(|&t| self.phi.value(t)).collect()
    }

    /// The term's value at `Bx = z`.
    pub fn value_at(&self, z: &[f64]) -> f64 {
        let activity = self.activity(z);
        dot(&activity, &self.couple(&activity))
    }

    /// `total += 2 Bᵀ v`.
    fn add_adjoint(&self, v: &[f64], total: &mut [T]) {
        let mut image = vec![T::zero(); total.len()];
        self.transform.adjoint(&convert(v), &mut image);
        add_scaled(total, 2.0, &image);
    }
}

/// The penalty `R(x)`: a sum of [`Term`]s. A [`Structure`] or a single term converts with `into()`.
///
/// ```
/// use swagger_core::{Penalty, Phi, Structure, Term};
///
/// // One positive and one negative entry may coexist.
/// let s = Structure::one_sparse(3)?;
/// let pair = Penalty::new([Phi::Positive, Phi::Negative].map(|phi| Term::new(s.clone()).phi(phi)));
/// assert_eq!(pair.value(&[2.0, -1.0, 0.0])?, 0.0);
/// assert_eq!(pair.value(&[2.0, -1.0, 1.0])?, 4.0);
/// # Ok::<(), swagger_core::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Penalty<'a, T: Real> {
    terms: Vec<Term<'a, T>>,
}

/// Two entries of `Bx` that exclude each other and are both active.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Violation {
    /// The position of the term in the penalty.
    pub term: usize,
    /// The two indices, the smaller first.
    pub pair: (usize, usize),
    /// The pair's share of `R(x)`: `2 · weight · Sᵢⱼ Φᵢ Φⱼ`.
    pub value: f64,
}

impl<'a, T: Real> Penalty<'a, T> {
    /// The sum of `terms`.
    pub fn new(terms: impl IntoIterator<Item = Term<'a, T>>) -> Self {
        Self {
            terms: terms.into_iter().collect(),
        }
    }

    #[doc(hidden)]
    pub fn parts(&self) -> impl Iterator<Item = &Parts<'a, T>> + Clone {
        self.terms.iter().map(|term| &term.parts)
    }

    /// Checks every term against `len` unknowns.
    ///
    /// # Errors
    /// If a term's weight, shift or exponent is out of range, its B is not finite, or its sizes disagree.
    pub fn check(&self, len: usize) -> Result<()> {
        self.parts().try_for_each(|term| term.check(len))
    }

    fn check_point(&self, x: &[T]) -> Result<()> {
        self.check(x.len())?;
        check::finite("x", x)
    }

    /// `R(x)`. Without a shift it is exactly zero when no pair is violated.
    ///
    /// # Errors
    /// As for [`Penalty::check`], and if `x` is not finite or the result overflows.
    pub fn value(&self, x: &[T]) -> Result<f64> {
        self.check_point(x)?;
        let value = self
            .parts()
            .fold(0.0, |sum, term| sum + term.value_at(&term.transformed(x)));
        if value.is_finite() {
            Ok(value)
        } else {
            Err(OVERFLOW)
        }
    }

    /// A subgradient, `2 Bᵀ diag(Φ'(Bx)) S Φ(Bx)`, with `Φ'(0) = 0`.
    ///
    /// # Errors
    /// As for [`Penalty::value`].
    pub fn subgradient(&self, x: &[T]) -> Result<Vec<T>> {
        let mut total = vec![T::zero(); x.len()];
        self.subgradient_into(x, &mut total, &mut Scratch::new())?;
        Ok(total)
    }

    /// Overwrites `out` with [`Penalty::subgradient`]. Repeated calls allocate nothing.
    ///
    /// # Errors
    /// As for [`Penalty::value`], and if `out` is not as long as `x`.
    pub fn subgradient_into(&self, x: &[T], out: &mut [T], scratch: &mut Scratch) -> Result<()> {
        self.check_point(x)?;
        check::size("the length of the output", out.len(), x.len())?;
        out.fill(T::zero());
        self.parts()
            .for_each(|term| term.add_subgradient(x, out, scratch));
        if all_finite(out) {
            Ok(())
        } else {
            Err(OVERFLOW)
        }
    }

    /// The Hessian on the sign pattern of `x`, times `direction`.
    ///
    /// The Hessian is `2 Bᵀ (Φ' S Φ' + diag(Φ'' ∘ SΦ)) B`, which is `2 X S X` with `X = diag(sign x)` in the plain case.
    ///
    /// # Errors
    /// As for [`Penalty::value`], and if `direction` is not finite or not as long as `x`.
    pub fn hessian_product(&self, x: &[T], direction: &[T]) -> Result<Vec<T>> {
        self.check_point(x)?;
        check::size("the length of the direction", direction.len(), x.len())?;
        check::finite("direction", direction)?;
        let mut total = vec![T::zero(); x.len()];
        for term in self.parts() {
            let z = term.transformed(x);
            let step = term.transformed(direction);
            let load = term.couple(&term.activity(&z));
            let change: Vec<f64> = z
                .iter()
                .zip(&step)
                .map(|(&t, d)| term.phi.derivative(t) * d)
                .collect();
            let mut out = term.couple(&change);
            for (i, out) in out.iter_mut().enumerate() {
                *out = *out * term.phi.derivative(z[i])
                    + term.phi.second_derivative(z[i]) * load[i] * step[i];
            }
            term.add_adjoint(&out, &mut total);
        }
        check::finite("", &total)
            .map(|()| total)
            .map_err(|_| OVERFLOW)
    }

    /// Every violated pair, by term and then by index.
    ///
    /// # Errors
    /// As for [`Penalty::check`], and if `x` is not finite.
    pub fn violations(&self, x: &[T]) -> Result<Vec<Violation>> {
        self.check_point(x)?;
        let mut found = Vec::new();
        for (index, term) in self.parts().enumerate() {
            let activity = term.activity(&term.transformed(x));
            for (i, &own) in activity.iter().enumerate().filter(|(_, own)| **own > 0.0) {
                term.structure.for_each_neighbour(i, |j, strength| {
                    if j > i && activity[j] > 0.0 {
                        let value = 2.0 * term.weight * strength * own * activity[j];
                        found.push(Violation {
                            term: index,
                            pair: (i, j),
                            value,
                        });
                    }
                });
            }
        }
        found.sort_by_key(|violation| (violation.term, violation.pair));
        Ok(found)
    }
}

const OVERFLOW: Error = Error::Overflow {
    cause: "x is too large for the penalty; rescale it",
};

impl<'a, T: Real> From<Term<'a, T>> for Penalty<'a, T> {
    fn from(term: Term<'a, T>) -> Self {
        Self::new([term])
    }
}

impl<T: Real> From<Structure> for Penalty<'_, T> {
    fn from(structure: Structure) -> Self {
        Term::new(structure).into()
    }
}
