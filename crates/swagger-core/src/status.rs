use std::fmt;

use crate::{Note, Topic};

/// Why a solver stopped. The variants are ordered from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The result is proved to be a global minimum.
    Optimal,
    /// The result meets the optimality conditions to the tolerance. It may be a local minimum only; the
    /// `is_global` of a solver's solution tells.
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

    /// The warning that goes with it, unless it [is solved](Status::is_solved). The `notes` of a result leave it out.
    pub fn note(self) -> Option<Note> {
        let cause = match self {
            Self::Optimal | Self::Converged => return None,
            Self::Stalled => "progress stalled before the test of optimality was passed",
            Self::IterationLimit => "the iteration limit was reached",
            Self::TimeLimit => "the time limit was reached",
            Self::Cancelled => "interrupted",
        };
        let text = format!("{cause}; the result is the best found so far");
        Some(Note::warning(Topic::Unfinished, text))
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
