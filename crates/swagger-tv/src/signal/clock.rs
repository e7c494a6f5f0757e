//! When the samples of a signal were taken.

use swagger_core::internal::check;

use super::Samples;
use crate::Result;

/// Steps that differ from their mean by less than this share are even, but for rounding.
const EVEN: f64 = 1e-6;

/// The time of each sample since the first, in units of the mean step. Without any, samples are evenly spaced.
#[derive(Clone, Copy, Default)]
pub struct Clock<'a>(pub Option<&'a [f64]>);

impl Clock<'_> {
    #[inline(always)]
    pub fn at(self, i: usize) -> f64 {
        self.0.map_or(i as f64, |ticks| ticks[i])
    }

    /// How far the middle one of three samples lies off the line through the others, scaled to the size of the noise.
    #[inline]
    pub fn bend(self, samples: Samples<f64>, [before, at, after]: [usize; 3]) -> f64 {
        let span = self.at(after) - self.at(before);
        let late = if span > 0.0 {
            (self.at(at) - self.at(before)) / span
        } else {
            0.5
        };
        let early = 1.0 - late;
        let y = samples.y;
        let off = early * (y[at] - y[before]) + late * (y[at] - y[after]);
        off.abs() * (samples.weight(at) / (1.0 + early * early + late * late)).sqrt()
    }
}

/// One finite time for each of `len` samples, in order, and not all the same.
pub fn check_times(times: &[f64], len: usize) -> Result<()> {
    check::size("the number of times", times.len(), len)?;
    check::each("times", times, "finite and below 1e140", |time| {
        time.abs() < 1e140
    })?;
    let [first, .., last] = times else {
        return Ok(());
    };
    check::that(
        first != last,
        "the last time",
        *last,
        "different from the first",
    )?;
    let direction = (last - first).signum();
    match (1..len).find(|&i| (times[i] - times[i - 1]) * direction < 0.0) {
        Some(i) => Err(check::invalid(
            format!("times[{i}]"),
            times[i],
            "in order, rising or falling",
        )),
        None => Ok(()),
    }
}

/// What a [`Clock`] needs for these times, unless they are even.
pub fn ticks(times: &[f64]) -> Option<Vec<f64>> {
    let [first, .., last] = times else {
        return None;
    };
    let step = (last - first) / (times.len() - 1) as f64;
    let is_even = times
        .windows(2)
        .all(|pair| ((pair[1] - pair[0]) / step - 1.0).abs() < EVEN);
    (!is_even).then(|| times.iter().map(|time| (time - first) / step).collect())
}
