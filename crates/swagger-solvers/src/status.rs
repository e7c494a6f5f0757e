use std::fmt;

/// Why a solver stopped. The variants are ordered from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The result is proved to be a global minimum.
    Optimal,
    /// The result meets the optimality conditions to the tolerance. It may be a local minimum only; see
    /// [`Solution::is_global`](crate::Solution::is_global).
    Converged,
    /// Rounding error allowed no more progress before the tolerance was met.
    Stalled,
    /// The iteration limit was reached.
    IterationLimit,
    /// The time limit was reached.
    TimeLimit,
    /// The observer asked to stop.
    Cancelled,
}

impl Status {
    /// Whether the solver finished its job: [`Status::Optimal`] or [`Status::Converged`].
    pub fn is_solved(self) -> bool {
        self <= Self::Converged
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Optimal => "optimal",
            Self::Converged => "converged",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration limit",
            Self::TimeLimit => "time limit",
            Self::Cancelled => "cancelled",
        })
    }
}
