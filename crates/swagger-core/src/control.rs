use std::fmt;
use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::Status;

type Observer<'a> = &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync);

/// A time limit and an observer for long work. Work that is stopped returns its best feasible point so far.
#[derive(Clone, Copy, Default)]
pub struct Control<'a> {
    time_limit: Option<Duration>,
    observer: Option<Observer<'a>>,
}

/// What an observer is told.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Iterations, restarts or items finished.
    pub iterations: usize,
    /// An estimate of the share of the work that is done, from 0 to 1.
    pub fraction: f64,
    /// The current objective, when a new one is known.
    pub objective: Option<f64>,
    /// No feasible point is below this, when a proof has raised it.
    pub lower_bound: Option<f64>,
    /// The time since the work began.
    pub elapsed: Duration,
}

impl<'a> Control<'a> {
    /// No limit and no observer.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops with [`Status::TimeLimit`] after `limit`.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self {
            time_limit: Some(limit),
            ..self
        }
    }

    /// Calls `observer` often, from any thread. `ControlFlow::Break` stops the work with [`Status::Cancelled`].
    pub fn observer(self, observer: &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync)) -> Self {
        Self {
            observer: Some(observer),
            ..self
        }
    }
}

impl fmt::Debug for Control<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Control")
            .field("time_limit", &self.time_limit)
            .finish_non_exhaustive()
    }
}

/// One run under a [`Control`]. With it, your own method honours the same time limit and observer as ours do.
///
/// ```
/// use std::time::Duration;
///
/// use swagger_core::{Control, Session, Status};
///
/// let session = Session::start(Control::new().time_limit(Duration::ZERO));
/// let stop = (0..100).find_map(|step| session.watch().report(step, step as f64 / 100.0, None));
/// assert_eq!(stop, Some(Status::TimeLimit));
/// ```
pub struct Session<'a> {
    control: Control<'a>,
    started: Instant,
    stopped: OnceLock<Status>,
    iterations: AtomicUsize,
    fraction_bits: AtomicU64,
}

impl<'a> Session<'a> {
    /// Starts the clock.
    pub fn start(control: Control<'a>) -> Self {
        let (iterations, fraction_bits) = Default::default();
        Self {
            control,
            started: Instant::now(),
            stopped: OnceLock::new(),
            iterations,
            fraction_bits,
        }
    }

    /// A handle for the work, which any thread may use.
    pub fn watch(&self) -> Watch<'_> {
        Watch {
            session: self,
            nested: false,
        }
    }

    fn consult(&self, objective: Option<f64>, lower_bound: Option<f64>) -> Option<Status> {
        let Control {
            time_limit,
            observer,
        } = self.control;
        if self.stopped.get().is_none() && (time_limit.is_some() || observer.is_some()) {
            let iterations = self.iterations.load(Relaxed);
            let fraction = f64::from_bits(self.fraction_bits.load(Relaxed));
            let progress = Progress {
                iterations,
                fraction,
                objective,
                lower_bound,
                elapsed: self.started.elapsed(),
            };
            if observer.is_some_and(|observer| observer(&progress).is_break()) {
                self.stopped.get_or_init(|| Status::Cancelled);
            } else if time_limit.is_some_and(|limit| progress.elapsed >= limit) {
                self.stopped.get_or_init(|| Status::TimeLimit);
            }
        }
        self.stopped.get().copied()
    }
}

/// A handle through which work reports progress and learns that it must stop.
#[derive(Clone, Copy)]
pub struct Watch<'a> {
    session: &'a Session<'a>,
    nested: bool,
}

impl Watch<'_> {
    /// A handle for part of the work: it can be stopped, but its reports are not passed on.
    pub fn nested(self) -> Self {
        Self {
            nested: true,
            ..self
        }
    }

    /// Why the work must stop, if it must.
    pub fn poll(self) -> Option<Status> {
        self.session.consult(None, None)
    }

    /// An observer that stops a solve within this work when this work must stop.
    pub fn relay(self) -> impl Fn(&Progress) -> ControlFlow<()> + Sync {
        move |_| {
            self.poll()
                .map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
        }
    }

    /// Why the work was stopped, without asking again.
    pub fn stopped(self) -> Option<Status> {
        self.session.stopped.get().copied()
    }

    /// Reports the `iterations` and the `fraction` of the work that are done, and any new `objective`. Then it polls.
    pub fn report(
        self,
        iterations: usize,
        fraction: f64,
        objective: Option<f64>,
    ) -> Option<Status> {
        self.report_proof(iterations, fraction, objective, None)
    }

    /// [`Watch::report`] with a lower bound.
    pub fn report_proof(
        self,
        iterations: usize,
        fraction: f64,
        objective: Option<f64>,
        lower_bound: Option<f64>,
    ) -> Option<Status> {
        if self.nested {
            return self.poll();
        }
        self.session.iterations.store(iterations, Relaxed);
        // Non-negative floats order as their bits do. NaN becomes 0.
        self.session.fraction_bits.fetch_max(
            if fraction > 0.0 {
                fraction.min(1.0).to_bits()
            } else {
                0
            },
            Relaxed,
        );
        self.session.consult(objective, lower_bound)
    }

    /// Reports that one more of `total` items is done.
    pub fn count(self, done: &AtomicUsize, total: usize) {
        let done = done.fetch_add(1, Relaxed) + 1;
        self.report(done, done as f64 / total as f64, None);
    }
}
