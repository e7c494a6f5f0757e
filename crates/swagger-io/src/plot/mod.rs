//! Small scientific plots, as SVG or PNG. The font is built in, so they need nothing from the system.

mod axis;
mod colour;
mod drawing;
mod figure;
mod layout;
mod panel;
mod png;
mod svg;

pub use colour::{BLACK, Colour, GREY, PALETTE, shade};
pub use figure::Figure;
pub use panel::{Mark, Panel, Point};
pub use svg::escape;
