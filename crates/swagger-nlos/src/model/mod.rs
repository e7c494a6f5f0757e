//! What a room does to the photon counts.

pub mod bounds;
pub mod dictionary;
pub mod histograms;
pub mod surface;
pub mod transport;
pub mod wedge;
