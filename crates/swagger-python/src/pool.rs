//! The threads on which work runs.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// A pool, with the process that made it and the threads that were asked for.
type Cached = Option<(u32, usize, Arc<ThreadPool>)>;

static SHARED: Mutex<Cached> = Mutex::new(None);
thread_local! { static OWN: RefCell<Cached> = const { RefCell::new(None) }; }

/// Zero `threads` are all cores, which callers share.
pub fn pool(threads: usize) -> PyResult<Arc<ThreadPool>> {
    let from = |cache: &mut Cached| {
        let process = std::process::id();
        // The threads of a pool do not survive a fork.
        if let Some(stale) = cache.take_if(|cached| cached.0 != process) {
            std::mem::forget(stale);
        }
        if let Some((.., pool)) = cache.as_ref().filter(|cached| cached.1 == threads) {
            return Ok(pool.clone());
        }
        let cores = std::thread::available_parallelism().map_or(threads, usize::from);
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads.min(cores))
            .build()
            .map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
        Ok(cache.insert((process, threads, Arc::new(pool))).2.clone())
    };
    if threads == 0 {
        from(&mut SHARED.lock().unwrap_or_else(PoisonError::into_inner))
    } else {
        OWN.with_borrow_mut(from)
    }
}

/// Makes the caller's thread a pool of its own for good, so that what runs on it starts no other thread.
pub fn enlist_caller() -> PyResult<()> {
    if rayon::current_thread_index().is_none() {
        let pool = ThreadPoolBuilder::new()
            .num_threads(1)
            .use_current_thread()
            .build();
        std::mem::forget(pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?);
    }
    Ok(())
}
