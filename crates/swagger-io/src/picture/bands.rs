//! Scientific TIFFs: any number of bands, planes, palettes, and signed, wide or floating-point samples.

use std::io::Cursor;

use tiff::decoder::{ChunkType, Decoder};
use tiff::tags::{ByteOrder, Tag};

use super::chunk::{COMPRESSIONS, Coding, ZSTD};
use super::decode::{check_claim, common};
use super::tags::{self, File, Items, Pages, damaged};
use super::{Depth, Picture};
use crate::binary::element::{Element, Kind};
use crate::bytes::{TRUNCATED, zeroed};
use crate::error::Parsed;
use crate::memory::Demand;
use crate::packing::Packing;
use crate::remarks::Remarks;

// Photometric interpretations.
const WHITE_IS_ZERO: u16 = 0;
pub const BLACK_IS_ZERO: u16 = 1;
pub const RGB: u16 = 2;
const PALETTE: u16 = 3;

/// How far a tile may reach past the image.
const MAX_PADDING: usize = 1 << 14;

/// What the tags say of one page.
#[derive(PartialEq)]
pub(super) struct Page {
    rows: usize,
    cols: usize,
    pub samples: usize,
    bits: usize,
    kind: Kind,
    photometric: u16,
    is_planar: bool,
    has_alpha: bool,
    orientation: u16,
    compression: u16,
    predictor: u16,
    is_tiled: bool,
}

impl Page {
    pub fn of(file: &mut File) -> Parsed<Self> {
        let (cols, rows) = file.dimensions().map_err(damaged)?;
        let is_tiled = file.get_chunk_type() == ChunkType::Tile;
        let mut tag = |tag: Tag, default: u16| {
            let values = file.find_tag_unsigned_vec::<u16>(tag).ok().flatten();
            values
                .and_then(|values| values.first().copied())
                .unwrap_or(default)
        };
        let samples = usize::from(tag(Tag::SamplesPerPixel, 1));
        let photometric = tag(Tag::PhotometricInterpretation, BLACK_IS_ZERO);
        let colours = if photometric == RGB { 3 } else { 1 };
        // A fourth colour that is not declared is transparency by custom.
        let extra = tag(Tag::ExtraSamples, u16::from(photometric == RGB));
        Ok(Self {
            rows: rows as usize,
            cols: cols as usize,
            samples,
            bits: tag(Tag::BitsPerSample, 1).into(),
            kind: match tag(Tag::SampleFormat, 1) {
                2 => Kind::Signed,
                3 => Kind::Float,
                _ => Kind::Unsigned,
            },
            photometric,
            is_planar: samples > 1 && tag(Tag::PlanarConfiguration, 1) == 2,
            has_alpha: samples == colours + 1 && extra != 0,
            orientation: tag(Tag::Orientation, 1),
            compression: tag(Tag::Compression, 1),
            predictor: tag(Tag::Predictor, 1),
            is_tiled,
        })
    }

    fn depth(&self) -> Depth {
        match (self.kind, self.bits) {
            (Kind::Unsigned, ..=8) => Depth::Eight,
            (Kind::Unsigned, ..=16) => Depth::Sixteen,
            _ => Depth::Free,
        }
    }

    /// Whether a decoder of photographs gets all of it right.
    fn is_common(&self) -> bool {
        let is_whole = match self.photometric {
            WHITE_IS_ZERO | BLACK_IS_ZERO => self.samples == 1,
            RGB => self.samples == 3 || self.has_alpha,
            other => other != PALETTE,
        };
        let has_own_tiles =
            self.is_tiled && self.photometric <= RGB && COMPRESSIONS.contains(&self.compression);
        is_whole
            && !has_own_tiles
            && self.compression != ZSTD
            && !self.is_planar
            && self.depth() != Depth::Free
    }

    /// The upright picture's rows and columns.
    pub fn sides(&self) -> (usize, usize) {
        if (5..=8).contains(&self.orientation) {
            (self.cols, self.rows)
        } else {
            (self.rows, self.cols)
        }
    }

    /// Where the stored pixel `[row, col]` lies in an upright plane.
    fn place(&self, row: usize, col: usize) -> usize {
        let row = if matches!(self.orientation, 3 | 4 | 6 | 7) {
            self.rows - 1 - row
        } else {
            row
        };
        let col = if matches!(self.orientation, 2 | 3 | 7 | 8) {
            self.cols - 1 - col
        } else {
            col
        };
        if (5..=8).contains(&self.orientation) {
            col * self.rows + row
        } else {
            row * self.cols + col
        }
    }

    /// Every sample as it is stored, in upright planes. Those of a chunk that was never written are `absent`.
    pub fn planes(&self, bytes: &[u8], file: &mut File, absent: f64) -> Parsed<Vec<f64>> {
        let tags = if self.is_tiled {
            [Tag::TileOffsets, Tag::TileByteCounts]
        } else {
            [Tag::StripOffsets, Tag::StripByteCounts]
        };
        let offsets = file.get_tag_u64_vec(tags[0]).map_err(damaged)?;
        let lens = file.get_tag_u64_vec(tags[1]).map_err(damaged)?;
        let (width, height) = file.chunk_dimensions();
        let (width, height) = (width as usize, height as usize);
        if width == 0 || height == 0 || width > self.cols + MAX_PADDING {
            return Err(TRUNCATED.into());
        }
        let samples = if self.is_planar { 1 } else { self.samples };
        let coding = Coding {
            compression: self.compression,
            predictor: self.predictor,
            element: Element {
                kind: self.kind,
                size: self.bits.div_ceil(8),
                big_endian: file.byte_order() == ByteOrder::BigEndian,
            },
            bits: self.bits,
            samples,
            row_len: width * samples,
        };
        let pixels = self.rows * self.cols;
        let mut planes = zeroed(pixels * self.samples)?;
        let mut chunks = offsets
            .into_iter()
            .zip(lens)
            .map(|(offset, len)| bytes.get(offset as usize..)?.get(..len as usize));
        let corners = (0..self.rows)
            .step_by(height)
            .flat_map(|top| (0..self.cols).step_by(width).map(move |left| (top, left)));
        for bands in planes.chunks_mut(pixels * samples) {
            for (top, left) in corners.clone() {
                let rows = height.min(self.rows - top);
                let values = match chunks.next().flatten().ok_or(TRUNCATED)? {
                    [] => vec![absent; rows * coding.row_len],
                    packed => coding.decode(packed, rows)?,
                };
                for (row, line) in (top..).zip(values.chunks(coding.row_len)) {
                    for (col, pixel) in (left..self.cols).zip(line.chunks(samples)) {
                        let place = self.place(row, col);
                        pixel
                            .iter()
                            .enumerate()
                            .for_each(|(band, &value)| bands[band * pixels + place] = value);
                    }
                }
            }
        }
        Ok(planes)
    }
}

/// The colours of the `indices`; one plane if they are all grey.
fn look_up(indices: &[f64], palette: &[u16]) -> Parsed<Vec<f64>> {
    let len = palette.len() / 3;
    let mut ramps: Vec<&[u16]> = palette.chunks_exact(len.max(1)).collect();
    if ramps.iter().all(|ramp| *ramp == ramps[0]) {
        ramps.truncate(1);
    }
    // Writers widen 8 bits by a shift or by repeating them, and some not at all.
    let top = match () {
        _ if palette.iter().all(|&level| level < 256) => 255.0,
        _ if palette.iter().all(|&level| level % 256 == 0) => 65280.0,
        _ => 65535.0,
    };
    let mut values = zeroed(indices.len() * ramps.len().max(1))?;
    for (k, plane) in values.chunks_mut(indices.len()).enumerate() {
        for (value, &index) in plane.iter_mut().zip(indices) {
            let level = ramps.get(k).and_then(|ramp| ramp.get(index as usize));
            *value = f64::from(*level.ok_or("its palette is damaged")?) / top;
        }
    }
    Ok(values)
}

impl Page {
    /// Refuses what cannot be decoded here, or does not fit, in so many `pages` like this one.
    pub fn check(&self, pages: usize, file_len: usize, demand: Demand) -> Parsed<()> {
        let sizes: &[usize] = match self.kind {
            Kind::Unsigned => &[1, 2, 4, 8, 16, 32, 64],
            Kind::Signed => &[8, 16, 32, 64],
            Kind::Float => &[16, 32, 64],
        };
        if self.photometric > PALETTE || !sizes.contains(&self.bits) {
            return Err(format!(
                "its colour model is not supported with these {}-bit samples; convert it to grey or \
                 RGB of 8, 16 or 32 bits",
                self.bits
            ));
        }
        if !COMPRESSIONS.contains(&self.compression) {
            return Err("its compression is not supported for this kind of TIFF; save it with LZW, Deflate, ZSTD or none".into());
        }
        let (rows, cols) = self.sides();
        let pixel_len = pages * self.samples * self.bits.div_ceil(8);
        let decoded_len = (rows as u64 * cols as u64).saturating_mul(pixel_len as u64);
        let bands = if self.photometric == PALETTE {
            3
        } else {
            pages * self.samples
        };
        check_claim([rows, cols, bands], decoded_len, file_len, demand)
    }

    /// The picture in the `channels`, which are pages like this one.
    fn picture(
        &self,
        bytes: &[u8],
        file: &mut File,
        channels: &[usize],
        ignored: Option<f64>,
    ) -> Parsed<Picture> {
        let stored = Self::of(file)?;
        let mut values = Vec::new();
        for &index in channels {
            file.seek_to_image(index).map_err(damaged)?;
            if Self::of(file)? != stored {
                return Err("the pages of its channels differ in size or type".into());
            }
            let planes = self.planes(bytes, file, ignored.unwrap_or(0.0))?;
            if values.is_empty() {
                values = planes
            } else {
                values.extend(planes)
            }
        }
        let (rows, cols) = self.sides();
        let mut top = 1.0;
        if self.photometric == PALETTE {
            let indices = &values[..rows * cols];
            let mut colours = look_up(
                indices,
                &file.get_tag_u16_vec(Tag::ColorMap).map_err(damaged)?,
            )?;
            let pixels = colours.iter_mut().zip(indices.iter().cycle());
            pixels
                .filter(|(_, index)| Some(**index) == ignored)
                .for_each(|(colour, _)| *colour = f64::NAN);
            values = colours;
        } else if self.depth() != Depth::Free {
            top = f64::from((1u32 << self.bits) - 1);
            values.iter_mut().for_each(|value| *value /= top);
        }
        let has_alpha = self.has_alpha && self.photometric != PALETTE;
        let alpha = has_alpha.then(|| {
            values
                .drain(values.len() - rows * cols..)
                .map(|value| value as f32)
                .collect()
        });
        if self.photometric == WHITE_IS_ZERO
            && (self.depth() != Depth::Free || self.kind == Kind::Float)
        {
            values.iter_mut().for_each(|value| *value = 1.0 - *value);
        }
        let is_colour = values.len() == 3 * rows * cols;
        Ok(Picture {
            depth: self.depth(),
            top,
            alpha,
            profile: file
                .get_tag_u8_vec(Tag::IccProfile)
                .ok()
                .filter(|_| is_colour),
            has_channel_pages: channels.len() > 1,
            ..Picture::new(rows, cols, values)
        })
    }
}

/// Sets the pixels of `picture` that the mask on page `index` hides to NaN.
fn hide(picture: &mut Picture, bytes: &[u8], file: &mut File, index: usize) -> Parsed<()> {
    file.seek_to_image(index).map_err(damaged)?;
    let page = Page {
        photometric: BLACK_IS_ZERO,
        ..Page::of(file)?
    };
    if page.sides() != (picture.rows, picture.cols) {
        return Err("its mask differs from it in size".into());
    }
    page.check(1, bytes.len(), Demand::default())?;
    let mask = page.planes(bytes, file, 0.0)?;
    let pixels = picture.values.iter_mut().zip(mask.iter().cycle());
    pixels
        .filter(|(_, shown)| **shown == 0.0)
        .for_each(|(value, _)| *value = f64::NAN);
    picture.declares_gaps = true;
    Ok(())
}

/// Any TIFF, with its packing still to be applied.
pub fn decode(bytes: &[u8], demand: Demand, remarks: &mut Remarks) -> Parsed<Picture> {
    let mut file = Decoder::new(Cursor::new(bytes)).map_err(damaged)?;
    let pages = Pages::find(&mut file, remarks)?;
    let mut page = Page::of(&mut file)?;
    let (place, items) = (tags::place(&mut file), Items::of(&mut file));
    let mut packing = items.packing(&mut file, pages.channels.len() * page.samples)?;
    let is_own = COMPRESSIONS.contains(&page.compression) && page.photometric <= PALETTE;
    // A map's samples are numbers where they lie, and ImageJ's channels are numbers, whatever colours show them.
    if is_own && place.is_georeferenced() {
        page.orientation = 1;
    }
    let is_map_of_greys = is_own && place.is_georeferenced() && page.photometric == WHITE_IS_ZERO;
    if is_map_of_greys || (pages.channels.len() > 1 && page.samples == 1) {
        page.photometric = BLACK_IS_ZERO;
    }
    let needs_own = pages.channels != [0]
        || (is_own && (place.is_georeferenced() || packing.ignored.is_some()));
    let mut picture = if page.is_common() && !needs_own {
        common(bytes, image::ImageFormat::Tiff, demand)?
    } else {
        page.check(pages.channels.len(), bytes.len(), demand)?;
        page.picture(bytes, &mut file, &pages.channels, packing.ignored)?
    };
    picture.declares_gaps = packing.ignored.is_some();
    if let Some(index) = pages.mask {
        hide(&mut picture, bytes, &mut file, index)?;
    }
    if page.photometric == PALETTE {
        packing = Packing::default();
    }
    packing.announce(["scale", "offset"], remarks)?;
    Ok(Picture {
        keeps_units: (place.is_georeferenced() && page.photometric != PALETTE)
            || packing.converts(),
        wavelengths: items.wavelengths(picture.channels),
        packing,
        place,
        ..picture
    })
}
