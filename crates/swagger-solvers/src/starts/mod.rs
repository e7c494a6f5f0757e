//! Where searches begin.

pub mod continuation;
pub mod draw;
pub mod list;
pub mod projection;
pub mod pursuit;
pub mod transformed;
