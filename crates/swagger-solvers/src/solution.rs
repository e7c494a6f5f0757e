use crate::{Plan, Real, Status};

/// The result of a solve. It satisfies every constraint, whatever its status.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Solution<T> {
    /// The estimate.
    pub x: Vec<T>,
    /// The fitted intercept; zero unless one was asked for.
    pub intercept: T,
    /// The whole objective at `x`.
    pub objective: f64,
    /// The smooth loss `f(x)` alone.
    pub loss: f64,
    /// `R(x)`; exactly zero for a constrained problem.
    pub penalty: f64,
    /// By how much the optimality conditions are missed, free of units; zero at a stationary point.
    pub stationarity: f64,
    /// Sweeps, proximal steps, ADMM rounds or tree nodes, according to the method.
    pub iterations: usize,
    /// Why the solver stopped.
    pub status: Status,
    /// A proved lower bound on the objective, from [`Method::Exact`](crate::Method::Exact), or wherever the default tried
    /// every support of a non-negative mixture.
    pub lower_bound: Option<f64>,
    /// Whether `x` is known to be a global minimum: the problem is convex and solved, or every other support was ruled
    /// out. If not, it is the best local minimum that was found.
    pub is_global: bool,
    /// Whether the model separates the labels of a logistic loss, or the zero counts of a Poisson loss. The loss then
    /// falls for ever as `x` grows, and the size of `x` means nothing.
    pub is_separable: bool,
    /// The methods that were picked.
    pub plan: Plan,
}

impl<T: Real> Solution<T> {
    /// The indices of the nonzero entries of `x`.
    pub fn support(&self) -> Vec<usize> {
        (0..self.x.len())
            .filter(|&j| !self.x[j].is_zero())
            .collect()
    }

    /// `objective - lower_bound`: how far from the global minimum `x` can be at most.
    pub fn gap(&self) -> Option<f64> {
        self.lower_bound
            .map(|bound| (self.objective - bound).max(0.0))
    }
}

/// What a method hands back, before it is rounded and measured.
#[derive(Debug, Clone)]
pub(crate) struct Outcome {
    pub x: Vec<f64>,
    pub stationarity: f64,
    pub iterations: usize,
    pub status: Status,
    pub lower_bound: Option<f64>,
    /// For each transform, which entries of `Bx` are zero but for rounding.
    pub vanishing: Vec<Vec<bool>>,
    /// Whether a search ruled out every other support.
    pub is_global: bool,
    pub is_separable: bool,
    pub plan: Plan,
}

impl Outcome {
    pub fn new(x: Vec<f64>, stationarity: f64, iterations: usize, status: Status) -> Self {
        Self {
            x,
            stationarity,
            iterations,
            status,
            lower_bound: None,
            vanishing: Vec::new(),
            is_global: false,
            is_separable: false,
            plan: Plan::EMPTY,
        }
    }
}
