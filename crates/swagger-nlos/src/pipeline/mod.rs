//! The course of one reconstruction: propose facets, link them across wedges, straighten walls, refine.

mod ceiling;
mod faults;
mod overhead;
pub mod placement;
mod proposals;
mod pruning;
mod refinement;
mod single_wedge;
mod tracking;
mod trust;
mod walls;

use std::sync::atomic::AtomicUsize;

use proposals::{own_and_neighbours, typical_brightness};
use rayon::prelude::*;
use refinement::{FINAL_STEPS, refine};
use swagger_core::Watch;
use swagger_core::internal::check;

use crate::constants::USUAL_DRIFT;
use crate::model::bounds::Bounds;
use crate::model::histograms::Histograms;
use crate::model::surface::Content;
use crate::model::wedge::Wedge;
use crate::{Capture, Fault, Result, Status};

/// The state of one reconstruction.
pub struct Reconstruction<'a> {
    pub histograms: Histograms,
    pub wedges: Vec<Wedge>,
    pub faults: Vec<Option<Fault>>,
    pub bounds: Bounds,

    drift_spread: f64,
    seed: u64,
    watch: Watch<'a>,
    done: AtomicUsize,
}

/// How often each wedge is offered what its neighbours hold.
const ROUNDS: usize = 4;
/// The passes over all wedges, for the progress report.
const PASSES: usize = 5 + ROUNDS;

impl<'a> Reconstruction<'a> {
    /// `ceiling` is the user's word on the ceiling, if there is one.
    pub fn new(
        capture: &Capture,
        ceiling: Option<Option<f64>>,
        seed: u64,
        watch: Watch<'a>,
    ) -> Result<Self> {
        if let Some(Some(height)) = ceiling {
            check::that(
                (0.01..1e4).contains(&height),
                "the ceiling",
                height,
                "between 0.01 and 10000 metres",
            )?;
        }
        let histograms = Histograms::new(capture)?;
        let (bins, count) = (histograms.bins, histograms.wedges());
        let wedges = wedges(&histograms, USUAL_DRIFT);
        let ceiling = ceiling.unwrap_or_else(|| ceiling::onset(&histograms));
        let bounds = Bounds::new(bins, ceiling);
        Ok(Self {
            histograms,
            wedges,
            faults: vec![None; count],
            bounds,

            drift_spread: USUAL_DRIFT,
            seed,
            watch,
            done: AtomicUsize::new(0),
        })
    }

    /// The mean turn from one wedge to the next.
    fn turn(&self) -> f64 {
        let count = self.wedges.len();
        let [first, last] =
            [0, count].map(|spot| self.histograms.acquisition.angle(spot as f64, count));
        (last - first) / count as f64
    }

    /// Maps over the wedges in parallel.
    fn pass<R: Send>(&self, work: impl Fn(usize, &Wedge) -> R + Sync) -> Vec<R> {
        let counted = |(k, wedge)| {
            let result = work(k, wedge);
            self.watch.count(&self.done, PASSES * self.wedges.len());
            result
        };
        self.wedges.par_iter().enumerate().map(counted).collect()
    }

    /// The contents of each wedge, and whether their last refinement reached a stationary point.
    pub fn run(&mut self, find_ceiling: bool) -> Result<(Vec<Content>, Status)> {
        let pooled = self.propose_from_pooled_wedges()?;
        self.bounds.brightness = typical_brightness(&pooled);
        let candidates = self.pass(|k, wedge| self.candidates(wedge, vec![pooled[k].clone()]));
        let mut chosen = tracking::choose(&candidates, self.turn());
        self.allow_for_drift(&chosen);
        self.find_faults(&chosen);
        if find_ceiling {
            self.adjust_ceiling(&chosen);
        }

        let behind = self.pass(|k, wedge| self.propose(wedge, &chosen[k].content));
        let behind: Vec<Content> = behind.into_iter().collect::<Result<_>>()?;
        for round in 0..ROUNDS {
            if self.watch.stopped().is_some() && round > 0 {
                break;
            }
            self.straighten(&mut chosen);
            let candidates = self.pass(|k, wedge| {
                let mut proposals = own_and_neighbours(&chosen, k, self.turn());
                if round == 0 {
                    proposals.push(behind[k].clone());
                }
                self.candidates(wedge, proposals)
            });
            chosen = tracking::choose(&candidates, self.turn());
        }
        let (priors, walls) = self.straighten(&mut chosen);
        let steps = if self.watch.stopped().is_some() {
            1
        } else {
            FINAL_STEPS
        };
        let last = self.pass(|k, wedge| {
            refine(
                wedge,
                &self.bounds,
                chosen[k].content.clone(),
                &priors[k],
                steps,
            )
            .unwrap_or_else(|| chosen[k].clone())
        });
        let status = if last.iter().all(|refined| refined.is_stationary) {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        let overhead = self.find_overhead(&last);
        let mut contents: Vec<Content> = last.into_iter().map(|refined| refined.content).collect();
        let mut doubtful = self.confounded(&contents, &walls, &overhead);
        doubtful.extend(self.unseen_ends(&contents));
        pruning::drop_unsupported(
            &mut contents,
            &walls,
            doubtful,
            self.bounds.ceiling,
            self.turn(),
        );

        Ok((contents, self.watch.stopped().unwrap_or(status)))
    }
}

fn wedges(histograms: &Histograms, drift_spread: f64) -> Vec<Wedge> {
    let wedge = |k: usize| Wedge::new(histograms, k, 0, drift_spread);
    (0..histograms.wedges()).map(wedge).collect()
}
