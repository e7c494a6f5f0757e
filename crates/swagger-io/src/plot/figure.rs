//! Panels side by side, as a file.

use super::drawing::Drawing;
use super::panel::Panel;
use super::{layout, png, svg};
use crate::error::Result;
use crate::output::{Output, Staged};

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
        svg::document(&self.drawing())
    }

    /// Stages the figure as PNG if the output's extension says so, and otherwise as SVG.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn stage(&self, output: &Output) -> Result<Staged> {
        let bytes = if output.extension() == "png" {
            png::encode(&self.drawing())
                .ok_or_else(|| output.error("the plot could not be drawn"))?
        } else {
            self.svg().into_bytes()
        };
        output.stage(|out| out.write_all(&bytes))
    }

    fn drawing(&self) -> Drawing<'_> {
        layout::arrange(&self.panels, self.columns, self.panel_size)
    }
}
