//! Images of many bands, read one pixel at a time and written one block at a time.

use std::io;
use std::ops::Range;

use swagger_core::internal::layout;

use crate::array::{Stored, Values};
use crate::binary::element::Element;
use crate::binary::{mat, npy};
use crate::bytes::{Bytes, zeroed};
use crate::contents::guarded;
use crate::picture::stage_bands;
use crate::remarks::Remarks;
use crate::text::table::Purpose;
use crate::{Array, Output, Reader, Result, Source, Staged, envi};

pub(crate) enum Samples {
    Stored(Values),
    /// Left in the file, which is mapped.
    Raw(Bytes, Element),
}

/// Rows × columns × bands.
pub struct Cube {
    pub(crate) shape: [usize; 3],
    pub(crate) strides: [usize; 3],
    pub(crate) samples: Samples,
    /// Whether the file says which axis holds the bands.
    pub(crate) has_band_axis: bool,
    /// Empty if all are good.
    pub(crate) good_bands: Vec<bool>,
    pub(crate) ignored: Option<f64>,
    pub(crate) scale: f64,
}

/// Data to fit.
pub enum Observations {
    /// One problem in each column.
    Columns(Array),
    /// One in each pixel.
    Cube(Cube),
}

impl Reader {
    /// A cube from an array of three dimensions, a TIFF or an ENVI file; otherwise as [`Reader::signals`].
    pub fn observations(&mut self, source: &Source) -> Result<Observations> {
        if let Some((header, data)) = envi::files(source.path()) {
            let mut remarks = Remarks::default();
            let cube = guarded(|| envi::read(&header, &data, &mut remarks))
                .map_err(|cause| source.error(cause))?;
            self.record(source, remarks);
            return Ok(Observations::Cube(cube));
        }
        if matches!(&crate::output::extension(source.path())[..], "tif" | "tiff") {
            let mut picture = self.picture(source)?;
            let (rows, cols, bands) = picture.shape();
            let ignored = picture.ignored;
            let cube = Cube::new(
                [rows, cols, bands],
                [cols, 1, rows * cols],
                Samples::Stored(Values::Double(picture.take_values().into())),
            );
            return Ok(Observations::Cube(Cube { ignored, ..cube }));
        }
        let stored = self.stored(source, Purpose::Signals)?;
        match stored {
            Stored {
                ref shape,
                row_major,
                ..
            } if shape.len() == 3 && !shape.contains(&0) => {
                let [rows, cols, bands] = [shape[0], shape[1], shape[2]];
                let strides = if row_major {
                    [cols * bands, bands, 1]
                } else {
                    [1, rows, rows * cols]
                };
                Ok(Observations::Cube(Cube {
                    has_band_axis: false,
                    ..Cube::new([rows, cols, bands], strides, Samples::Stored(stored.values))
                }))
            }
            _ => crate::reader::checked(stored, source, false).map(Observations::Columns),
        }
    }
}

impl Cube {
    /// The formats that a cube can be written in.
    pub const EXTENSIONS: [&'static str; 4] = ["npy", "mat", "tif", "tiff"];

    pub(crate) fn new(shape: [usize; 3], strides: [usize; 3], samples: Samples) -> Self {
        Self {
            shape,
            strides,
            samples,
            has_band_axis: true,
            good_bands: Vec::new(),
            ignored: None,
            scale: 1.0,
        }
    }

    /// The numbers of rows, columns and bands.
    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    /// Whether each band is to be used.
    pub fn good_bands(&self) -> Vec<bool> {
        (0..self.shape[2])
            .map(|band| self.good_bands.get(band) != Some(&false))
            .collect()
    }

    /// If the last axis is not this long, but just one other is, takes that for the bands and returns it.
    pub fn find_bands(&mut self, count: usize) -> Option<usize> {
        let (axis, _) = layout::band_axis(self.shape, count).filter(|_| !self.has_band_axis)?;
        self.shape[axis..].rotate_left(1);
        self.strides[axis..].rotate_left(1);
        Some(axis)
    }

    /// The spectrum of pixel `index`, counted row by row, with zeros in bad bands. `None` if it has no data: all zeros,
    /// or a value that is not finite or is marked as ignored.
    pub fn pixel(&self, index: usize) -> Option<Vec<f64>> {
        let bands: Vec<usize> = (0..self.shape[2]).collect();
        let spectrum = self.spectra(index..index + 1, &bands);
        let has_data = spectrum.iter().all(|v| v.is_finite()) && spectrum.iter().any(|&v| v != 0.0);
        has_data.then_some(spectrum)
    }

    /// These `bands` of these `pixels`, one spectrum after the other. Bad bands are zero, and ignored values NaN.
    #[doc(hidden)]
    pub fn spectra(&self, pixels: Range<usize>, bands: &[usize]) -> Vec<f64> {
        let mut spectra = Vec::with_capacity(pixels.len() * bands.len());
        for index in pixels {
            let first =
                index / self.shape[1] * self.strides[0] + index % self.shape[1] * self.strides[1];
            spectra.extend(bands.iter().map(|&band| self.value(first, band)));
        }
        spectra
    }

    fn value(&self, first: usize, band: usize) -> f64 {
        let at = first + band * self.strides[2];
        let value = match &self.samples {
            _ if self.good_bands.get(band) == Some(&false) => return 0.0,
            Samples::Stored(Values::Double(values)) => values[at],
            Samples::Stored(Values::Single(values)) => values[at].into(),
            Samples::Stored(Values::Sparse(_)) => f64::NAN,
            Samples::Raw(bytes, element) => {
                element.value(&bytes[at * element.size..][..element.size])
            }
        };
        // A header spells its ignored value in fewer digits than the samples have.
        let is_ignored = self.ignored.is_some_and(|ignored| {
            ignored != 0.0 && (value - ignored).abs() <= 1e-6 * ignored.abs()
        });
        if is_ignored {
            f64::NAN
        } else {
            value * self.scale
        }
    }

    /// Stages a cube of this `shape` from `blocks` of whole pixels, row by row. Only .npy is written as they come.
    pub fn stage(
        shape: [usize; 3],
        mut blocks: impl Iterator<Item = Vec<f64>>,
        output: &Output,
    ) -> Result<Staged> {
        let [rows, cols, bands] = shape;
        let format = output.extension();
        if format == "npy" {
            return output.stage(|out| {
                npy::write(out, &shape, true, &[])?;
                blocks.try_for_each(|block| out.write_all(bytemuck::cast_slice(&block)))
            });
        }
        let mut planes = zeroed(rows * cols * bands)
            .map_err(|cause| output.error(format!("{cause}; .npy is written without")))?;
        let is_mat = format == "mat";
        for (at, value) in blocks.flatten().enumerate() {
            let pixel = at / bands;
            planes[at % bands * rows * cols
                + if is_mat {
                    pixel % cols * rows + pixel / cols
                } else {
                    pixel
                }] = value;
        }
        if !is_mat {
            return stage_bands(shape, &planes, output);
        }
        output.stage(|out| -> io::Result<()> {
            mat::write_header(out)?;
            mat::write_variable(out, "x", &shape, &planes)
        })
    }
}
