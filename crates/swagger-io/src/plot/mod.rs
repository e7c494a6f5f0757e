//! Small scientific plots, as SVG or PNG. The font is built in, so they need nothing from the system.

mod axis;
mod svg;

use std::sync::Arc;

use resvg::{tiny_skia, usvg};

use crate::{Output, Result, Staged};

/// A point in the units of the data.
pub type Point = (f64, f64);

/// Red, green and blue.
pub type Colour = [u8; 3];

/// Okabe and Ito's colours, which stay distinct under colour blindness.
pub const PALETTE: [Colour; 7] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [90, 60, 150],
];
/// For raw data behind a fit.
pub const GREY: Colour = [170, 170, 170];
/// For ground truth.
pub const BLACK: Colour = [20, 20, 20];

/// A colour from dark blue at 0 to yellow at 1.
pub fn shade(share: f64) -> Colour {
    const STOPS: [[f64; 3]; 4] = [
        [45.0, 30.0, 110.0],
        [40.0, 120.0, 145.0],
        [80.0, 190.0, 110.0],
        [245.0, 225.0, 50.0],
    ];
    let at = if share > 0.0 {
        share.min(1.0) * 3.0
    } else {
        0.0
    };
    let low = (at as usize).min(2);
    std::array::from_fn(|c| {
        (STOPS[low][c] + (at - low as f64) * (STOPS[low + 1][c] - STOPS[low][c])) as u8
    })
}

/// How a series of points is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mark {
    /// A line through the points; a point that is not finite breaks it.
    Line,
    /// The same, dashed.
    Dashed,
    /// The same, heavy.
    Heavy,
    /// A dot at each point.
    Dots,
    /// A dot on a stalk from zero.
    Stems,
    /// A filled polygon.
    Area,
}

#[derive(Debug, Clone)]
struct Series {
    name: String,
    mark: Mark,
    colour: Colour,
    points: Vec<Point>,
}

#[derive(Debug, Clone)]
struct Raster {
    rows: usize,
    cols: usize,
    pixels: Vec<u8>,
}

/// One set of axes.
#[derive(Debug, Clone, Default)]
pub struct Panel {
    title: String,
    labels: [String; 2],
    logarithmic: [bool; 2],
    ranges: [Option<(f64, f64)>; 2],
    equal_aspect: bool,
    bare: bool,
    series: Vec<Series>,
    raster: Option<Raster>,
    texts: Vec<(Point, String)>,
}

impl Panel {
    /// Empty axes.
    pub fn new(
        title: impl Into<String>,
        x_label: impl Into<String>,
        y_label: impl Into<String>,
    ) -> Self {
        Self {
            title: title.into(),
            labels: [x_label.into(), y_label.into()],
            ..Self::default()
        }
    }

    /// Adds a series; it is in the legend unless its name is empty.
    pub fn series(
        mut self,
        name: &str,
        mark: Mark,
        colour: Colour,
        points: impl IntoIterator<Item = Point>,
    ) -> Self {
        self.series.push(Series {
            name: name.into(),
            mark,
            colour,
            points: points.into_iter().collect(),
        });
        self
    }

    /// Adds `values` against their indices.
    pub fn samples(self, name: &str, mark: Mark, colour: Colour, values: &[f64]) -> Self {
        self.series(
            name,
            mark,
            colour,
            values.iter().enumerate().map(|(i, &v)| (i as f64, v)),
        )
    }

    /// Adds a label centred on a point.
    pub fn text(mut self, at: Point, text: impl Into<String>) -> Self {
        self.texts.push((at, text.into()));
        self
    }

    /// Shows a grid of colours with row 0 at the top, thinned to at most 1200 on a side.
    pub fn raster(self, rows: usize, cols: usize, colour: impl Fn(usize, usize) -> Colour) -> Self {
        let stride = rows.max(cols).div_ceil(1200).max(1);
        let pixels = (0..rows)
            .step_by(stride)
            .flat_map(|i| (0..cols).step_by(stride).map(move |j| (i, j)));
        let pixels = pixels.flat_map(|(i, j)| colour(i, j)).collect();
        let raster = Some(Raster {
            rows: rows.div_ceil(stride),
            cols: cols.div_ceil(stride),
            pixels,
        });
        let ranges = [
            Some((-0.5, cols as f64 - 0.5)),
            Some((rows as f64 - 0.5, -0.5)),
        ];
        Self {
            raster,
            ranges,
            equal_aspect: rows.max(cols) <= 8 * rows.min(cols),
            ..self
        }
    }

    /// Makes the x axis, the y axis or both logarithmic.
    pub fn logarithmic(self, x: bool, y: bool) -> Self {
        Self {
            logarithmic: [x, y],
            ..self
        }
    }

    /// Fixes the range of x.
    pub fn x_range(self, low: f64, high: f64) -> Self {
        Self {
            ranges: [Some((low, high)), self.ranges[1]],
            ..self
        }
    }

    /// Fixes the range of y.
    pub fn y_range(self, low: f64, high: f64) -> Self {
        Self {
            ranges: [self.ranges[0], Some((low, high))],
            ..self
        }
    }

    /// Gives both axes the same scale.
    pub fn equal_aspect(self) -> Self {
        Self {
            equal_aspect: true,
            ..self
        }
    }

    /// Leaves out the frame and the ticks.
    pub fn bare(self) -> Self {
        Self { bare: true, ..self }
    }
}

/// Panels in a grid.
#[derive(Debug, Clone)]
pub struct Figure {
    panels: Vec<Panel>,
    columns: usize,
    panel_size: (f64, f64),
}

impl Figure {
    /// The formats that a figure can be written in.
    pub const EXTENSIONS: [&'static str; 2] = ["svg", "png"];

    /// `panels` in rows of `columns`, each `width × height` pixels.
    pub fn new(panels: Vec<Panel>, columns: usize, width: u16, height: u16) -> Self {
        let columns = columns.min(panels.len()).max(1);
        Self {
            panels,
            columns,
            panel_size: (f64::from(width.max(160)), f64::from(height.max(160))),
        }
    }

    /// The figure as an SVG document.
    pub fn svg(&self) -> String {
        svg::document(self)
    }

    /// Stages the figure as PNG if the output's extension says so, and otherwise as SVG.
    pub fn stage(&self, output: &Output) -> Result<Staged> {
        let bytes = if output.extension() == "png" {
            self.png()
                .ok_or_else(|| output.error("the plot could not be drawn"))?
        } else {
            self.svg().into_bytes()
        };
        output.stage(|out| out.write_all(&bytes))
    }

    fn png(&self) -> Option<Vec<u8>> {
        const ZOOM: f32 = 1.5;
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_source(usvg::fontdb::Source::Binary(Arc::new(
            dejavu::sans::regular(),
        )));
        let resolvers = usvg::Resolvers {
            font: &usvg::FontdbResolver::new(move || fonts),
            ..Default::default()
        };
        let tree = usvg::Tree::from_str(&self.svg(), &usvg::Options::default(), &resolvers).ok()?;
        let mut canvas = tiny_skia::Pixmap::new(
            (tree.size().width() * ZOOM) as u32,
            (tree.size().height() * ZOOM) as u32,
        )?;
        resvg::render(
            &tree,
            tiny_skia::Transform::from_scale(ZOOM, ZOOM),
            &mut canvas.as_mut(),
        );
        canvas.encode_png().ok()
    }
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
