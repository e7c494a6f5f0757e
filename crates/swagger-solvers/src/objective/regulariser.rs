//! The part of the objective that is not smooth, on one vector `z = Bx`: `λ R(z) + l1 ‖z‖₁ + l0 nnz(z)`.

use swagger_core::internal::vector::dot;

use super::scalar_penalty::side;
use crate::{Phi, Structure};

/// What an entry of `z` pays for each unit above zero, and below. Infinity forbids that sign.
pub type Slopes = [f64; 2];
/// The slopes of an entry that must be zero.
pub const FORBIDDEN: Slopes = [f64::INFINITY; 2];

/// By how much the `pull` of the loss, `-∂f/∂z`, exceeds what `slopes` hold at zero.
#[inline]
pub fn excess(pull: f64, [above, below]: Slopes) -> f64 {
    (pull - above).max(-pull - below)
}

/// How far `pull` is from balancing `slopes` at the value `t`.
#[inline]
pub fn imbalance(pull: f64, slopes: Slopes, t: f64) -> f64 {
    match t {
        0.0 => excess(pull, slopes).max(0.0),
        _ => (pull - t.signum() * slopes[side(t)]).abs(),
    }
}

/// One term of the penalty, without its B.
#[derive(Debug, Clone)]
pub struct ExclusivityTerm {
    pub structure: Structure,
    pub phi: Phi,
    pub weight: f64,
    pub shift: f64,
    /// Whether the shift makes this term convex.
    pub is_convex: bool,
}

#[derive(Debug, Clone)]
pub struct Regulariser {
    pub terms: Vec<ExclusivityTerm>,
    /// Infinite for the constraint `R = 0`.
    pub lambda: f64,
    pub l1: f64,
    pub l0: f64,
    pub max_nonzeros: usize,
    pub nonneg: bool,
}

impl Regulariser {
    pub fn is_constrained(&self) -> bool {
        self.lambda == f64::INFINITY
    }

    /// Whether the terms have any effect.
    pub fn is_coupled(&self) -> bool {
        !self.terms.is_empty() && self.lambda > 0.0
    }

    /// Whether the terms are a hard constraint that rules something out.
    pub fn excludes(&self) -> bool {
        self.is_constrained() && self.is_coupled()
    }

    /// Whether the terms have a finite weight, and some effect.
    pub fn is_soft(&self) -> bool {
        self.is_coupled() && !self.is_constrained()
    }

    pub fn counts_nonzeros(&self) -> bool {
        self.l0 > 0.0 || self.max_nonzeros < usize::MAX
    }

    /// Whether there is nothing but the l1 weight, which may be zero, and the bound.
    pub fn is_lasso(&self) -> bool {
        !self.is_coupled() && !self.counts_nonzeros()
    }

    /// Whether it is a LASSO with a positive weight, which [`Self::lasso_gap`] needs.
    pub fn has_duality_gap(&self) -> bool {
        self.is_lasso() && self.l1 > 0.0
    }

    /// A zero with this `slope` of the loss is optimal if this is at most the l1 weight.
    #[inline]
    pub fn dual_size(&self, slope: f64) -> f64 {
        if self.nonneg { slope } else { slope.abs() }
    }

    /// The duality gap of a LASSO at `x`, where least squares has this `loss` and these `slopes`.
    pub fn lasso_gap(&self, x: &[f64], slopes: &[f64], loss: f64) -> f64 {
        let sizes = slopes.iter().map(|&slope| self.dual_size(slope));
        // The residual, shrunk until it is feasible for the dual.
        let shrink = self.l1 / sizes.fold(self.l1, f64::max);
        self.separable_cost(x) - shrink * dot(x, slopes) + (1.0 - shrink).powi(2) * loss
    }

    pub fn is_convex(&self) -> bool {
        (!self.is_coupled() || self.terms.iter().all(|term| term.is_convex))
            && !self.counts_nonzeros()
    }

    /// Whether exclusion depends on signs.
    pub fn is_one_sided(&self) -> bool {
        self.terms
            .iter()
            .any(|term| matches!(term.phi, Phi::Positive | Phi::Negative))
    }

    /// Whether an entry of a feasible point meets a kink or a wall when it changes sign.
    pub fn is_signed(&self) -> bool {
        self.l1 > 0.0 || self.nonneg || self.is_one_sided()
    }

    pub fn has_powers(&self) -> bool {
        self.terms.iter().any(|term| term.phi.exponent() != 1.0)
    }

    /// The same terms as a constraint, for which powers and shifts make no difference.
    pub fn as_constraint(&self) -> Self {
        let plain = |term: &ExclusivityTerm| ExclusivityTerm {
            phi: if let Phi::Power(_) = term.phi {
                Phi::Abs
            } else {
                term.phi
            },
            shift: 0.0,
            is_convex: false,
            ..term.clone()
        };
        let terms = if self.is_coupled() {
            self.terms.iter().map(plain).collect()
        } else {
            Vec::new()
        };
        Self {
            terms,
            lambda: f64::INFINITY,
            ..*self
        }
    }

    /// The same objective, without what makes no difference to it.
    pub fn simplest(&self) -> Self {
        if !self.is_soft() {
            self.as_constraint()
        } else {
            self.clone()
        }
    }

    /// Visits the entries that entry `i` excludes when it has this `sign`, once for each term. `visit` is told whether
    /// that holds above zero, and below.
    #[inline]
    pub fn for_each_excluded(&self, i: usize, sign: f64, mut visit: impl FnMut(usize, [bool; 2])) {
        for term in self.terms.iter().filter(|term| term.phi.value(sign) > 0.0) {
            let signs = [1.0, -1.0].map(|sign| term.phi.value(sign) > 0.0);
            term.structure
                .for_each_neighbour(i, |other, _| visit(other, signs));
        }
    }

    /// The slopes of `l1` and of the sign constraint.
    pub fn plain_slopes(&self) -> Slopes {
        [self.l1, if self.nonneg { f64::INFINITY } else { self.l1 }]
    }

    /// The convex function that agrees with this one to first order around a feasible `z`. Where nonzeros exclude
    /// each other or are counted, it keeps the zeros.
    pub fn slopes_at(&self, z: &[f64]) -> Vec<Slopes> {
        let keeps_zeros = self.excludes() || self.counts_nonzeros();
        let keeps_signs = self.excludes() && self.is_one_sided();
        let plain = |&t: &f64| {
            let mut slopes = if t == 0.0 && keeps_zeros {
                FORBIDDEN
            } else {
                self.plain_slopes()
            };
            if keeps_signs {
                slopes[usize::from(t > 0.0)] = f64::INFINITY;
            }
            slopes
        };
        let mut slopes: Vec<Slopes> = z.iter().map(plain).collect();
        for term in self.terms.iter().filter(|_| self.is_soft()) {
            let activity: Vec<f64> = z.iter().map(|&t| term.phi.value(t)).collect();
            let mut sums = vec![0.0; z.len()];
            term.structure.multiply(&activity, &mut sums);
            let kappa = term.phi.exponent();
            for (i, slopes) in slopes.iter_mut().enumerate() {
                let sum = sums[i] - term.shift * activity[i];
                let steepness = kappa * z[i].abs().powf(kappa - 1.0);
                for (slope, sign) in slopes.iter_mut().zip([1.0, -1.0]) {
                    if sum != 0.0 && steepness > 0.0 && term.phi.value(sign) > 0.0 {
                        *slope += self.lambda * (2.0 * term.weight * sum * steepness);
                    }
                }
            }
        }
        // A positive shift can make a slope negative. The other side then has to keep the function convex.
        for (slopes, &t) in slopes.iter_mut().zip(z).filter(|(s, _)| s[0] + s[1] < 0.0) {
            slopes[usize::from(t > 0.0)] = f64::INFINITY;
        }
        slopes
    }

    /// `R(z)`.
    pub fn penalty(&self, z: &[f64]) -> f64 {
        self.terms.iter().fold(0.0, |total, term| {
            let activity: Vec<f64> = z.iter().map(|&t| term.phi.value(t)).collect();
            let mut sum = vec![0.0; z.len()];
            term.structure.multiply(&activity, &mut sum);
            let diagonal = if term.shift == 0.0 {
                0.0
            } else {
                term.shift * dot(&activity, &activity)
            };
            total + term.weight * (dot(&activity, &sum) - diagonal)
        })
    }

    /// The `l1` and `l0` terms.
    pub fn separable_cost(&self, z: &[f64]) -> f64 {
        z.iter()
            .filter(|t| **t != 0.0)
            .fold(0.0, |total, t| total + self.l1 * t.abs() + self.l0)
    }

    /// Everything but the smooth loss, at a feasible `z`.
    pub fn cost(&self, z: &[f64]) -> f64 {
        self.separable_cost(z)
            + if self.is_soft() {
                self.lambda * self.penalty(z)
            } else {
                0.0
            }
    }
}
