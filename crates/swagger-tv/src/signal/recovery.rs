use swagger_core::internal::check;
use swagger_core::internal::vector::{add_scaled, dot};
use swagger_solvers::{Problem, Term};

use crate::operators::Difference;
use crate::{Matrix, Operator, Real, Result, Solution, Solver};

/// The paper's LN-TV for any A, through the general solvers: minimises
/// `½‖Ax - y‖² + lambda · |Dx|ᵀ S |Dx| + tv · ‖Dx‖₁ + jump_cost · nnz(Dx)`.
///
/// Without a `lambda`, changes are at least the minimum length apart; the two end segments are free. The constraint
/// alone fills every free place with noise, so give it a `tv` or a `jump_cost`.
///
/// ```
/// use swagger_tv::operators::{Blur, Border, Kernel};
/// use swagger_tv::{Matrix, Operator, Recovery, Solver};
///
/// let blur = Blur::new(1, 8, &Kernel::new(1, 3, vec![0.25, 0.5, 0.25])?, Border::Mirror)?;
/// let mut y = [0.0f64; 8];
/// blur.apply(&[1.0, 1.0, 1.0, 4.0, 4.0, 4.0, 4.0, 4.0], &mut y);
/// let x = Recovery::new(3).jump_cost(0.01).solve(Matrix::from_operator(&blur), &y, &Solver::new())?.x;
/// assert!((x[2] - 1.0).abs() < 1e-9 && (x[3] - 4.0).abs() < 1e-9);
/// # Ok::<(), swagger_tv::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Recovery {
    min_length: usize,
    ramp: bool,
    lambda: Option<f64>,
    tv: f64,
    jump_cost: f64,
}

impl Recovery {
    /// The constraint that changes be `min_length` apart.
    pub fn new(min_length: usize) -> Self {
        Self {
            min_length,
            ramp: false,
            lambda: None,
            tv: 0.0,
            jump_cost: 0.0,
        }
    }

    /// Makes the minimum length a soft penalty of this weight.
    pub fn lambda(self, lambda: f64) -> Self {
        Self {
            lambda: Some(lambda),
            ..self
        }
    }

    /// Sets whether the soft penalty falls from 1 to 0.5 across its band.
    pub fn ramp(self, ramp: bool) -> Self {
        Self { ramp, ..self }
    }

    /// Sets the weight of total variation.
    pub fn tv(self, tv: f64) -> Self {
        Self { tv, ..self }
    }

    /// Sets the cost of each change.
    pub fn jump_cost(self, jump_cost: f64) -> Self {
        Self { jump_cost, ..self }
    }

    /// Recovers `x` from `y ≈ A x`.
    ///
    /// The default method takes `B = D` at any length. For the methods that need `B = I`, the jumps themselves are the
    /// unknowns.
    ///
    /// # Errors
    /// If a setting is out of range, or the solver refuses the problem, as when sizes disagree.
    pub fn solve<'a, T: Real>(
        &self,
        a: impl Into<Matrix<'a, T>>,
        y: &[T],
        solver: &Solver,
    ) -> Result<Solution<T>> {
        let a = a.into();
        check::size(
            "the length of y (one value for each row of A)",
            y.len(),
            a.rows(),
        )?;
        check::finite("y", y)?;
        a.check_finite("A")?;
        let difference = Difference::signal(a.cols())?;
        let term = Term::new(difference.structure(self.min_length, self.ramp)?);
        let solve = |problem: Problem<T>| {
            solver.solve(
                &self
                    .lambda
                    .into_iter()
                    .fold(problem.l1(self.tv).l0(self.jump_cost), Problem::lambda),
            )
        };
        if a.cols() == 0 || solver.takes_transforms() {
            return solve(Problem::new(a, y).penalty(term.transform(&difference.to_sparse::<T>())));
        }
        let mut flat = vec![T::zero(); y.len()];
        a.apply(&vec![T::one(); a.cols()], &mut flat);
        let steps = Steps { a, flat };
        let mut rest = y.to_vec();
        steps.remove_flat(&mut rest);
        let mut solution = solve(Problem::new(Matrix::from_operator(&steps), &rest).penalty(term))?;
        solution.x = accumulate(&solution.x);
        a.apply(&solution.x, &mut rest);
        for (rest, &y) in rest.iter_mut().zip(y) {
            *rest = y - *rest;
        }
        let level = T::of(steps.remove_flat(&mut rest));
        solution.x.iter_mut().for_each(|x| *x += level);
        Ok(solution)
    }
}

/// The signal that starts at zero and has these jumps.
fn accumulate<T: Real>(jumps: &[T]) -> Vec<T> {
    let mut level = 0.0;
    let next = |jump: &T| {
        level += jump.wide();
        T::of(level)
    };
    [T::zero()].iter().chain(jumps).map(next).collect()
}

/// A as a function of the jumps, with the unpenalised first level projected out.
struct Steps<'a, T> {
    a: Matrix<'a, T>,
    /// The response to a constant signal.
    flat: Vec<T>,
}

impl<T: Real> Steps<'_, T> {
    fn remove_flat(&self, v: &mut [T]) -> f64 {
        let level = dot(&self.flat, v) / dot(&self.flat, &self.flat).max(f64::MIN_POSITIVE);
        add_scaled(v, -level, &self.flat);
        level
    }
}

impl<T: Real> Operator<T> for Steps<'_, T> {
    fn rows(&self) -> usize {
        self.a.rows()
    }

    fn cols(&self) -> usize {
        self.a.cols() - 1
    }

    fn apply(&self, jumps: &[T], out: &mut [T]) {
        self.a.apply(&accumulate(jumps), out);
        let before = dot(out, out);
        self.remove_flat(out);
        // A jump that no measurement sees must give a zero column, not one of rounding error.
        if dot(out, out) <= (16.0 * T::epsilon().wide()).powi(2) * before {
            out.fill(T::zero());
        }
    }

    fn adjoint(&self, y: &[T], out: &mut [T]) {
        let mut rest = y.to_vec();
        let mut back = vec![T::zero(); self.a.cols()];
        let mut total = 0.0;
        self.remove_flat(&mut rest);
        self.a.adjoint(&rest, &mut back);
        for (out, value) in out.iter_mut().zip(&back[1..]).rev() {
            total += value.wide();
            *out = T::of(total);
        }
    }
}
