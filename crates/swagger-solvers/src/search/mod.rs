//! The search for the global minimum.

pub mod local_search;
pub mod moves;
pub mod neighbourhood;
pub mod overlaps;
pub mod piece_window;
pub mod pieces;
pub mod regions;
pub mod restarts;
pub mod state;
pub mod tabu;
pub mod trials;
