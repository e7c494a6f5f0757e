//! The values that a pixel may take.

use swagger_core::internal::{check, short};

use crate::Result;

/// A label has to fit in a byte.
const MAX_LEVELS: usize = 256;
/// Beyond this many, the levels of an image cannot be told from a histogram.
const MAX_UNKNOWN_LEVELS: usize = 16;

/// The values that a pixel may take: any in an interval, or one of a few levels.
///
/// Levels are the paper's penalty again. A pixel is written as shares of the levels, which form a one-sparse group.
/// Between neighbouring levels `a` and `b` that penalty is proportional to `(x - a)(b - x)`. Its weight rises from
/// zero until every pixel has settled on a level, so the result is a local minimum.
///
/// ```
/// use swagger_tv::{Bounds, Image, Restorer};
///
/// let noisy = Image::new(2, 4, 1, vec![0.1, -0.2, 0.9, 1.2, 0.0, 0.2, 1.1, 0.8])?;
/// let two_materials = Bounds::none().levels(&[0.0, 1.0]);
/// let found = Restorer::new().tv(0.1).bounds(two_materials).restore(&noisy)?;
/// assert_eq!(found.labels, [0, 0, 1, 1, 0, 0, 1, 1]);
/// # Ok::<(), swagger_tv::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounds<'a> {
    pub(super) low: f64,
    pub(super) high: f64,
    pub(super) levels: Option<Levels<'a>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Levels<'a> {
    Given(&'a [f64]),
    Unknown(usize),
}

impl Default for Bounds<'_> {
    fn default() -> Self {
        Self::none()
    }
}

impl<'a> Bounds<'a> {
    /// Any value.
    pub fn none() -> Self {
        Self::new(f64::NEG_INFINITY, f64::INFINITY)
    }

    /// `low ≤ x ≤ high`. Either may be infinite.
    pub fn new(low: f64, high: f64) -> Self {
        Self {
            low,
            high,
            levels: None,
        }
    }

    /// Makes each pixel one of these `levels`: from 2 to 256 different values, in any order.
    pub fn levels(mut self, levels: &'a [f64]) -> Self {
        self.levels = Some(Levels::Given(levels));
        self
    }

    /// Makes each pixel one of `count` levels, from 2 to 16, which are estimated within the bounds.
    pub fn unknown_levels(mut self, count: usize) -> Self {
        self.levels = Some(Levels::Unknown(count));
        self
    }

    pub(super) fn check(&self) -> Result<()> {
        let Self { low, high, .. } = *self;
        check::that(low < 1e100, "the lower bound", low, "below 1e100")?;
        check::that(high > -1e100, "the upper bound", high, "above -1e100")?;
        let below = format!("below the upper bound, {}", short(high));
        check::that(low < high, "the lower bound", low, &below)?;
        let (count, most) = match self.levels {
            None => return Ok(()),
            Some(Levels::Given(levels)) => (levels.len(), MAX_LEVELS),
            Some(Levels::Unknown(count)) => (count, MAX_UNKNOWN_LEVELS),
        };
        check::at_least("the number of levels", count, 2)?;
        check::limit("the number of levels", count, most)?;
        let Some(Levels::Given(levels)) = self.levels else {
            return Ok(());
        };
        check::each("levels", levels, "finite and below 1e100", |level| {
            level.abs() < 1e100
        })?;
        check::each("levels", levels, "within the bounds", |level| {
            (low..=high).contains(&level)
        })?;
        for (k, level) in levels.iter().enumerate() {
            let is_new = !levels[..k].contains(level);
            check::that(
                is_new,
                &format!("levels[{k}]"),
                *level,
                "different from the others",
            )?;
        }
        Ok(())
    }

    /// The given levels in rising order; none if they are unknown.
    pub(super) fn sorted_levels(&self) -> Vec<f64> {
        let mut sorted = match self.levels {
            Some(Levels::Given(levels)) => levels.to_vec(),
            _ => Vec::new(),
        };
        sorted.sort_by(f64::total_cmp);
        sorted
    }

    /// The least and the largest value that a pixel may take.
    pub(super) fn interval(&self) -> (f64, f64) {
        match self.sorted_levels()[..] {
            [first, .., last] => (first, last),
            _ => (self.low, self.high),
        }
    }

    pub(super) fn is_none(&self) -> bool {
        *self == Self::none()
    }
}
