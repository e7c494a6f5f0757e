//! Rasterises a drawing.

use image::ImageEncoder;
use tiny_skia::{
    FillRule, FilterQuality, IntSize, LineJoin, Mask, Paint, PathBuilder, Pixmap, PixmapPaint,
    Rect, StrokeDash, Transform,
};
use ttf_parser::{Face, OutlineBuilder};

use super::colour::Colour;
use super::drawing::{Anchor, DASHES, Drawing, Shape, Stroke, TEXT_COLOUR, Text};
use super::panel::{Point, Raster};

/// Pixels of the file for each pixel of the drawing.
const ZOOM: f32 = 1.5;

/// The bytes of a PNG file.
pub fn encode(drawing: &Drawing) -> Option<Vec<u8>> {
    let [width, height] = [drawing.width, drawing.height].map(|side| (side as f32 * ZOOM) as u32);
    let mut canvas = Canvas {
        pixmap: Pixmap::new(width, height)?,
        font: Face::parse(dejavu::sans::regular(), 0).ok()?,
    };
    canvas.pixmap.fill(tiny_skia::Color::WHITE);
    canvas.draw_all(&drawing.shapes, Transform::from_scale(ZOOM, ZOOM), None);
    let mut file = Vec::new();
    image::codecs::png::PngEncoder::new(&mut file)
        .write_image(
            canvas.pixmap.data(),
            width,
            height,
            image::ExtendedColorType::Rgba8,
        )
        .ok()?;
    Some(file)
}

struct Canvas {
    pixmap: Pixmap,
    font: Face<'static>,
}

fn paint([r, g, b]: Colour) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(r, g, b, 255);
    paint
}

impl Canvas {
    fn draw_all(&mut self, shapes: &[Shape], view: Transform, clip: Option<&Mask>) {
        for shape in shapes {
            self.draw(shape, view, clip);
        }
    }

    /// `None` if the shape is empty.
    fn draw(&mut self, shape: &Shape, view: Transform, clip: Option<&Mask>) -> Option<()> {
        match shape {
            Shape::Text(text) => self.text(text, view, clip)?,
            Shape::Path { runs, stroke, fill } => self.path(runs, stroke, *fill, view, clip)?,
            Shape::Dots {
                centres,
                diameter,
                colour,
            } => {
                for &(x, y) in centres {
                    let dot = PathBuilder::from_circle(x as f32, y as f32, 0.5 * *diameter as f32)?;
                    self.pixmap
                        .fill_path(&dot, &paint(*colour), FillRule::Winding, view, clip);
                }
            }
            Shape::Image { raster, size } => self.image(raster, *size, view, clip)?,
            Shape::Moved {
                origin: (x, y),
                shapes,
            } => self.draw_all(shapes, view.pre_translate(*x as f32, *y as f32), clip),
            Shape::Clipped { size, shapes } => {
                let window = PathBuilder::from_rect(Rect::from_xywh(
                    0.0,
                    0.0,
                    size.0 as f32,
                    size.1 as f32,
                )?);
                let mut mask = Mask::new(self.pixmap.width(), self.pixmap.height())?;
                mask.fill_path(&window, FillRule::Winding, true, view);
                self.draw_all(shapes, view, Some(&mask));
            }
        }
        Some(())
    }

    fn path(
        &mut self,
        runs: &[Vec<Point>],
        stroke: &Stroke,
        fill: Option<Colour>,
        view: Transform,
        clip: Option<&Mask>,
    ) -> Option<()> {
        let mut builder = PathBuilder::new();
        for run in runs {
            builder.move_to(run[0].0 as f32, run[0].1 as f32);
            for &(x, y) in &run[1..] {
                builder.line_to(x as f32, y as f32);
            }
            if fill.is_some() {
                builder.close();
            }
        }
        let path = builder.finish()?;
        if let Some(colour) = fill {
            self.pixmap
                .fill_path(&path, &paint(colour), FillRule::Winding, view, clip);
        }
        let pen = tiny_skia::Stroke {
            width: stroke.width as f32,
            line_join: LineJoin::Round,
            dash: StrokeDash::new(DASHES.to_vec(), 0.0).filter(|_| stroke.dashed),
            ..Default::default()
        };
        self.pixmap
            .stroke_path(&path, &paint(stroke.colour), &pen, view, clip);
        Some(())
    }

    fn image(
        &mut self,
        raster: &Raster,
        (width, height): (f64, f64),
        view: Transform,
        clip: Option<&Mask>,
    ) -> Option<()> {
        let opaque = raster
            .pixels
            .chunks(3)
            .flat_map(|rgb| [rgb[0], rgb[1], rgb[2], 255]);
        let source = Pixmap::from_vec(
            opaque.collect(),
            IntSize::from_wh(raster.cols as u32, raster.rows as u32)?,
        )?;
        let quality = if raster.cols as f64 <= width {
            FilterQuality::Nearest
        } else {
            FilterQuality::Bicubic
        };
        let stretch = view.pre_scale(
            width as f32 / raster.cols as f32,
            height as f32 / raster.rows as f32,
        );
        let paint = PixmapPaint {
            quality,
            ..Default::default()
        };
        self.pixmap
            .draw_pixmap(0, 0, source.as_ref(), &paint, stretch, clip);
        Some(())
    }

    /// Glyphs are set one after the other, which is all that labels need.
    fn text(&mut self, text: &Text, view: Transform, clip: Option<&Mask>) -> Option<()> {
        let mut outlines = Outlines {
            path: PathBuilder::new(),
            advance: 0.0,
        };
        for letter in text.content.chars() {
            let letter = if letter.is_control() { ' ' } else { letter };
            let glyph = self.font.glyph_index(letter).unwrap_or_default();
            self.font.outline_glyph(glyph, &mut outlines);
            outlines.advance += f32::from(self.font.glyph_hor_advance(glyph).unwrap_or(0));
        }
        let lead = match text.anchor {
            Anchor::Start => 0.0,
            Anchor::Middle => 0.5 * outlines.advance,
            Anchor::End => outlines.advance,
        };
        let scale = text.size as f32 / f32::from(self.font.units_per_em());
        let view = view
            .pre_translate(text.at.0 as f32, text.at.1 as f32)
            .pre_rotate(if text.runs_upward { -90.0 } else { 0.0 })
            .pre_scale(scale, -scale)
            .pre_translate(-lead, 0.0);
        self.pixmap.fill_path(
            &outlines.path.finish()?,
            &paint(TEXT_COLOUR),
            FillRule::Winding,
            view,
            clip,
        );
        Some(())
    }
}

/// The outlines of a line of glyphs, in the font's units.
struct Outlines {
    path: PathBuilder,
    advance: f32,
}

impl OutlineBuilder for Outlines {
    fn move_to(&mut self, x: f32, y: f32) {
        self.path.move_to(self.advance + x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.path.line_to(self.advance + x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.path
            .quad_to(self.advance + x1, y1, self.advance + x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        let at = self.advance;
        self.path.cubic_to(at + x1, y1, at + x2, y2, at + x, y);
    }

    fn close(&mut self) {
        self.path.close();
    }
}
