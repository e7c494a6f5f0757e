//! `swagger locate`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;
use swagger_io::plot::{Figure, Mark, PALETTE, Panel};
use swagger_io::{Cube, Frames, Output, Source, Table, stage_frames};
use swagger_solvers::internal::memory;
use swagger_sources::{Camera, Frame, Located, Locator, Psf};

use crate::Result;
use crate::common::{Common, by_columns, count, finite, nonnegative, positive, source};
use crate::job::{Job, short};

const HEADINGS: [&str; 7] = [
    "frame",
    "x",
    "y",
    "flux",
    "x_error",
    "y_error",
    "flux_error",
];

/// Find point sources, such as stars or molecules, in an image or a series of frames
///
/// Fits a smooth background and copies of the PSF, no two closer than --min-distance.
/// Places count from 0 at the centre of the first pixel; fluxes are totals in the stored units.
#[derive(Args)]
#[command(allow_negative_numbers = true, verbatim_doc_comment)]
#[command(
    after_help = "Example:\n  swagger locate field.fits --blur 1.3 --plot field.png -o sources.csv"
)]
pub struct Arguments {
    /// The image: FITS, TIFF, PNG or an array file. Pages, or the first of three axes, are frames
    #[arg(value_parser = source())]
    image: Source,
    /// Where to write the catalogue: .csv, .tsv, .txt, .npy or .mat
    #[arg(short, long, value_name = "SOURCES")]
    output: PathBuf,
    /// The image of one source, averaged over a pixel and centred on its middle entry
    #[arg(long, value_name = "FILE", value_parser = source(), required_unless_present = "blur")]
    psf: Option<Source>,
    /// Its samples to a pixel [default: 1]
    #[arg(long, value_name = "K", value_parser = count, requires = "psf", conflicts_with = "blur")]
    psf_sampling: Option<usize>,
    /// A Gaussian PSF with this standard deviation in pixels
    #[arg(long, value_name = "SIGMA", value_parser = positive, conflicts_with = "psf")]
    blur: Option<f64>,
    /// Photons for each count [default: estimated]
    #[arg(long, value_name = "G", value_parser = positive)]
    gain: Option<f64>,
    /// The counts of no light [default: estimated]
    #[arg(long, value_name = "B", value_parser = finite)]
    bias: Option<f64>,
    /// The least distance between sources [default: half of the PSF's full width]
    #[arg(long, value_name = "PIXELS", value_parser = nonnegative)]
    min_distance: Option<f64>,
    /// What a source must gain in half the chi-squared [default: 12, or less where faint sources abound]
    #[arg(long, value_name = "W", value_parser = positive)]
    cost: Option<f64>,
    /// Leave out the pixels where this image or array is zero
    #[arg(long, value_name = "FILE", value_parser = source())]
    mask: Option<Source>,
    /// Leave out the pixels at or above this [default: the highest value, if a patch has it]
    #[arg(long, value_name = "LEVEL", value_parser = finite)]
    saturation: Option<f64>,
    /// Scale the search among crowded sources; 0 is none
    #[arg(long, value_name = "E", default_value_t = 1.0, value_parser = nonnegative)]
    effort: f64,
    /// Write the image less its model: .tif, .npy or .mat
    #[arg(long, value_name = "FILE")]
    residual: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

fn read_psf(arguments: &Arguments, job: &mut Job) -> Result<Psf> {
    let Some(source) = &arguments.psf else {
        return Ok(Psf::gaussian(
            arguments.blur.expect("one of the two is required"),
        )?);
    };
    let (rows, cols, values) = job.read_grey(source)?;
    Ok(
        Psf::sampled(&values, rows, cols, arguments.psf_sampling.unwrap_or(1))
            .map_err(|error| source.error(error))?,
    )
}

fn locator<'a>(arguments: &Arguments, psf: &'a Psf, mask: Option<&'a [f64]>) -> Locator<'a> {
    let mut locator = Locator::new(psf)
        .effort(arguments.effort)
        .seed(arguments.common.seed);
    locator = arguments.gain.into_iter().fold(locator, Locator::gain);
    locator = arguments.bias.into_iter().fold(locator, Locator::bias);
    locator = arguments
        .min_distance
        .into_iter()
        .fold(locator, Locator::min_distance);
    locator = arguments.cost.into_iter().fold(locator, Locator::cost);
    locator = arguments
        .saturation
        .into_iter()
        .fold(locator, Locator::saturation);
    mask.into_iter().fold(locator, Locator::mask)
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut job = Job::start(&arguments.common)?;
    let output = job.output(&arguments.output, &Table::EXTENSIONS)?;
    let residual = job.optional_output(&arguments.residual, &Cube::EXTENSIONS)?;
    let psf = read_psf(arguments, &mut job)?;
    job.flush_notes();
    let mut reader = job.reader.clone();
    reader.with_frames(&arguments.image, |frames, reader| {
        job.reader = reader.clone();
        locate(arguments, &psf, frames, job, &output, residual.as_ref())
    })?
}

fn locate(
    arguments: &Arguments,
    psf: &Psf,
    frames: &mut Frames,
    mut job: Job,
    output: &Output,
    residual: Option<&Output>,
) -> Result<()> {
    let [count, rows, cols] = frames.shape();
    let mask = arguments
        .mask
        .as_ref()
        .map(|source| job.read_mask(source, rows, cols))
        .transpose()?;
    if residual.is_some() {
        memory::require(
            memory::bytes(count * rows * cols, 16),
            "keeping the residual of every frame",
        )?;
    }
    let (mut catalogue, mut residuals, mut first) = (Vec::new(), Vec::new(), None);
    let read = |index: usize| -> Result<Frame> {
        Ok(Frame::new(rows, cols, frames.read(index)?)
            .map_err(|error| arguments.image.error(error))?)
    };
    let keep = |index: usize, located: Located| {
        catalogue.extend(located.sources.iter().flat_map(|source| source.row(index)));
        residuals.extend(located.residual.iter().filter(|_| residual.is_some()));
        first.get_or_insert(located);
        Ok(())
    };
    let summary = job.run(|control| {
        locator(arguments, psf, mask.as_deref())
            .control(control)
            .locate_each(count, read, keep)
    })?;
    let (headings, found) = (HEADINGS.map(String::from), catalogue.len() / HEADINGS.len());
    job.keep(
        Table::new(&by_columns(&catalogue, HEADINGS.len()), HEADINGS.len())
            .names(Some(&headings))
            .stage(output)?,
    );
    if let Some(output) = residual {
        job.keep(stage_frames(
            &residuals,
            [summary.frames, rows, cols],
            output,
        )?);
    }
    if let Some(first) = first.filter(|_| arguments.common.plot.is_some()) {
        let image = frames.read(0)?;
        job.plot(|| plot(&image, cols, &first, summary.camera))?;
    }
    job.tell(&summary.notes);
    let said = format!(
        "{found} sources in {} of {count} frames, at least {} pixels apart, at a cost of {}",
        summary.frames,
        short(summary.min_distance),
        short(summary.cost)
    );
    job.finish("locate", summary.status, &said, || {
        json!({
            "frames": summary.frames,
            "rows": rows,
            "columns": cols,
            "sources": found,
            "full_width": psf.full_width(),
            "min_distance": summary.min_distance,
            "cost": summary.cost,
            "gain": summary.camera.gain,
            "bias": summary.camera.bias,
            "noise_floor": summary.camera.floor.sqrt(),
            "effort": arguments.effort,
        })
    })
}

/// The first frame with its sources, and its residual in standard deviations.
fn plot(image: &[f64], cols: usize, located: &Located, camera: Camera) -> Figure {
    let deviation = |k: usize| camera.variance(image[k] - located.residual[k]).sqrt();
    let rows = image.len() / cols;
    let height = |k: usize| {
        ((image[k] - located.background[k]) / camera.variance(located.background[k]).sqrt() / 3.0)
            .asinh()
    };
    let top = (0..image.len())
        .map(height)
        .filter(|height| height.is_finite())
        .fold(1.0, f64::max);
    let grey = |i: usize, j: usize| [(255.0 * (height(i * cols + j) + 0.5) / (top + 0.5)) as u8; 3];
    let tint = |i: usize, j: usize| {
        let k = i * cols + j;
        let share = located.residual[k] / deviation(k) / 5.0;
        let pale = (255.0 * (1.0 - share.abs())) as u8;
        match share {
            0.0.. => [255, pale, pale],
            ..0.0 => [pale, pale, 255],
            _ => [200; 3],
        }
    };
    let places = located.sources.iter().map(|source| (source.x, source.y));
    let found = Panel::new(format!("{} sources", located.sources.len()), "x", "y")
        .raster(rows, cols, grey)
        .series("", Mark::Dots, PALETTE[1], places);
    let left =
        Panel::new("Residual: red is +5 deviations, blue is -5", "x", "y").raster(rows, cols, tint);
    Figure::new(vec![found, left], 2, 620, 620)
}
