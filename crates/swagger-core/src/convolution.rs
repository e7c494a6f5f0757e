use crate::internal::check;
use crate::internal::products::in_pieces;
use crate::internal::vector::{add_scaled, convert};
use crate::{Matrix, Operator, Real, Result};

/// Outputs that are summed together, few enough to stay in cache across all taps.
const RUN: usize = 1024;

/// Convolution of a signal with a kernel `h`: `(Ax)ᵢ = Σₖ hₖ x[i - k + c]`, with `c = h.len() / 2` by default.
///
/// The result is as long as `x`, which is zero beyond its ends. The kernel is not rescaled. The solvers read its
/// columns from the kernel, so it is never written out.
///
/// ```
/// use swagger_core::{Convolution, Operator};
///
/// let a = Convolution::new(&[1.0, 2.0, 3.0], 4)?;
/// let mut y = [0.0; 4];
/// a.apply(&[0.0, 0.0, 0.0, 10.0], &mut y);
/// assert_eq!(y, [0.0, 0.0, 10.0, 20.0]);
/// # Ok::<(), swagger_core::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Convolution {
    kernel: Vec<f64>,
    origin: usize,
    len: usize,
}

impl Convolution {
    /// The convolution of signals of `len` samples with `kernel`.
    ///
    /// # Errors
    /// If the kernel is empty or not finite.
    pub fn new<T: Real>(kernel: &[T], len: usize) -> Result<Self> {
        check::at_least("the length of the kernel", kernel.len(), 1)?;
        check::finite("kernel", kernel)?;
        Ok(Self {
            kernel: convert(kernel),
            origin: kernel.len() / 2,
            len,
        })
    }

    /// Sets `c`, the entry of the kernel that falls on its spike. At 0 the convolution is causal.
    ///
    /// # Errors
    /// If `origin` is not an index of the kernel.
    pub fn origin(self, origin: usize) -> Result<Self> {
        let len = self.kernel.len();
        let expected = format!("an entry of the kernel, from 0 to {}", len - 1);
        check::that(origin < len, "the origin", origin as f64, &expected)?;
        Ok(Self { origin, ..self })
    }

    /// The first row of column `j` that can be nonzero, and the entries from there.
    #[doc(hidden)]
    #[inline]
    pub fn column(&self, j: usize) -> (usize, &[f64]) {
        let centre = self.origin;
        let end = self.kernel.len().min(self.len + centre - j);
        (
            j.saturating_sub(centre),
            &self.kernel[centre.saturating_sub(j)..end],
        )
    }

    /// The kernel, as it was given.
    pub fn kernel(&self) -> &[f64] {
        &self.kernel
    }

    /// `out[i] = Σₖ hₖ input[i + direction · (k - c)]`.
    fn filter<T: Real>(&self, input: &[T], direction: isize, out: &mut [T]) {
        let centre = self.origin as isize;
        in_pieces(out, self.len * self.kernel.len(), |first, piece| {
            for (start, run) in (first as isize..).step_by(RUN).zip(piece.chunks_mut(RUN)) {
                run.fill(T::zero());
                for (k, &tap) in (0..).zip(&self.kernel) {
                    let source = start + direction * (k - centre);
                    let from = (-source).max(0);
                    let to = (self.len as isize - source).min(run.len() as isize);
                    if from < to {
                        let input = &input[(source + from) as usize..(source + to) as usize];
                        add_scaled(&mut run[from as usize..to as usize], tap, input);
                    }
                }
            }
        });
    }
}

impl<T: Real> Operator<T> for Convolution {
    fn rows(&self) -> usize {
        self.len
    }

    fn cols(&self) -> usize {
        self.len
    }

    fn apply(&self, x: &[T], out: &mut [T]) {
        self.filter(x, -1, out);
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        self.filter(y, 1, out);
    }

    fn as_convolution(&self) -> Option<&Convolution> {
        Some(self)
    }
}

impl<'a, T: Real> From<&'a Convolution> for Matrix<'a, T> {
    fn from(convolution: &'a Convolution) -> Self {
        Self::from_operator(convolution)
    }
}
