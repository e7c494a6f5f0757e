//! Problems whose data are an image themselves: blurred, shrunk or masked, and with the flaws of a camera.

use swagger_core::internal::check;
use swagger_core::{Session, Watch};

use super::misfit::Misfit;
use super::review::{Findings, reviewed};
use super::settings::Settings;
use super::spectrum::Spectrum;
use super::task::{Camera, Model, Task, plausible_noise};
use super::units::Units;
use super::{Image, Restored, noise, pedestal, quantisation, saturation, schedule};
use crate::grid::Grid;
use crate::operators::{Kernel, check_grid};
use crate::{Error, Loss, Real, Result, Status};

/// The grid of the result.
fn checked_grid<T: Real>(settings: &Settings, image: &Image<T>) -> Result<Grid> {
    let factor = settings.factor();
    check::at_least("the enlargement", factor, 1)?;
    if image.planes > 1 && factor > 1 {
        return Err(Error::Unsupported {
            method: "an enlargement",
            what: "a volume",
        });
    }
    if image.planes == 1 {
        let planes = settings.kernel.map_or(1, Kernel::planes);
        check::size("the number of planes in the kernel of an image", planes, 1)?;
    }
    let enlarged =
        |axis: usize, side: usize| side.saturating_mul(if axis < 2 { factor } else { 1 });
    let grid = image.grid().resized(enlarged);
    settings.check(grid, image.channels(), image.grid().len(), 0)?;
    check_grid(grid.lines(), grid.cols)?;
    settings.check_counts("the image", &image.values)?;
    Ok(grid)
}

pub fn restore<T: Real>(settings: &Settings, image: &Image<T>) -> Result<Restored<T>> {
    let session = Session::start(settings.control);
    let grid = checked_grid(settings, image)?;
    let known = settings.counted();
    image.check_pixels(known.as_deref())?;
    let settings = &Settings {
        known: known.as_deref(),
        ..*settings
    };
    let prior = settings.prior;
    let flat_kernel = settings.kernel.filter(|kernel| kernel.planes == 1);
    let on_pedestal = flat_kernel.and_then(pedestal::removed);
    let spot = on_pedestal
        .as_ref()
        .filter(|_| prior.is_automatic())
        .map(|(_, spot)| spot);
    let kernel = spot
        .or(settings.kernel)
        .map(Kernel::normalised)
        .transpose()?;
    let is_unfound = kernel.as_ref().is_some_and(|kernel| kernel.is_unfound);
    let kernel = kernel.filter(|kernel| kernel.taps.len() > 1 && !is_unfound);
    let noise = settings
        .noise
        .unwrap_or_else(|| noise::level(image, settings.known));
    let is_default = settings.is_default() && image.planes == 1;
    let highlights = kernel
        .as_ref()
        .filter(|_| is_default && settings.bounds.is_none())
        .and_then(|kernel| saturation::highlights(image, kernel, noise));
    let asks_for_more = prior.shortest() > 1
        || settings.noise.or(prior.knee).is_some()
        || prior.grey_edges.is_some()
        || !settings.bounds.is_none();
    let fit = |settings: Settings| {
        fit(
            &settings,
            image,
            grid,
            kernel.clone(),
            noise,
            session.watch(),
        )
    };
    let restored = match &highlights {
        Some(highlights) => {
            let known: Vec<bool> = highlights
                .iter()
                .map(|is_highlight| !is_highlight)
                .collect();
            let mut restored = fit(Settings {
                known: Some(&known),
                ..*settings
            })?;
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
        None if is_unfound && is_default && !asks_for_more => Restored {
            image: image.clone(),
            ..fit(Settings {
                prior: prior.tv(0.0),
                ..*settings
            })?
        },
        None => fit(*settings)?,
    };
    let findings = Findings {
        pedestal: on_pedestal.map(|(level, _)| level),
        highlights: highlights
            .iter()
            .flatten()
            .filter(|&&is_highlight| is_highlight)
            .count(),
        ..Findings::default()
    };
    Ok(reviewed(settings, restored, findings))
}

/// `kernel` sums to 1, and `noise` is as given, or as the highest frequencies show it.
fn fit<T: Real>(
    settings: &Settings,
    image: &Image<T>,
    grid: Grid,
    kernel: Option<Kernel>,
    mut noise: f64,
    watch: Watch,
) -> Result<Restored<T>> {
    let (grid, finest) = settings.prior.spaced(grid)?;
    let frame = image.grid();
    let mut units = Units::of_image(image, settings.known, finest);
    let mut data = units.scaled(&image.values, frame.len(), settings.known);
    let is_broad = kernel.as_ref().is_some_and(Kernel::is_broad);
    let may_be_wild = settings.is_default() && is_broad && noise > 0.0 && frame.planes == 1;
    let sigma = plausible_noise(noise / units.data) as f32;
    let channels = data.iter_mut().filter(|_| may_be_wild);
    let outliers = channels
        .map(|channel| noise::replace_wild(channel, frame, sigma))
        .sum();
    if let Some(kernel) = kernel
        .as_ref()
        .filter(|_| settings.noise.is_none() && frame.planes == 1)
    {
        let is_plain = settings.known.is_none()
            && settings.factor() == 1
            && settings.loss.is_none_or(|loss| loss == Loss::Squares);
        let spectrum = is_plain
            .then(|| Spectrum::new(&data, frame, kernel))
            .flatten();
        let unexplained = spectrum.map_or(0.0, |spectrum| units.data * spectrum.unexplained());
        noise = noise.max(unexplained).hypot(quantisation::noise(image));
    }
    let misfit = Misfit::new(
        data,
        settings.all_weights().as_deref(),
        settings.loss,
        &mut units,
    );
    // What the image shows is the noise of a pixel of the usual weight.
    let noise = settings.noise.unwrap_or(noise * (units.noise / units.data));
    let is_blurred = kernel.is_some();
    let task = Task {
        grid,
        model: Model::Camera(Camera {
            frame,
            kernel,
            upscale: settings.factor(),
        }),
        misfit,
        units,
        sigma: Some(plausible_noise(noise / units.noise)),
    };
    let restored = Restored::new(settings, &task, schedule::solve(settings, &task, watch)?)?;
    let has_blown_up =
        is_blurred && swings_beyond(&restored.image.values, units, &task.misfit.data);
    let least = if has_blown_up {
        Status::Stalled
    } else {
        Status::Optimal
    };
    Ok(Restored {
        noise,
        outliers,
        has_blown_up,
        status: restored.status.max(least),
        ..restored
    })
}

/// Whether over a hundredth of the `values` lie a whole range above the `data`, and as many a whole range below.
fn swings_beyond<T: Real>(values: &[T], units: Units, data: &[Vec<f32>]) -> bool {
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
            .filter(|value| is_beyond(units.to_solver(value.wide()).into()))
            .count()
            > values.len()
    };
    is_common(&|value| value > f64::from(high) + range)
        && is_common(&|value| value < f64::from(low) - range)
}
