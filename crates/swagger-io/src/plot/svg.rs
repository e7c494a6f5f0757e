//! Writes a drawing as SVG.

use base64::Engine;
use image::ImageEncoder;

use super::colour::Colour;
use super::drawing::{Anchor, DASHES, Drawing, Shape, Stroke, TEXT_COLOUR, Text};
use super::panel::{Point, Raster};

pub fn document(drawing: &Drawing) -> String {
    let Drawing { width, height, .. } = drawing;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"DejaVu Sans, Verdana, sans-serif\" \
         fill=\"{}\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}</svg>\n",
        hex(TEXT_COLOUR),
        elements(&drawing.shapes)
    )
}

fn elements(shapes: &[Shape]) -> String {
    shapes.iter().map(element).collect()
}

fn element(shape: &Shape) -> String {
    match shape {
        Shape::Text(text) => label(text),
        Shape::Path { runs, stroke, fill } => path(runs, stroke, *fill),
        Shape::Dots {
            centres,
            diameter,
            colour,
        } => {
            let path: String = centres
                .iter()
                .map(|(x, y)| format!("M{x:.1} {y:.1}h.01"))
                .collect();
            format!(
                "<path d=\"{path}\" stroke=\"{}\" stroke-width=\"{diameter}\" \
                 stroke-linecap=\"round\" fill=\"none\"/>\n",
                hex(*colour)
            )
        }
        Shape::Image { raster, size } => image(raster, *size).unwrap_or_default(),
        Shape::Moved {
            origin: (x, y),
            shapes,
        } => {
            format!(
                "<g transform=\"translate({x:.1} {y:.1})\">\n{}</g>\n",
                elements(shapes)
            )
        }
        // A nested svg clips its contents without needing an id that is unique on a page.
        Shape::Clipped {
            size: (width, height),
            shapes,
        } => {
            format!(
                "<svg width=\"{width:.1}\" height=\"{height:.1}\">\n{}</svg>\n",
                elements(shapes)
            )
        }
    }
}

fn hex([r, g, b]: Colour) -> String {
    format!("#{r:02x}{g:02x}{b:02x}")
}

fn label(text: &Text) -> String {
    let (x, y) = text.at;
    let anchor = match text.anchor {
        Anchor::Start => "start",
        Anchor::Middle => "middle",
        Anchor::End => "end",
    };
    let place = if text.runs_upward {
        format!("transform=\"translate({x:.1} {y:.1}) rotate(-90)\"")
    } else {
        format!("x=\"{x:.1}\" y=\"{y:.1}\"")
    };
    format!(
        "<text {place} text-anchor=\"{anchor}\" font-size=\"{}\">{}</text>\n",
        text.size,
        escape(&text.content)
    )
}

fn path(runs: &[Vec<Point>], stroke: &Stroke, fill: Option<Colour>) -> String {
    let end = if fill.is_some() { "z" } else { "" };
    let polyline = |run: &Vec<Point>| {
        let points: Vec<String> = run.iter().map(|(x, y)| format!("{x:.1} {y:.1}")).collect();
        format!("M{}{end}", points.join(" "))
    };
    let dashes = if stroke.dashed {
        format!(" stroke-dasharray=\"{} {}\"", DASHES[0], DASHES[1])
    } else {
        String::new()
    };
    format!(
        "<path d=\"{}\" fill=\"{}\" stroke=\"{}\" stroke-width=\"{}\" \
         stroke-linejoin=\"round\"{dashes}/>\n",
        runs.iter().map(polyline).collect::<String>(),
        fill.map_or("none".into(), hex),
        hex(stroke.colour),
        stroke.width
    )
}

fn image(raster: &Raster, (width, height): (f64, f64)) -> Option<String> {
    let mut png = Vec::new();
    let encoder = image::codecs::png::PngEncoder::new(&mut png);
    encoder
        .write_image(
            &raster.pixels,
            raster.cols as u32,
            raster.rows as u32,
            image::ExtendedColorType::Rgb8,
        )
        .ok()?;
    let crisp = if raster.cols as f64 <= width {
        " image-rendering=\"optimizeSpeed\" style=\"image-rendering:pixelated\""
    } else {
        ""
    };
    Some(format!(
        "<image width=\"{:.1}\" height=\"{:.1}\" preserveAspectRatio=\"none\"{crisp} \
         href=\"data:image/png;base64,{}\"/>\n",
        width,
        height,
        base64::engine::general_purpose::STANDARD.encode(png)
    ))
}

/// `text` as plain text inside SVG or HTML.
pub fn escape(text: &str) -> String {
    let printable = text.replace(
        |c: char| c.is_control() || c == '\u{fffe}' || c == '\u{ffff}',
        " ",
    );
    printable
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
