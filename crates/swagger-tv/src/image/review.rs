//! Says what the defaults of a [`Restorer`](crate::Restorer) chose, and whether the result can be trusted.

use swagger_core::internal::short;

use super::Restored;
use super::bounds::Levels;
use super::prior::KAPPA;
use super::settings::Settings;
use crate::operators::Border;
use crate::{Note, Real, Topic};

/// A kernel whose sum is this near to 1 was only rounded.
const ROUNDED_SUM: f64 = 1e-3;

/// What was noticed of the input.
#[derive(Default)]
pub struct Findings {
    /// The level that the kernel stands on.
    pub pedestal: Option<f64>,
    /// The pixels that were kept as they are, for being saturated or beside such.
    pub highlights: usize,
    /// The pixels that no measurement depends on.
    pub unseen: usize,
    /// Whether adding a constant to the image changes no measurement.
    pub is_blind_to_mean: bool,
}

fn idle_options(settings: &Settings) -> Vec<Note> {
    let prior = settings.prior;
    let has_band = prior.min_length.is_some_and(|len| len > 1);
    let is_plain = !has_band && prior.knee.is_none_or(f64::is_infinite);
    let has_kappa = prior.kappa.is_some_and(|kappa| kappa != KAPPA);
    Note::of_idle(&[
        (has_kappa && !has_band, "`kappa`", "without a `min-length`"),
        (prior.ramp && !has_band, "`ramp`", "without a `min-length`"),
        (
            settings.border.is_some() && settings.kernel.is_none(),
            "`border`",
            "without a blur",
        ),
        (
            settings.noise.is_some() && prior.tv.is_some() && is_plain,
            "`noise`",
            "on plain TV of a given weight",
        ),
        (
            prior.knee.is_some() && prior.lambda.is_some() && prior.tv.is_none(),
            "`knee`",
            "with `lambda` and no `tv`",
        ),
    ])
}

pub fn reviewed<T: Real>(
    settings: &Settings,
    restored: Restored<T>,
    findings: Findings,
) -> Restored<T> {
    let mut notes = idle_options(settings);
    let total: f64 = settings
        .kernel
        .map_or(1.0, |kernel| kernel.taps().iter().sum());
    if (total - 1.0).abs() > ROUNDED_SUM {
        let text = format!(
            "the kernel sums to {}, and was scaled to sum to 1",
            short(total)
        );
        notes.push(Note::remark(Topic::Conversion, text));
    }
    if let Some(level) = findings.pedestal {
        let fate = if settings.prior.is_automatic() {
            "was taken off; with `tv` or `lambda` it is kept"
        } else {
            "was kept, since weights were given; subtract it if it is the camera's offset"
        };
        let text = format!(
            "the kernel stands on a flat pedestal of {}, which {fate}",
            short(level)
        );
        notes.push(Note::warning(Topic::Conversion, text));
    }
    if settings.kernel.is_some_and(|kernel| kernel.is_unfound) {
        let text = "no blur was found that explains the image better than none, so none was undone";
        notes.push(Note::warning(Topic::Unsettled, text));
    }
    if restored.border == Border::Open && settings.border.is_none() {
        let text = "the scene seems to go on beyond the frame, so the borders were left open; `border` settles it";
        notes.push(Note::remark(Topic::Choice, text));
    }
    if restored.grey_edges && settings.prior.grey_edges.is_none() {
        let text = "edges seem to fall between pixels, so grey ones were allowed in place of LN-TV; \
                        `edges` settles it";
        notes.push(Note::remark(Topic::Choice, text));
    }
    if restored.outliers > 0 {
        let text =
            "wild pixels were replaced by their neighbours' median; `loss squares` keeps them";
        notes.push(Note::warning(Topic::LeftOut, text).detail(restored.outliers));
    }
    if findings.highlights > 0 {
        let text = "pixels of saturated highlights were left out of the fit, and stay as they were; `loss squares` fits them";
        notes.push(Note::warning(Topic::LeftOut, text).detail(findings.highlights));
    }
    if restored.has_blown_up {
        let text = "the result has blown up far beyond the range of the data; check the blur and \
                        `border`, or raise `noise` or `tv`";
        notes.push(Note::warning(Topic::Misfit, text));
    }
    if findings.unseen > 0 {
        let text = "no row of A sees some pixels, so they come from the prior alone";
        notes.push(Note::remark(Topic::Unsettled, text).detail(findings.unseen));
    }
    if findings.is_blind_to_mean && settings.bounds.levels.is_none() {
        let text =
            "A does not see the mean of the image, so the result is fixed only up to a constant";
        notes.push(Note::remark(Topic::Unsettled, text));
    }
    notes.extend(of_bounds(settings, &restored));
    Restored { notes, ..restored }
}

fn of_bounds<T: Real>(settings: &Settings, restored: &Restored<T>) -> Option<Note> {
    let (low, high) = settings.bounds.interval();
    let values = restored.image.values();
    let is_pinned = |bound: f64| values.iter().all(|&value| value == T::of(bound));
    if is_pinned(low) || is_pinned(high) {
        let text = "every pixel lies on one bound; check that `bounds` and `levels` are in the units of the result";
        return Some(Note::warning(Topic::Misfit, text));
    }
    let Some(Levels::Unknown(count)) = settings.bounds.levels else {
        return None;
    };
    let is_used = |label: &usize| restored.labels.contains(&(*label as u8));
    let used = (0..count).filter(is_used).count();
    let text = "the image shows fewer materials than `levels` asks for";
    (used < count).then(|| Note::warning(Topic::MissedTarget, text).detail(used))
}
