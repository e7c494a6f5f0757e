//! Arithmetic on a few numbers at once, in a form that compiles to vector instructions.

use std::ops::{Mul, Sub};

pub const LANES: usize = 4;
pub type Lanes = [f64; LANES];

#[derive(Clone, Copy)]
pub struct Vector(pub Lanes);

impl Vector {
    #[inline(always)]
    fn with(self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        let [a, b] = [self.0, other.0];
        Self([
            operation(a[0], b[0]),
            operation(a[1], b[1]),
            operation(a[2], b[2]),
            operation(a[3], b[3]),
        ])
    }

    /// The lanes are kept from the optimiser, which would split them to test them one by one.
    #[inline(always)]
    pub fn has_positive(self) -> bool {
        std::hint::black_box(self).0.iter().any(|&lane| lane > 0.0)
    }

    #[inline(always)]
    pub fn least(self, other: Self) -> Self {
        self.with(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    pub fn most(self, other: Self) -> Self {
        self.with(other, |a, b| if a > b { a } else { b })
    }
}

impl Sub for Vector {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.with(other, Sub::sub)
    }
}

impl Mul for Vector {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.with(other, Mul::mul)
    }
}

impl Mul<f64> for Vector {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self([factor; LANES])
    }
}
