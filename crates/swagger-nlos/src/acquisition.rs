//! How a capture was made, and its photons.

use std::fmt;

use swagger_core::internal::check;

use crate::{Error, Result, SPEED_OF_LIGHT};

const MAX_SPOTS: usize = 2001;

/// Directions in degrees, or none. They are held in place so that an [`Acquisition`] stays `Copy`.
#[derive(Clone, Copy, PartialEq)]
struct Spots {
    count: Option<usize>,
    angles: [f64; MAX_SPOTS],
}

impl Spots {
    const EVEN: Self = Self {
        count: None,
        angles: [0.0; MAX_SPOTS],
    };

    fn listed(&self) -> Option<&[f64]> {
        self.count.map(|count| &self.angles[..count.min(MAX_SPOTS)])
    }
}

impl fmt::Debug for Spots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.listed().fmt(f)
    }
}

/// How a capture was made.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Acquisition {
    pub(crate) bin_width: f64,
    pub(crate) is_bin_width_assumed: bool,
    pub(crate) arc: (f64, f64),
    spots: Spots,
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
            is_bin_width_assumed: false,
            arc: (180.0, 0.0),
            spots: Spots::EVEN,
            detector: (0.0, 0.0),
            range_offset: 0.0,
            pulse_width: 350e-12,
        }
    }

    /// The direction up to which the first spot lights the room, and the last. Wedges divide this evenly.
    pub fn arc(self, start: f64, end: f64) -> Self {
        Self {
            arc: (start, end),
            spots: Spots::EVEN,
            ..self
        }
    }

    /// The direction up to which each spot lights the room, in place of an even arc. They must only rise or only fall.
    /// A capture with another number of spots is taken to span the same arc.
    pub fn spot_angles(self, degrees: &[f64]) -> Self {
        let mut spots = Spots {
            count: Some(degrees.len()),
            ..Spots::EVEN
        };
        spots
            .angles
            .iter_mut()
            .zip(degrees)
            .for_each(|(angle, &given)| *angle = given);
        Self {
            arc: degrees
                .first()
                .copied()
                .zip(degrees.last().copied())
                .unwrap_or(self.arc),
            spots,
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

    /// Sets whether nobody gave the bin width, which a reconstruction then warns of.
    #[doc(hidden)]
    pub fn assumes_bin_width(self, is_bin_width_assumed: bool) -> Self {
        Self {
            is_bin_width_assumed,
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
        self.check_spots()?;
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

    pub(crate) fn listed_wedges(&self) -> Option<usize> {
        self.spots.count.map(|count| count.saturating_sub(1))
    }

    fn check_spots(&self) -> Result<()> {
        let Some(angles) = self.spots.listed() else {
            return Ok(());
        };
        check::at_least("the number of spot angles", angles.len(), 2)?;
        check::limit(
            "the number of spot angles",
            self.spots.count.unwrap_or(0),
            MAX_SPOTS,
        )?;
        let direction = (self.arc.1 - self.arc.0).signum();
        let is_onward = |k: &usize| direction * (angles[*k] - angles[k - 1]) > 0.0;
        match (1..angles.len()).find(|k| !is_onward(k)) {
            Some(k) => Err(check::invalid(
                format!("spot angle {k} (from 0)"),
                angles[k],
                "beyond the one before it",
            )),
            None => Ok(()),
        }
    }

    /// The width of one of so many `wedges`, in radians.
    pub(crate) fn width(&self, wedge: usize, wedges: usize) -> f64 {
        (self.angle(wedge as f64 + 1.0, wedges) - self.angle(wedge as f64, wedges)).abs()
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
        let Some(angles) = self.spots.listed() else {
            return (self.arc.0 + (self.arc.1 - self.arc.0) * position / wedges as f64)
                .to_radians();
        };
        let position = position * (angles.len() - 1) as f64 / wedges as f64;
        let k = (position as usize).min(angles.len() - 2);
        (angles[k] + (angles[k + 1] - angles[k]) * (position - k as f64)).to_radians()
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
    ///
    /// # Errors
    /// If the rig is out of range, there are not 2 to 2001 histograms of equal length, or a count is negative or not finite.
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

    /// The same photons, under another rig.
    pub(crate) fn under(&self, acquisition: Acquisition) -> Result<Self> {
        Self::new(acquisition, self.histograms().len(), self.counts.clone())
    }

    /// The histograms, in the order of the spots.
    pub fn histograms(&self) -> std::slice::ChunksExact<'_, f64> {
        self.counts.chunks_exact(self.bins)
    }
}
