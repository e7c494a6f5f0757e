//! Writes a value or several for each pixel of a scene.

use crate::binary::{mat, npy};
use crate::bytes::zeroed;
use crate::picture::{Depth, Tiff};
use crate::place::Place;
use crate::{Output, Result, Staged};

/// See [`Cube::map`](crate::Cube::map).
pub struct Map<'a> {
    pub(crate) shape: [usize; 3],
    pub(crate) place: &'a Place,
    pub(crate) ignored: Option<f64>,
    pub(crate) blank: f64,
    pub(crate) names: &'a [String],
}

impl Map<'_> {
    /// From `blocks` of whole pixels, row by row. Only .npy is written as they come.
    pub fn stage(&self, blocks: impl Iterator<Item = Vec<f64>>, output: &Output) -> Result<Staged> {
        let [rows, cols, bands] = self.shape;
        let format = &output.extension()[..];
        let ignored = self.ignored.filter(|_| !matches!(format, "npy" | "mat"));
        let mut blocks = blocks.map(|mut block| {
            let gaps = block
                .iter_mut()
                .filter(|value| value.is_nan() && ignored.is_none());
            gaps.for_each(|value| *value = self.blank);
            block
        });
        if format == "npy" {
            return output.stage(|out| {
                npy::write(out, &self.shape, true, &[])?;
                blocks.try_for_each(|block| out.write_all(bytemuck::cast_slice(&block)))
            });
        }
        let mut values = zeroed(rows * cols * bands)
            .map_err(|cause| output.error(format!("{cause}; .npy is written without")))?;
        if format == "mat" {
            for (at, value) in blocks.flatten().enumerate() {
                let (pixel, band) = (at / bands, at % bands);
                values[(band * cols + pixel % cols) * rows + pixel / cols] = value;
            }
            return output.stage(|out| {
                mat::write_header(out)?;
                mat::write_variable(out, "x", &self.shape, &values)
            });
        }
        values
            .iter_mut()
            .zip(blocks.flatten())
            .for_each(|(out, value)| *out = value);
        let tiff = Tiff {
            shape: self.shape,
            depth: Depth::Free,
            is_rgb: false,
            has_alpha: false,
            has_channel_pages: false,
            profile: None,
            place: self.place,
            ignored,
            names: self.names,
        };
        output.stage(|out| tiff.write(out, |band, pixel| values[pixel * bands + band]))
    }
}
