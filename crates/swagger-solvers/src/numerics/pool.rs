//! Work space that parallel jobs borrow, so that none of them pays for making it.

use std::sync::{Mutex, PoisonError};

/// Holds as many values as were ever in use at once.
pub struct Pool<T>(Mutex<Vec<T>>);

impl<T> Pool<T> {
    pub fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    /// Runs `job` on an idle value, or on one from `make` if none is idle.
    pub fn with<R>(&self, make: impl FnOnce() -> T, job: impl FnOnce(&mut T) -> R) -> R {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let value = idle().pop();
        let mut value = value.unwrap_or_else(make);
        let result = job(&mut value);
        idle().push(value);
        result
    }
}
