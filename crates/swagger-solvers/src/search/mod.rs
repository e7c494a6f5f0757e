//! The search for the global minimum.

pub mod column_windows;
pub mod global;
pub mod incumbent;
pub mod local_variables;
pub mod moves;
pub mod neighbourhood;
pub mod pairs;
pub mod piece_windows;
pub mod pieces;
pub mod prices;
pub mod refits;
pub mod regions;
pub mod restarts;
pub mod state;
pub mod swaps;
pub mod tabu;
pub mod trials;
pub mod windows;
