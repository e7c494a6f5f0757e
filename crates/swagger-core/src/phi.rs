use crate::Result;
use crate::internal::check;

/// The nonlinearity Φ, applied to each entry of `Bx`.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub enum Phi {
    /// `|t|`.
    #[default]
    Abs,
    /// `max(0, t)`: only positive entries exclude each other.
    Positive,
    /// `max(0, -t)`: only negative entries exclude each other.
    Negative,
    /// `|t|^κ` for `κ > 0`. Below 1, large entries press less on small ones.
    Power(f64),
}

impl Phi {
    /// `Φ(t)`.
    #[inline]
    pub fn value(self, t: f64) -> f64 {
        match self {
            Self::Abs => t.abs(),
            Self::Positive => t.max(0.0),
            Self::Negative => (-t).max(0.0),
            Self::Power(_) if t == 0.0 => 0.0,
            Self::Power(kappa) => t.abs().powf(kappa),
        }
    }

    /// `Φ'(t)`, taken as 0 at `t = 0`.
    #[inline]
    pub fn derivative(self, t: f64) -> f64 {
        if t == 0.0 {
            0.0
        } else {
            self.exponent() * self.value(t) / t
        }
    }

    /// `Φ''(t)`, taken as 0 at `t = 0`.
    pub(crate) fn second_derivative(self, t: f64) -> f64 {
        if t == 0.0 {
            0.0
        } else {
            (self.exponent() - 1.0) * self.derivative(t) / t
        }
    }

    /// The `κ` for which `Φ(a t) = a^κ Φ(t)` when `a > 0`.
    #[inline]
    pub fn exponent(self) -> f64 {
        if let Self::Power(kappa) = self {
            kappa
        } else {
            1.0
        }
    }

    pub(crate) fn check(self) -> Result<()> {
        check::positive("kappa", self.exponent())
    }
}
