//! A pure function from a problem's shape to the methods that solve it.

pub mod choice;
pub mod shape;
pub mod stage;
