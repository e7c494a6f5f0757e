//! Images, from image files or arrays.

use std::io::Cursor;

use image::metadata::Orientation;
use image::{ColorType, DynamicImage, ImageDecoder, ImageEncoder, ImageFormat, ImageReader};

use crate::array::Values;
use crate::binary::npy;
use crate::bytes::{Bytes, zeroed};
use crate::error::Parsed;
use crate::output::extension;
use crate::{Output, Reader, Result, Source, Staged, Table};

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
/// Integer image files are scaled to `[0, 1]`; arrays keep their units.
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
}

impl Reader {
    /// A PNG, TIFF or JPEG image, or an array of shape `(n)`, `(rows, cols)` or `(rows, cols, channels)`.
    /// Its values are not checked.
    pub fn picture(&mut self, source: &Source) -> Result<Picture> {
        let bytes = Bytes::open(source.path()).map_err(|cause| source.error(cause))?;
        let by_name = ImageFormat::from_extension(extension(source.path()));
        let by_content = image::guess_format(&bytes)
            .ok()
            .filter(|format| format.reading_enabled());
        if let Some(format) = by_content.or(by_name) {
            // Damaged files have made decoders panic; that is bad input like any other.
            let decoded =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| decode(&bytes, format)));
            let picture = decoded
                .unwrap_or_else(|_| Err("the image is damaged".into()))
                .map_err(|cause| source.error(cause))?;
            if format == ImageFormat::Tiff && has_more_pages(&bytes) {
                self.note(source, "it has several pages, and only the first was read");
            }
            return Ok(picture);
        }
        let mut stored = self.stored(source, false)?;
        let (rows, cols, channels) = match stored.shape[..] {
            [] => (1, 1, 1),
            [len] => (len, 1, 1),
            [rows, cols] => (rows, cols, 1),
            [rows, cols, channels @ 1..=4] => (rows, cols, channels),
            _ => {
                return Err(source.error(format!(
                    "it has shape {:?}, but an image has at most 4 channels, in its last dimension",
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
        })
    }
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

fn has_more_pages(bytes: &[u8]) -> bool {
    tiff::decoder::Decoder::new(Cursor::new(bytes)).is_ok_and(|decoder| decoder.more_images())
}

/// One-channel TIFFs of the scientific types that the image crate does not take.
fn decode_scientific_tiff(bytes: &[u8]) -> Option<Picture> {
    use tiff::decoder::DecodingResult::{F32, F64, I16, I32, U32};
    let mut decoder = tiff::decoder::Decoder::new(Cursor::new(bytes)).ok()?;
    let (cols, rows) = decoder
        .dimensions()
        .ok()
        .filter(|&(cols, rows)| check_size(rows.into(), cols.into()).is_ok())?;
    let values: Vec<f64> = match decoder.read_image().ok()? {
        F64(values) => values,
        F32(values) => values.into_iter().map(f64::from).collect(),
        I16(values) => values.into_iter().map(f64::from).collect(),
        I32(values) => values.into_iter().map(f64::from).collect(),
        U32(values) => values.into_iter().map(f64::from).collect(),
        _ => return None,
    };
    let rows = rows as usize;
    let cols = cols as usize;
    (values.len() == rows * cols).then_some(Picture {
        rows,
        cols,
        channels: 1,
        values,
        rank: 2,
        depth: Depth::Free,
        alpha: None,
        profile: None,
    })
}

fn decode(bytes: &[u8], format: ImageFormat) -> Parsed<Picture> {
    if !format.reading_enabled() {
        return Err("this image format is not supported; convert it to PNG or TIFF".into());
    }
    // The JPEG decoder would fill a missing end with grey. A scan cannot contain the markers looked for here.
    let last = |marker: [u8; 2]| bytes.windows(2).rposition(|pair| pair == marker);
    if format == ImageFormat::Jpeg && last([0xff, 0xd9]) <= last([0xff, 0xda]) {
        return Err("the image is truncated or damaged".into());
    }
    let damaged = |error: image::ImageError| format!("cannot decode the image: {error}");
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(16 * MAX_PIXELS);
    reader.limits(limits);
    let mut decoder = match reader.into_decoder() {
        Ok(decoder) => decoder,
        Err(error) => return decode_scientific_tiff(bytes).ok_or_else(|| damaged(error)),
    };
    check_size(decoder.dimensions().1.into(), decoder.dimensions().0.into())?;
    // No format here packs more than about a thousand bytes into one, save for one-bit images.
    if decoder.total_bytes() > (1 << 20) + 30_000 * bytes.len() as u64 {
        return Err(
            "the image is truncated or damaged: its header claims more than the file can hold"
                .into(),
        );
    }
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let profile = decoder.icc_profile().ok().flatten();
    let mut image = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    image.apply_orientation(orientation);
    let rows = image.height() as usize;
    let cols = image.width() as usize;
    let stored = usize::from(image.color().channel_count());
    let channels = stored - usize::from(image.color().has_alpha());
    let size = usize::from(image.color().bytes_per_pixel()) / stored;
    let sample = |pixel: &[u8], c: usize| match pixel[c * size..][..size] {
        [byte] => f64::from(byte) / 255.0,
        [a, b] => f64::from(u16::from_ne_bytes([a, b])) / 65535.0,
        [a, b, c, d] => f32::from_ne_bytes([a, b, c, d]).into(),
        _ => f64::NAN,
    };
    let pixels = || image.as_bytes().chunks_exact(stored * size);
    let mut values = zeroed(rows * cols * channels)?;
    for (c, plane) in values.chunks_mut(rows * cols).enumerate() {
        for (value, pixel) in plane.iter_mut().zip(pixels()) {
            *value = sample(pixel, c);
        }
    }
    let alpha = (channels < stored).then(|| {
        pixels()
            .map(|pixel| sample(pixel, channels) as f32)
            .collect()
    });
    let depth = if size == 1 {
        Depth::Eight
    } else if size == 2 {
        Depth::Sixteen
    } else {
        Depth::Free
    };
    Ok(Picture {
        rows,
        cols,
        channels,
        values,
        rank: 2 + usize::from(channels > 1),
        depth,
        alpha,
        profile,
    })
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

    /// Refuses an output that cannot hold this picture, whose `values` have the range that a result will have.
    pub fn check_output(&self, output: &Output) -> Result<()> {
        let (low, high) = self
            .values
            .iter()
            .filter(|v| v.is_finite())
            .fold((0.0f64, 0.0f64), |(low, high), &v| {
                (low.min(v), high.max(v))
            });
        match &output.extension()[..] {
            "npy" => Ok(()),
            "csv" | "tsv" | "txt" | "mat" if self.channels > 1 => {
                Err(output.error("a colour image needs .npy or an image format"))
            }
            "png" | "tif" | "tiff" | "jpg" | "jpeg" if self.channels.is_multiple_of(2) => {
                Err(output.error("an array with 2 or 4 channels needs .npy"))
            }
            "png" | "jpg" | "jpeg" if self.depth == Depth::Free && (low < -1.0 || high > 2.0) => {
                Err(output.error(format!(
                    "this format holds values from 0 to 1, but the input runs from {low} to {high}; use .tif or .npy"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Stages `values`, planes `upscale` times as high and wide as this picture's, with its depth, transparency and
    /// colour profile as far as the output's format has them.
    pub fn stage_like(&self, values: &[f64], upscale: usize, output: &Output) -> Result<Staged> {
        let rows = self.rows * upscale;
        let cols = self.cols * upscale;
        if values.len() != rows * cols * self.channels {
            return Err(output.error("the result does not have the shape of the input"));
        }
        let format = output.extension();
        let alpha = self
            .alpha
            .as_ref()
            .filter(|_| matches!(&format[..], "png" | "tif" | "tiff"));
        // Only PNG can keep transparency beside a single grey channel.
        let colours = if alpha.is_some() && format != "png" {
            3
        } else {
            self.channels
        };
        let interleaved = || {
            (0..rows * cols).flat_map(move |k| {
                let opacity = alpha.map(|alpha| {
                    f64::from(alpha[k / cols / upscale * self.cols + k % cols / upscale])
                });
                (0..colours)
                    .map(move |c| values[c % self.channels * rows * cols + k])
                    .chain(opacity)
            })
        };
        let quantised =
            |top: f64| interleaved().map(move |value| (value.clamp(0.0, 1.0) * top).round());
        let width = cols as u32;
        let height = rows as u32;
        let stored = colours + usize::from(alpha.is_some());
        let (bytes, colour): (Vec<u8>, _) = match (&format[..], self.depth) {
            ("npy", _) => {
                let shape = &[rows, cols, self.channels][..if upscale > 1 {
                    self.rank.max(2)
                } else {
                    self.rank
                }];
                let values: std::borrow::Cow<[f64]> = if self.channels == 1 {
                    values.into()
                } else {
                    interleaved().collect()
                };
                return output.stage(|out| npy::write(out, shape, true, &values));
            }
            ("csv" | "tsv" | "txt" | "mat", _) => {
                return Table::new(
                    &(0..rows * cols)
                        .map(|k| values[k % rows * cols + k / rows])
                        .collect::<Vec<_>>(),
                    cols,
                )
                .stage(output);
            }
            ("jpg" | "jpeg", _) | (_, Depth::Eight) => (
                quantised(255.0).map(|v| v as u8).collect(),
                [
                    ColorType::L8,
                    ColorType::La8,
                    ColorType::Rgb8,
                    ColorType::Rgba8,
                ][stored - 1],
            ),
            ("png", _) | (_, Depth::Sixteen) => {
                let bytes = quantised(65535.0)
                    .flat_map(|v| (v as u16).to_ne_bytes())
                    .collect();
                (
                    bytes,
                    [
                        ColorType::L16,
                        ColorType::La16,
                        ColorType::Rgb16,
                        ColorType::Rgba16,
                    ][stored - 1],
                )
            }
            _ => (
                interleaved()
                    .flat_map(|v| (v as f32).to_ne_bytes())
                    .collect(),
                if stored == 4 {
                    ColorType::Rgba32F
                } else {
                    ColorType::Rgb32F
                },
            ),
        };
        let mut file = Cursor::new(Vec::new());
        let encoded = match &format[..] {
            "png" => self.encode(
                image::codecs::png::PngEncoder::new(&mut file),
                &bytes,
                width,
                height,
                colour,
            ),
            "jpg" | "jpeg" => self.encode(
                image::codecs::jpeg::JpegEncoder::new_with_quality(&mut file, 95),
                &bytes,
                width,
                height,
                colour,
            ),
            _ if self.depth == Depth::Free && stored == 1 => {
                tiff::encoder::TiffEncoder::new(&mut file)
                    .and_then(|mut encoder| {
                        encoder.write_image::<tiff::encoder::colortype::Gray32Float>(
                            width,
                            height,
                            &bytemuck::pod_collect_to_vec(&bytes),
                        )
                    })
                    .map_err(|error| error.to_string())
            }
            _ => self.encode(
                image::codecs::tiff::TiffEncoder::new(&mut file),
                &bytes,
                width,
                height,
                colour,
            ),
        };
        encoded.map_err(|cause| output.error(cause))?;
        output.stage(|out| out.write_all(file.get_ref()))
    }

    fn encode(
        &self,
        mut encoder: impl ImageEncoder,
        bytes: &[u8],
        width: u32,
        height: u32,
        colour: ColorType,
    ) -> Parsed<()> {
        if let Some(profile) = &self.profile {
            encoder.set_icc_profile(profile.clone()).ok();
        }
        encoder
            .write_image(bytes, width, height, colour.into())
            .map_err(|error| error.to_string())
    }
}
