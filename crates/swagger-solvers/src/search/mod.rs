//! The search for the global minimum.

pub mod exchange;
pub mod local_search;
pub mod neighbourhood;
pub mod overlaps;
pub mod piece_window;
pub mod pieces;
pub mod regions;
pub mod restarts;
pub mod window;
