//! Signals and images.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use swagger_solvers::internal::{Digest, memory, parse_loss};
use swagger_tv::operators::{Border, Kernel};
use swagger_tv::{Denoised, Denoiser, Image, Restorer, Shape, Status};

use crate::convert::{
    Dict, Told, configure, dict, option, parsed, raised, required, told, unknown,
};
use crate::run::{Failure, run, run_owned};

#[pyfunction]
pub fn denoise<'py>(
    signals: Vec<PyReadonlyArray1<'py, f64>>,
    options: &Dict<'py>,
) -> PyResult<(Vec<Dict<'py>>, Vec<Told>)> {
    let py = options.py();
    let signals: Vec<&[f64]> = signals
        .iter()
        .map(|y| y.as_slice())
        .collect::<Result<_, _>>()?;
    let weights: Option<PyReadonlyArray1<f64>> = option(options, "weights")?;
    let shape: String = required(options, "shape")?;
    let mut denoiser = Denoiser::new().shape(match &shape[..] {
        "level" => Shape::Level,
        "line" => Shape::Line,
        "auto" => Shape::Auto,
        _ => return Err(unknown("shape", &shape, "level, line or auto")),
    });
    configure!(denoiser, options,
        "min_length" => min_length,
        "free_ends" => free_ends,
        "jump_cost" => jump_cost,
        "changes" => changes,
        "tv" => tv,
        "lam" => lambda,
        "ramp" => ramp,
        "moreau" => moreau,
        "missing" => missing,
    );
    denoiser = parsed(options, "loss", parse_loss)?
        .into_iter()
        .fold(denoiser, Denoiser::loss);
    if let Some(weights) = &weights {
        denoiser = denoiser.sample_weights(weights.as_slice()?);
    }
    let times: Option<PyReadonlyArray1<f64>> = option(options, "times")?;
    if let Some(times) = &times {
        denoiser = denoiser.times(times.as_slice()?);
    }
    let is_joint: bool = required(options, "joint")?;
    let fits = run(options, &Failure::default(), |control| {
        let denoiser = denoiser.control(control);
        if is_joint {
            denoiser.denoise_joint(&signals)
        } else {
            denoiser.denoise_each(&signals)
        }
    })?;
    let digest: Digest = fits.iter().map(|fit| &fit.notes).collect();
    let worst = fits.iter().map(|fit| fit.status).max();
    let notes = told(&digest.notes("signals"), worst.unwrap_or(Status::Optimal));
    let describe = |fit: Denoised<f64>| {
        let segments: Vec<_> = fit
            .segments()
            .iter()
            .flat_map(|s| [s.start as f64, s.end as f64, s.level, s.slope])
            .collect();
        Ok(dict!(py,
            "segments": PyArray1::from_vec(py, segments),
            "rates": PyArray1::from_iter(py, fit.segments().iter().map(|s| s.rate)),
            "x": PyArray1::from_vec(py, fit.x),
            "status": fit.status.to_string(),
            "objective": fit.objective,
            "jump_cost": fit.jump_cost,
            "noise": fit.noise,
            "shape": format!("{:?}", fit.shape).to_lowercase(),
        ))
    };
    Ok((
        fits.into_iter().map(describe).collect::<PyResult<_>>()?,
        notes,
    ))
}

/// `planes` holds one channel after the other.
#[pyfunction]
pub fn restore<'py>(
    planes: PyReadonlyArray1<'py, f64>,
    shape: (usize, usize, usize),
    options: &Dict<'py>,
) -> PyResult<Dict<'py>> {
    let py = options.py();
    // The copy that the work owns, and the one that comes back.
    memory::require(memory::bytes(planes.len()?, 16), "copying the image").map_err(raised)?;
    let image =
        Image::new(shape.0, shape.1, shape.2, planes.as_slice()?.to_vec()).map_err(raised)?;
    let mask: Option<PyReadonlyArray1<f64>> = option(options, "mask")?;
    let mask = mask.as_ref().map(|mask| mask.as_slice()).transpose()?;
    let known = image.known(mask, required(options, "missing")?);
    let given = option(options, "kernel")?.map(|(rows, cols, taps)| Kernel::new(rows, cols, taps));
    let given = given
        .or(option(options, "blur")?.map(Kernel::gaussian))
        .transpose()
        .map_err(raised)?;
    let blind_side: Option<usize> = option(options, "kernel_size")?;
    let mut restorer = Restorer::new();
    configure!(restorer, options,
        "min_length" => min_length,
        "upscale" => upscale,
        "tv" => tv,
        "isotropic" => isotropic,
        "knee" => knee,
        "lam" => lambda,
        "kappa" => kappa,
        "ramp" => ramp,
        "noise" => noise,
        "grey_edges" => grey_edges,
        "tolerance" => tolerance,
        "max_iterations" => max_iterations,
    );
    restorer = parsed(options, "loss", parse_loss)?
        .into_iter()
        .fold(restorer, Restorer::loss);
    if let Some(name) = option::<String>(options, "border")? {
        restorer = restorer.border(match &name[..] {
            "mirror" => Border::Mirror,
            "periodic" => Border::Periodic,
            "open" => Border::Open,
            _ => return Err(unknown("border", &name, "mirror, periodic or open")),
        });
    }
    let (restored, kernel) = run_owned(options, move |limits, failure| {
        let restorer = known
            .as_deref()
            .map_or(restorer, |known| restorer.mask(known));
        let estimate = |side| {
            limits.control(failure, |control| {
                restorer.control(control).estimate_kernel(&image, side)
            })
        };
        let kernel = blind_side.map(estimate).transpose()?.or(given);
        let restorer = kernel
            .as_ref()
            .map_or(restorer, |kernel| restorer.kernel(kernel));
        let restored =
            limits.control(failure, |control| restorer.control(control).restore(&image))?;
        Ok((restored, kernel))
    })?;
    Ok(dict!(py,
        "x": PyArray1::from_slice(py, restored.image.values()),
        "kernel": kernel.map(|kernel| kernel.taps().chunks(kernel.shape().1).map(<[f64]>::to_vec).collect::<Vec<_>>()),
        "status": restored.status.to_string(),
        "objective": restored.objective,
        "noise": restored.noise,
        "tv": restored.tv,
        "lam": restored.lambda,
        "border": format!("{:?}", restored.border).to_lowercase(),
        "grey_edges": restored.grey_edges,
        "notes": told(&restored.notes, restored.status),
    ))
}
