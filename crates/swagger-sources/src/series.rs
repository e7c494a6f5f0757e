//! Many frames from one camera, streamed.

use std::sync::atomic::AtomicUsize;

use rayon::prelude::*;
use swagger_core::Session;
use swagger_core::internal::{check, short};

use crate::calibration::SIDE;
use crate::field::Settings;
use crate::locator::fit;
use crate::pattern::Pattern;
use crate::{Camera, Error, Frame, Located, Locator, Note, Status, Topic};

/// The pixels of the frames that are fitted at once, unless that would leave threads idle.
const BATCH_PIXELS: usize = 1 << 18;

/// What holds for all frames of a search.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The noise, as given or estimated.
    pub camera: Camera,
    /// The least distance between sources, in pixels.
    pub min_distance: f64,
    /// The cost of a source.
    pub cost: f64,
    /// The frames that were kept, from the first on.
    pub frames: usize,
    /// [`Status::Converged`], or why the work was stopped.
    pub status: Status,
    /// What was estimated or left out, and reasons for doubt.
    pub notes: Vec<Note>,
}

impl Summary {
    pub(crate) fn new(settings: Settings) -> Self {
        Self {
            camera: settings.camera,
            min_distance: settings.min_distance,
            cost: settings.cost,
            frames: 1,
            status: Status::Converged,
            notes: Vec::new(),
        }
    }
}

impl Locator<'_> {
    /// Finds the sources of `count` frames, a few at a time and in parallel. `read` gives each, and `keep` gets them in order.
    ///
    /// The camera is judged on the first few. After a stop, the frames that were finished are kept, and the first in any case.
    ///
    /// # Errors
    /// As for [`Locator::locate`], and the first error of either callback.
    pub fn locate_each<E: From<Error>>(
        &self,
        count: usize,
        mut read: impl FnMut(usize) -> Result<Frame, E>,
        mut keep: impl FnMut(usize, Located) -> Result<(), E>,
    ) -> Result<Summary, E> {
        check::at_least("the number of frames", count, 1)?;
        let session = Session::start(self.control);
        let watch = session.watch();
        let (mut saturated, mut taken) = (0, 0);
        let mut fill = |batch: &mut Vec<Frame>, pixels: usize| -> Result<(), E> {
            while taken < count
                && batch.iter().map(|frame| frame.values.len()).sum::<usize>() < pixels
            {
                let mut frame = read(taken)?;
                saturated += self.prepare(&mut frame)?;
                batch.push(frame);
                taken += 1;
            }
            Ok(())
        };
        let mut batch = Vec::new();
        fill(&mut batch, SIDE * SIDE)?;
        if count == 1 && !batch[0].values.iter().any(|value| value.is_finite()) {
            return Err(
                Error::Insufficient("every pixel is NaN, masked or saturated".into()).into(),
            );
        }
        let settings = self.calibrated(&batch, watch.nested())?;
        let side = batch[0].rows.min(batch[0].cols);
        let mut summary = Summary {
            frames: 0,
            ..Summary::new(settings)
        };
        let (mut pattern, done) = (Pattern::default(), AtomicUsize::new(0));
        while summary.frames < count && summary.status.is_solved() {
            fill(&mut batch, BATCH_PIXELS * rayon::current_num_threads())?;
            let one = |frame: Frame| {
                let found = fit(
                    &frame,
                    settings,
                    if count > 1 { watch.nested() } else { watch },
                );
                let stopped = watch.stopped();
                watch.count(&done, count);
                (found, stopped)
            };
            // Frames are begun in order, so that a stop finds the first ones finished.
            let mut fits: Vec<_> = batch
                .drain(..)
                .enumerate()
                .par_bridge()
                .map(|(k, frame)| (k, one(frame)))
                .collect();
            fits.sort_by_key(|(k, _)| *k);
            for (_, (found, stopped)) in fits {
                summary.status = stopped.unwrap_or(summary.status);
                if !summary.status.is_solved() && summary.frames > 0 {
                    break;
                }
                let (located, own) = found?;
                pattern.absorb(&own);
                keep(summary.frames, located)?;
                summary.frames += 1;
            }
        }
        summary.notes = self.notes(&summary, count, saturated, side);
        summary
            .notes
            .extend(pattern.note().filter(|_| summary.status.is_solved()));
        Ok(summary)
    }

    /// How many frames of so many `pixels` the camera is judged on.
    #[doc(hidden)]
    pub fn camera_frames(pixels: usize) -> usize {
        (SIDE * SIDE).div_ceil(pixels.max(1))
    }

    /// For `count` frames whose shorter `side` is this, in which so many pixels were `saturated`.
    fn notes(&self, summary: &Summary, count: usize, saturated: usize, side: usize) -> Vec<Note> {
        let Camera { gain, bias, floor } = summary.camera;
        let mut notes = self.psf.notes.clone();
        if self.psf.stamp.reach >= side {
            notes.push(Note::warning(
                Topic::Misfit,
                "the PSF reaches further than the image is wide; is `psf-sampling` right?",
            ));
        }
        let estimated = match (self.gain, self.bias) {
            _ if gain.is_infinite() => Some(format!(
                "the noise does not grow with the light, and is taken as {} everywhere",
                short(floor.sqrt())
            )),
            (Some(_), Some(_)) => (floor > 0.0).then(|| {
                format!(
                    "beside that of the photons there is noise of {} counts",
                    short(floor.sqrt())
                )
            }),
            _ => Some(format!(
                "the noise is that of `gain` {} and `bias` {}",
                short(gain),
                short(bias)
            )),
        };
        notes.extend(estimated.map(|text| Note::remark(Topic::Estimate, text)));
        notes.extend((saturated > 0).then(|| {
            Note::remark(
                Topic::LeftOut,
                format!("{saturated} saturated pixels were left out"),
            )
        }));
        notes.extend((summary.frames < count).then(|| {
            Note::warning(
                Topic::LeftOut,
                format!(
                    "only the first {} of {count} frames were finished",
                    summary.frames
                ),
            )
        }));
        notes
    }
}
