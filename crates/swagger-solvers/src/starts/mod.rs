//! Where searches begin.

pub mod projection;
pub mod pursuit;
