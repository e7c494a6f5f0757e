//! Following a residual on its way to a tolerance.

/// Notices when a residual has stopped falling.
pub struct Plateau {
    best: f64,
    pub since: usize,
}

impl Plateau {
    pub fn new() -> Self {
        Self {
            best: f64::INFINITY,
            since: 0,
        }
    }

    pub fn record(&mut self, residual: f64) {
        self.since += 1;
        if residual < 0.9 * self.best {
            self.best = residual;
            self.since = 0;
        }
    }

    /// Whether it has rested for long at a level that rounding error can explain.
    pub fn is_noise(&self, epsilon: f64) -> bool {
        self.since > 500 && self.best < 10.0 * epsilon.sqrt()
    }
}

/// How far a residual has come from 1 toward `tolerance`, on a logarithmic scale.
pub fn fraction_done(residual: f64, tolerance: f64) -> f64 {
    residual.ln() / tolerance.max(f64::EPSILON).ln()
}
