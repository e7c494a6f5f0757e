use swagger_core::internal::{check, memory};
use swagger_solvers::internal::Session;

use super::data_split::PixelLoss;
use super::review::Findings;
use super::schedule::{Finished, Run};
use super::spectrum::Spectrum;
use super::{Image, noise, pedestal, quantisation, saturation};
use crate::grid::Grid;
use crate::operators::{Border, Kernel};
use crate::{Control, Error, Loss, Note, Real, Result, Status};

/// The exponent of LN-TV by default.
pub(super) const KAPPA: f64 = 0.75;
/// The noise that is assumed at least, as a share of the contrast.
pub(super) const LEAST_NOISE: f64 = 5e-4;
/// The peak memory for each value of the result, as measured.
const BYTES_PER_PIXEL: u64 = 88;
/// What a blur may add to that, for the transforms of open borders.
const BYTES_PER_BLURRED_PIXEL: u64 = 56;

/// Denoises, deblurs, inpaints or enlarges an image by minimising
///
/// ```text
/// ½‖Ax - y‖² + tv · Σ ψ(|∇x|) + lambda · (Φ(D_h x)ᵀ S_h Φ(D_h x) + Φ(D_v x)ᵀ S_v Φ(D_v x))
/// ```
///
/// with `Φ(t) = |t|^κ` and `ψ(t) = knee · ln(1 + t / knee)`. Channels share their edges: `|·|` is the length across
/// them. With no weight given, all come from an estimate of the noise. The arithmetic is single precision.
///
/// ```
/// use swagger_tv::operators::Kernel;
/// use swagger_tv::{Image, Restorer};
///
/// let soft_edge = [0.0f64, 0.0, 0.0, 0.25, 0.75, 1.0, 1.0, 1.0];
/// let image = Image::new(6, 8, 1, soft_edge.repeat(6))?;
/// let blur = Kernel::new(1, 3, vec![0.25, 0.5, 0.25])?;
/// let sharp = Restorer::new().kernel(&blur).min_length(3).restore(&image)?.image;
/// assert!(sharp.values()[3].abs() < 0.01 && (sharp.values()[4] - 1.0).abs() < 0.01);
/// # Ok::<(), swagger_tv::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default)]
pub struct Restorer<'a> {
    pub(super) kernel: Option<&'a Kernel>,
    pub(super) border: Option<Border>,
    pub(super) upscale: Option<usize>,
    pub(super) known: Option<&'a [bool]>,
    pub(super) min_length: Option<usize>,
    pub(super) ramp: bool,
    pub(super) tv: Option<f64>,
    pub(super) knee: Option<f64>,
    pub(super) isotropic: Option<bool>,
    pub(super) lambda: Option<f64>,
    pub(super) kappa: Option<f64>,
    pub(super) noise: Option<f64>,
    pub(super) loss: Option<Loss>,
    pub(super) grey_edges: Option<bool>,
    pub(super) tolerance: Option<f64>,
    pub(super) max_iterations: Option<usize>,
    pub(super) control: Control<'a>,
}

/// A restored image and the settings that made it, in the units of the input.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Restored<T> {
    /// The estimate. It is not clipped to any range.
    pub image: Image<T>,
    /// The standard deviation of the noise, as given or estimated.
    pub noise: f64,
    /// The weight of total variation.
    pub tv: f64,
    /// The knee of total variation; infinite if it is plain.
    pub knee: f64,
    /// Whether total variation is isotropic.
    pub isotropic: bool,
    /// The weight of LN-TV.
    pub lambda: f64,
    /// The exponent of LN-TV.
    pub kappa: f64,
    /// Whether edges were allowed a grey pixel; see [`Restorer::grey_edges`].
    pub grey_edges: bool,
    /// The number of wild pixels that the default replaced by their neighbours' median.
    pub outliers: usize,
    /// Whether the result swings far beyond the range of the data both ways. It is then never called converged.
    pub has_blown_up: bool,
    /// The border of the blur.
    pub border: Border,
    /// The objective of [`Restorer`] at `image`. With open borders it includes the margin beyond the frame.
    pub objective: f64,
    /// The rounds that were run.
    pub iterations: usize,
    /// Why the method stopped.
    pub status: Status,
    /// What the defaults chose, reasons to doubt the result, and options that had no effect.
    pub notes: Vec<Note>,
}

impl<'a> Restorer<'a> {
    /// Denoising with weights from the noise.
    pub fn new() -> Self {
        Self::default()
    }

    /// Undoes convolution with `kernel`, which is scaled to sum to 1. With no weight given, a flat pedestal under it
    /// is taken off first.
    pub fn kernel(self, kernel: &'a Kernel) -> Self {
        Self {
            kernel: Some(kernel),
            ..self
        }
    }

    /// Sets the border of the blur. By default it is mirrored, unless the weights come from the noise and the data
    /// show that the scene goes on beyond the frame, or the kernel is asymmetric, as measured ones are.
    pub fn border(self, border: Border) -> Self {
        Self {
            border: Some(border),
            ..self
        }
    }

    /// Returns an image `factor` times larger on each side, whose block means (after any blur) are the data.
    pub fn upscale(self, factor: usize) -> Self {
        Self {
            upscale: Some(factor),
            ..self
        }
    }

    /// Inpaints the pixels that are not `known`, whose values are ignored. One flag for each pixel, row by row.
    pub fn mask(self, known: &'a [bool]) -> Self {
        Self {
            known: Some(known),
            ..self
        }
    }

    /// Penalises edges less than `len` pixels apart. At 1, the default, there is no LN-TV term.
    pub fn min_length(self, len: usize) -> Self {
        Self {
            min_length: Some(len),
            ..self
        }
    }

    /// Sets whether that penalty falls from 1 to 0.5 across its band.
    pub fn ramp(self, ramp: bool) -> Self {
        Self { ramp, ..self }
    }

    /// Sets the weight of total variation, which is then plain unless a [`Restorer::knee`] is given.
    pub fn tv(self, weight: f64) -> Self {
        Self {
            tv: Some(weight),
            ..self
        }
    }

    /// Makes total variation concave above this height of edge; infinity keeps it plain.
    pub fn knee(self, knee: f64) -> Self {
        Self {
            knee: Some(knee),
            ..self
        }
    }

    /// Chooses `√(h² + v²)` or `|h| + |v|`. The default is isotropic only without any weight or minimum length.
    pub fn isotropic(self, isotropic: bool) -> Self {
        Self {
            isotropic: Some(isotropic),
            ..self
        }
    }

    /// Sets the weight of LN-TV. Total variation is then left out unless [`Restorer::tv`] is given too.
    pub fn lambda(self, lambda: f64) -> Self {
        Self {
            lambda: Some(lambda),
            ..self
        }
    }

    /// Sets the exponent of LN-TV, up to 4; 0.75 by default.
    pub fn kappa(self, kappa: f64) -> Self {
        Self {
            kappa: Some(kappa),
            ..self
        }
    }

    /// Gives the standard deviation of the noise instead of estimating it.
    pub fn noise(self, sigma: f64) -> Self {
        Self {
            noise: Some(sigma),
            ..self
        }
    }

    /// Replaces the squared error by Huber's loss, or by `Ax - y + y ln(y / Ax)` as [`Loss::Poisson`].
    pub fn loss(self, loss: Loss) -> Self {
        Self {
            loss: Some(loss),
            ..self
        }
    }

    /// Sets whether an edge may fall between pixels. If so there is no LN-TV term, and ψ takes the sizes of the
    /// differences smoothed by `[1, 2, 1] / 4` both ways. With a minimum length and no weights, the image decides.
    pub fn grey_edges(self, grey_edges: bool) -> Self {
        Self {
            grey_edges: Some(grey_edges),
            ..self
        }
    }

    /// Sets the relative accuracy at which to stop; 1e-4 by default.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// Limits the rounds; 5000 by default.
    pub fn max_iterations(self, count: usize) -> Self {
        Self {
            max_iterations: Some(count),
            ..self
        }
    }

    /// Sets a time limit or an observer.
    pub fn control(self, control: Control<'a>) -> Self {
        Self { control, ..self }
    }

    /// The peak memory for each value of the input, itself included.
    #[doc(hidden)]
    pub fn bytes_per_value(&self, is_blurred: bool) -> u64 {
        let per_result = BYTES_PER_PIXEL + u64::from(is_blurred) * BYTES_PER_BLURRED_PIXEL;
        memory::bytes(self.upscale.unwrap_or(1).saturating_pow(2), per_result)
    }

    fn check<T: Real>(&self, image: &Image<T>) -> Result<()> {
        for (name, value) in [
            ("the TV weight", self.tv),
            ("lambda", self.lambda),
            ("the noise level", self.noise),
            ("the tolerance", self.tolerance),
        ] {
            if let Some(value) = value {
                check::nonnegative(name, value)?;
            }
        }
        if let Some(knee) = self.knee {
            check::that(knee > 0.0, "the knee", knee, "positive")?;
        }
        self.kappa
            .map(|kappa| {
                check::that(
                    kappa > 0.0 && kappa <= 4.0,
                    "kappa",
                    kappa,
                    "above 0 and at most 4",
                )
            })
            .transpose()?;
        crate::check_min_length(self.min_length.unwrap_or(1), self.lambda)?;
        check::at_least("the enlargement", self.upscale.unwrap_or(1), 1)?;
        let work = self.bytes_per_value(self.kernel.is_some()) - size_of::<f64>() as u64;
        let what = format_args!("work on an image of {} x {}", image.rows, image.cols);
        memory::require(memory::bytes(image.values.len(), work), what)?;
        crate::check_loss(self.loss)?;
        if self.grey_edges == Some(true) && self.lambda.is_some() {
            return Err(Error::Unsupported {
                method: "grey edges",
                what: "a lambda",
            });
        }
        if self.loss == Some(Loss::Poisson) {
            check::each(
                "the image",
                &image.values,
                "at least 0 for a Poisson loss",
                |y| y >= 0.0 || y.is_nan(),
            )?;
        }
        image.check_pixels(self.known)
    }

    /// The loss in units of the contrast, and the factor by which it exceeds the user's once those units are undone.
    fn pixel_loss(&self, data: &[Vec<f32>], centre: f64, contrast: f64) -> (PixelLoss, f64) {
        match self.loss {
            Some(Loss::Huber(delta)) => (PixelLoss::Huber((delta / contrast).min(1e6) as f32), 1.0),
            Some(Loss::Poisson) => {
                // Weighted so that its curvature is 1 at the brightness of a typical photon.
                let black = -centre / contrast;
                let moment = |power: i32| {
                    data.iter()
                        .flatten()
                        .map(|&y| (f64::from(y) - black).max(1e-9).powi(power))
                        .sum::<f64>()
                };
                let weight = moment(2) / moment(1);
                (
                    PixelLoss::Poisson {
                        black: black as f32,
                        weight: weight as f32,
                    },
                    weight * contrast,
                )
            }
            _ => (PixelLoss::Squares, 1.0),
        }
    }

    /// Restores `image`.
    pub fn restore<T: Real>(&self, image: &Image<T>) -> Result<Restored<T>> {
        self.check(image)?;
        let on_pedestal = self.kernel.and_then(pedestal::removed);
        let spot = on_pedestal
            .as_ref()
            .filter(|_| self.is_automatic())
            .map(|(_, spot)| spot);
        let kernel = spot.or(self.kernel).map(Kernel::normalised).transpose()?;
        let is_unfound = kernel.as_ref().is_some_and(|kernel| kernel.is_unfound);
        let kernel = kernel.filter(|kernel| kernel.taps.len() > 1 && !is_unfound);
        let noise = self
            .noise
            .unwrap_or_else(|| noise::level(image, self.known));
        let highlights = kernel
            .as_ref()
            .filter(|_| self.is_default())
            .and_then(|kernel| saturation::highlights(image, kernel, noise));
        let asks_for_more = self.min_length.unwrap_or(1) > 1
            || self.noise.or(self.knee).is_some()
            || self.grey_edges.is_some();
        let restored = match &highlights {
            Some(highlights) => {
                let known: Vec<bool> = highlights
                    .iter()
                    .map(|is_highlight| !is_highlight)
                    .collect();
                let mut restored = self.mask(&known).fit(image, kernel, noise)?;
                let pixels = restored
                    .image
                    .values
                    .iter_mut()
                    .zip(&image.values)
                    .zip(highlights.iter().cycle());
                pixels
                    .filter(|(_, is_highlight)| **is_highlight)
                    .for_each(|((x, y), _)| *x = *y);
                restored
            }
            None if is_unfound && self.is_default() && !asks_for_more => Restored {
                image: image.clone(),
                ..self.tv(0.0).fit(image, None, noise)?
            },
            None => self.fit(image, kernel, noise)?,
        };
        let findings = Findings {
            pedestal: on_pedestal.map(|(level, _)| level),
            highlights: highlights
                .iter()
                .flatten()
                .filter(|&&is_highlight| is_highlight)
                .count(),
        };
        Ok(self.reviewed(restored, findings))
    }

    /// Whether the weights come from the noise.
    pub(super) fn is_automatic(&self) -> bool {
        self.tv.is_none() && self.lambda.is_none()
    }

    /// Whether the weights, the loss and the pixels that count are all left to the defaults.
    fn is_default(&self) -> bool {
        self.is_automatic()
            && self.loss.is_none()
            && self.known.is_none()
            && self.upscale.unwrap_or(1) == 1
    }

    /// `kernel` sums to 1, and `noise` is as given, or as the highest frequencies show it.
    fn fit<T: Real>(
        &self,
        image: &Image<T>,
        kernel: Option<Kernel>,
        noise: f64,
    ) -> Result<Restored<T>> {
        let session = Session::start(self.control);
        let grid = Grid::flat(image.rows, image.cols);
        let (centre, contrast) = noise::centre_and_contrast(image, self.known);
        let scaled = |(k, value): (usize, &T)| {
            if self.known.is_none_or(|known| known[k]) {
                ((value.wide() - centre) / contrast) as f32
            } else {
                0.0
            }
        };
        let mut data: Vec<Vec<f32>> = image
            .values
            .chunks(grid.len())
            .map(|plane| plane.iter().enumerate().map(scaled).collect())
            .collect();
        let sigma = (noise / contrast).clamp(LEAST_NOISE, 1e3);
        let is_broad = kernel.as_ref().is_some_and(Kernel::is_broad);
        let has_noise = noise > 0.0;
        let outliers = data
            .iter_mut()
            .filter(|_| self.is_default() && is_broad && has_noise)
            .map(|plane| noise::replace_wild(plane, grid, sigma as f32))
            .sum();
        let noise = match &kernel {
            Some(kernel) if self.noise.is_none() => {
                let is_plain = self.known.is_none()
                    && self.upscale.unwrap_or(1) == 1
                    && self.loss.is_none_or(|loss| loss == Loss::Squares);
                let spectrum = is_plain
                    .then(|| Spectrum::new(&data, grid, kernel))
                    .flatten();
                let unexplained =
                    spectrum.map_or(0.0, |spectrum| contrast * spectrum.unexplained());
                noise.max(unexplained).hypot(quantisation::noise(image))
            }
            _ => noise,
        };
        let sigma = (noise / contrast).clamp(LEAST_NOISE, 1e3);
        let (loss, loss_scale) = self.pixel_loss(&data, centre, contrast);
        let watch = session.watch();
        let mut run = Run {
            settings: self,
            grid,
            data,
            kernel,
            contrast,
            sigma,
            loss,
            loss_scale,
            watch,
            iterations: 0,
            border: self.border.unwrap_or_default(),
        };
        let Finished {
            x,
            prior,
            objective,
            status,
            grid: whole,
            origin,
        } = run.solve()?;
        let upscale = self.upscale.unwrap_or(1);
        let rows = upscale * grid.rows;
        let cols = upscale * grid.cols;
        let mut values = Vec::new();
        values.reserve_exact(rows * cols * x.len());
        for row in x
            .iter()
            .flat_map(|plane| plane.chunks(whole.cols).skip(origin[1]).take(rows))
        {
            values.extend(
                row[origin[0]..][..cols]
                    .iter()
                    .map(|&value| T::of(centre + contrast * f64::from(value))),
            );
        }
        if !objective.is_finite() {
            return Err(Error::Overflow {
                cause: "a weight is too large for the contrast of the image",
            });
        }
        let kappa = self.kappa.unwrap_or(KAPPA);
        let has_blown_up =
            run.kernel.is_some() && swings_beyond(&values, centre, contrast, &run.data);
        Ok(Restored {
            notes: Vec::new(),
            image: Image { rows, cols, values },
            noise,
            tv: self
                .tv
                .unwrap_or(f64::from(prior.tv) * contrast / loss_scale),
            knee: self.knee.unwrap_or(f64::from(prior.knee) * contrast),
            isotropic: prior.isotropic,
            lambda: self
                .lambda
                .unwrap_or(f64::from(prior.lambda) * contrast.powf(2.0 - 2.0 * kappa) / loss_scale),
            kappa,
            grey_edges: prior.grey_edges,
            outliers,
            has_blown_up,
            border: run.border,
            objective: objective * contrast * contrast / loss_scale,
            iterations: run.iterations,
            status: if has_blown_up {
                status.max(Status::Stalled)
            } else {
                status
            },
        })
    }
}

/// Whether over a hundredth of the `values` lie a whole range above the `data`, and as many a whole range below.
fn swings_beyond<T: Real>(values: &[T], centre: f64, contrast: f64, data: &[Vec<f32>]) -> bool {
    let (low, high) = data
        .iter()
        .flatten()
        .fold((0.0f32, 0.0f32), |(low, high), &y| {
            (low.min(y), high.max(y))
        });
    let range = f64::from(high - low).max(1.0);
    let is_common = |is_beyond: &dyn Fn(f64) -> bool| {
        100 * values
            .iter()
            .filter(|value| is_beyond((value.wide() - centre) / contrast))
            .count()
            > values.len()
    };
    is_common(&|value| value > f64::from(high) + range)
        && is_common(&|value| value < f64::from(low) - range)
}
