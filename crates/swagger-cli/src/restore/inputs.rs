//! Reads the files of an image problem, and checks them against each other.

use swagger_io::internal::Demand;
use swagger_io::{Operand, Output, Picture, Source};
use swagger_tv::operators::Kernel;
use swagger_tv::{Error, Image, Restorer};

use super::arguments::{Arguments, Blur};
use crate::Result;
use crate::job::Job;

pub struct Inputs {
    /// An image or a volume; or, with a matrix, one row of measurements for each channel.
    pub data: Image<f64>,
    pub matrix: Option<Operand>,
    /// What a result of one plane is written like.
    pub like: Picture,
    pub kernel: Option<Kernel>,
    pub known: Option<Vec<bool>>,
    pub weights: Option<Vec<f64>>,
    pub start: Option<Vec<f64>>,
}

fn spelled(sides: &[usize]) -> String {
    let sides: Vec<String> = sides.iter().map(usize::to_string).collect();
    sides.join(" x ")
}

/// The values of a file that must have these `sides`; or, if there is only one, that many values.
fn read_stack(source: &Source, sides: &[usize], job: &mut Job) -> Result<Vec<f64>> {
    let (found, values) = job.reader.stack(source)?;
    let long = |sides: &[usize]| -> Vec<usize> {
        sides.iter().copied().filter(|&side| side > 1).collect()
    };
    if long(&found) == long(sides) || sides == [values.len()] {
        return Ok(values);
    }
    let cause = format!(
        "it holds {} values, but {} are needed",
        spelled(&found),
        spelled(sides)
    );
    Err(source.error(cause).into())
}

/// Measurements are one array with a value for each row of A, or a table with a column for each channel.
fn read_measurements(source: &Source, rows: usize, job: &mut Job) -> Result<Image<f64>> {
    let (sides, values) = job.reader.stack(source)?;
    if values.len() == rows {
        if !sides.contains(&rows) {
            job.note(format!(
                "{source}: its {} values were taken row by row",
                spelled(&sides)
            ));
        }
        return Ok(Image::new(1, rows, 1, values)?);
    }
    if sides[0] != rows || sides.len() != 2 {
        let cause = format!(
            "it holds {} values, but the matrix has {rows} rows",
            spelled(&sides)
        );
        return Err(source.error(cause).into());
    }
    let table = job.reader.signals(source, true)?;
    Ok(Image::new(
        1,
        table.rows(),
        table.cols(),
        table.values().to_vec(),
    )?)
}

fn read_volume(source: &Source, job: &mut Job) -> Result<([usize; 3], Vec<f64>)> {
    match job.reader.stack(source)? {
        (sides, values) if sides.len() > 1 => {
            let planes = sides[..sides.len() - 2].iter().product();
            Ok((
                [planes, sides[sides.len() - 2], sides[sides.len() - 1]],
                values,
            ))
        }
        _ => Err(source
            .error("it is a vector, but planes x rows x columns are needed")
            .into()),
    }
}

fn read_kernel(arguments: &Arguments, image: &Image<f64>, job: &mut Job) -> Result<Option<Kernel>> {
    let Some(source) = &arguments.kernel else {
        let Some(Blur::Gaussian(sigma)) = arguments.blur else {
            return Ok(None);
        };
        let deep = if image.planes() > 1 { sigma } else { 0.0 };
        return Ok(Some(Kernel::gaussian_volume([deep, sigma, sigma])?));
    };
    let kernel = if arguments.volume {
        let ([planes, rows, cols], taps) = read_volume(source, job)?;
        Kernel::volume(planes, rows, cols, taps)
    } else {
        match job.read_grey(source)? {
            // A plain vector has no direction of its own, so it follows an image of one row.
            (len, 1, taps) if image.rows() == 1 => Kernel::new(1, len, taps),
            (rows, cols, taps) => Kernel::new(rows, cols, taps),
        }
    };
    Ok(Some(kernel.map_err(|error| source.error(error))?))
}

fn read_data(
    arguments: &Arguments,
    output: &Output,
    job: &mut Job,
) -> Result<(Image<f64>, Option<Operand>, Picture)> {
    let source = &arguments.image;
    if let (Some(matrix), Some(size)) = (&arguments.matrix, &arguments.size) {
        let a = job.reader.operand(matrix, false)?;
        let data = read_measurements(source, a.shape().0, job)?;
        let sides = &size.0[size.0.len() - 2..];
        let like = Picture::blank(sides[0], sides[1], data.channels());
        like.check_output(output)?;
        if size.0.len() == 3 && data.channels() > 1 {
            return Err(source
                .error("it has several columns, but a volume is written with one channel")
                .into());
        }
        return Ok((data, Some(a), like));
    }
    let is_blurred = arguments.blur.is_some() || arguments.kernel.is_some();
    let demand = Demand {
        per_value: Restorer::new()
            .upscale(arguments.upscale)
            .bytes_per_value(is_blurred),
        ..Demand::default()
    };
    if arguments.volume {
        let ([planes, rows, cols], values) = read_volume(source, job)?;
        let data = Image::volume(planes, rows, cols, 1, values)?;
        return Ok((data, None, Picture::blank(rows, cols, 1)));
    }
    let mut picture = job.read(demand, |reader| reader.picture(source))?;
    picture.check_output(output)?;
    let (rows, cols, channels) = picture.shape();
    let data = Image::new(rows, cols, channels, picture.take_values())?;
    Ok((data, None, picture))
}

fn read_start(source: &Source, sides: &[usize], job: &mut Job) -> Result<Vec<f64>> {
    let &[rows, cols] = sides else {
        return read_stack(source, sides, job);
    };
    let mut picture = job.reader.picture(source)?;
    let (height, width, _) = picture.shape();
    if (height, width) != (rows, cols) && (height, width) != (rows * cols, 1) {
        let cause = format!("it is {height} x {width}, but the result is {rows} x {cols}");
        return Err(source.error(cause).into());
    }
    Ok(picture.take_values())
}

pub fn read(arguments: &Arguments, output: &Output, job: &mut Job) -> Result<Inputs> {
    let (data, matrix, mut like) = read_data(arguments, output, job)?;
    let kernel = read_kernel(arguments, &data, job)?;
    let (planes, rows, cols) = (data.planes(), data.rows(), data.cols());
    let mut for_each_sample = |source: &Option<Source>| {
        let read = |source: &Source| match planes {
            _ if matrix.is_some() => read_stack(source, &[cols], job),
            1 => job.read_mask(source, rows, cols),
            _ => read_stack(source, &[planes, rows, cols], job),
        };
        source.as_ref().map(read).transpose()
    };
    let mask = for_each_sample(&arguments.mask)?;
    let weights = for_each_sample(&arguments.weights)?;
    let sides = match &arguments.size {
        Some(size) => size.0.clone(),
        None if planes > 1 => vec![planes, rows, cols],
        None => [rows, cols].map(|side| side * arguments.upscale).into(),
    };
    let start = arguments
        .start
        .as_ref()
        .map(|source| read_start(source, &sides, job));

    let gaps = like.gaps();
    let known = data.known(mask.as_deref(), arguments.missing || gaps > 0);
    if arguments.missing {
        like.fill_gaps();
    } else if gaps > 0 {
        job.note(format!(
            "{}: {gaps} values without data were left out, and stay so; --missing inpaints them",
            arguments.image
        ));
    }
    let is_gap = |k: &usize| data.values()[*k].is_nan();
    if matrix.is_some()
        && known.is_none()
        && weights.is_none()
        && let Some(k) = (0..data.values().len()).find(is_gap)
    {
        let cause = format!(
            "measurement {} is missing or NaN; --missing leaves such out",
            k % cols + 1
        );
        return Err(arguments.image.error(cause).into());
    }
    if weights.is_none() && matrix.is_none() {
        data.check_pixels(known.as_deref())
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
    }
    Ok(Inputs {
        data,
        matrix,
        like,
        kernel,
        known,
        weights,
        start: start.transpose()?,
    })
}
