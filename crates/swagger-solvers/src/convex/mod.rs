//! Problems with one minimum, and descent to the nearest minimum of the others.

pub mod active_set;
pub mod budget;
pub mod coordinate;
pub mod face;
pub mod interior_point;
pub mod minimise;
pub mod program;
pub mod reweighting;
pub mod triangle;
