//! `swagger restore`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use serde_json::json;
use swagger_io::internal::Demand;
use swagger_io::plot::{Figure, Panel};
use swagger_io::{Picture, Source, Table};
use swagger_solvers::internal::parse_loss;
use swagger_tv::operators::{Border, Kernel};
use swagger_tv::{Error, Image, Loss, Note, Restorer};

use crate::Result;
use crate::common::{Common, Parsed, by_columns, count, loss_name, nonnegative, positive, source};
use crate::job::{Job, LOCAL_MINIMUM, short};

const KERNEL_SIDE: usize = 31;

/// Denoise, deblur, inpaint or enlarge an image
///
/// Minimises 1/2 |Ax - y|^2 + tv TV(x) + lambda LN-TV(x). With no weight given, weights come from the noise.
/// Integer images count as running from 0 to 1; a GeoTIFF keeps its units.
#[derive(Args)]
#[command(allow_negative_numbers = true, verbatim_doc_comment)]
#[command(
    after_help = "Example:\n  swagger restore blurred.png --blur 1.5 --min-length 4 -o sharp.png"
)]
pub struct Arguments {
    /// The image: PNG, TIFF, JPEG, ENVI or an array file
    #[arg(value_parser = source())]
    image: Source,
    /// Where to write the result: .png, .tif, .jpg, .npy, .mat or text
    #[arg(short, long, value_name = "X")]
    output: PathBuf,
    /// The blur to undo, as an array or an image; it is scaled to sum to 1
    #[arg(long, value_name = "FILE", value_parser = source(), group = "blurred")]
    kernel: Option<Source>,
    /// A Gaussian blur to undo, in pixels; or 'auto' to estimate any blur, such as camera shake
    #[arg(long, value_name = "SIGMA", value_parser = blur, group = "blurred")]
    blur: Option<Blur>,
    /// The widest blur that --blur auto looks for, in pixels
    #[arg(long, value_name = "SIDE", default_value_t = KERNEL_SIDE, value_parser = count)]
    kernel_size: usize,
    /// Write the kernel that was used, as an array
    #[arg(long, value_name = "FILE", requires = "blurred")]
    save_kernel: Option<PathBuf>,
    /// squares, poisson or huber:DELTA [default: squares]
    #[arg(long, value_parser = parse_loss)]
    loss: Option<Loss>,
    /// What the blur found beyond the frame [default: mirror, or open if the data call for it]
    #[arg(long, requires = "blurred")]
    border: Option<BorderName>,
    /// The smallest feature expected, in pixels; leave it at 1 for photographs
    #[arg(long, value_name = "L", default_value_t = 1, value_parser = count)]
    min_length: usize,
    /// Where the edges of flat regions lie [default: sharp with weights, else as the image shows]
    #[arg(long)]
    edges: Option<Edges>,
    /// Inpaint the pixels where this image or array is zero
    #[arg(long, value_name = "FILE", value_parser = source())]
    mask: Option<Source>,
    /// Inpaint the pixels that are NaN, or marked as no data
    #[arg(long)]
    missing: bool,
    /// Enlarge each side by this factor
    #[arg(long, value_name = "FACTOR", default_value_t = 1, value_parser = count)]
    upscale: usize,

    /// Weight of total variation
    #[arg(long, value_name = "W", value_parser = nonnegative, help_heading = "Weights")]
    tv: Option<f64>,
    /// Measure it as sqrt(h^2 + v^2); the default without any weight or --min-length
    #[arg(long, help_heading = "Weights")]
    isotropic: bool,
    /// Measure it as |h| + |v|; the default otherwise
    #[arg(long, conflicts_with = "isotropic", help_heading = "Weights")]
    anisotropic: bool,
    /// Make it concave above this height of edge, or 'none'
    #[arg(long, value_name = "HEIGHT", value_parser = knee, help_heading = "Weights")]
    knee: Option<f64>,
    /// Weight of LN-TV; needs a --min-length
    #[arg(long, value_name = "W", value_parser = nonnegative, help_heading = "Weights")]
    lambda: Option<f64>,
    /// Exponent of LN-TV
    #[arg(long, value_name = "K", default_value_t = 0.75, value_parser = positive, help_heading = "Weights")]
    kappa: f64,
    /// Let LN-TV fall from 1 to 0.5 across its band
    #[arg(long, help_heading = "Weights")]
    ramp: bool,
    /// Standard deviation of the noise [default: estimated]
    #[arg(long, value_name = "SIGMA", value_parser = nonnegative, help_heading = "Weights")]
    noise: Option<f64>,
    /// Relative accuracy at which to stop [default: 1e-4]
    #[arg(long, value_name = "T", value_parser = nonnegative, help_heading = "Solver")]
    tolerance: Option<f64>,
    /// Limit on iterations [default: 5000]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    max_iterations: Option<usize>,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, ValueEnum)]
enum BorderName {
    /// The image's reflection
    Mirror,
    /// The opposite edge
    Periodic,
    /// More of the scene, as in a cropped photograph
    Open,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Edges {
    /// On the pixel grid, as LN-TV needs
    Sharp,
    /// Between pixels or at an angle, as in a camera
    Grey,
}

#[derive(Clone, Copy, PartialEq)]
enum Blur {
    Gaussian(f64),
    Auto,
}

fn blur(text: &str) -> Parsed<Blur> {
    if text == "auto" {
        Ok(Blur::Auto)
    } else {
        nonnegative(text).map(Blur::Gaussian)
    }
}

fn knee(text: &str) -> Parsed<f64> {
    if text == "none" {
        Ok(f64::INFINITY)
    } else {
        positive(text)
    }
}

fn read_kernel(arguments: &Arguments, job: &mut Job, image_rows: usize) -> Result<Option<Kernel>> {
    let Some(source) = &arguments.kernel else {
        let Some(Blur::Gaussian(sigma)) = arguments.blur else {
            return Ok(None);
        };
        return Ok(Some(Kernel::gaussian(sigma)?));
    };
    let (rows, cols, taps) = job.read_grey(source)?;
    // A plain vector has no direction of its own, so it follows an image of one row.
    let (rows, cols) = if image_rows == 1 && cols == 1 {
        (1, rows)
    } else {
        (rows, cols)
    };
    Ok(Some(
        Kernel::new(rows, cols, taps).map_err(|error| source.error(error))?,
    ))
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut job = Job::start(&arguments.common)?;
    let output = job.output(&arguments.output, &Picture::EXTENSIONS)?;
    let kernel_output = job.optional_output(&arguments.save_kernel, &Table::EXTENSIONS)?;
    let is_blurred = arguments.blur.is_some() || arguments.kernel.is_some();
    let per_value = Restorer::new()
        .upscale(arguments.upscale)
        .bytes_per_value(is_blurred);
    let demand = Demand {
        per_value,
        ..Demand::default()
    };
    let mut picture = job.read(demand, |reader| reader.picture(&arguments.image))?;
    picture.check_output(&output)?;
    let (rows, cols, channels) = picture.shape();
    let image = Image::new(rows, cols, channels, picture.take_values())?;
    let mut kernel = read_kernel(arguments, &mut job, rows)?;
    let mask = arguments
        .mask
        .as_ref()
        .map(|source| job.read_mask(source, rows, cols));
    let gaps = picture.gaps();
    let known = image.known(mask.transpose()?.as_deref(), arguments.missing || gaps > 0);
    if arguments.missing {
        picture.fill_gaps();
    } else if gaps > 0 {
        job.note(format!(
            "{}: {gaps} values without data were left out, and stay so; --missing inpaints them",
            arguments.image
        ));
    }

    let is_blind = arguments.blur == Some(Blur::Auto);
    let has_side = arguments.kernel_size != KERNEL_SIDE;
    job.tell(&Note::of_idle(&[(
        has_side && !is_blind,
        "`kernel-size`",
        "without `blur auto`",
    )]));

    let mut restorer = Restorer::new()
        .min_length(arguments.min_length)
        .upscale(arguments.upscale)
        .kappa(arguments.kappa)
        .ramp(arguments.ramp);
    let border = arguments.border.map(|name| match name {
        BorderName::Mirror => Border::Mirror,
        BorderName::Periodic => Border::Periodic,
        BorderName::Open => Border::Open,
    });
    if let Some(border) = border {
        restorer = restorer.border(border);
    }
    if let Some(loss) = arguments.loss {
        restorer = restorer.loss(loss);
    }
    if let Some(edges) = arguments.edges {
        restorer = restorer.grey_edges(edges == Edges::Grey);
    }
    if let Some(known) = known.as_deref() {
        restorer = restorer.mask(known);
    }
    restorer = (arguments.isotropic || arguments.anisotropic)
        .then_some(arguments.isotropic)
        .into_iter()
        .fold(restorer, Restorer::isotropic);
    if let Some(tv) = arguments.tv {
        restorer = restorer.tv(tv);
    }
    if let Some(knee) = arguments.knee {
        restorer = restorer.knee(knee);
    }
    if let Some(lambda) = arguments.lambda {
        restorer = restorer.lambda(lambda);
    }
    if let Some(noise) = arguments.noise {
        restorer = restorer.noise(noise);
    }
    if let Some(tolerance) = arguments.tolerance {
        restorer = restorer.tolerance(tolerance);
    }
    if let Some(max_iterations) = arguments.max_iterations {
        restorer = restorer.max_iterations(max_iterations);
    }
    image
        .check_pixels(known.as_deref())
        .map_err(|error| match error {
            Error::Value { .. } => arguments
                .image
                .error(format!("{error}; --missing inpaints NaN")),
            _ => arguments
                .mask
                .as_ref()
                .unwrap_or(&arguments.image)
                .error(error),
        })?;
    if is_blind {
        kernel = Some(job.run(|control| {
            restorer
                .control(control)
                .estimate_kernel(&image, arguments.kernel_size)
        })?);
    }
    let restorer = kernel.iter().fold(restorer, Restorer::kernel);
    let restored = job.run(|control| restorer.control(control).restore(&image))?;

    job.keep(picture.stage_like(restored.image.values(), arguments.upscale, &output)?);
    if let (Some(kernel), Some(output)) = (&kernel, &kernel_output) {
        let cols = kernel.shape().1;
        job.keep(Table::new(&by_columns(kernel.taps(), cols), cols).stage(output)?);
    }
    job.plot(|| {
        plot(
            &image,
            &restored.image,
            kernel.as_ref().filter(|_| is_blind),
        )
    })?;
    job.tell(&restored.notes);
    let mut summary = format!(
        "noise {}, tv {}, lambda {}",
        short(restored.noise),
        short(restored.tv),
        short(restored.lambda)
    );
    if restored.status.is_solved() && (restored.lambda > 0.0 || restored.knee.is_finite()) {
        summary += LOCAL_MINIMUM;
    }
    job.finish("restore", restored.status, &summary, || {
        json!({
            "rows": restored.image.rows(),
            "columns": restored.image.cols(),
            "channels": channels,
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

fn plot(before: &Image<f64>, after: &Image<f64>, kernel: Option<&Kernel>) -> Figure {
    let (low, high) = after
        .values()
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), &v| {
            (low.min(v), high.max(v))
        });
    let (low, high) = if low > -0.3 && (0.5..1.3).contains(&high) {
        (0.0, 1.0)
    } else {
        (low, high)
    };
    let panel = |(title, image): (&str, &Image<f64>)| {
        let value = |c: usize, i: usize, j: usize| {
            image.values()[((if image.channels() >= 3 { c } else { 0 }) * image.rows() + i)
                * image.cols()
                + j]
        };
        let colour =
            |i, j| std::array::from_fn(|c| (255.0 * (value(c, i, j) - low) / (high - low)) as u8);
        Panel::new(title, "column", "row").raster(image.rows(), image.cols(), colour)
    };
    let mut panels = Vec::from([("Input", before), ("Restored", after)].map(panel));
    if let Some(kernel) = kernel {
        let (rows, cols) = kernel.shape();
        let peak = kernel.taps().iter().copied().fold(0.0, f64::max);
        let grey = |i: usize, j: usize| [(255.0 * kernel.taps()[i * cols + j] / peak) as u8; 3];
        panels.push(Panel::new("Estimated blur", "column", "row").raster(rows, cols, grey));
    }
    let count = panels.len();
    Figure::new(panels, count, 520, 520)
}
