//! Everything that a user can set for an image problem, and the checks on it.

use swagger_core::internal::{check, memory};

use super::{Bounds, Prior};
use crate::grid::Grid;
use crate::operators::{Border, Kernel};
use crate::{Control, Error, Loss, Real, Result};

/// The peak memory for each value of the result, as measured.
const BYTES_PER_PIXEL: u64 = 88;
/// What a blur may add to that, for the transforms of open borders.
const BYTES_PER_BLURRED_PIXEL: u64 = 56;

/// What a third axis adds, and what bounds or levels add.
const BYTES_PER_VOXEL: u64 = 24;
const BYTES_PER_BOUNDED_PIXEL: u64 = 16;

#[derive(Debug, Clone, Copy, Default)]
pub struct Settings<'a> {
    pub kernel: Option<&'a Kernel>,
    pub border: Option<Border>,
    pub upscale: Option<usize>,
    pub known: Option<&'a [bool]>,
    pub weights: Option<&'a [f64]>,
    pub loss: Option<Loss>,
    pub noise: Option<f64>,
    pub prior: Prior<'a>,
    pub bounds: Bounds<'a>,
    pub start: Option<&'a [f64]>,
    pub tolerance: Option<f64>,
    pub max_iterations: Option<usize>,
    pub control: Control<'a>,
}

impl Settings<'_> {
    /// The enlargement.
    pub fn factor(&self) -> usize {
        self.upscale.unwrap_or(1)
    }

    /// The tolerance and the most rounds.
    pub fn limits(&self) -> (f64, usize) {
        (
            self.tolerance.unwrap_or(1e-4),
            self.max_iterations.unwrap_or(5000),
        )
    }

    /// Whether the weights, the loss and the pixels that count are all left to the defaults.
    pub fn is_default(&self) -> bool {
        self.prior.is_automatic()
            && self.loss.is_none()
            && self.known.is_none()
            && self.weights.is_none()
            && self.factor() == 1
    }

    pub fn bytes_per_value(&self, is_blurred: bool) -> u64 {
        let per_result = BYTES_PER_PIXEL + u64::from(is_blurred) * BYTES_PER_BLURRED_PIXEL;
        memory::bytes(self.factor().saturating_pow(2), per_result)
    }

    /// The weight of each sample, which is zero where the mask hides it; `None` if all are 1.
    pub fn all_weights(&self) -> Option<Vec<f64>> {
        let Some(known) = self.known else {
            return self.weights.map(<[f64]>::to_vec);
        };
        let weight =
            |k: usize| f64::from(known[k]) * self.weights.map_or(1.0, |weights| weights[k]);
        Some((0..known.len()).map(weight).collect())
    }

    /// Which samples have any weight; `None` if there are neither weights nor a mask.
    pub fn counted(&self) -> Option<Vec<bool>> {
        let weights = self.all_weights()?;
        Some(weights.iter().map(|&weight| weight > 0.0).collect())
    }

    /// For a result of so many `channels` on `grid`, each from so many `samples`. A takes `extra_bytes`.
    pub fn check(
        &self,
        grid: Grid,
        channels: usize,
        samples: usize,
        extra_bytes: u64,
    ) -> Result<()> {
        self.prior.check()?;
        self.bounds.check()?;
        crate::check_loss(self.loss)?;
        check::nonnegative("the noise level", self.noise.unwrap_or(0.0))?;
        check::nonnegative("the tolerance", self.limits().0)?;
        if channels > 1 && self.bounds.levels.is_some() {
            return Err(Error::Unsupported {
                method: "a model of levels",
                what: "several channels",
            });
        }
        let values = grid
            .sides()
            .into_iter()
            .fold(channels, usize::saturating_mul);
        let per_value = Self::default().bytes_per_value(self.kernel.is_some())
            - size_of::<f64>() as u64
            + u64::from(grid.planes > 1) * BYTES_PER_VOXEL
            + u64::from(!self.bounds.is_none()) * BYTES_PER_BOUNDED_PIXEL;
        let what = format_args!(
            "work on an image of {} x {}",
            grid.planes.saturating_mul(grid.rows),
            grid.cols
        );
        memory::require(
            memory::bytes(values, per_value).saturating_add(extra_bytes),
            what,
        )?;
        if let Some(known) = self.known {
            check::size("the number of flags in the mask", known.len(), samples)?;
        }
        if let Some(weights) = self.weights {
            check::weights(weights, samples)?;
            check::each("weights", weights, "below 1e100", |weight| weight < 1e100)?;
        }
        if let Some(start) = self.start {
            check::size("the number of values in the start", start.len(), values)?;
            check::finite("the start", start)?;
        }
        Ok(())
    }

    /// Refuses negative counts.
    pub fn check_counts<T: Real>(&self, name: &str, data: &[T]) -> Result<()> {
        let is_count = |y: f64| y >= 0.0 || y.is_nan();
        match self.loss {
            Some(Loss::Poisson) => {
                check::each(name, data, "at least 0 for a Poisson loss", is_count)
            }
            _ => Ok(()),
        }
    }
}
