//! One set of axes and what is drawn in it, in the units of the data.

use super::colour::Colour;

/// A point in the units of the data.
pub type Point = (f64, f64);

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
pub(super) struct Series {
    pub(super) name: String,
    pub(super) mark: Mark,
    pub(super) colour: Colour,
    pub(super) points: Vec<Point>,
}

#[derive(Debug, Clone)]
pub(super) struct Raster {
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) pixels: Vec<u8>,
}

/// One set of axes.
#[derive(Debug, Clone, Default)]
pub struct Panel {
    pub(super) title: String,
    pub(super) labels: [String; 2],
    pub(super) logarithmic: [bool; 2],
    pub(super) ranges: [Option<(f64, f64)>; 2],
    pub(super) equal_aspect: bool,
    pub(super) bare: bool,
    pub(super) series: Vec<Series>,
    pub(super) raster: Option<Raster>,
    pub(super) texts: Vec<(Point, String)>,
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
