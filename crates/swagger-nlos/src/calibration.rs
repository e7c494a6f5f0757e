//! Fits a rig to a capture of a surveyed room.

use swagger_core::Session;
use swagger_core::internal::vector::quantile;

use crate::pipeline::placement::{self, Echo, Fit, PARAMETERS, Placement};
use crate::reconstructor::reconstruct;
use crate::{Acquisition, Capture, Control, Error, Note, Result, Room, Scene, review};

/// Facets are found under the last rig, and the rig is fitted to them, this often.
const ROUNDS: usize = 3;
/// The fewest facets from which five numbers can be fitted and checked.
const FEWEST_FACETS: usize = 8;

/// Finds the directions of the spots, the range offset and perhaps the detector, with no starting guess.
///
/// The spots lie evenly on a small circle whose centre may miss the edge. The numbers that describe them are fitted
/// so that the facets lie on the surveyed walls, under a robust loss on their distances in plan.
///
/// ```
/// use swagger_nlos::{Acquisition, Calibrator, Scene, Simulator};
///
/// let truth = Acquisition::new(32e-12).arc(170.0, 20.0).range_offset(0.1);
/// let capture = Simulator::new(truth).wedges(24).capture(&Scene::example())?;
/// let found = Calibrator::new().detector(0.0, 0.0).calibrate(&capture, &Scene::example())?;
/// assert!((found.range_offset.value - 0.1).abs() < 0.02);
/// # Ok::<(), swagger_nlos::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default)]
pub struct Calibrator<'a> {
    detector: Option<(f64, f64)>,
    seed: u64,
    control: Control<'a>,
}

/// A fitted number.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Its best value.
    pub value: f64,
    /// Its standard error; zero if it was given.
    pub error: f64,
    /// Whether the survey fixes it well enough to use.
    pub is_settled: bool,
}

/// A fitted rig.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The rig, with the capture's own bin and pulse widths.
    pub acquisition: Acquisition,
    /// The direction of each spot, in degrees.
    pub spot_angles: Vec<f64>,
    /// Those of the first spot and the last.
    pub arc: [Estimate; 2],
    /// The `(x, y)` by which the centre of the directions misses the edge, in radii of the spots' circle.
    pub centre: [Estimate; 2],
    /// In metres.
    pub range_offset: Estimate,
    /// Its `(x, y)`, in metres.
    pub detector: [Estimate; 2],
    /// The median distance of a facet from the survey, in metres.
    pub residual: f64,
    /// The share of the facets within 10 cm of the survey.
    pub matched: f64,
    /// Another arc that fits about as well, as the mirror image does in a symmetric room.
    pub rival_arc: Option<(f64, f64)>,
    /// The room under this rig.
    pub room: Room,
    /// The estimates, what the survey does not settle, and the notes of the room.
    pub notes: Vec<Note>,
}

impl Calibration {
    /// Each fitted number, with its name and its unit.
    pub fn estimates(&self) -> [(&'static str, &'static str, Estimate); PARAMETERS] {
        [
            ("arc_start", "deg", self.arc[0]),
            ("arc_end", "deg", self.arc[1]),
            ("centre_x", "radii", self.centre[0]),
            ("centre_y", "radii", self.centre[1]),
            ("range_offset", "m", self.range_offset),
            ("detector_x", "m", self.detector[0]),
            ("detector_y", "m", self.detector[1]),
        ]
    }
}

impl<'a> Calibrator<'a> {
    /// A calibrator that fits the detector too.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the point of the floor at which the detector looks, which a survey settles only weakly.
    pub fn detector(self, x: f64, y: f64) -> Self {
        Self {
            detector: Some((x, y)),
            ..self
        }
    }

    /// Seeds the solver's search; 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets a time limit or an observer.
    pub fn control(self, control: Control<'a>) -> Self {
        Self { control, ..self }
    }

    /// Fits the rig of `capture` to the walls of `survey`. Of the capture's own rig, only the bin and pulse widths count.
    ///
    /// # Errors
    /// If the survey or a setting is impossible, or the capture shows too little to fit.
    pub fn calibrate(&self, capture: &Capture, survey: &Scene) -> Result<Calibration> {
        survey.check()?;
        let session = Session::start(self.control);
        let spots = capture.histograms().len();
        let (x, y) = self.detector.unwrap_or_default();
        let mut acquisition = capture
            .acquisition
            .arc(180.0, 0.0)
            .detector(x, y)
            .range_offset(0.0);
        let watch = session.watch();
        let room_under = |acquisition: Acquisition, with_halves: bool| {
            reconstruct(
                &capture.under(acquisition)?,
                None,
                self.seed,
                with_halves,
                watch.nested(),
            )
        };
        let mut room = room_under(acquisition, false)?;
        let mut round = 0;
        let (fit, spot_angles) = loop {
            let fit = self.fit(&echoes(&room, &acquisition), survey)?;
            let Placement([.., offset, x, y]) = fit.placement;
            let angle = |k: usize| {
                fit.placement
                    .direction(k as f64 / (spots - 1) as f64)
                    .to_degrees()
            };
            let spot_angles: Vec<f64> = (0..spots).map(angle).collect();
            acquisition = acquisition
                .spot_angles(&spot_angles)
                .detector(x, y)
                .range_offset(offset);
            round += 1;
            room = room_under(acquisition, round == ROUNDS)?;
            let stopped = watch.report(round, round as f64 / ROUNDS as f64, None);
            if stopped.is_some() || round == ROUNDS {
                break (fit, spot_angles);
            }
        };
        room.status = watch.stopped().unwrap_or(room.status);
        let [start, end, across, along, range_offset, x, y] = estimates(&fit);
        let miss = |echo: &Echo| fit.placement.miss(echo, &survey.walls).abs();
        let mut misses: Vec<f64> = echoes(&room, &acquisition).iter().map(miss).collect();
        let matched = misses.iter().filter(|&&miss| miss < 0.1).count();
        let mut found = Calibration {
            acquisition,
            spot_angles,
            arc: [start, end],
            centre: [across, along],
            range_offset,
            detector: [x, y],
            matched: matched as f64 / misses.len().max(1) as f64,
            residual: quantile(&mut misses, 0.5),
            rival_arc: fit
                .rival
                .map(|rival| (rival.0[0].to_degrees(), rival.0[1].to_degrees())),
            room,
            notes: Vec::new(),
        };
        found.notes = review::calibration(&found);
        Ok(found)
    }

    fn fit(&self, echoes: &[Echo], survey: &Scene) -> Result<Fit> {
        if echoes.len() < FEWEST_FACETS {
            return Err(Error::Insufficient(format!(
                "the capture shows {} facets, but a calibration needs {FEWEST_FACETS}",
                echoes.len()
            )));
        }
        placement::fit(echoes, &survey.walls, self.detector)
    }
}

fn estimates(fit: &Fit) -> [Estimate; PARAMETERS] {
    std::array::from_fn(|k| {
        let unit = if k < 2 { 1f64.to_degrees() } else { 1.0 };
        Estimate {
            value: unit * fit.placement.0[k],
            error: unit * fit.errors[k],
            is_settled: fit.errors[k] <= placement::SETTLED[k],
        }
    })
}

/// The facets as they were measured, before any rig is assumed.
fn echoes(room: &Room, acquisition: &Acquisition) -> Vec<Echo> {
    let (x, y) = acquisition.detector;
    let mut echoes = Vec::new();
    for (k, wedge) in room
        .wedges
        .iter()
        .enumerate()
        .filter(|(_, wedge)| wedge.fault.is_none())
    {
        let (sin, cos) = wedge.angle.to_radians().sin_cos();
        let range = |distance: f64| {
            0.5 * (distance + (distance * cos - x).hypot(distance * sin - y))
                + acquisition.range_offset
        };
        let place = (k as f64 + 0.5) / room.wedges.len() as f64;
        echoes.extend(wedge.facets.iter().enumerate().map(|(s, facet)| Echo {
            place,
            range: range(facet.distance),
            error: facet.distance_error,
            is_nearest: s == 0,
        }));
    }
    echoes
}
