//! Says what was assumed of a rig, and what is not to be trusted in a room or a calibration.

use swagger_core::internal::short;

use crate::{Calibration, Capture, Note, Topic, WedgeFit};

/// A fit with fewer of its facets on the survey is probably of another room.
const WELL_MATCHED: f64 = 0.7;

/// The warning that nobody gave a bin width, and it was taken to be so many `seconds`.
pub fn assumed_bin_width(seconds: f64) -> Note {
    let text = format!(
        "no bin width was given, so {} ps is assumed, and every range scales with it; give `bin-width`",
        short(1e12 * seconds)
    );
    Note::warning(Topic::Assumption, text)
}

pub fn room(capture: &Capture, wedges: &[WedgeFit]) -> Vec<Note> {
    let mut notes = Vec::new();
    if capture.acquisition.is_bin_width_assumed {
        notes.push(assumed_bin_width(capture.acquisition.bin_width));
    }
    // Two angles are just the ends of an even arc.
    let listed = capture.acquisition.listed_wedges();
    if let Some(listed) = listed.filter(|&listed| listed > 1 && listed != wedges.len()) {
        let text = format!(
            "the rig has {} spots and the capture {}, which are taken to span the same arc",
            listed + 1,
            wedges.len() + 1
        );
        notes.push(Note::remark(Topic::Assumption, text));
    }
    for (number, wedge) in (1..).zip(wedges) {
        let Some(fault) = wedge.fault else { continue };
        let text = format!(
            "wedge {number} (from 1) is faulty ({fault}); its facets lean on its neighbours"
        );
        notes.push(Note::warning(Topic::Misfit, text));
    }
    notes
}

pub fn calibration(found: &Calibration) -> Vec<Note> {
    let mut notes = found.room.notes.clone();
    for (name, unit, estimate) in found.estimates() {
        let words = name.replace('_', " ");
        let statement = format!(
            "{words} is {:.3} ± {:.3} {unit}",
            estimate.value, estimate.error
        );
        let advice = if name.starts_with("detector") {
            "measure it and give `detector`"
        } else {
            "survey walls that face more ways"
        };
        if !estimate.is_settled {
            let text = format!("{statement}, which the survey does not settle; {advice}");
            notes.push(Note::warning(Topic::Unsettled, text));
        } else if estimate.error > 0.0 {
            notes.push(Note::remark(Topic::Estimate, statement));
        }
    }
    if let Some((start, end)) = found.rival_arc {
        let text = format!(
            "the survey does not settle the arc: one from {start:.0} to {end:.0} degrees fits \
             about as well; add an object on one side"
        );
        notes.push(Note::warning(Topic::Unsettled, text));
    }
    if found.matched < WELL_MATCHED {
        let text = format!(
            "only {:.0}% of the facets lie within 10 cm of the survey; is it of this room, and in metres?",
            100.0 * found.matched
        );
        notes.push(Note::warning(Topic::Misfit, text));
    }
    notes
}
