//! Draws a figure as SVG.

use std::collections::HashSet;

use base64::Engine;
use image::ImageEncoder;

use super::axis::Axis;
use super::{Colour, Figure, Mark, Panel, Point, Raster, Series, escape};

/// The mean width of a character of the labels, in pixels.
const CHARACTER: f64 = 6.8;
const LEGEND_ROW: f64 = 16.0;

/// The plotting area of a panel.
struct Frame {
    left: f64,
    top: f64,
    width: f64,
    height: f64,
    x: Axis,
    y: Axis,
}

impl Frame {
    fn place(&self, (x, y): Point) -> Point {
        (
            self.width * self.x.share(x),
            self.height * (1.0 - self.y.share(y)),
        )
    }
}

pub fn document(figure: &Figure) -> String {
    let (width, height) = figure.panel_size;
    let (whole_width, whole_height) = (
        width * figure.columns as f64,
        height * figure.panels.len().div_ceil(figure.columns).max(1) as f64,
    );
    let mut out = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{whole_width}\" height=\"{whole_height}\" \
         viewBox=\"0 0 {whole_width} {whole_height}\" font-family=\"DejaVu Sans, Verdana, sans-serif\" font-size=\"11\" \
         fill=\"#222\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n"
    );
    for (row, panels) in figure.panels.chunks(figure.columns).enumerate() {
        let legend_rows = panels
            .iter()
            .map(|panel| legend(panel, width).1)
            .max()
            .unwrap_or(0);
        for (column, panel) in panels.iter().enumerate() {
            let (x, y) = (column as f64 * width, row as f64 * height);
            out += &format!(
                "<g transform=\"translate({x} {y})\">\n{}</g>\n",
                draw_panel(panel, width, height, legend_rows)
            );
        }
    }
    out + "</svg>\n"
}

fn label(x: f64, y: f64, anchor: &str, extra: &str, text: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{extra}>{}</text>\n",
        escape(text)
    )
}

fn hex([r, g, b]: Colour) -> String {
    format!("#{r:02x}{g:02x}{b:02x}")
}

/// The legend, which sits under the title so that it hides no data, and its number of rows.
fn legend(panel: &Panel, width: f64) -> (String, usize) {
    let (mut out, mut x, mut rows) = (String::new(), f64::INFINITY, 0);
    for series in panel.series.iter().filter(|series| !series.name.is_empty()) {
        let name: String = series
            .name
            .chars()
            .take(((width - 100.0) / CHARACTER) as usize)
            .collect();
        let needed = 36.0 + CHARACTER * name.chars().count() as f64;
        if x + needed > width {
            (x, rows) = (if panel.bare { 14.0 } else { 58.0 }, rows + 1);
        }
        let y = 18.0 + LEGEND_ROW * rows as f64;
        out += &match series.mark {
            Mark::Dots | Mark::Stems => dots(series.colour, 6.0, [(x + 9.0, y)].into_iter()),
            Mark::Area => draw_path(
                series,
                &[
                    (x, y - 5.0),
                    (x + 18.0, y - 5.0),
                    (x + 18.0, y + 5.0),
                    (x, y + 5.0),
                ],
            ),
            _ => draw_path(series, &[(x, y), (x + 18.0, y)]),
        };
        out += &label(x + 23.0, y + 4.0, "start", "", &name);
        x += needed;
    }
    (out, rows)
}

fn frame(panel: &Panel, width: f64, height: f64, legend_rows: usize) -> Frame {
    let points = || {
        panel
            .series
            .iter()
            .flat_map(|series| &series.points)
            .chain(panel.texts.iter().map(|(at, _)| at))
    };
    let baseline = panel
        .series
        .iter()
        .any(|series| series.mark == Mark::Stems)
        .then_some(0.0);
    let x = Axis::new(points().map(|p| p.0), panel.ranges[0], panel.logarithmic[0]);
    let y = Axis::new(
        points().map(|p| p.1).chain(baseline),
        panel.ranges[1],
        panel.logarithmic[1],
    );
    let top = 30.0 + LEGEND_ROW * legend_rows as f64;
    let widest = y
        .ticks(6.0)
        .iter()
        .map(|(_, text)| text.len())
        .max()
        .unwrap_or(0) as f64;
    let (mut left, bottom) = if panel.bare {
        (14.0, 10.0)
    } else {
        (30.0 + CHARACTER * widest.max(4.0), 42.0)
    };
    let (mut width, mut height) = (
        (width - left - 16.0).max(20.0),
        (height - top - bottom).max(20.0),
    );
    if panel.equal_aspect {
        let scale = (width / x.span()).min(height / y.span());
        left += 0.5 * (width - scale * x.span());
        (width, height) = (scale * x.span(), scale * y.span());
    }
    Frame {
        left,
        top,
        width,
        height,
        x,
        y,
    }
}

fn draw_panel(panel: &Panel, panel_width: f64, panel_height: f64, legend_rows: usize) -> String {
    let frame = frame(panel, panel_width, panel_height, legend_rows);
    let Frame {
        left,
        top,
        width,
        height,
        ..
    } = frame;
    let mut out = label(
        0.5 * panel_width + 8.0,
        18.0,
        "middle",
        " font-size=\"13\"",
        &panel.title,
    ) + &legend(panel, panel_width).0;
    out += &format!("<g transform=\"translate({left:.1} {top:.1})\">\n");
    if !panel.bare {
        out += &draw_axes(panel, &frame);
    }
    // A nested svg clips its contents without needing an id that is unique on a page.
    out += &format!("<svg width=\"{width:.1}\" height=\"{height:.1}\">\n");
    out.extend(
        panel
            .raster
            .iter()
            .filter_map(|raster| draw_raster(raster, &frame)),
    );
    out.extend(
        panel
            .series
            .iter()
            .map(|series| draw_series(series, &frame)),
    );
    out += "</svg>\n";
    out.extend(panel.texts.iter().map(|(at, text)| {
        label(
            frame.place(*at).0,
            frame.place(*at).1 + 4.0,
            "middle",
            "",
            text,
        )
    }));
    if !panel.bare {
        out += &format!(
            "<rect width=\"{width:.1}\" height=\"{height:.1}\" fill=\"none\" stroke=\"#555\"/>\n"
        );
    }
    out + "</g>\n"
}

fn draw_axes(panel: &Panel, frame: &Frame) -> String {
    let (mut out, mut grid, mut widest) = (String::new(), String::new(), 0);
    for (value, text) in frame.x.ticks((frame.width / 55.0).min(10.0)) {
        let x = frame.width * frame.x.share(value);
        grid += &format!("M{x:.1} 0V{:.1}", frame.height + 4.0);
        out += &label(x, frame.height + 16.0, "middle", "", &text);
    }
    for (value, text) in frame.y.ticks((frame.height / 28.0).min(7.0)) {
        let y = frame.height * (1.0 - frame.y.share(value));
        grid += &format!("M-4 {y:.1}H{:.1}", frame.width);
        out += &label(-7.0, y + 4.0, "end", "", &text);
        widest = widest.max(text.len());
    }
    out += &label(
        0.5 * frame.width,
        frame.height + 33.0,
        "middle",
        "",
        &panel.labels[0],
    );
    out += &label(
        -0.5 * frame.height,
        -15.0 - CHARACTER * widest as f64,
        "middle",
        " transform=\"rotate(-90)\"",
        &panel.labels[1],
    );
    out + &format!("<path d=\"{grid}\" stroke=\"#e4e4e4\" fill=\"none\"/>\n")
}

fn draw_raster(raster: &Raster, frame: &Frame) -> Option<String> {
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
    let crisp = if raster.cols as f64 <= frame.width {
        " image-rendering=\"optimizeSpeed\" style=\"image-rendering:pixelated\""
    } else {
        ""
    };
    Some(format!(
        "<image width=\"{:.1}\" height=\"{:.1}\" preserveAspectRatio=\"none\"{crisp} href=\"data:image/png;base64,{}\"/>\n",
        frame.width,
        frame.height,
        base64::engine::general_purpose::STANDARD.encode(png)
    ))
}

fn is_finite((x, y): &Point) -> bool {
    x.is_finite() && y.is_finite()
}

fn dots(colour: Colour, size: f64, points: impl Iterator<Item = Point>) -> String {
    let path: String = points.map(|(x, y)| format!("M{x:.1} {y:.1}h.01")).collect();
    format!(
        "<path d=\"{path}\" stroke=\"{}\" stroke-width=\"{size}\" stroke-linecap=\"round\" fill=\"none\"/>\n",
        hex(colour)
    )
}

fn draw_series(series: &Series, frame: &Frame) -> String {
    let mut points: Vec<Point> = series
        .points
        .iter()
        .map(|&point| frame.place(point))
        .collect();
    if let Mark::Dots | Mark::Stems = series.mark {
        // One dot for each pixel keeps the file small however many points there are.
        let mut taken = HashSet::new();
        points.retain(|point| is_finite(point) && taken.insert((point.0 as i64, point.1 as i64)));
        let floor = frame.place((0.0, 0.0)).1;
        let stalks: String = points
            .iter()
            .filter(|_| series.mark == Mark::Stems)
            .map(|(x, y)| format!("M{x:.1} {floor:.1}V{y:.1}"))
            .collect();
        let size = if points.len() > 150 { 2.5 } else { 6.0 };
        return format!(
            "<path d=\"{stalks}\" stroke=\"{}\" fill=\"none\"/>\n",
            hex(series.colour)
        ) + &dots(series.colour, size, points.into_iter());
    }
    if points.len() as f64 > 8.0 * frame.width {
        // Within half a pixel, only the ends and the extremes can be seen.
        let outline = |run: &[Point]| {
            let (low, high) = run.iter().fold((run[0].1, run[0].1), |(low, high), p| {
                (low.min(p.1), high.max(p.1))
            });
            [
                run[0],
                (run[0].0, low),
                (run[0].0, high),
                run[run.len() - 1],
            ]
        };
        points = points
            .chunk_by(|a, b| (2.0 * a.0).floor() == (2.0 * b.0).floor())
            .flat_map(outline)
            .collect();
    }
    draw_path(series, &points)
}

fn draw_path(series: &Series, points: &[Point]) -> String {
    let piece = |run: &[Point]| {
        format!(
            "M{}",
            run.iter()
                .map(|(x, y)| format!("{x:.1} {y:.1}"))
                .collect::<Vec<_>>()
                .join(" ")
        )
    };
    let path: String = points
        .split(|point| !is_finite(point))
        .filter(|run| !run.is_empty())
        .map(piece)
        .collect();
    let colour = hex(series.colour);
    let style = match series.mark {
        Mark::Area => {
            return format!(
                "<path d=\"{path}z\" fill=\"{colour}\" stroke=\"#0005\" stroke-width=\".5\"/>\n"
            );
        }
        Mark::Dashed => "stroke-width=\"1.3\" stroke-dasharray=\"5 3\"",
        Mark::Heavy => "stroke-width=\"4\"",
        _ => "stroke-width=\"1.6\"",
    };
    format!(
        "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-linejoin=\"round\" {style}/>\n"
    )
}
