//! What the `swagger` program shares with the reproduction of the paper, so that their pictures cannot drift apart.
//!
//! Not part of the public interface: it may change in any release.

#[doc(hidden)]
pub mod room_plots;
