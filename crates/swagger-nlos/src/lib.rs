//! Seeing around a corner with edge-resolved transient imaging (ERTI).
//!
//! A laser lights spots on the floor around a vertical edge, each of which lights one more wedge of the hidden room.
//! The difference of two neighbouring photon histograms is the echo of one wedge. It is explained by floor-standing
//! [`Facet`]s and a ceiling, where a facet excludes those that it would hide.
//!
//! The edge stands at the origin, lengths are in metres, and angles are in degrees from the x axis.
//!
//! ```
//! use swagger_nlos::{Acquisition, Reconstructor, Scene, Simulator};
//!
//! let capture = Simulator::new(Acquisition::new(32e-12).arc(180.0, 140.0)).wedges(10).capture(&Scene::example())?;
//! let room = Reconstructor::new().reconstruct(&capture)?;
//! assert!((room.wedges[0].facets[0].distance - 1.8).abs() < 0.03);
//! # Ok::<(), swagger_nlos::Error>(())
//! ```

mod acquisition;
mod ceiling;
mod dictionary;
mod histograms;
mod link;
mod refine;
mod room;
mod simulate;
mod survey;
mod transport;
mod walls;
mod wedge;

pub use acquisition::{Acquisition, Capture};
pub use room::{Fault, Reconstructor, Room, WedgeFit};
pub use simulate::{Scene, Simulator, Wall};
pub use swagger_solvers::{Control, Error, Progress, Result, Status};

/// In metres per second.
const SPEED_OF_LIGHT: f64 = 299_792_458.0;

/// A vertical surface that stands on the floor and spans one wedge.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Facet {
    /// The horizontal distance from the edge, at the centre of the wedge.
    pub distance: f64,
    /// The height of its top.
    pub height: f64,
    /// The reflectivity of its visible part, relative to the median facet of the room. A surface that fills only
    /// part of the wedge appears darker.
    pub reflectivity: f64,
    /// The angle in degrees by which it is turned from facing the edge; positive if it recedes as the angle grows.
    pub slant: f64,
    /// The height below which nearer facets hide it.
    pub hidden_below: f64,
}

/// The horizontal distance, at `turn` radians from the centre of a wedge, of a plane that is `distance` away there
/// and has `tilt = tan(slant)`.
fn distance_along(distance: f64, tilt: f64, turn: f64) -> f64 {
    distance / (turn.cos() - tilt * turn.sin()).max(0.2)
}
