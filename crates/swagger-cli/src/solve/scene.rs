//! `swagger solve` on a cube, a block of pixels at a time.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use swagger_io::{Cube, Output, Source};
use swagger_solvers::internal::{Digest, Session};
use swagger_solvers::{Control, Matrix, Operator, Plan, Solution, Status};

use super::arguments::{Arguments, spelling};
use super::inputs::{self, Model};
use super::maps::Maps;
use crate::Result;
use crate::job::{Job, LOCAL_MINIMUM, short};

/// The values of a block's spectra and solutions together.
const BLOCK_VALUES: usize = 1 << 20;

/// What the report says of the pixels.
#[derive(Default)]
struct Tally {
    empty: usize,
    unsolved: usize,
    statuses: BTreeMap<Status, usize>,
    global: usize,
    nonzeros: usize,
    objective: f64,
    lower_bound: f64,
    gap: f64,
    bounded: usize,
    plan: Option<Plan>,
    residuals: f64,
    worst_residual: f64,
    digest: Digest,
}

impl Tally {
    fn add(&mut self, solution: &Solution<f64>, residual: f64) {
        *self.statuses.entry(solution.status).or_insert(0) += 1;
        self.global += usize::from(solution.is_global);
        self.nonzeros += solution.x.iter().filter(|&&value| value != 0.0).count();
        self.objective += solution.objective;
        self.lower_bound += solution.lower_bound.unwrap_or(0.0);
        self.gap += solution.gap().unwrap_or(0.0);
        self.plan = Some(solution.plan);
        self.bounded += usize::from(solution.lower_bound.is_some());
        self.residuals += residual;
        self.digest.add(&solution.notes);
        self.worst_residual = self.worst_residual.max(residual);
    }

    fn solved(&self) -> usize {
        self.statuses.values().sum()
    }

    fn mean(&self, total: f64) -> f64 {
        total / self.solved().max(1) as f64
    }

    fn report(&self) -> Value {
        let statuses: Value = self
            .statuses
            .iter()
            .map(|(status, &count)| (status.to_string(), count))
            .collect();
        let bound = (self.bounded == self.solved()).then_some(self.lower_bound);
        json!({
            "empty": self.empty,
            "unsolved": self.unsolved,
            "statuses": statuses,
            "global": self.global,
            "mean_nonzeros": self.mean(self.nonzeros as f64),
            "objective": self.objective,
            "lower_bound": bound,
            "gap": bound.map(|_| self.gap),
        "plan": self.plan.map(|plan| plan.to_string()),
            "mean_residual": self.mean(self.residuals),
            "worst_residual": self.worst_residual,
        })
    }
}

/// For each row of A, its band and whether that is good. A may have rows for the bad bands too.
fn bands_of_rows(
    cube: &mut Cube,
    rows: usize,
    source: &Source,
    job: &mut Job,
) -> Result<Vec<(usize, bool)>> {
    if let Some(axis) = cube.find_bands(rows) {
        job.note(format!(
            "{source}: its axis {axis} (from 0) was taken for the bands, since only it matches A"
        ));
    }
    let mut bands: Vec<(usize, bool)> = cube.good_bands().into_iter().enumerate().collect();
    if bands.len() != rows {
        bands.retain(|band| band.1);
    }
    if bands.len() != rows {
        let [height, width, depth] = cube.shape();
        return Err(source
            .error(format!(
                "it is {height} x {width} x {depth}, but its bands must match the {rows} rows of \
                 A, and come last if that is ambiguous"
            ))
            .into());
    }
    Ok(bands)
}

/// The root-mean-square residual of the bands that count.
fn residual(
    a: Matrix<f64>,
    y: &[f64],
    weights: Option<&[f64]>,
    solution: &Solution<f64>,
    is_squares: bool,
) -> f64 {
    let weight = |i: usize| weights.map_or(1.0, |weights| weights[i]);
    let total: f64 = (0..y.len()).map(weight).sum();
    if is_squares {
        return (2.0 * solution.loss / total).sqrt();
    }
    let mut fit = vec![0.0; y.len()];
    a.apply(&solution.x, &mut fit);
    ((0..y.len())
        .map(|i| weight(i) * (fit[i] - y[i]).powi(2))
        .sum::<f64>()
        / total)
        .sqrt()
}

pub fn run(arguments: &Arguments, mut cube: Cube, mut job: Job) -> Result<()> {
    let Some(matrix) = arguments
        .matrix
        .as_ref()
        .filter(|_| arguments.path.is_none() && !arguments.intercept)
    else {
        return Err(arguments
            .data
            .error("a cube needs a --matrix, and takes no --path or --intercept")
            .into());
    };
    let output = job.output(&arguments.output, &Cube::EXTENSIONS)?;
    let mut outputs: Vec<Option<Output>> = Vec::new();
    for path in [
        &arguments.abundances,
        &arguments.chosen,
        &arguments.residual,
    ] {
        outputs.push(job.optional_output(path, &Cube::EXTENSIONS)?);
    }
    let operand = job.reader.library(matrix)?;
    if let Some(cause) = operand.first_bad_entry() {
        return Err(matrix.error(cause).into());
    }
    let a = operand.double().expect("it was read in double precision");
    let (samples, unknowns) = operand.shape();
    let bands = bands_of_rows(&mut cube, samples, &arguments.data, &mut job)?;
    let mut model: Model = inputs::model(arguments, a, operand.names(), &mut job)?;
    for (i, _) in bands.iter().enumerate().filter(|(_, band)| !band.1) {
        model.weights.get_or_insert_with(|| vec![1.0; samples])[i] = 0.0;
    }
    if model.labels.is_empty() && outputs[..2].iter().any(Option::is_some) {
        return Err("--abundances and --chosen need --structure labels:FILE or groups:SIZE".into());
    }
    let b = model.b.as_ref().and_then(swagger_io::Operand::double);
    let penalty = super::penalty_of(arguments, &model, a, b, &mut job)?;
    let blank = vec![0.0; samples];
    let problem = super::problem(
        arguments,
        a,
        &blank,
        &penalty,
        model.weights.as_deref(),
        model.start.as_deref(),
    );

    let [rows, cols, _] = cube.shape();
    let pixels = rows * cols;
    let keeps_maps = outputs.iter().any(Option::is_some) || arguments.common.plot.is_some();
    let mut maps = keeps_maps.then(|| Maps::new(&model.labels));
    let mut tally = Tally::default();
    let mut failure = None;
    let (staged, stopped) = job.run(|control| {
        let session = Session::start(control);
        let watch = session.watch();
        let relay = watch.relay();
        let solver = super::solver(arguments, Control::new().observer(&relay));
        let size = (BLOCK_VALUES / (samples + unknowns)).max(1);
        let block = |first: usize| {
            let spectrum = |pixel: usize| {
                cube.pixel(pixel)
                    .map(|spectrum| bands.iter().map(|band| spectrum[band.0]).collect())
            };
            let spectra: Vec<Option<Vec<f64>>> =
                (first..pixels.min(first + size)).map(spectrum).collect();
            let is_stopped = watch
                .report(first, first as f64 / pixels as f64, None)
                .is_some();
            let data: Vec<&Vec<f64>> = spectra.iter().flatten().collect();
            let solutions = if is_stopped {
                Ok(Vec::new())
            } else {
                solver.solve_each(&problem, &data)
            };
            let solutions = solutions.map_err(|error| failure = Some(error)).ok()?;
            let mut solutions = solutions.iter();
            let mut values = vec![0.0; spectra.len() * unknowns];
            for (y, out) in spectra.iter().zip(values.chunks_mut(unknowns)) {
                let solution = y.as_ref().and_then(|_| solutions.next());
                let mut misfit = 0.0;
                match (y, solution) {
                    (Some(y), Some(solution)) => {
                        misfit = residual(
                            a,
                            y,
                            model.weights.as_deref(),
                            solution,
                            arguments.loss == swagger_solvers::Loss::Squares,
                        );
                        tally.add(solution, misfit);
                        out.copy_from_slice(&solution.x);
                    }
                    (Some(_), None) => tally.unsolved += 1,
                    (None, _) => tally.empty += 1,
                }
                maps.iter_mut().for_each(|maps| maps.push(solution, misfit));
            }
            Some(values)
        };
        (
            Cube::stage(
                [rows, cols, unknowns],
                (0..pixels).step_by(size).map_while(block),
                &output,
            ),
            watch.stopped(),
        )
    });
    if let Some(error) = failure {
        return Err(error.into());
    }
    job.keep(staged?);
    if let Some(maps) = &maps {
        for (output, values) in
            outputs
                .iter()
                .zip([&maps.abundances, &maps.chosen, &maps.residuals])
        {
            let Some(output) = output else { continue };
            job.keep(Cube::stage(
                [rows, cols, values.len() / pixels],
                values.chunks(BLOCK_VALUES).map(<[f64]>::to_vec),
                output,
            )?);
        }
        job.plot(|| maps.figure(rows, cols))?;
    }
    job.tell(&tally.digest.notes("pixels"));
    if tally.empty > 0 {
        job.note(format!(
            "{} pixels have no data, and were left at zero",
            tally.empty
        ));
    }
    if tally.unsolved > 0 {
        job.warn(format!(
            "{} pixels were not reached, and were left at zero",
            tally.unsolved
        ));
    }
    let status = stopped
        .or(tally.statuses.keys().last().copied())
        .unwrap_or(Status::Optimal);
    let mut summary = format!(
        "{} pixels, {:.1} nonzeros and a residual of {} on average",
        tally.solved(),
        tally.mean(tally.nonzeros as f64),
        short(tally.mean(tally.residuals))
    );
    if status.is_solved() && tally.global < tally.solved() {
        summary += LOCAL_MINIMUM;
    }
    let materials = Maps::new(&model.labels).materials;
    job.finish("solve", status, &summary, || {
        json!({
            "solver": spelling(arguments.solver),
            "shape": [rows, cols, unknowns],
            "materials": materials,
            "pixels": tally.report(),
        })
    })
}
