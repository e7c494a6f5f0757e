//! The libraries' rules on how to read an array.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use swagger_solvers::Status;
use swagger_solvers::internal::layout;

use crate::convert::{Told, told};

/// The axis of a cube that holds `count` bands.
#[pyfunction]
pub fn band_axis(shape: [usize; 3], count: usize) -> (usize, Vec<Told>) {
    let (axis, note) = layout::band_axis(shape, count).unzip();
    (axis.unwrap_or(2), told(note.as_slice(), Status::Optimal))
}

/// Nothing, unless the last axis is doubtful as that of the channels.
#[pyfunction]
pub fn doubtful_channels(shape: [usize; 3]) -> Vec<Told> {
    told(layout::doubtful_channels(shape).as_slice(), Status::Optimal)
}

/// Nothing, unless an A of this `shape` stays in single precision for the right-hand sides in `y`.
#[pyfunction]
pub fn single_precision(shape: (usize, usize), y: PyReadonlyArray1<f64>) -> PyResult<Vec<Told>> {
    let data = y.as_slice()?.chunks(shape.0.max(1));
    let note = layout::single_precision(shape.0.saturating_mul(shape.1), data);
    Ok(told(note.as_slice(), Status::Optimal))
}
