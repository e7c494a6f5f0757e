use swagger_core::internal::check;

use crate::{Error, Result, SPEED_OF_LIGHT};

const MAX_SPOTS: usize = 2001;

/// How a capture was made.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Acquisition {
    pub(crate) bin_width: f64,
    pub(crate) arc: (f64, f64),
    pub(crate) detector: (f64, f64),
    pub(crate) range_offset: f64,
    pub(crate) pulse_width: f64,
}

impl Acquisition {
    /// Time bins of `bin_width` seconds, an arc from 180 to 0 degrees, a detector that looks at the foot of the
    /// edge, no range offset and a pulse of 350 ps.
    pub fn new(bin_width: f64) -> Self {
        Self {
            bin_width,
            arc: (180.0, 0.0),
            detector: (0.0, 0.0),
            range_offset: 0.0,
            pulse_width: 350e-12,
        }
    }

    /// The direction up to which the first spot lights the room, and the last. Wedges divide this evenly.
    pub fn arc(self, start: f64, end: f64) -> Self {
        Self {
            arc: (start, end),
            ..self
        }
    }

    /// The point of the floor at which the detector looks.
    pub fn detector(self, x: f64, y: f64) -> Self {
        Self {
            detector: (x, y),
            ..self
        }
    }

    /// By how much half the path length reads long.
    pub fn range_offset(self, metres: f64) -> Self {
        Self {
            range_offset: metres,
            ..self
        }
    }

    /// The full width at half maximum of the whole system's response to an instant echo.
    pub fn pulse_width(self, seconds: f64) -> Self {
        Self {
            pulse_width: seconds,
            ..self
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let within = |place, value: f64, low: f64, high: f64, unit| {
            check::that(
                (low..=high).contains(&value),
                place,
                value,
                &format!("between {low:e} and {high:e} {unit}"),
            )
        };
        within("the bin width", self.bin_width, 1e-14, 1e-8, "seconds")?;
        within("the pulse width", self.pulse_width, 1e-12, 1e-8, "seconds")?;
        let span = (self.arc.1 - self.arc.0).abs();
        check::that(
            span > 0.0 && span <= 360.0,
            "the span of the arc",
            span,
            "above 0 and at most 360 degrees",
        )?;
        within(
            "the detector's distance from the edge",
            self.detector.0.hypot(self.detector.1),
            0.0,
            1e1,
            "metres",
        )?;
        within("the range offset", self.range_offset, -1e2, 1e2, "metres")
    }

    /// The length of a bin in range, which is half the path.
    pub(crate) fn bin_range(&self) -> f64 {
        0.5 * SPEED_OF_LIGHT * self.bin_width
    }

    /// The standard deviation of the pulse in range.
    pub(crate) fn pulse_range(&self) -> f64 {
        0.5 * SPEED_OF_LIGHT * self.pulse_width / (8.0 * 2f64.ln()).sqrt()
    }

    /// The direction in radians at `position` along an arc of `wedges`; wedge `k` runs from `k` to `k + 1`.
    pub(crate) fn angle(&self, position: f64, wedges: usize) -> f64 {
        (self.arc.0 + (self.arc.1 - self.arc.0) * position / wedges as f64).to_radians()
    }
}

/// One histogram of photon arrival times for each laser spot.
#[derive(Debug, Clone, PartialEq)]
pub struct Capture {
    pub(crate) acquisition: Acquisition,
    pub(crate) bins: usize,
    counts: Vec<f64>,
}

impl Capture {
    /// `spots` histograms of equal length, one after the other. Bins outside the detector's gate hold zeros.
    pub fn new(acquisition: Acquisition, spots: usize, counts: Vec<f64>) -> Result<Self> {
        acquisition.check()?;
        if spots < 2 {
            let found = if spots == 1 {
                "one histogram"
            } else {
                "no histogram"
            };
            return Err(Error::Insufficient(format!(
                "the capture has {found}, but a wedge is the difference of two"
            )));
        }
        check::limit("the number of histograms", spots, MAX_SPOTS)?;
        let bins = counts.len() / spots;
        check::size("the number of counts", counts.len(), spots * bins.max(1))?;
        if let Some(k) = counts.iter().position(|count| !(0.0..1e18).contains(count)) {
            let place = format!(
                "the count in bin {} of histogram {} (from 0)",
                k % bins,
                k / bins
            );
            return Err(check::invalid(place, counts[k], "finite and not negative"));
        }
        Ok(Self {
            acquisition,
            bins,
            counts,
        })
    }

    /// The histograms, in the order of the spots.
    pub fn histograms(&self) -> std::slice::ChunksExact<'_, f64> {
        self.counts.chunks_exact(self.bins)
    }
}
