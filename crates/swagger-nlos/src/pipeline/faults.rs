//! Unsteady lasers, and wedges whose data cannot be trusted.

use swagger_core::internal::vector::quantile;

use super::refinement::Refined;
use super::{Reconstruction, wedges};
use crate::Fault;
use crate::constants::{DISTRUST, MISFIT, POWER_JUMP, UNSTEADY, USUAL_DRIFT};
use crate::model::wedge::Wedge;

impl Reconstruction<'_> {
    /// Widens the prior on the drift if this laser is plainly less steady than usual.
    pub(super) fn allow_for_drift(&mut self, chosen: &[Refined]) {
        let drift = |(wedge, chosen): (&Wedge, &Refined)| {
            wedge
                .drift(&wedge.residual_of(&chosen.content, self.bounds.ceiling))
                .abs()
        };
        let typical = quantile(
            &mut self
                .wedges
                .iter()
                .zip(chosen)
                .map(drift)
                .collect::<Vec<_>>(),
            0.5,
        );
        if typical > UNSTEADY * USUAL_DRIFT {
            self.drift_spread = UNSTEADY * typical;
            self.wedges = wedges(&self.histograms, self.drift_spread);
        }
    }

    /// Marks the wedges whose data cannot be trusted, and makes them lean on their neighbours.
    pub(super) fn find_faults(&mut self, chosen: &[Refined]) {
        let residual = |(wedge, chosen): (&Wedge, &Refined)| {
            wedge.residual_of(&chosen.content, self.bounds.ceiling)
        };
        let residuals: Vec<Vec<f64>> = self.wedges.iter().zip(chosen).map(residual).collect();
        // The upper quartile, scaled to be 1 for pure noise: a bright echo that fits poorly is not yet a fault.
        let misfit = |residual: &Vec<f64>| {
            quantile(
                &mut residual.iter().map(|r| r * r).collect::<Vec<_>>(),
                0.75,
            ) / 1.323
        };
        let usual = quantile(&mut residuals.iter().map(misfit).collect::<Vec<_>>(), 0.5).max(1.0);
        for ((wedge, fault), residual) in
            self.wedges.iter_mut().zip(&mut self.faults).zip(&residuals)
        {
            *fault = if wedge.drift(residual).abs() > POWER_JUMP {
                Some(Fault::Power)
            } else {
                (misfit(residual) > MISFIT * usual).then_some(Fault::Misfit)
            };
            if fault.is_some() {
                wedge.inflate_variance(DISTRUST * misfit(residual).max(1.0));
            }
        }
    }
}
