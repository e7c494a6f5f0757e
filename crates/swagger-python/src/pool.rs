//! The threads on which work runs. Each call has a pool to itself, so that none waits behind another's work.

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

struct Pools {
    process: u32,
    cores: usize,
    /// The last to come back is last. They number at most one more than the cores.
    idle: Vec<ThreadPool>,
    leased: usize,
}

static POOLS: Mutex<Pools> = Mutex::new(Pools {
    process: 0,
    cores: 1,
    idle: Vec::new(),
    leased: 0,
});

fn pools() -> MutexGuard<'static, Pools> {
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if pools.process != process {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let fresh = Pools {
            process,
            cores,
            idle: Vec::new(),
            leased: 0,
        };
        // The threads of a pool do not survive a fork, so there is nothing to wind down.
        std::mem::forget(std::mem::replace(&mut *pools, fresh));
    }
    pools
}

fn failed(error: ThreadPoolBuildError) -> PyErr {
    PyRuntimeError::new_err(error.to_string())
}

/// A pool that goes back when it is dropped.
pub struct Lease(Option<ThreadPool>);

impl Lease {
    /// Zero `threads` are an even share of the cores among the calls that are running.
    pub fn new(threads: usize) -> PyResult<Self> {
        let mut pools = pools();
        pools.leased += 1;
        let threads = match threads {
            0 => pools.cores.div_ceil(pools.leased),
            asked => asked.min(pools.cores),
        };
        let fitting = pools
            .idle
            .iter()
            .rposition(|pool| pool.current_num_threads() == threads);
        let mut lease = Self(fitting.map(|k| pools.idle.remove(k)));
        drop(pools);
        if lease.0.is_none() {
            lease.0 = Some(
                ThreadPoolBuilder::new()
                    .num_threads(threads)
                    .build()
                    .map_err(failed)?,
            );
        }
        Ok(lease)
    }

    pub fn pool(&self) -> &ThreadPool {
        self.0
            .as_ref()
            .expect("a lease has its pool until it is dropped")
    }

    /// Runs `work` on the pool, gives the pool back, and only then passes the result to `finish`.
    pub fn spawn<R>(
        self,
        work: impl FnOnce() -> R + Send + 'static,
        finish: impl FnOnce(R) + Send + 'static,
    ) {
        let (sender, receiver) = std::sync::mpsc::sync_channel::<Self>(1);
        self.pool().spawn(move || {
            let result = work();
            drop(receiver.recv());
            finish(result);
        });
        sender.send(self).ok();
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut pools = pools();
        pools.leased = pools.leased.saturating_sub(1);
        pools.idle.extend(self.0.take());
        if pools.idle.len() > pools.cores + 1 {
            pools.idle.remove(0);
        }
    }
}

/// Makes the main thread a pool of its own for good, so that what runs on it starts no other thread. Returns false on
/// any other thread, since such a pool is never freed.
pub fn enlist_caller(py: Python) -> PyResult<bool> {
    if rayon::current_thread_index().is_some() {
        return Ok(true);
    }
    let threading = py.import("threading")?;
    let main = threading.call_method0("main_thread")?.getattr("ident")?;
    let is_main = main.eq(threading.call_method0("get_ident")?)?;
    if is_main {
        let pool = ThreadPoolBuilder::new()
            .num_threads(1)
            .use_current_thread()
            .build();
        std::mem::forget(pool.map_err(failed)?);
    }
    Ok(is_main)
}
