//! Images, from image files or arrays.

mod bands;
mod chunk;
mod decode;
mod encode;
mod jpeg;
mod multiband;

use image::ImageFormat;
use swagger_core::internal::layout::MAX_COLOURS;

use crate::array::Values;
use crate::contents::guarded;
use crate::error::Parsed;
use crate::output::extension;
use crate::remarks::Remarks;
use crate::text::table::Purpose;
use crate::{Reader, Result, Source};

/// The most pixels of an image: 16384 × 16384.
const MAX_PIXELS: u64 = 1 << 28;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Depth {
    Eight,
    Sixteen,
    /// Floating point, in the file's own units.
    Free,
}

/// An image as one row-major plane for each channel, with what is needed to write one like it.
///
/// Unsigned samples of up to 16 bits are scaled to `[0, 1]`. Other image files, and arrays, keep their units.
#[derive(Debug, Clone)]
pub struct Picture {
    rows: usize,
    cols: usize,
    channels: usize,
    values: Vec<f64>,
    /// The number of dimensions of the array that it came from.
    rank: usize,
    depth: Depth,
    alpha: Option<Vec<f32>>,
    profile: Option<Vec<u8>>,
    /// The value that GDAL marks as no data.
    pub(crate) ignored: Option<f64>,
}

impl Reader {
    /// A PNG, TIFF or JPEG image, or an array of shape `(n)`, `(rows, cols)` or `(rows, cols, channels)`.
    /// Its values are not checked.
    pub fn picture(&mut self, source: &Source) -> Result<Picture> {
        let bytes = self.bytes(source)?;
        let by_name = ImageFormat::from_extension(extension(source.path()));
        let by_content = image::guess_format(&bytes)
            .ok()
            .filter(|format| format.reading_enabled());
        if let Some(format) = by_content.or(by_name) {
            let mut remarks = Remarks::default();
            let picture = guarded(|| decode::decode(&bytes, format, self.demand, &mut remarks));
            self.record(source, remarks);
            return picture.map_err(|cause| source.error(cause));
        }
        let mut stored = self.stored(source, Purpose::Matrix)?;
        let (rows, cols, channels) = match stored.shape[..] {
            [] => (1, 1, 1),
            [len] => (len, 1, 1),
            [rows, cols] => (rows, cols, 1),
            [rows, cols, channels @ 1..=MAX_COLOURS] => (rows, cols, channels),
            _ => {
                return Err(source.error(format!(
                    "it has shape {:?}, but an image has at most {MAX_COLOURS} channels, in its last dimension",
                    stored.shape
                )));
            }
        };
        check_size(rows as u64, cols as u64).map_err(|cause| source.error(cause))?;
        let (rank, row_major) = (stored.shape.len(), stored.row_major);
        if !matches!(stored.values, Values::Sparse(_)) {
            stored.shape = vec![rows * cols * channels];
        }
        let array = stored.into_array().map_err(|cause| source.error(cause))?;
        let source_values = array.values();
        let mut values = Vec::with_capacity(array.values().len());
        for (c, i) in (0..channels).flat_map(|c| (0..rows).map(move |i| (c, i))) {
            let (first, stride) = if row_major {
                (i * cols * channels + c, channels)
            } else {
                (c * rows * cols + i, rows)
            };
            values.extend(source_values[first..].iter().step_by(stride).take(cols));
        }
        Ok(Picture {
            rows,
            cols,
            channels,
            values,
            rank,
            depth: Depth::Free,
            alpha: None,
            profile: None,
            ignored: None,
        })
    }
}

/// Stages `planes` as a floating-point TIFF.
pub(crate) fn stage_bands(
    shape: [usize; 3],
    planes: &[f64],
    output: &crate::Output,
) -> Result<crate::Staged> {
    output.stage(|out| multiband::encode(out, shape, Depth::Free, planes))
}

fn check_size(rows: u64, cols: u64) -> Parsed<()> {
    match rows.saturating_mul(cols) {
        0 => Err("it has no pixels".into()),
        1..=MAX_PIXELS => Ok(()),
        _ => Err(format!(
            "a {cols} x {rows} image is above the limit of {MAX_PIXELS} pixels"
        )),
    }
}

impl Picture {
    /// The formats that a picture can be written in.
    pub const EXTENSIONS: [&'static str; 10] = [
        "png", "tif", "tiff", "jpg", "jpeg", "npy", "csv", "tsv", "txt", "mat",
    ];

    /// The numbers of rows, columns and channels, not counting transparency.
    pub fn shape(&self) -> (usize, usize, usize) {
        (self.rows, self.cols, self.channels)
    }

    /// Moves the planes out.
    pub fn take_values(&mut self) -> Vec<f64> {
        std::mem::take(&mut self.values)
    }
}
