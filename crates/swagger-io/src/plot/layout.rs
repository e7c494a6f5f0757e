//! Turns panels into shapes: titles, legends, axes and series, each at its place.

use std::collections::HashSet;

use super::axis::Axis;
use super::colour::Colour;
use super::drawing::{Anchor, Drawing, Shape, Stroke, Text};
use super::panel::{Mark, Panel, Point, Series};

const TITLE_SIZE: f64 = 13.0;
const FRAME_COLOUR: Colour = [85; 3];
const GRID_COLOUR: Colour = [228; 3];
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

/// Sets `panels` in rows of `columns`.
pub fn arrange(panels: &[Panel], columns: usize, (width, height): (f64, f64)) -> Drawing<'_> {
    let mut shapes = Vec::new();
    for (row, panels) in panels.chunks(columns).enumerate() {
        let legend_rows = panels
            .iter()
            .map(|panel| legend(panel, width).1)
            .max()
            .unwrap_or(0);
        for (column, panel) in panels.iter().enumerate() {
            shapes.push(Shape::Moved {
                origin: (column as f64 * width, row as f64 * height),
                shapes: draw_panel(panel, width, height, legend_rows),
            });
        }
    }
    Drawing {
        width: width * columns as f64,
        height: height * panels.len().div_ceil(columns).max(1) as f64,
        shapes,
    }
}

fn label(at: Point, anchor: Anchor, text: &str) -> Shape<'static> {
    Shape::Text(Text::new(at, anchor, text))
}

/// The legend, which sits under the title so that it hides no data, and its number of rows.
fn legend(panel: &Panel, width: f64) -> (Vec<Shape<'static>>, usize) {
    let mut shapes = Vec::new();
    let mut x = f64::INFINITY;
    let mut rows = 0;
    for series in panel.series.iter().filter(|series| !series.name.is_empty()) {
        let name: String = series
            .name
            .chars()
            .take(((width - 100.0) / CHARACTER) as usize)
            .collect();
        let needed = 36.0 + CHARACTER * name.chars().count() as f64;
        if x + needed > width {
            x = if panel.bare { 14.0 } else { 58.0 };
            rows += 1;
        }
        let y = 18.0 + LEGEND_ROW * rows as f64;
        shapes.push(match series.mark {
            Mark::Dots | Mark::Stems => Shape::Dots {
                centres: vec![(x + 9.0, y)],
                diameter: 6.0,
                colour: series.colour,
            },
            Mark::Area => draw_path(series, &corners((x, y - 5.0), 18.0, 10.0)),
            _ => draw_path(series, &[(x, y), (x + 18.0, y)]),
        });
        shapes.push(label((x + 23.0, y + 4.0), Anchor::Start, &name));
        x += needed;
    }
    (shapes, rows)
}

fn corners((x, y): Point, width: f64, height: f64) -> Vec<Point> {
    vec![
        (x, y),
        (x + width, y),
        (x + width, y + height),
        (x, y + height),
        (x, y),
    ]
}

fn thin_lines(runs: Vec<Vec<Point>>, colour: Colour) -> Shape<'static> {
    Shape::Path {
        runs,
        stroke: Stroke::solid(colour, 1.0),
        fill: None,
    }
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
    let mut width = (width - left - 16.0).max(20.0);
    let mut height = (height - top - bottom).max(20.0);
    if panel.equal_aspect {
        let scale = (width / x.span()).min(height / y.span());
        left += 0.5 * (width - scale * x.span());
        width = scale * x.span();
        height = scale * y.span();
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

fn draw_panel(
    panel: &Panel,
    panel_width: f64,
    panel_height: f64,
    legend_rows: usize,
) -> Vec<Shape<'_>> {
    let frame = frame(panel, panel_width, panel_height, legend_rows);
    let size = (frame.width, frame.height);
    let mut data = Vec::new();
    if let Some(raster) = &panel.raster {
        data.push(Shape::Image { raster, size });
    }
    for series in &panel.series {
        data.extend(draw_series(series, &frame));
    }
    let mut inner = if panel.bare {
        Vec::new()
    } else {
        draw_axes(panel, &frame)
    };
    inner.push(Shape::Clipped { size, shapes: data });
    for (at, text) in &panel.texts {
        let (x, y) = frame.place(*at);
        inner.push(label((x, y + 4.0), Anchor::Middle, text));
    }
    if !panel.bare {
        inner.push(thin_lines(
            vec![corners((0.0, 0.0), frame.width, frame.height)],
            FRAME_COLOUR,
        ));
    }
    let title = Text::new(
        (0.5 * panel_width + 8.0, 18.0),
        Anchor::Middle,
        &panel.title,
    );
    let mut shapes = vec![Shape::Text(Text {
        size: TITLE_SIZE,
        ..title
    })];
    shapes.extend(legend(panel, panel_width).0);
    shapes.push(Shape::Moved {
        origin: (frame.left, frame.top),
        shapes: inner,
    });
    shapes
}

fn draw_axes(panel: &Panel, frame: &Frame) -> Vec<Shape<'static>> {
    let mut shapes = Vec::new();
    let mut grid = Vec::new();
    let mut widest = 0;
    for (value, text) in frame.x.ticks((frame.width / 55.0).min(10.0)) {
        let x = frame.width * frame.x.share(value);
        grid.push(vec![(x, 0.0), (x, frame.height + 4.0)]);
        shapes.push(label((x, frame.height + 16.0), Anchor::Middle, &text));
    }
    for (value, text) in frame.y.ticks((frame.height / 28.0).min(7.0)) {
        let y = frame.height * (1.0 - frame.y.share(value));
        grid.push(vec![(-4.0, y), (frame.width, y)]);
        shapes.push(label((-7.0, y + 4.0), Anchor::End, &text));
        widest = widest.max(text.len());
    }
    shapes.push(label(
        (0.5 * frame.width, frame.height + 33.0),
        Anchor::Middle,
        &panel.labels[0],
    ));
    let beside = (-15.0 - CHARACTER * widest as f64, 0.5 * frame.height);
    shapes.push(Shape::Text(Text {
        runs_upward: true,
        ..Text::new(beside, Anchor::Middle, &panel.labels[1])
    }));
    shapes.push(thin_lines(grid, GRID_COLOUR));
    shapes
}

fn is_finite((x, y): &Point) -> bool {
    x.is_finite() && y.is_finite()
}

fn draw_series(series: &Series, frame: &Frame) -> Vec<Shape<'static>> {
    let mut points: Vec<Point> = series
        .points
        .iter()
        .map(|&point| frame.place(point))
        .collect();
    if let Mark::Dots | Mark::Stems = series.mark {
        // One dot for each pixel keeps the file small however many points there are.
        let mut taken = HashSet::new();
        points.retain(|point| is_finite(point) && taken.insert((point.0 as i64, point.1 as i64)));
        let mut shapes = Vec::new();
        if series.mark == Mark::Stems {
            let floor = frame.place((0.0, 0.0)).1;
            let stalks = points.iter().map(|&(x, y)| vec![(x, floor), (x, y)]);
            shapes.push(thin_lines(stalks.collect(), series.colour));
        }
        let diameter = if points.len() > 150 { 2.5 } else { 6.0 };
        shapes.push(Shape::Dots {
            centres: points,
            diameter,
            colour: series.colour,
        });
        return shapes;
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
    vec![draw_path(series, &points)]
}

fn draw_path(series: &Series, points: &[Point]) -> Shape<'static> {
    let runs = points
        .split(|point| !is_finite(point))
        .filter(|run| !run.is_empty());
    let stroke = match series.mark {
        Mark::Area => Stroke::solid(series.colour.map(|part| part / 3 * 2), 0.5),
        Mark::Dashed => Stroke {
            dashed: true,
            ..Stroke::solid(series.colour, 1.3)
        },
        Mark::Heavy => Stroke::solid(series.colour, 4.0),
        _ => Stroke::solid(series.colour, 1.6),
    };
    Shape::Path {
        runs: runs.map(<[Point]>::to_vec).collect(),
        stroke,
        fill: (series.mark == Mark::Area).then_some(series.colour),
    }
}
