//! Says what the defaults of a [`Restorer`] chose, and whether the result can be trusted.

use swagger_core::internal::short;

use super::restorer::KAPPA;
use super::{Restored, Restorer};
use crate::operators::Border;
use crate::{Note, Topic};

/// A kernel whose sum is this near to 1 was only rounded.
const ROUNDED_SUM: f64 = 1e-3;

/// What was noticed of the input.
pub struct Findings {
    /// The level that the kernel stands on.
    pub pedestal: Option<f64>,
    /// The pixels that were kept as they are, for being saturated or beside such.
    pub highlights: usize,
}

impl Restorer<'_> {
    fn idle_options(&self) -> Vec<Note> {
        let has_band = self.min_length.is_some_and(|len| len > 1);
        let is_plain = !has_band && self.knee.is_none_or(f64::is_infinite);
        let has_kappa = self.kappa.is_some_and(|kappa| kappa != KAPPA);
        Note::of_idle(&[
            (has_kappa && !has_band, "`kappa`", "without a `min-length`"),
            (self.ramp && !has_band, "`ramp`", "without a `min-length`"),
            (
                self.border.is_some() && self.kernel.is_none(),
                "`border`",
                "without a blur",
            ),
            (
                self.noise.is_some() && self.tv.is_some() && is_plain,
                "`noise`",
                "on plain TV of a given weight",
            ),
            (
                self.knee.is_some() && self.lambda.is_some() && self.tv.is_none(),
                "`knee`",
                "with `lambda` and no `tv`",
            ),
        ])
    }

    pub(super) fn reviewed<T>(&self, restored: Restored<T>, findings: Findings) -> Restored<T> {
        let mut notes = self.idle_options();
        let total: f64 = self.kernel.map_or(1.0, |kernel| kernel.taps().iter().sum());
        if (total - 1.0).abs() > ROUNDED_SUM {
            let text = format!(
                "the kernel sums to {}, and was scaled to sum to 1",
                short(total)
            );
            notes.push(Note::remark(Topic::Conversion, text));
        }
        if let Some(level) = findings.pedestal {
            let fate = if self.is_automatic() {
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
        if self.kernel.is_some_and(|kernel| kernel.is_unfound) {
            let text =
                "no blur was found that explains the image better than none, so none was undone";
            notes.push(Note::warning(Topic::Unsettled, text));
        }
        if restored.border == Border::Open && self.border.is_none() {
            let text = "the scene seems to go on beyond the frame, so the borders were left open; `border` settles it";
            notes.push(Note::remark(Topic::Choice, text));
        }
        if restored.grey_edges && self.grey_edges.is_none() {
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
        Restored { notes, ..restored }
    }
}
