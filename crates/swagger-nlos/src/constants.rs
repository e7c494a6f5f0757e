//! The tuned numbers of the reconstruction. Costs and evidence are in nats.
//!
//! They were chosen on five rooms of Rapp et al.; the manual says how, and what they are worth on another room. Numbers
//! that only set the effort of a search stay beside their code.

// The noise, beyond that of the photon counts.

/// The error of the model in each bin, as a share of the echo there.
pub const MODEL_ERROR: f64 = 0.1;
/// The prior on the shift in range between two histograms, in metres.
pub const JITTER: f64 = 0.001;
/// The prior on the glow, as a share of the wedge's mean echo.
pub const GLOW: f64 = 0.3;
/// The range in metres over which the glow can change.
pub const GLOW_SCALE: f64 = 1.5;
/// The prior on the relative change of laser power between two spots. A wider one would let drift stand in for a wall
/// whose echo looks like the histogram so far.
pub const USUAL_DRIFT: f64 = 0.007;
/// A laser that drifts this many times more gets a prior this many times its own drift.
pub const UNSTEADY: f64 = 1.5;
/// The degrees of freedom of Student's loss on the bins.
pub const DEGREES: f64 = 14.0;
/// A change of power that makes a wedge faulty.
pub const POWER_JUMP: f64 = 0.1;
/// So does this many times the usual misfit.
pub const MISFIT: f64 = 3.0;
/// The factor on the variance of a faulty wedge.
pub const DISTRUST: f64 = 10.0;

// One facet.

/// The bins between facets that the search keeps; refinement may halve it.
pub const GAP_BINS: f64 = 18.0;
/// The least height, in bins.
pub const SHORTEST_BINS: f64 = 5.0;
/// No matte surface is this many times brighter than the median one.
pub const BRIGHTEST: f64 = 10.0;
/// A facet shades another only if its own light gives this much evidence.
pub const OCCLUDER_LIGHT: f64 = 20.0;
/// The horizon above which a facet returns enough light to show its brightness.
pub const TALL: f64 = 0.4;
/// One over the spread of a log height below the ceiling's.
pub const TALLNESS: f64 = 0.8;
/// One over the spread of a log brightness about the median.
pub const EVENNESS: f64 = 1.5;
/// The largest tangent of a slant.
pub const STEEPEST: f64 = 3.0;
/// The cost of a facet in the solver's proposals.
pub const PROPOSAL_COST: f64 = 5.0;
/// The evidence, in a wedge and the two beside it, that gives a confidence of one half.
pub const EVEN_ODDS: f64 = 6.0;

// From one wedge to the next.

/// The cost of each wedge that a surface spans.
pub const FACET_COST: f64 = 0.5;
/// The cost of its beginning or ending.
pub const END_COST: f64 = 11.0;
/// The weight of the heavy-tailed prior on the change of its distance.
pub const DISTANCE_WEIGHT: f64 = 3.0;
/// The scale of that prior, as the tangent of a slant.
pub const USUAL_TILT: f64 = 1.1;
/// The weight of the prior on the change of its log height.
pub const HEIGHT_WEIGHT: f64 = 1.5;
/// The scale of that prior.
pub const USUAL_HEIGHT_CHANGE: f64 = 0.4;

// Straight walls.

/// The cost of a corner.
pub const CORNER_COST: f64 = 12.0;
/// The cost of a change of height.
pub const STEP_COST: f64 = 2.0;
/// How far a wall may depart from a plane, in bins.
pub const UNEVENNESS: f64 = 0.6;
/// How far its log height may vary.
pub const HEIGHT_UNEVENNESS: f64 = 0.05;
/// How much more tightly than that its facets are finally held to the plane.
pub const FLATNESS: f64 = 1.5;
/// The degrees of freedom of Student's loss on those departures.
pub const WALL_DEGREES: f64 = 6.0;

// What is not reported.

/// An edge lies where brightness halves, and a surface varies twofold anyway; so below about a quarter it is spill.
pub const SPILL: f64 = 0.24;
/// A surface ends at its last facet whose light gives this much evidence.
pub const END_LIGHT: f64 = 3.0;
/// The share of its height beyond which a facet shows only as a shadow line.
pub const MOSTLY_HIDDEN: f64 = 0.5;
/// The share of the ceiling's height at which a wall meets it.
pub const MEETS_CEILING: f64 = 0.95;
/// The share of the ceiling's height above which things may hang.
pub const LOWEST_OVERHEAD: f64 = 0.65;
/// The evidence over five wedges that shows such a thing; noise alone gives about half of it.
pub const OVERHEAD_EVIDENCE: f64 = 18.0;
/// The most of it that one wedge lends another.
pub const MOST_SHARED: f64 = 10.0;
/// A wall whose foot is beyond this share of its range may be that echo.
pub const CONFOUNDED: f64 = 0.7;
/// Unless its facets fit this much better than the echo would.
pub const IRREPLACEABLE: f64 = 10.0;

// The ceiling.

/// The standard deviations by which the echo of the whole arc must rise at its onset.
pub const CEILING_EVIDENCE: f64 = 5.0;
/// The share of the sectors that must show it.
pub const CEILING_SECTORS: f64 = 0.7;
