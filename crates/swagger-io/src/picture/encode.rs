//! Writes a result like the picture that it came from.

use std::io::Cursor;

use image::{ColorType, ImageEncoder};

use super::{Depth, Picture, multiband};
use crate::binary::npy;
use crate::error::Parsed;
use crate::{Output, Result, Staged, Table};

impl Picture {
    /// Whether its channels are neither one grey nor three colours.
    fn has_bands(&self) -> bool {
        ![1, 3].contains(&self.channels)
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
            "png" | "jpg" | "jpeg" if self.has_bands() => Err(output.error(format!(
                "an image of {} channels needs .tif or .npy",
                self.channels
            ))),
            "png" | "jpg" | "jpeg" if self.depth == Depth::Free && (low < -1.0 || high > 2.0) => {
                Err(output.error(format!(
                    "this format holds values from 0 to 1, but the input runs from {low} to \
                     {high}; use .tif or .npy"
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
            ("tif" | "tiff", _) if self.has_bands() => {
                return output.stage(|out| {
                    multiband::encode(out, [rows, cols, self.channels], self.depth, values)
                });
            }
            _ if self.has_bands() => {
                return Err(output.error("this format holds one or three channels"));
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
