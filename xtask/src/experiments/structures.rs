//! Figure 1.

use swagger_io::plot::{Figure, Panel};
use swagger_solvers::Structure;

use crate::Result;
use crate::report::{Block, Section};

/// S with ones dark and zeros white.
pub fn panel(title: &str, index: &str, s: &Structure) -> Panel {
    Panel::new(title, index, index).raster(s.len(), s.len(), |i, j| {
        if s.entry(i, j) > 0.0 {
            [25, 60, 110]
        } else {
            [255; 3]
        }
    })
}

pub fn run() -> Result<Section> {
    let all = [
        ("(a) One-sparse", Structure::one_sparse(18)?),
        ("(b) Groups of six", Structure::groups(18, 6)?),
        ("(c) Band of width 3", Structure::band(18, 3, 1.0)?),
    ];
    let figure = Figure::new(
        all.iter()
            .map(|(title, s)| panel(title, "index", s))
            .collect(),
        3,
        320,
        320,
    );
    let text = "Dark entries are 1: those two unknowns exclude each other. White entries are 0.";
    Ok(Section {
        title: "Figure 1: three structures",
        blocks: vec![
            Block::Text(text.into()),
            Block::Figure("fig1-structures", figure),
        ],
    })
}
