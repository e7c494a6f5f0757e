//! Runs work on other threads without the GIL, while the caller's thread watches for Ctrl-C.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use swagger_solvers::{Control, Progress};

use crate::convert::{Dict, option, raised};

const POLL: Duration = Duration::from_millis(50);
/// Tiny problems end sooner than a sleeping thread would wake.
const SPIN: Duration = Duration::from_micros(200);

/// A pool, with the process that made it and the threads that were asked for.
type Cached = Option<(u32, usize, Arc<ThreadPool>)>;

static SHARED: Mutex<Cached> = Mutex::new(None);
thread_local! { static OWN: RefCell<Cached> = const { RefCell::new(None) }; }

/// Zero `threads` are all cores, which callers share.
fn pool(threads: usize) -> PyResult<Arc<ThreadPool>> {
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

/// The first exception of a call, which also stops its work.
#[derive(Default)]
pub struct Failure {
    error: OnceLock<PyErr>,
    is_set: AtomicBool,
}

impl Failure {
    pub fn record(&self, error: PyErr) {
        self.error.set(error).ok();
        self.is_set.store(true, Relaxed);
    }

    pub fn is_set(&self) -> bool {
        self.is_set.load(Relaxed)
    }
}

/// Takes `time_limit`, `threads` and `progress` from the `options`.
pub fn run<R: Send>(
    options: &Dict,
    failure: &Failure,
    work: impl FnOnce(Control) -> swagger_solvers::Result<R> + Send,
) -> PyResult<R> {
    let py = options.py();
    let limit = match option::<f64>(options, "time_limit")? {
        Some(seconds) if seconds.is_nan() || seconds < 0.0 => {
            return Err(PyValueError::new_err("time_limit must not be negative"));
        }
        seconds => seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
    };
    let pool = pool(option(options, "threads")?.unwrap_or(0))?;
    let progress: Option<Py<PyAny>> = option(options, "progress")?;
    let fraction = AtomicU64::new(0);
    let observer = |progress: &Progress| {
        fraction.store(progress.fraction.to_bits(), Relaxed);
        if failure.is_set() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let control = limit
        .into_iter()
        .fold(Control::new().observer(&observer), Control::time_limit);
    let attend = |py: Python| {
        py.check_signals()?;
        progress.iter().try_for_each(|report| {
            report
                .call1(py, (f64::from_bits(fraction.load(Relaxed)),))
                .map(drop)
        })
    };
    let result = py.detach(|| {
        pool.in_place_scope(|scope| {
            let (sender, receiver) = sync_channel(1);
            scope.spawn(move |_| {
                drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(control)))))
            });
            let started = Instant::now();
            while started.elapsed() < SPIN {
                if let Ok(result) = receiver.try_recv() {
                    return result.ok();
                }
                std::thread::yield_now();
            }
            loop {
                match receiver.recv_timeout(POLL) {
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(attend).unwrap_or_else(|error| failure.record(error))
                    }
                    result => return result.ok()?.ok(),
                }
            }
        })
    });
    if let Some(error) = failure.error.get() {
        return Err(error.clone_ref(py));
    }
    result
        .ok_or_else(|| PyRuntimeError::new_err("the solver failed; please report this input"))?
        .map_err(raised)
}
