//! Problems whose data are any linear measurements of an image. A first fit by least squares sets their units.

use swagger_core::internal::conjugate_gradients::{self, Function};
use swagger_core::internal::vector::{add_scaled, dot, max_abs, norm, sum};
use swagger_core::internal::{check, memory};
use swagger_core::{Session, Watch};

use super::linear_map::{LinearMap, Probes, product};
use super::misfit::Misfit;
use super::review::{Findings, reviewed};
use super::settings::Settings;
use super::task::{Linear, Model, Task, plausible_noise};
use super::units::Units;
use super::{Image, Restored, noise, response, schedule};
use crate::grid::Grid;
use crate::operators::check_grid;
use crate::{Error, Loss, Matrix, Operator, Real, Result};

/// The steps of the first fit. Stopping early keeps the noise out of it.
const FIRST_STEPS: usize = 6;
/// The memory for each pixel and each measurement beyond that of an image, most of it for cross-validation.
const BYTES_PER_ENTRY: u64 = 80;

fn checked_grid<T: Real>(
    settings: &Settings,
    a: Matrix<T>,
    channels: &[&[T]],
    size: &[usize],
) -> Result<Grid> {
    if settings.kernel.is_some() || settings.factor() != 1 {
        return Err(Error::Unsupported {
            method: "reconstruction with a matrix",
            what: "a blur or an enlargement; make them part of A",
        });
    }
    let grid = match *size {
        [rows, cols] => Grid::flat(rows, cols),
        [planes, rows, cols] => Grid::volume(planes, rows, cols),
        _ => {
            return Err(check::invalid(
                "the number of sides in the size",
                size.len() as f64,
                "2 or 3",
            ));
        }
    };
    size.iter()
        .try_for_each(|&side| check::at_least("a side of the size", side, 1))?;
    check_grid(grid.planes.saturating_mul(grid.rows), grid.cols)?;
    check::size(
        "the number of pixels in the size (one for each column of A)",
        grid.len(),
        a.cols(),
    )?;
    check::at_least("the number of channels", channels.len(), 1)?;
    for y in channels {
        check::size(
            "the number of measurements (one for each row of A)",
            y.len(),
            a.rows(),
        )?;
        settings.check_counts("y", y)?;
    }
    let entries = grid
        .len()
        .saturating_add(a.rows())
        .saturating_mul(channels.len());
    let extra_bytes = LinearMap::bytes(a).saturating_add(memory::bytes(entries, BYTES_PER_ENTRY));
    settings.check(grid, channels.len(), a.rows(), extra_bytes)?;
    Ok(grid)
}

/// The measurements that count, and zero for the others.
fn checked_data<T: Real>(y: &[T], known: Option<&[bool]>) -> Result<Vec<f64>> {
    if known.is_some_and(|known| !known.contains(&true)) {
        return Err(Error::Insufficient("the mask leaves no measurement".into()));
    }
    let value = |k: usize| {
        if known.is_none_or(|known| known[k]) {
            y[k].wide()
        } else {
            0.0
        }
    };
    let y: Vec<f64> = (0..y.len()).map(value).collect();
    check::each("y", &y, "finite and below 1e100", |y| y.abs() < 1e100)?;
    Ok(y)
}

pub fn reconstruct<T: Real>(
    settings: &Settings,
    a: Matrix<T>,
    channels: &[&[T]],
    size: &[usize],
) -> Result<Restored<T>> {
    let session = Session::start(settings.control);
    let watch = session.watch();
    let (grid, finest) = settings
        .prior
        .spaced(checked_grid(settings, a, channels, size)?)?;
    let known = settings.counted();
    let data = channels.iter().map(|y| checked_data(y, known.as_deref()));
    let mut data = data.collect::<Result<Vec<_>>>()?;
    let probes = Probes::new(a)?;
    let unseen = probes.unseen_columns(known.as_deref())?;
    let is_counted = settings.loss == Some(Loss::Poisson);
    for (k, _) in probes
        .blind_rows()
        .enumerate()
        .filter(|&(_, is_blind)| is_blind && is_counted)
    {
        let count = data.iter().map(|y| y[k]).fold(0.0, f64::max);
        check::that(
            count == 0.0,
            &format!("y[{k}]"),
            count,
            "0 for a Poisson loss, as that row of A is zero",
        )?;
    }
    let weights = settings.all_weights();
    let map = LinearMap::new(&probes, weights.as_deref())?;
    let is_noisy = (0..a.rows())
        .map(|k| data.iter().any(|y| y[k] != 0.0))
        .collect();

    // A large mean would cost single precision its digits. Counts keep theirs, since their loss depends on it.
    let ones = product(a, &vec![T::one(); a.cols()], false)?;
    let flat = checked_data(&ones, known.as_deref())?;
    let total = weights.as_deref().map_or(a.rows() as f64, sum);
    let weight =
        |k: usize| weights.as_ref().map_or(1.0, |weights| weights[k]) * a.rows() as f64 / total;
    let weighted: Vec<f64> = flat
        .iter()
        .enumerate()
        .map(|(k, flat)| weight(k) * flat)
        .collect();
    let power = dot(&weighted, &flat);
    let is_blind_to_mean = power.sqrt() <= 1e-5 * map.gain * (a.cols() as f64).sqrt();
    let mean = data.iter().map(|y| dot(y, &weighted)).sum::<f64>() / (power * data.len() as f64);
    let centre = if is_counted || is_blind_to_mean {
        0.0
    } else {
        mean
    };
    data.iter_mut().for_each(|y| add_scaled(y, -centre, &flat));

    let in_units = |units: &mut Units, loss: Option<Loss>| {
        let scaled = |y: &Vec<f64>| y.iter().map(|y| (y / units.data) as f32).collect();
        Misfit::new(
            data.iter().map(scaled).collect(),
            weights.as_deref(),
            loss,
            units,
        )
    };
    let reach = data.iter().map(|y| max_abs(y)).fold(0.0, f64::max) / map.gain;
    let mut rough = Units::new(
        centre,
        if reach > 0.0 { reach } else { 1.0 },
        map.gain,
        finest,
    );
    let mut guess = first_fit(&map, &in_units(&mut rough, None), watch);
    map.check()?;
    let picture = Image::volume(
        grid.planes,
        grid.rows,
        grid.cols,
        guess.len(),
        guess.concat(),
    )?;
    let share = noise::centre_and_contrast(&picture, None).1;
    drop(picture);
    guess.iter_mut().flatten().for_each(|x| *x /= share as f32);

    let mut units = Units::new(centre, share * rough.contrast, map.gain, finest);
    let misfit = in_units(&mut units, settings.loss);
    let ties = probes.ties(misfit.weights.as_deref(), &map)?;
    drop((data, probes));
    let task = Task {
        grid,
        model: Model::Linear(Linear {
            a: &map,
            response: response::probed(&map, &ties, grid, watch),
            ties,
            is_noisy,
            guess,
        }),
        misfit,
        units,
        sigma: settings
            .noise
            .map(|noise| plausible_noise(noise / units.noise)),
    };
    let finished = schedule::solve(settings, &task, watch)?;
    map.check()?;
    let findings = Findings {
        unseen,
        is_blind_to_mean,
        ..Findings::default()
    };
    Ok(reviewed(
        settings,
        Restored::new(settings, &task, finished)?,
        findings,
    ))
}

/// A few steps of conjugate gradients on the weighted squared error of each channel.
fn first_fit(a: &dyn Operator<f32>, misfit: &Misfit, watch: Watch) -> Vec<Vec<f32>> {
    let fit = |y: &Vec<f32>| {
        let mut x = vec![0.0; a.cols()];
        let mut residual = x.clone();
        a.adjoint(&misfit.weighted(y.clone()), &mut residual);
        let enough = 1e-4 * norm(&residual);
        let mut squares = Squares {
            a,
            misfit,
            enough,
            watch,
        };
        conjugate_gradients::minimise(&mut squares, &mut x, &mut residual, FIRST_STEPS);
        x
    };
    misfit.data.iter().map(fit).collect()
}

struct Squares<'a> {
    a: &'a dyn Operator<f32>,
    misfit: &'a Misfit,
    /// The length of a residual that is small enough.
    enough: f64,
    watch: Watch<'a>,
}

impl Function<f32> for Squares<'_> {
    const HAS_EXACT_RESIDUALS: bool = true;

    fn is_done(&self, residual: &[f32]) -> bool {
        norm(residual) <= self.enough || self.watch.poll().is_some()
    }

    fn line_minimum(
        &mut self,
        _: &[f32],
        direction: &[f32],
        energy: f64,
        residual: &mut [f32],
    ) -> Option<f64> {
        let mut image = vec![0.0; self.a.rows()];
        self.a.apply(direction, &mut image);
        let mut change = vec![0.0; residual.len()];
        self.a.adjoint(&self.misfit.weighted(image), &mut change);
        let step = Some(energy / dot(direction, &change))
            .filter(|step| step.is_finite() && *step > 0.0)?;
        add_scaled(residual, -step, &change);
        Some(step)
    }
}
