//! A limit on work that does not depend on the machine.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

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
