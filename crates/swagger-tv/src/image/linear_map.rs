//! The user's A as the solver needs it: checked, in single precision, and with columns of unit length on average.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use swagger_core::internal::vector::{all_finite, convert, dot, max_abs, norm, sum};
use swagger_core::internal::{Storage, check, memory};

use super::probe::uniform;
use super::sparse::{BYTES_PER_ENTRY, Tiled};
use crate::{Error, Matrix, Operator, Real, Result};

/// The error that an adjoint may have, relative to the size of A.
const ADJOINT_ERROR: f64 = 1e-3;
/// A response below this share of the usual one is rounding error.
const NOTHING: f64 = 1e-6;

pub struct LinearMap<'a, T> {
    a: Matrix<'a, T>,
    /// The root mean square length of the columns of `a`, under weights with a mean of 1.
    pub gain: f64,
    /// A sparse matrix by rows and by columns, so that both products read it in order and share out to threads.
    copies: Option<[Tiled; 2]>,
    has_failed: AtomicBool,
}

/// What random vectors show of A.
pub struct Probes<'a, T> {
    a: Matrix<'a, T>,
    /// `A x` for two of them.
    images: [Vec<T>; 2],
}

fn random<T: Real>(len: usize, seed: u64) -> Vec<T> {
    uniform(seed)
        .take(len)
        .map(|value| T::of(value.into()))
        .collect()
}

fn not_finite() -> Error {
    check::invalid("a value that the operator returned", f64::NAN, "finite")
}

/// `A x`, or `Aᵀ x`.
pub fn product<T: Real>(a: Matrix<T>, x: &[T], is_adjoint: bool) -> Result<Vec<T>> {
    let mut out = vec![T::zero(); if is_adjoint { a.cols() } else { a.rows() }];
    if is_adjoint {
        a.adjoint(x, &mut out);
    } else {
        a.apply(x, &mut out);
    }
    if all_finite(&out) {
        return Ok(out);
    }
    a.check_finite("A")?;
    Err(not_finite())
}

/// Whether each entry is nothing in both `responses`.
fn silent<T: Real>(responses: &[Vec<T>; 2]) -> impl Iterator<Item = bool> {
    let least = NOTHING * norm(&responses[0]) / (responses[0].len() as f64).sqrt();
    let pairs = responses[0].iter().zip(&responses[1]);
    pairs.map(move |(a, b)| a.wide().abs().max(b.wide().abs()) <= least)
}

impl<'a, T: Real> Probes<'a, T> {
    pub fn new(a: Matrix<'a, T>) -> Result<Self> {
        let [first, second] = [0, 1].map(|seed| product(a, &random(a.cols(), seed), false));
        let images = [first?, second?];
        let largest = max_abs(&images[0]);
        if largest == 0.0 {
            return Err(Error::Insufficient(
                "A is zero, so it measures nothing".into(),
            ));
        }
        let is_moderate = (1e-100..1e100).contains(&largest);
        check::that(
            is_moderate,
            "the size of A",
            largest,
            "between 1e-100 and 1e100",
        )?;
        Ok(Self { a, images })
    }

    /// Whether each row of A is zero.
    pub fn blind_rows(&self) -> impl Iterator<Item = bool> {
        silent(&self.images)
    }

    /// Checks that `⟨Ax, y⟩ = ⟨x, Aᵀy⟩`, and counts the columns that are zero in all rows that are `known`.
    pub fn unseen_columns(&self, known: Option<&[bool]>) -> Result<usize> {
        let respond = |seed: usize| {
            let mut y: Vec<T> = random(self.a.rows(), 2 + seed as u64);
            let hidden = y
                .iter_mut()
                .zip(known.unwrap_or(&[]))
                .filter(|(_, known)| !**known);
            hidden.for_each(|(y, _)| *y = T::zero());
            let response = product(self.a, &y, true)?;
            let image = &self.images[seed];
            let x: Vec<T> = random(self.a.cols(), seed as u64);
            let usual = norm(image) * norm(&y) / (y.len() as f64).sqrt();
            let error = (dot(image, &y) - dot(&x, &response)).abs() / usual;
            let place = "the relative difference between <Ax, y> and <x, A'y>";
            let expected = "below 0.001: the operator's adjoint is not its transpose";
            let is_stored = !matches!(self.a.storage(), Storage::Free(_));
            check::that(is_stored || error <= ADJOINT_ERROR, place, error, expected)?;
            Ok(response)
        };
        let responses = [respond(0)?, respond(1)?];
        Ok(silent(&responses).filter(|&is_silent| is_silent).count())
    }

    /// The mean squared length of A's columns, where row `i` counts `weight(i)` times.
    fn power(&self, weight: impl Fn(usize) -> f64) -> f64 {
        let squares = self
            .images
            .iter()
            .flat_map(|image| image.iter().enumerate());
        let inputs = [0, 1].map(|seed| norm(&random::<f32>(self.a.cols(), seed)).powi(2));
        squares
            .map(|(i, value)| weight(i) * value.wide().powi(2))
            .sum::<f64>()
            / (inputs[0] + inputs[1])
    }

    /// The factor on ADMM's stiffness for each row, for a `map` that was made from these probes.
    ///
    /// It is the size of the row's multiplier, the root of its weight, over the row's length where that is known.
    pub fn ties(&self, weights: Option<&[f32]>, map: &LinearMap<T>) -> Result<Vec<f32>> {
        let mut squares = vec![0.0; self.a.rows()];
        self.a.try_each_entry(|i, _, value| {
            squares[i] += (value.wide() / map.gain).powi(2);
            Ok(())
        })?;
        let tie = |(i, &square): (usize, &f64)| {
            let weight = weights.map_or(1.0, |weights| f64::from(weights[i]));
            (weight / if square > 0.0 { square } else { 1.0 }).sqrt()
        };
        let ties: Vec<f64> = squares.iter().enumerate().map(tie).collect();
        let scale = map.gain * map.gain / self.power(|i| ties[i]);
        Ok(ties
            .iter()
            .map(|tie| ((scale * tie) as f32).clamp(1e-12, 1e12))
            .collect())
    }
}

impl<'a, T: Real> LinearMap<'a, T> {
    /// The memory that [`LinearMap::new`] takes.
    pub fn bytes(a: Matrix<T>) -> u64 {
        match a.storage() {
            Storage::Sparse(a) => memory::bytes(a.nnz(), 2 * BYTES_PER_ENTRY),
            _ => 0,
        }
    }

    pub fn new(probes: &Probes<'a, T>, weights: Option<&[f64]>) -> Result<Self> {
        let mean = weights.map_or(1.0, |weights| sum(weights) / weights.len() as f64);
        let gain = probes
            .power(|i| weights.map_or(1.0, |weights| weights[i] / mean))
            .sqrt();
        if gain == 0.0 {
            return Err(Error::Insufficient(
                "A is zero in every row that counts".into(),
            ));
        }
        let a = probes.a;
        let copies = match a.storage() {
            Storage::Sparse(a) => {
                let (same, turned) = rayon::join(
                    || Tiled::new(a, gain.recip()),
                    || Tiled::transposed(a, gain.recip()),
                );
                Some(if a.is_csr() {
                    [same, turned]
                } else {
                    [turned, same]
                })
            }
            _ => None,
        };
        Ok(Self {
            a,
            gain,
            copies,
            has_failed: AtomicBool::new(false),
        })
    }

    /// Refuses an operator that has turned finite input into anything else.
    pub fn check(&self) -> Result<()> {
        match self.has_failed.load(Relaxed) {
            true => Err(not_finite()),
            false => Ok(()),
        }
    }

    fn multiply(&self, x: &[f32], out: &mut [f32], is_adjoint: bool) {
        if let Some(copies) = &self.copies {
            return copies[usize::from(is_adjoint)].multiply(x, out);
        }
        let Ok(product) = product(self.a, &convert(x), is_adjoint) else {
            self.has_failed.fetch_or(all_finite(x), Relaxed);
            return out.fill(f32::NAN);
        };
        for (out, value) in out.iter_mut().zip(product) {
            *out = (value.wide() / self.gain) as f32;
        }
    }
}

impl<T: Real> Operator<f32> for LinearMap<'_, T> {
    fn rows(&self) -> usize {
        self.a.rows()
    }

    fn cols(&self) -> usize {
        self.a.cols()
    }

    fn apply(&self, x: &[f32], out: &mut [f32]) {
        self.multiply(x, out, false);
    }

    fn adjoint(&self, y: &[f32], out: &mut [f32]) {
        self.multiply(y, out, true);
    }
}
