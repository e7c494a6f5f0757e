//! Runs work on other threads without the GIL, while the caller's thread watches for Ctrl-C.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use swagger_solvers::{Control, Progress};

use crate::convert::{Dict, option, raised};
use crate::pool::{Lease, enlist_caller};

const POLL: Duration = Duration::from_millis(50);
/// Small problems end sooner than a sleeping thread would wake.
const SPIN: Duration = Duration::from_micros(200);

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

/// What the work and the waiting caller share.
pub struct Limits {
    deadline: Option<Instant>,
    fraction: AtomicU64,
}

impl Limits {
    fn new(options: &Dict) -> PyResult<Self> {
        let limit = match option::<f64>(options, "time_limit")? {
            Some(seconds) if seconds.is_nan() || seconds < 0.0 => {
                return Err(PyValueError::new_err("time_limit must not be negative"));
            }
            seconds => seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
        };
        Ok(Self {
            deadline: limit.and_then(|limit| Instant::now().checked_add(limit)),
            fraction: AtomicU64::new(0),
        })
    }

    /// Runs one stage of the work, under what is left of the time.
    pub fn control<R>(&self, failure: &Failure, stage: impl FnOnce(Control) -> R) -> R {
        self.control_with(failure, |_| {}, stage)
    }

    fn control_with<R>(
        &self,
        failure: &Failure,
        observe: impl Fn(&Progress) + Sync,
        stage: impl FnOnce(Control) -> R,
    ) -> R {
        let observer = |progress: &Progress| {
            self.fraction.store(progress.fraction.to_bits(), Relaxed);
            observe(progress);
            if failure.is_set() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let control = Control::new().observer(&observer);
        let left = self
            .deadline
            .map(|deadline| deadline.saturating_duration_since(Instant::now()));
        stage(left.map_or(control, |left| control.time_limit(left)))
    }

    /// Runs Python's signal handlers, and moves the `bar`.
    fn attend(&self, failure: &Failure, bar: Option<&Py<PyAny>>) {
        let attend = |py: Python| {
            py.check_signals()?;
            let fraction = f64::from_bits(self.fraction.load(Relaxed));
            bar.map_or(Ok(()), |bar| bar.call1(py, (fraction,)).map(drop))
        };
        Python::attach(attend).unwrap_or_else(|error| failure.record(error));
    }
}

type Outcome<R> = std::thread::Result<swagger_solvers::Result<R>>;

/// Waits for the work or for the first failure, and meanwhile attends to signals and to the `progress` bar.
fn wait<R>(
    receiver: Receiver<Outcome<R>>,
    limits: &Limits,
    failure: &Failure,
    progress: Option<&Py<PyAny>>,
) -> Option<Outcome<R>> {
    let started = Instant::now();
    while started.elapsed() < SPIN {
        if let Ok(outcome) = receiver.try_recv() {
            return Some(outcome);
        }
        std::thread::yield_now();
    }
    while !failure.is_set() {
        match receiver.recv_timeout(POLL) {
            Err(RecvTimeoutError::Timeout) => limits.attend(failure, progress),
            outcome => return outcome.ok(),
        }
    }
    None
}

fn result<R>(py: Python, outcome: Option<Outcome<R>>, failure: &Failure) -> PyResult<R> {
    match (failure.error.get(), outcome) {
        (Some(error), _) => Err(error.clone_ref(py)),
        (None, Some(Ok(result))) => result.map_err(raised),
        _ => Err(PyRuntimeError::new_err(
            "the solver failed; please report this input",
        )),
    }
}

/// Takes `time_limit`, `threads` and `progress` from the `options`.
pub fn run<R: Send>(
    options: &Dict,
    failure: &Failure,
    work: impl FnOnce(Control) -> swagger_solvers::Result<R> + Send,
) -> PyResult<R> {
    let limits = &Limits::new(options)?;
    let lease = Lease::new(option(options, "threads")?.unwrap_or(0))?;
    let progress: Option<Py<PyAny>> = option(options, "progress")?;
    let outcome = options.py().detach(|| {
        lease.pool().in_place_scope(|scope| {
            let (sender, receiver) = sync_channel(1);
            let work = AssertUnwindSafe(move || limits.control(failure, work));
            scope.spawn(move |_| drop(sender.send(catch_unwind(work))));
            wait(receiver, limits, failure, progress.as_ref())
        })
    });
    result(options.py(), outcome, failure)
}

/// [`run`] on the caller's thread if that is the main one, for work so small that waking another would take longer.
pub fn run_here<R: Send>(
    options: &Dict,
    failure: &Failure,
    work: impl FnOnce(Control) -> swagger_solvers::Result<R> + Send,
) -> PyResult<R> {
    if !enlist_caller(options.py())? {
        return run(options, failure, work);
    }
    let limits = Limits::new(options)?;
    let progress: Option<Py<PyAny>> = option(options, "progress")?;
    option::<usize>(options, "threads")?;
    let polls = AtomicU64::new(0);
    let caller = std::thread::current().id();
    let observe = |seen: &Progress| {
        let due = seen.elapsed.div_duration_f64(POLL) as u64;
        // Only the main thread sees Ctrl-C, so a helper must not use up its turn.
        if due > 0 && std::thread::current().id() == caller && polls.fetch_max(due, Relaxed) < due {
            limits.attend(failure, progress.as_ref());
        }
    };
    let work = AssertUnwindSafe(|| limits.control_with(failure, observe, work));
    let outcome = options.py().detach(|| catch_unwind(work));
    result(options.py(), Some(outcome), failure)
}

/// [`run`] for work that borrows nothing. After Ctrl-C the caller does not wait for it to wind down.
pub fn run_owned<R: Send + 'static>(
    options: &Dict,
    work: impl FnOnce(&Limits, &Failure) -> swagger_solvers::Result<R> + Send + 'static,
) -> PyResult<R> {
    let shared = Arc::new((Limits::new(options)?, Failure::default()));
    let progress: Option<Py<PyAny>> = option(options, "progress")?;
    let (sender, receiver) = sync_channel(1);
    let own = shared.clone();
    let work = AssertUnwindSafe(move || work(&own.0, &own.1));
    let lease = Lease::new(option(options, "threads")?.unwrap_or(0))?;
    lease.spawn(
        move || catch_unwind(work),
        move |outcome| drop(sender.send(outcome)),
    );
    let (limits, failure) = &*shared;
    let outcome = options
        .py()
        .detach(|| wait(receiver, limits, failure, progress.as_ref()));
    result(options.py(), outcome, failure)
}
