//! Hidden rooms. The rig comes among the options.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use swagger_nlos::internal::{RigFile, assumed_bin_width};
use swagger_nlos::{
    Acquisition, Calibrator, Capture, Reconstructor, Room, Scene, Simulator, Status, Wall,
};

use crate::convert::{Dict, Told, configure, dict, option, raised, required, told};
use crate::run::{Failure, run};

fn acquisition(options: &Dict) -> PyResult<Acquisition> {
    let [x, y]: [f64; 2] = required(options, "detector")?;
    let mut acquisition = Acquisition::new(required(options, "bin_width")?).detector(x, y);
    configure!(acquisition, options, "range_offset" => range_offset, "pulse_width" => pulse_width, "is_bin_width_assumed" => assumes_bin_width);
    Ok(acquisition.spot_angles(&required::<Vec<f64>>(options, "spot_angles")?))
}

/// The rig in the `text` of a file, under the names of the options.
#[pyfunction]
pub fn read_rig<'py>(py: Python<'py>, text: &str) -> PyResult<Dict<'py>> {
    let rig = RigFile::parse(text).map_err(PyValueError::new_err)?;
    Ok(dict!(py,
        "spot_angles": rig.spot_angles,
        "detector": rig.detector,
        "range_offset": rig.range_offset,
        "bin_width": rig.bin_width,
        "is_bin_width_assumed": rig.is_bin_width_assumed,
        "pulse_width": rig.pulse_width,
    ))
}

/// The text of the file of a rig, and what there is to say of it.
#[pyfunction]
pub fn write_rig(options: &Dict) -> PyResult<(String, Vec<Told>)> {
    let rig = RigFile {
        spot_angles: required(options, "spot_angles")?,
        detector: required(options, "detector")?,
        range_offset: required(options, "range_offset")?,
        bin_width: Some(required(options, "bin_width")?),
        is_bin_width_assumed: required(options, "is_bin_width_assumed")?,
        pulse_width: Some(required(options, "pulse_width")?),
    };
    let file = rig.to_json().map_err(PyValueError::new_err)?;
    let guess = rig.bin_width.filter(|_| rig.is_bin_width_assumed);
    let notes = told(guess.map(assumed_bin_width).as_slice(), Status::Optimal);
    Ok((format!("{file:#}\n"), notes))
}

fn scene(walls: &[[f64; 6]]) -> Scene {
    Scene::new(walls.iter().map(|&[x0, y0, x1, y1, height, reflectivity]| {
        Wall::new((x0, y0), (x1, y1), height).reflectivity(reflectivity)
    }))
}

pub fn capture(counts: &PyReadonlyArray1<f64>, spots: usize, options: &Dict) -> PyResult<Capture> {
    Capture::new(acquisition(options)?, spots, counts.as_slice()?.to_vec()).map_err(raised)
}

fn describe<'py>(py: Python<'py>, room: &Room) -> PyResult<Dict<'py>> {
    let mut facets = Vec::new();
    let mut ends = Vec::new();
    for (k, wedge) in room.wedges.iter().enumerate() {
        for f in &wedge.facets {
            facets.push((
                k,
                wedge.angle,
                f.distance,
                f.height,
                f.reflectivity,
                f.slant,
                f.hidden_below,
                f.distance_error,
                f.height_error,
                f.confidence,
            ));
            ends.push(wedge.ends(f));
        }
    }
    Ok(dict!(py,
        "facets": facets,
        "ends": ends,
        "notes": told(&room.notes, room.status),
        "ceiling": room.ceiling,
        "status": room.status.to_string(),
    ))
}

#[pyfunction]
pub fn simulate<'py>(
    walls: Option<Vec<[f64; 6]>>,
    options: &Dict<'py>,
) -> PyResult<(Bound<'py, PyArray1<f64>>, Vec<Told>)> {
    let mut scene = walls.as_deref().map_or_else(Scene::example, scene);
    configure!(scene, options, "ceiling" => ceiling);
    let mut simulator = Simulator::new(acquisition(options)?);
    configure!(simulator, options,
        "wedges" => wedges,
        "max_range" => max_range,
        "photons" => photons,
        "background" => background,
        "drift" => drift,
        "seed" => seed,
    );
    let (capture, status) = run(options, &Failure::default(), |control| {
        simulator.capture_within(&scene, control)
    })?;
    Ok((
        PyArray1::from_iter(options.py(), capture.histograms().flatten().copied()),
        told(&[], status),
    ))
}

#[pyfunction]
pub fn reconstruct<'py>(
    counts: PyReadonlyArray1<'py, f64>,
    spots: usize,
    options: &Dict<'py>,
) -> PyResult<Dict<'py>> {
    let capture = capture(&counts, spots, options)?;
    let mut reconstructor = Reconstructor::new().seed(required(options, "seed")?);
    if !option::<String>(options, "ceiling").is_ok_and(|word| word.as_deref() == Some("auto")) {
        reconstructor = reconstructor.ceiling(option(options, "ceiling")?);
    }
    let room = run(options, &Failure::default(), |control| {
        reconstructor.control(control).reconstruct(&capture)
    })?;
    describe(options.py(), &room)
}

#[pyfunction]
pub fn calibrate<'py>(
    counts: PyReadonlyArray1<'py, f64>,
    spots: usize,
    walls: Vec<[f64; 6]>,
    options: &Dict<'py>,
) -> PyResult<Dict<'py>> {
    let py = options.py();
    let capture = capture(&counts, spots, options)?;
    let mut calibrator = Calibrator::new().seed(required(options, "seed")?);
    if let Some([x, y]) = option::<[f64; 2]>(options, "known_detector")? {
        calibrator = calibrator.detector(x, y);
    }
    let found = run(options, &Failure::default(), |control| {
        calibrator
            .control(control)
            .calibrate(&capture, &scene(&walls))
    })?;
    let estimates = found
        .estimates()
        .map(|(name, _, estimate)| (name, (estimate.value, estimate.error)));
    Ok(dict!(py,
        "room": describe(py, &found.room)?,
        "notes": told(&found.notes, found.room.status),
        "spot_angles": found.spot_angles,
        "estimates": estimates,
        "residual": found.residual,
        "matched": found.matched,
    ))
}
