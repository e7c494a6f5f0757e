//! A limit on work that does not depend on the machine.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The usual budgets of factorisations.
#[derive(Clone, Copy)]
pub enum Allowance {
    /// To check one support of a nonconvex problem.
    Support,
    /// To make a point feasible, even after a stop: some tens of milliseconds.
    Grace,
    /// To check a result: a few tenths of a second.
    Check,
    /// To check a method that took thousands of passes: about a second.
    Audit,
    /// To finish what cheaper methods cannot: tens of seconds.
    Rescue,
}

impl Allowance {
    /// The multiplications, where one pass over A and B takes `pass_cost`.
    pub fn work(self, pass_cost: f64) -> f64 {
        match self {
            Self::Support => 3e7 + 10.0 * pass_cost,
            Self::Grace => 5e7 + 60.0 * pass_cost,
            Self::Check => 3e8 + 10.0 * pass_cost,
            Self::Audit => 1e9 + 300.0 * pass_cost,
            Self::Rescue => 3e10 + 5000.0 * pass_cost,
        }
    }
}

/// The multiplications that may still be spent. A clone is a budget of its own.
#[derive(Default)]
pub struct Budget(AtomicU64);

impl Budget {
    pub fn new(work: f64) -> Self {
        Self(AtomicU64::new(work as u64))
    }

    pub fn left(&self) -> f64 {
        self.0.load(Relaxed) as f64
    }

    /// Takes `work` from it, unless too little is left.
    pub fn spend(&self, work: f64) -> Option<()> {
        let left = self.0.load(Relaxed).checked_sub(work as u64)?;
        self.0.store(left, Relaxed);
        Some(())
    }
}

impl Clone for Budget {
    fn clone(&self) -> Self {
        Self::new(self.left())
    }
}
