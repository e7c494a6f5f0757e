//! What a room does to the photon counts, in the pieces that [`Reconstructor`](crate::Reconstructor) is built from.
//!
//! | piece | type |
//! | --- | --- |
//! | a capture, gated and rebinned | [`Histograms`] |
//! | the difference of two spots, with its variance | [`Wedge`] |
//! | a facet with a bottom and a top, and its shadow | [`Surface`] |
//! | the echo of surfaces and of the ceiling | [`Transport`] |
//! | A, the occlusion S, and the surface of each column | [`Dictionary`] |
//!
//! ```
//! use swagger_nlos::model::{Dictionary, Histograms, Problem};
//! use swagger_nlos::{Acquisition, Scene, Simulator, Wall};
//!
//! let wall = Scene::new([Wall::new((-1.0, 2.4), (1.0, 2.4), 2.0)]);
//! let capture = Simulator::new(Acquisition::new(32e-12).arc(92.0, 88.0)).wedges(1).capture(&wall)?;
//! let wedge = Histograms::new(&capture)?.wedge(0)?;
//! let mut dictionary = Dictionary::new(&wedge, None, &[])?;
//! dictionary.add_usual_grid();
//! let problem = Problem::new(dictionary.matrix(), dictionary.target()).penalty(dictionary.occlusion()?);
//! let best = problem.nonneg(true).max_nonzeros(1).solve()?.support()[0];
//! assert!((dictionary.surfaces()[best].distance - 2.4).abs() < 0.03);
//! # Ok::<(), swagger_nlos::Error>(())
//! ```

pub(crate) mod bounds;
pub(crate) mod dictionary;
mod exclusions;
pub(crate) mod histograms;
pub(crate) mod surface;
pub(crate) mod transport;
pub(crate) mod wedge;

pub use dictionary::Dictionary;
pub use exclusions::{crowding, occlusion};
pub use histograms::Histograms;
pub use surface::Surface;
pub use swagger_solvers::{Matrix, Penalty, Problem, Solver, Structure, Term};
pub use transport::Transport;
pub use wedge::Wedge;
