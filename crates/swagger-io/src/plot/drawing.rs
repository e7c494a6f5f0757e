//! Shapes in pixels from the top left: what the SVG and PNG writers both draw.

use super::colour::Colour;
use super::panel::{Point, Raster};

pub const TEXT_COLOUR: Colour = [34; 3];
/// The lengths of a dash and of the gap after it.
pub const DASHES: [f32; 2] = [5.0, 3.0];

pub struct Drawing<'a> {
    pub width: f64,
    pub height: f64,
    pub shapes: Vec<Shape<'a>>,
}

pub enum Shape<'a> {
    Text(Text),
    /// Polylines. Filled ones are closed.
    Path {
        runs: Vec<Vec<Point>>,
        stroke: Stroke,
        fill: Option<Colour>,
    },
    Dots {
        centres: Vec<Point>,
        diameter: f64,
        colour: Colour,
    },
    /// A raster stretched from the origin to `size`.
    Image {
        raster: &'a Raster,
        size: (f64, f64),
    },
    Moved {
        origin: Point,
        shapes: Vec<Shape<'a>>,
    },
    /// Shapes cut to the rectangle from the origin to `size`.
    Clipped {
        size: (f64, f64),
        shapes: Vec<Shape<'a>>,
    },
}

/// The part of a text that lies at its position.
#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

pub struct Text {
    /// A point on the baseline.
    pub at: Point,
    pub anchor: Anchor,
    pub size: f64,
    pub runs_upward: bool,
    pub content: String,
}

impl Text {
    pub fn new(at: Point, anchor: Anchor, content: &str) -> Self {
        Self {
            at,
            anchor,
            size: 11.0,
            runs_upward: false,
            content: content.into(),
        }
    }
}

pub struct Stroke {
    pub colour: Colour,
    pub width: f64,
    pub dashed: bool,
}

impl Stroke {
    pub fn solid(colour: Colour, width: f64) -> Self {
        Self {
            colour,
            width,
            dashed: false,
        }
    }
}
