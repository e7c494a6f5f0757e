//! Images and volumes.

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use swagger_solvers::internal::{memory, parse_loss};
use swagger_tv::operators::{Border, Kernel};
use swagger_tv::{Bounds, Image, Prior, Restored, Restorer};

use crate::convert::{Dict, configure, dict, option, parsed, raised, required, told, unknown};
use crate::matrix::Held;
use crate::run::{Failure, run, run_owned};

/// The settings of a restoration, with the arrays that they borrow.
struct Settings {
    restorer: Restorer<'static>,
    prior: Prior<'static>,
    bounds: Bounds<'static>,
    known: Option<Vec<bool>>,
    weights: Option<Vec<f64>>,
    start: Option<Vec<f64>>,
    spacing: Option<Vec<f64>>,
    levels: Option<Vec<f64>>,
}

fn array(options: &Dict, key: &str) -> PyResult<Option<Vec<f64>>> {
    let array: Option<PyReadonlyArray1<f64>> = option(options, key)?;
    Ok(array.map(|array| array.to_vec()).transpose()?)
}

impl Settings {
    fn new(options: &Dict, data: &Image<f64>) -> PyResult<Self> {
        let mut prior = Prior::new();
        configure!(prior, options,
            "min_length" => min_length,
            "tv" => tv,
            "isotropic" => isotropic,
            "knee" => knee,
            "lam" => lambda,
            "kappa" => kappa,
            "ramp" => ramp,
            "grey_edges" => grey_edges,
        );
        let (low, high) = required(options, "bounds")?;
        let mut bounds = Bounds::new(low, high);
        configure!(bounds, options, "level_count" => unknown_levels);
        let mut restorer = Restorer::new();
        configure!(restorer, options,
            "upscale" => upscale,
            "noise" => noise,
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
        Ok(Self {
            restorer,
            prior,
            bounds,
            known: data.known(
                array(options, "mask")?.as_deref(),
                required(options, "missing")?,
            ),
            weights: array(options, "weights")?,
            start: array(options, "start")?,
            spacing: array(options, "spacing")?,
            levels: array(options, "levels")?,
        })
    }

    fn restorer(&self) -> Restorer<'_> {
        let prior = self
            .spacing
            .as_deref()
            .into_iter()
            .fold(self.prior, Prior::spacing);
        let bounds = self
            .levels
            .as_deref()
            .into_iter()
            .fold(self.bounds, Bounds::levels);
        let mut restorer = self.restorer.prior(prior).bounds(bounds);
        restorer = self
            .known
            .as_deref()
            .into_iter()
            .fold(restorer, Restorer::mask);
        restorer = self
            .weights
            .as_deref()
            .into_iter()
            .fold(restorer, Restorer::sample_weights);
        self.start
            .as_deref()
            .into_iter()
            .fold(restorer, Restorer::start)
    }
}

fn described<'py>(
    py: Python<'py>,
    restored: Restored<f64>,
    kernel: Option<Kernel>,
) -> PyResult<Dict<'py>> {
    let taps = |kernel: Kernel| {
        (
            (kernel.planes(), kernel.shape()),
            PyArray1::from_slice(py, kernel.taps()),
        )
    };
    Ok(dict!(py,
        "x": PyArray1::from_slice(py, restored.image.values()),
        "kernel": kernel.map(taps),
        "status": restored.status.to_string(),
        "objective": restored.objective,
        "noise": restored.noise,
        "tv": restored.tv,
        "lam": restored.lambda,
        "border": format!("{:?}", restored.border).to_lowercase(),
        "grey_edges": restored.grey_edges,
        "notes": told(&restored.notes, restored.status),
        "levels": PyArray1::from_vec(py, restored.levels),
        "labels": PyArray1::from_vec(py, restored.labels),
    ))
}

/// `values` holds one channel after the other, and `shape` is the channels, planes, rows and columns.
#[pyfunction]
pub fn restore<'py>(
    values: PyReadonlyArray1<'py, f64>,
    shape: [usize; 4],
    options: &Dict<'py>,
) -> PyResult<Dict<'py>> {
    // The copy that the work owns, and the one that comes back.
    memory::require(memory::bytes(values.len()?, 16), "copying the image").map_err(raised)?;
    let [channels, planes, rows, cols] = shape;
    let image = Image::volume(planes, rows, cols, channels, values.to_vec()?).map_err(raised)?;
    let settings = Settings::new(options, &image)?;
    let given = option(options, "kernel")?
        .map(|(planes, rows, cols, taps)| Kernel::volume(planes, rows, cols, taps));
    let given = given.or(option(options, "blur")?.map(Kernel::gaussian_volume));
    let given = given.transpose().map_err(raised)?;
    let blind_side: Option<usize> = option(options, "kernel_size")?;
    let (restored, kernel) = run_owned(options, move |limits, failure| {
        let restorer = settings.restorer();
        let estimate = |side| {
            limits.control(failure, |control| {
                restorer.control(control).estimate_kernel(&image, side)
            })
        };
        let kernel = blind_side.map(estimate).transpose()?.or(given);
        let restorer = kernel.iter().fold(restorer, Restorer::kernel);
        let restored =
            limits.control(failure, |control| restorer.control(control).restore(&image))?;
        Ok((restored, kernel))
    })?;
    described(options.py(), restored, kernel)
}

/// `values` holds the measurements of one of the `channels` after the other.
#[pyfunction]
pub fn reconstruct_image<'py>(
    a: &Bound<'py, PyAny>,
    values: PyReadonlyArray1<'py, f64>,
    channels: usize,
    size: Vec<usize>,
    options: &Dict<'py>,
) -> PyResult<Dict<'py>> {
    let failure = Failure::default();
    let held = Held::<f64>::new(a, &failure)?;
    let a = held.matrix()?;
    let len = values.len()? / channels.max(1);
    let data = Image::new(1, len, channels, values.to_vec()?).map_err(raised)?;
    let settings = Settings::new(options, &data)?;
    let channels: Vec<&[f64]> = data.values().chunks(len).collect();
    let restored = run(options, &failure, |control| {
        settings
            .restorer()
            .control(control)
            .reconstruct_joint(a, &channels, &size)
    })?;
    described(options.py(), restored, None)
}
