//! The pages of a TIFF as the frames of a film.

use std::io::Cursor;

use tiff::decoder::Decoder;

use super::bands::Page;
use super::tags::{File, damaged, imagej, is_whole};
use crate::error::Parsed;
use crate::memory::Demand;

pub struct Series<'a> {
    bytes: &'a [u8],
    file: File<'a>,
    pages: Vec<usize>,
    first: Page,
}

impl<'a> Series<'a> {
    /// `None` if there is only one page.
    pub fn open(bytes: &'a [u8]) -> Parsed<Option<Self>> {
        let mut file = Decoder::new(Cursor::new(bytes)).map_err(damaged)?;
        let first = Page::of(&mut file)?;
        let mut declared = |key: &str| {
            imagej(&mut file, key)
                .and_then(|count| count.trim().parse().ok())
                .unwrap_or(1usize)
        };
        let (channels, images) = (declared("channels"), declared("images"));
        let mut pages = Vec::new();
        for index in 0.. {
            pages.extend(is_whole(&mut file).then_some(index));
            if !file.more_images() {
                break;
            }
            file.next_image().map_err(damaged)?;
        }
        if pages.len() < images {
            return Err(format!(
                "it lists only {} of its {images} images, as ImageJ's files over 4 GB do; save it as BigTIFF",
                pages.len()
            ));
        }
        if pages.len() <= channels.max(1) {
            return Ok(None);
        }
        if channels > 1 || first.samples > 1 {
            return Err("its frames have several channels; split them first".into());
        }
        first.check(1, bytes.len(), Demand::default())?;
        Ok(Some(Self {
            bytes,
            file,
            pages,
            first,
        }))
    }

    pub fn shape(&self) -> [usize; 3] {
        let (rows, cols) = self.first.sides();
        [self.pages.len(), rows, cols]
    }

    pub fn read(&mut self, index: usize) -> Parsed<Vec<f64>> {
        self.file
            .seek_to_image(self.pages[index])
            .map_err(damaged)?;
        if Page::of(&mut self.file)? != self.first {
            return Err("it differs from the first in size or type".into());
        }
        self.first.planes(self.bytes, &mut self.file, f64::NAN)
    }
}
