//! `swagger restore`.

mod arguments;
mod inputs;
mod plot;

pub use arguments::Arguments;
use arguments::{Blur, KERNEL_SIDE, Levels};
use inputs::Inputs;
use serde_json::json;
use swagger_io::{Cube, Output, Picture, Staged, Table, stage_frames};
use swagger_tv::operators::Kernel;
use swagger_tv::{Image, Note, Restored, Restorer};

use crate::Result;
use crate::common::{by_columns, loss_name};
use crate::job::{Job, LOCAL_MINIMUM, short};

/// The formats that keep the values of an image of any range.
const EXACT_FORMATS: [&str; 7] = ["npy", "mat", "tif", "tiff", "csv", "tsv", "txt"];

/// The outputs of the result, the labels and the kernel.
fn outputs(arguments: &Arguments, job: &mut Job) -> Result<(Output, [Option<Output>; 2])> {
    let sides = arguments.size.as_ref().map(|size| size.0.len());
    if arguments.volume && sides == Some(2) {
        return Err("--volume needs a --size of PLANESxROWSxCOLUMNS".into());
    }
    let formats = |flat: &'static [&'static str]| match arguments.volume || sides == Some(3) {
        true => &Cube::EXTENSIONS[..],
        false => flat,
    };
    let output = job.output(&arguments.output, formats(&Picture::EXTENSIONS))?;
    let is_share = |value: &f64| (0.0..=1.0).contains(value);
    let fits_a_photograph = match &arguments.levels {
        Some(Levels::Given(levels)) => levels.iter().all(is_share),
        _ => arguments
            .bounds
            .is_some_and(|(low, high)| is_share(&low) && is_share(&high)),
    };
    if sides.is_some() && !fits_a_photograph && !EXACT_FORMATS.contains(&&output.extension()[..]) {
        let path = arguments.output.display();
        return Err(format!(
            "{path}: this format holds values from 0 to 1; give --bounds 0:1, or use .tif or .npy"
        )
        .into());
    }
    let labels = job.optional_output(&arguments.labels, formats(&EXACT_FORMATS))?;
    let kernel = job.optional_output(&arguments.save_kernel, formats(&Table::EXTENSIONS))?;
    Ok((output, [labels, kernel]))
}

fn solve(arguments: &Arguments, inputs: &mut Inputs, job: &mut Job) -> Result<Restored<f64>> {
    let mut restorer = arguments.restorer();
    restorer = inputs
        .known
        .as_deref()
        .into_iter()
        .fold(restorer, Restorer::mask);
    restorer = inputs
        .weights
        .as_deref()
        .into_iter()
        .fold(restorer, Restorer::sample_weights);
    restorer = inputs
        .start
        .as_deref()
        .into_iter()
        .fold(restorer, Restorer::start);
    let data = &inputs.data;
    if let (Some(a), Some(size)) = (&inputs.matrix, &arguments.size) {
        let a = a.double().expect("it was read in double precision");
        let channels: Vec<&[f64]> = data.values().chunks(data.cols()).collect();
        return Ok(job.run(|control| {
            restorer
                .control(control)
                .reconstruct_joint(a, &channels, &size.0)
        })?);
    }
    if arguments.blur == Some(Blur::Auto) {
        let side = arguments.kernel_size;
        inputs.kernel =
            Some(job.run(|control| restorer.control(control).estimate_kernel(data, side))?);
    }
    let restorer = inputs.kernel.iter().fold(restorer, Restorer::kernel);
    Ok(job.run(|control| restorer.control(control).restore(data))?)
}

/// Stages `values` on the grid of `image`: like a `picture` that is so many times smaller, unless it is a volume.
fn stage(
    values: &[f64],
    image: &Image<f64>,
    (picture, factor): (&Picture, usize),
    output: &Output,
) -> Result<Staged> {
    Ok(match image.planes() {
        1 => picture.stage_like(values, factor, output)?,
        planes => stage_frames(values, [planes, image.rows(), image.cols()], output)?,
    })
}

fn stage_kernel(kernel: &Kernel, output: &Output) -> Result<Staged> {
    let (rows, cols) = kernel.shape();
    Ok(match kernel.planes() {
        1 if Table::EXTENSIONS.contains(&&output.extension()[..]) => {
            Table::new(&by_columns(kernel.taps(), cols), cols).stage(output)?
        }
        planes => stage_frames(kernel.taps(), [planes, rows, cols], output)?,
    })
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut job = Job::start(&arguments.common)?;
    let (output, [labels_output, kernel_output]) = outputs(arguments, &mut job)?;
    let mut inputs = inputs::read(arguments, &output, &mut job)?;
    let is_blind = arguments.blur == Some(Blur::Auto);
    let has_side = arguments.kernel_size != KERNEL_SIDE;
    job.tell(&Note::of_idle(&[(
        has_side && !is_blind,
        "`kernel-size`",
        "without `blur auto`",
    )]));
    let restored = solve(arguments, &mut inputs, &mut job)?;

    let image = &restored.image;
    job.keep(stage(
        image.values(),
        image,
        (&inputs.like, arguments.upscale),
        &output,
    )?);
    if let Some(output) = &labels_output {
        let labels: Vec<f64> = restored.labels.iter().map(|&label| label.into()).collect();
        let blank = Picture::blank(image.rows(), image.cols(), 1);
        job.keep(stage(&labels, image, (&blank, 1), output)?);
    }
    if let (Some(kernel), Some(output)) = (&inputs.kernel, &kernel_output) {
        job.keep(stage_kernel(kernel, output)?);
    }
    let before = inputs.matrix.is_none().then_some(&inputs.data);
    job.plot(|| plot::plot(before, image, inputs.kernel.as_ref().filter(|_| is_blind)))?;
    job.tell(&restored.notes);
    let mut summary = format!(
        "noise {}, tv {}, lambda {}",
        short(restored.noise),
        short(restored.tv),
        short(restored.lambda)
    );
    if !restored.levels.is_empty() {
        let levels: Vec<String> = restored.levels.iter().map(|&level| short(level)).collect();
        summary += &format!(", levels {}", levels.join(" "));
    }
    if restored.status.is_solved()
        && (restored.lambda > 0.0 || restored.knee.is_finite() || !restored.levels.is_empty())
    {
        summary += LOCAL_MINIMUM;
    }
    job.finish("restore", restored.status, &summary, || {
        json!({
            "rows": restored.image.rows(),
            "columns": restored.image.cols(),
            "channels": restored.image.channels(),
        "planes": restored.image.planes(),
        "levels": restored.levels,
            "min_length": arguments.min_length,
            "noise": restored.noise,
            "tv": restored.tv,
            "knee": restored.knee,
            "isotropic": restored.isotropic,
            "lambda": restored.lambda,
            "kappa": restored.kappa,
            "loss": loss_name(arguments.loss.unwrap_or_default()),
            "grey_edges": restored.grey_edges,
            "outliers": restored.outliers,
            "border": format!("{:?}", restored.border).to_lowercase(),
            "objective": restored.objective,
            "iterations": restored.iterations,
        })
    })
}
