//! Finds the blur of an image, or that it has none.

use swagger_core::Session;
use swagger_core::internal::check;

use super::plane::Plane;
use super::spectrum::Spectrum;
use super::{Image, Restorer, blind, noise, saturation};
use crate::grid::Grid;
use crate::operators::Kernel;
use crate::{Error, Real, Result};

/// The most rows and columns, about the middle, from which a kernel is estimated.
const BLIND_SIDE: usize = 512;
/// The gains of a real blur have deep [dips](Spectrum::dip), 0.15 for random taps. On a sharp image the fit gives a dot in
/// a halo, whose gains are level.
const DEEP: f64 = 0.22;

impl Restorer<'_> {
    /// Estimates the blur of `image`, as a kernel of `side × side` taps, from the image alone. It needs sharp edges in the
    /// scene, and one blur for all of it. `side` is made odd, and at most a third of the image's sides.
    ///
    /// The kernel is fitted to the strong edges, away from saturated pixels, and then judged by the power spectrum. Unless
    /// it explains that better than no blur does, the result is a single dot. With that and no other setting, [`Restorer::restore`]
    /// returns the image as it is, and warns.
    ///
    /// # Errors
    /// If there is a mask, an enlargement or a volume, a pixel is not finite, `side` is not from 3 to 255, or a side
    /// of the image is below 16.
    pub fn estimate_kernel<T: Real>(&self, image: &Image<T>, side: usize) -> Result<Kernel> {
        if self.0.known.is_some() || self.0.factor() > 1 || image.planes > 1 {
            return Err(Error::Unsupported {
                method: "an unknown blur",
                what: "a mask, an enlargement or a volume",
            });
        }
        image.check_pixels(None)?;
        check::at_least("the side of the kernel", side, 3)?;
        check::limit("the side of the kernel", side, 255)?;
        check::at_least(
            "the shorter side of the image",
            image.rows.min(image.cols),
            16,
        )?;
        let most = BLIND_SIDE.max(8 * side);
        let grid = Grid::flat(image.rows.min(most), image.cols.min(most));
        let side = side.min(grid.rows.min(grid.cols) / 3) | 1;
        let corner = (image.rows - grid.rows) / 2 * image.cols + (image.cols - grid.cols) / 2;
        let places: Vec<usize> = (0..grid.len())
            .map(|k| corner + k / grid.cols * image.cols + k % grid.cols)
            .collect();
        let spoilt = saturation::spoilt(
            &saturation::saturated(image, places.iter().copied()),
            grid,
            side / 2,
        );
        let grey = |&place: &usize| {
            let channels = image.values[place..]
                .iter()
                .step_by(image.rows * image.cols);
            channels.map(|value| value.wide()).sum::<f64>() / image.channels() as f64
        };
        let grey = Image::new(grid.rows, grid.cols, 1, places.iter().map(grey).collect())?;
        let is_sound: Option<Vec<bool>> = spoilt
            .as_ref()
            .map(|spoilt| spoilt.values.iter().map(|&value| value == 0.0).collect());
        let (centre, contrast) = noise::centre_and_contrast(&grey, is_sound.as_deref());
        let noise = (noise::level(&grey, None) / contrast) as f32;
        let values = grey
            .values
            .iter()
            .map(|value| ((value - centre) / contrast).clamp(-1e3, 1e3) as f32)
            .collect();
        let grey = Plane { grid, values };
        let session = Session::start(self.0.control);
        let taps = blind::estimate(&grey, spoilt.as_ref(), noise, side, session.watch());
        let judged = match spoilt {
            Some(spoilt) => saturation::faded(&grey.values, &spoilt, side / 2),
            None => grey.values,
        };
        let kernel =
            Kernel::new(side, side, taps.into_iter().map(f64::from).collect())?.normalised()?;
        let is_blur = |spectrum: Spectrum| spectrum.dip() < DEEP && spectrum.evidence() > 0.0;
        if Spectrum::new(&[judged], grid, &kernel).is_none_or(is_blur) {
            return Ok(kernel);
        }
        let taps = (0..side * side)
            .map(|k| f64::from(k == side * side / 2))
            .collect();
        Ok(Kernel {
            taps,
            is_unfound: true,
            ..kernel
        })
    }
}
