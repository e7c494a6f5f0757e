use swagger_core::internal::check;
use swagger_core::{Session, Watch};

use crate::model::surface::{Content, Surface, median_brightness};
use crate::model::wedge::Wedge;
use crate::pipeline::Reconstruction;
use crate::{Capture, Control, Facet, Result, Room, WedgeFit, review};

/// Reconstructs a hidden room.
///
/// Bins are weighted by their photon counts. The priors on facets and walls are fixed constants, tuned on
/// four rooms of Rapp et al.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reconstructor<'a> {
    ceiling: Option<Option<f64>>,
    seed: u64,
    control: Control<'a>,
}

impl<'a> Reconstructor<'a> {
    /// A reconstructor that looks for the ceiling itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the height of the ceiling, or says that there is none.
    pub fn ceiling(self, height: Option<f64>) -> Self {
        Self {
            ceiling: Some(height),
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

    /// Fits every wedge of `capture`.
    ///
    /// # Errors
    /// If the ceiling is out of range, or the capture holds no photons or they span too short a range.
    pub fn reconstruct(&self, capture: &Capture) -> Result<Room> {
        let session = Session::start(self.control);
        reconstruct(capture, self.ceiling, self.seed, true, session.watch())
    }

    /// The paper's problem for wedge `index` (from 0) alone, on the grid: non-negative least squares with an ℓ₁
    /// term, under the occlusion constraint if `exclusive`.
    ///
    /// `l1` is a share of the weight that would leave no facet. `room` gives the ceiling and the unit of reflectivity.
    ///
    /// # Errors
    /// As for [`Reconstructor::reconstruct`], and if there is no such wedge or `l1` is negative.
    pub fn fit_wedge(
        &self,
        capture: &Capture,
        room: &Room,
        index: usize,
        l1: f64,
        exclusive: bool,
    ) -> Result<WedgeFit> {
        check::nonnegative("the l1 share", l1)?;
        let session = Session::start(self.control);
        let reconstruction =
            Reconstruction::new(capture, Some(room.ceiling), self.seed, session.watch())?;
        check::that(
            index < reconstruction.wedges.len(),
            "the wedge",
            index as f64,
            &format!("an index below {}", reconstruction.wedges.len()),
        )?;
        let (content, echo) = reconstruction.solve_alone(index, room.brightness, l1, exclusive)?;
        Ok(describe(
            &reconstruction.wedges[index],
            &content,
            echo,
            room.brightness,
        ))
    }
}

/// `ceiling` is the user's word on the ceiling, if there is one.
///
/// # Errors
/// If the ceiling is out of range, or the capture holds no photons or they span too short a range.
pub fn reconstruct(
    capture: &Capture,
    ceiling: Option<Option<f64>>,
    seed: u64,
    with_halves: bool,
    watch: Watch,
) -> Result<Room> {
    let mut reconstruction = Reconstruction::new(capture, ceiling, seed, watch)?;
    let (contents, status) = reconstruction.run(ceiling.is_none())?;
    let brightness = median_brightness(&contents).unwrap_or(1.0);
    let wedges = reconstruction
        .wedges
        .iter()
        .zip(&contents)
        .map(|(wedge, content)| {
            describe(
                wedge,
                content,
                wedge.echo(content, reconstruction.bounds.ceiling),
                brightness,
            )
        });
    let mut wedges: Vec<WedgeFit> = wedges.collect();
    let trust = reconstruction.trust(&contents);
    for (facet, trust) in wedges
        .iter_mut()
        .flat_map(|wedge| &mut wedge.facets)
        .zip(trust.iter().flatten())
    {
        facet.distance_error = trust.distance_error;
        facet.height_error = trust.height_error;
        facet.confidence = trust.confidence;
    }
    for (wedge, fault) in wedges.iter_mut().zip(&reconstruction.faults) {
        wedge.fault = *fault;
    }
    let ranges = reconstruction.histograms.ranges();

    Ok(Room {
        notes: review::room(capture, &wedges),
        wedges,
        ceiling: reconstruction.bounds.ceiling,
        ranges,
        brightness,
        halves: with_halves
            .then(|| reconstruction.halves(&contents))
            .flatten(),
        status,
    })
}

fn describe(wedge: &Wedge, content: &Content, echo: Vec<f64>, unit: f64) -> WedgeFit {
    let residual = wedge.residual(&echo);
    let errors: Vec<f64> = residual
        .iter()
        .zip(&wedge.precision)
        .map(|(residual, precision)| residual / precision)
        .collect();
    let facet = |surface: &Surface| Facet {
        distance: surface.distance,
        height: surface.height,
        reflectivity: surface.brightness / unit,
        slant: surface.tilt.atan().to_degrees(),
        hidden_below: (content.horizon_before(surface.distance) * surface.distance)
            .min(surface.height),
        distance_error: f64::INFINITY,
        height_error: f64::INFINITY,
        confidence: 1.0,
    };
    WedgeFit {
        angle: wedge.transport.angle.to_degrees(),
        width: wedge.transport.width.to_degrees(),
        facets: content.surfaces.iter().map(facet).collect(),
        data: wedge.data.clone(),
        variance: wedge.variance.clone(),
        fit: wedge
            .data
            .iter()
            .zip(&errors)
            .map(|(data, error)| data - error)
            .collect(),
        chi_squared: errors
            .iter()
            .zip(&wedge.variance)
            .map(|(error, variance)| error * error / variance)
            .sum::<f64>()
            / errors.len() as f64,
        drift: wedge.drift(&residual),
        fault: None,
    }
}
