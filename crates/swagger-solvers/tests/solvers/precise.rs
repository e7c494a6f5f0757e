//! Least squares in twice the precision of `f64`, as an oracle for ill-conditioned problems.

use std::ops::{Add, Div, Mul, Neg};

/// An unevaluated sum of a large part and a small one.
#[derive(Clone, Copy, Default)]
pub struct Wide(pub f64, f64);

impl From<f64> for Wide {
    fn from(value: f64) -> Self {
        Self(value, 0.0)
    }
}

fn exact_sum(a: f64, b: f64) -> Wide {
    let sum = a + b;
    let part = sum - a;
    Wide(sum, (a - (sum - part)) + (b - part))
}

impl Add for Wide {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let Self(high, low) = exact_sum(self.0, other.0);
        exact_sum(high, low + self.1 + other.1)
    }
}

impl Neg for Wide {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl Mul for Wide {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let high = self.0 * other.0;
        exact_sum(
            high,
            self.0.mul_add(other.0, -high) + self.0 * other.1 + self.1 * other.0,
        )
    }
}

impl Div for Wide {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let first = Self::from(self.0 / other.0);
        first + Self::from((self + -(first * other)).0 / other.0)
    }
}

pub fn widened(values: impl IntoIterator<Item = f64>) -> Vec<Wide> {
    values.into_iter().map(Wide::from).collect()
}

fn dot(a: &[Wide], b: &[Wide]) -> Wide {
    a.iter()
        .zip(b)
        .fold(Wide::default(), |sum, (&a, &b)| sum + a * b)
}

/// `a - share · b`.
pub fn less(a: &[Wide], share: Wide, b: &[Wide]) -> Vec<Wide> {
    a.iter().zip(b).map(|(&a, &b)| a + -(share * b)).collect()
}

/// The least loss and its coefficients, by Gram and Schmidt. A dependent column gives NaN.
pub fn fit(mut columns: Vec<Vec<Wide>>, mut y: Vec<Wide>) -> (f64, Vec<f64>) {
    let len = columns.len();
    let mut shares = vec![vec![Wide::default(); len + 1]; len];
    for (k, shares) in shares.iter_mut().enumerate() {
        let pivot = columns[k].clone();
        let energy = dot(&pivot, &pivot);
        for (other, share) in columns.iter_mut().chain([&mut y]).zip(shares).skip(k + 1) {
            *share = dot(&pivot, other) / energy;
            *other = less(other, *share, &pivot);
        }
    }
    let mut x = vec![Wide::default(); len];
    for k in (0..len).rev() {
        x[k] = shares[k][len] + -dot(&shares[k][k + 1..len], &x[k + 1..]);
    }
    (0.5 * dot(&y, &y).0, x.iter().map(|t| t.0).collect())
}
