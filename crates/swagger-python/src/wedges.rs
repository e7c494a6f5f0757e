//! The model of one wedge.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use swagger_nlos::model::{Dictionary, Histograms, Surface};
use swagger_solvers::Result;

use crate::convert::{Dict, dict, option, raised, required};
use crate::rooms::capture;
use crate::run::{Failure, run};

/// Rows of distance, bottom, top and tilt.
pub fn surfaces(rows: Vec<[f64; 4]>) -> Vec<Surface> {
    let surface = |[distance, bottom, top, tilt]: [f64; 4]| {
        let mut surface = Surface::new(distance, top).raised(bottom);
        surface.tilt = tilt;
        surface
    };
    rows.into_iter().map(surface).collect()
}

#[pyfunction]
pub fn dictionary<'py>(
    counts: PyReadonlyArray1<'py, f64>,
    spots: usize,
    options: &Dict<'py>,
) -> PyResult<Dict<'py>> {
    let py = options.py();
    let histograms = Histograms::new(&capture(&counts, spots, options)?).map_err(raised)?;
    let wedge = histograms
        .wedge(required(options, "wedge")?)
        .map_err(raised)?;
    let (ceiling, has_grid) = (option(options, "ceiling")?, required(options, "grid")?);
    let front = surfaces(required(options, "front")?);
    let own = surfaces(required(options, "surfaces")?);
    let (dictionary, entries) = run(options, &Failure::default(), |_| -> Result<_> {
        let mut dictionary = Dictionary::new(&wedge, ceiling, &front)?;
        if has_grid {
            dictionary.add_usual_grid();
        }
        own.iter()
            .try_for_each(|&surface| dictionary.add(surface).map(drop))?;
        let mut entries = Vec::new();
        dictionary.matrix().try_each_entry(|_, _, entry| {
            entries.push(entry);
            Ok(())
        })?;
        Ok((dictionary, entries))
    })?;
    let row = |s: &Surface| (s.distance, s.bottom, s.height, s.tilt, s.brightness);
    Ok(dict!(py,
        "A": PyArray1::from_vec(py, entries),
        "y": PyArray1::from_slice(py, dictionary.target()),
        "surfaces": dictionary.surfaces().iter().map(row).collect::<Vec<_>>(),
        "ranges": PyArray1::from_vec(py, histograms.ranges()),
        "data": PyArray1::from_slice(py, wedge.data()),
        "variance": PyArray1::from_slice(py, wedge.variance()),
        "angle": wedge.transport().angle(),
    ))
}
