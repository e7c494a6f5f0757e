//! The prior of an image problem, in the user's units.

use swagger_core::internal::check;

use super::Image;
use super::regulariser::{Regulariser, Thresholds};
use super::units::Units;
use crate::grid::Grid;
use crate::{Error, Real, Result};

/// The exponent of LN-TV by default.
pub(super) const KAPPA: f64 = 0.75;

/// What an image is expected to look like: total variation (TV), and LN-TV along each axis `k`,
///
/// ```text
/// tv · Σ ψ(|∇x|) + lambda · Σ_k Φ(D_k x)ᵀ S_k Φ(D_k x)
/// ```
///
/// with `Φ(t) = |t|^κ` and `ψ(t) = knee · ln(1 + t / knee)`. Channels share their edges: `|·|` is the length across
/// them. If neither weight is given, a [`Restorer`](crate::Restorer) takes both from the data.
///
/// ```
/// use swagger_tv::{Image, Prior};
///
/// let edge = Image::new(2, 2, 1, vec![0.0, 3.0, 0.0, 3.0])?;
/// assert!((Prior::new().tv(0.5).value(&edge)? - 3.0).abs() < 1e-6);
/// # Ok::<(), swagger_tv::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Prior<'a> {
    pub(super) min_length: Option<usize>,
    pub(super) ramp: bool,
    pub(super) tv: Option<f64>,
    pub(super) knee: Option<f64>,
    pub(super) isotropic: Option<bool>,
    pub(super) lambda: Option<f64>,
    pub(super) kappa: Option<f64>,
    pub(super) grey_edges: Option<bool>,
    pub(super) spacing: Option<&'a [f64]>,
}

impl<'a> Prior<'a> {
    /// Isotropic TV, with a weight from the data.
    pub fn new() -> Self {
        Self::default()
    }

    /// Penalises edges less than `len` pixels apart. At 1, the default, there is no LN-TV term.
    pub fn min_length(mut self, len: usize) -> Self {
        self.min_length = Some(len);
        self
    }

    /// Sets whether that penalty falls from 1 to 0.5 across its band.
    pub fn ramp(mut self, ramp: bool) -> Self {
        self.ramp = ramp;
        self
    }

    /// Sets the weight of total variation, which is then plain unless a [`Prior::knee`] is given.
    pub fn tv(mut self, weight: f64) -> Self {
        self.tv = Some(weight);
        self
    }

    /// Makes total variation concave above this height of edge; infinity keeps it plain.
    pub fn knee(mut self, knee: f64) -> Self {
        self.knee = Some(knee);
        self
    }

    /// Chooses `√(h² + v²)` or `|h| + |v|`. The default is isotropic only without any weight or minimum length.
    pub fn isotropic(mut self, isotropic: bool) -> Self {
        self.isotropic = Some(isotropic);
        self
    }

    /// Sets the weight of LN-TV. Total variation is then left out unless [`Prior::tv`] is given too.
    pub fn lambda(mut self, lambda: f64) -> Self {
        self.lambda = Some(lambda);
        self
    }

    /// Sets the exponent of LN-TV, up to 4; 0.75 by default.
    pub fn kappa(mut self, kappa: f64) -> Self {
        self.kappa = Some(kappa);
        self
    }

    /// Sets whether an edge may fall between pixels. If so there is no LN-TV term, and ψ takes the sizes of the
    /// differences smoothed by `[1, 2, 1] / 4` along every axis. With a minimum length and no weights, the image decides.
    pub fn grey_edges(mut self, grey_edges: bool) -> Self {
        self.grey_edges = Some(grey_edges);
        self
    }

    /// Gives the distance between the result's planes (for a volume), its rows and its columns. Each difference is
    /// divided by that of its axis. A minimum length stays in pixels.
    pub fn spacing(mut self, spacing: &'a [f64]) -> Self {
        self.spacing = Some(spacing);
        self
    }

    /// The value at `image`, to single precision. A weight that was not given counts as zero.
    ///
    /// # Errors
    /// If a setting is out of range, or a pixel is not finite.
    pub fn value<T: Real>(&self, image: &Image<T>) -> Result<f64> {
        self.check()?;
        image.check_pixels(None)?;
        let (grid, finest) = self.spaced(image.grid())?;
        let units = Units::of_image(image, None, finest);
        let regulariser = Regulariser {
            grey_edges: self.grey_edges == Some(true),
            ..self.given(&units)
        };
        let thresholds = Thresholds::new(grid, self.shortest(), self.ramp)?;
        let x = units.scaled(&image.values, grid.len(), None);
        Ok(units.energy * thresholds.value(&regulariser, &x))
    }

    pub(super) fn check(&self) -> Result<()> {
        for (name, value) in [("the TV weight", self.tv), ("lambda", self.lambda)] {
            check::nonnegative(name, value.unwrap_or(0.0))?;
        }
        if let Some(knee) = self.knee {
            check::that(knee > 0.0, "the knee", knee, "positive")?;
        }
        let kappa = self.exponent();
        let is_allowed = kappa > 0.0 && kappa <= 4.0;
        check::that(is_allowed, "kappa", kappa, "above 0 and at most 4")?;
        crate::check_min_length(self.shortest(), self.lambda)?;
        if self.grey_edges == Some(true) && self.lambda.is_some() {
            return Err(Error::Unsupported {
                method: "grey edges",
                what: "a lambda",
            });
        }
        let spacing = self.spacing.unwrap_or(&[]);
        let is_distance = |step: f64| (1e-30..1e30).contains(&step);
        check::each("spacing", spacing, "between 1e-30 and 1e30", is_distance)
    }

    /// `grid` with this spacing, and the finest spacing of its axes.
    pub(super) fn spaced(&self, mut grid: Grid) -> Result<(Grid, f64)> {
        let Some(spacing) = self.spacing else {
            return Ok((grid, 1.0));
        };
        // A volume may have just one plane.
        let count = spacing.len().clamp(grid.axes(), 3);
        check::size("the number of spacings", spacing.len(), count)?;
        let used = spacing.iter().rev().take(grid.axes());
        let finest = used.clone().copied().fold(f64::INFINITY, f64::min);
        for (scale, step) in grid.scales.iter_mut().zip(used) {
            check::that(
                *step <= 1e4 * finest,
                "a spacing",
                *step,
                "at most 10000 times the finest",
            )?;
            *scale = (finest / step) as f32;
        }
        Ok((grid, finest))
    }

    /// The weights that were given, in the solver's `units`. The others are zero.
    pub(super) fn given(&self, units: &Units) -> Regulariser {
        let weight =
            |weight: Option<f64>, unit: f64| (weight.unwrap_or(0.0) / unit).min(1e6) as f32;
        let isotropic = self.is_automatic() && self.shortest() == 1;
        Regulariser {
            knee: (self.knee.unwrap_or(f64::INFINITY) / units.slope).max(1e-9) as f32,
            lambda: weight(self.lambda, units.of_lambda(self.exponent())),
            kappa: self.exponent() as f32,
            ..Regulariser::plain(
                weight(self.tv, units.of_tv()),
                self.isotropic.unwrap_or(isotropic),
            )
        }
    }

    pub(super) fn shortest(&self) -> usize {
        self.min_length.unwrap_or(1)
    }

    pub(super) fn exponent(&self) -> f64 {
        self.kappa.unwrap_or(KAPPA)
    }

    /// Whether the weights come from the data.
    pub(super) fn is_automatic(&self) -> bool {
        self.tv.is_none() && self.lambda.is_none()
    }

    /// Whether it is convex TV.
    pub(super) fn is_plain(&self) -> bool {
        self.shortest() == 1
            && self.grey_edges != Some(true)
            && self.knee.is_none_or(f64::is_infinite)
    }
}
