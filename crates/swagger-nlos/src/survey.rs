//! The course of one reconstruction: propose facets, link them across wedges, straighten walls, refine.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicUsize;

use rayon::prelude::*;
use swagger_core::internal::check;
use swagger_core::internal::vector::{add_scaled, dot, quantile};
use swagger_solvers::internal::Watch;
use swagger_solvers::{Progress, Solver};

use crate::dictionary::{Dictionary, Grain, Sparsity};
use crate::histograms::Histograms;
use crate::link::Place;
use crate::refine::{Beliefs, Refined, Space, refine, vague};
use crate::transport::{Surface, Transport};
use crate::walls::{self, Sample};
use crate::wedge::{Content, USUAL_DRIFT, Wedge};
use crate::{Capture, Control, Fault, Result, ceiling, link};

/// The cost in nats of a facet in the solver's proposals, and the solver's effort.
const PROPOSAL_COST: f64 = 5.0;
const PROPOSAL_EFFORT: f64 = 0.05;
/// How far a wall may depart from a plane, in bins.
const UNEVENNESS: f64 = 0.6;

/// A quantity of a surface and its variance, from the variances of the surface's logarithms.
type Measure<'a> = &'a dyn Fn(&Surface, [f64; 3]) -> (f64, f64);

/// The state of one reconstruction.
pub struct Survey<'a> {
    capture: &'a Capture,
    pub histograms: Histograms,
    pub wedges: Vec<Wedge>,
    pub faults: Vec<Option<Fault>>,
    pub space: Space,
    seed: u64,
    watch: Watch<'a>,
    done: AtomicUsize,
}

/// How often each wedge is offered what its neighbours hold.
const ROUNDS: usize = 4;
/// The passes over all wedges, for the progress report.
const PASSES: usize = 4 + ROUNDS;

impl<'a> Survey<'a> {
    /// `ceiling` is the user's word on the ceiling, if there is one.
    pub fn new(
        capture: &'a Capture,
        ceiling: Option<Option<f64>>,
        seed: u64,
        watch: Watch<'a>,
    ) -> Result<Self> {
        ceiling
            .flatten()
            .map(|height| {
                check::that(
                    (0.01..1e4).contains(&height),
                    "the ceiling",
                    height,
                    "between 0.01 and 10000 metres",
                )
            })
            .transpose()?;
        let histograms = Histograms::new(capture)?;
        let (bins, count) = (histograms.bins, histograms.wedges());
        let wedges = wedges(capture, &histograms, USUAL_DRIFT);
        let ceiling = ceiling.unwrap_or_else(|| ceiling::onset(&histograms));
        let nearest = bins.first.max(10.0 * bins.width);
        let space = Space {
            nearest,
            farthest: (bins.end() - 5.0 * bins.width).max(nearest),
            ceiling,
            resolution: bins.width,
            brightness: None,
        };
        Ok(Self {
            capture,
            histograms,
            wedges,
            faults: vec![None; count],
            space,
            seed,
            watch,
            done: AtomicUsize::new(0),
        })
    }

    fn width(&self) -> f64 {
        self.wedges[0].transport.width
    }

    /// Maps over the wedges in parallel.
    fn pass<R: Send>(&self, work: impl Fn(usize, &Wedge) -> R + Sync) -> Vec<R> {
        let counted = |(k, wedge)| {
            (
                work(k, wedge),
                self.watch.count(&self.done, PASSES * self.wedges.len()),
            )
                .0
        };
        self.wedges.par_iter().enumerate().map(counted).collect()
    }

    fn pick(
        &self,
        dictionary: &Dictionary,
        sparsity: Sparsity,
        effort: f64,
    ) -> Result<Vec<Surface>> {
        let relay = |_: &Progress| {
            if self.watch.poll().is_some() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let solver = Solver::new()
            .effort(effort)
            .seed(self.seed)
            .tolerance(1e-5)
            .control(Control::new().observer(&relay));
        dictionary.solve(sparsity, self.space.gap(), &solver)
    }

    /// The exclusivity solver's answer, with facets behind those of `front` partly hidden.
    fn propose(&self, wedge: &Wedge, front: &Content) -> Result<Content> {
        if self.watch.poll().is_some() {
            return Ok(front.clone());
        }
        let dictionary = Dictionary::new(wedge, &self.space, front, Grain::Coarse);
        Ok(Content {
            surfaces: self.pick(&dictionary, Sparsity::Count(PROPOSAL_COST), PROPOSAL_EFFORT)?,
            ceiling: front.ceiling,
        })
    }

    /// The paper's problem for one wedge on a fine grid, and the echo of its answer.
    pub fn fit_alone(
        &self,
        index: usize,
        brightness: f64,
        share: f64,
        exclusive: bool,
    ) -> Result<(Content, Vec<f64>)> {
        let wedge = &self.wedges[index];
        let space = Space {
            brightness: Some(brightness),
            ..self.space
        };
        let mut content = Content::default();
        // The second pass cuts from each facet what the first pass's facets hide.
        for _ in 0..1 + usize::from(exclusive) {
            content.surfaces = self.pick(
                &Dictionary::new(wedge, &space, &content, Grain::Fine),
                Sparsity::Norm { share, exclusive },
                0.5,
            )?;
        }
        let horizon = |distance: f64| {
            if exclusive {
                content.horizon_before(distance)
            } else {
                0.0
            }
        };
        let mut echo = wedge.blank();
        let mut ceiling = wedge.blank();
        for surface in content.surfaces.iter() {
            wedge
                .transport
                .add_facet(surface, horizon(surface.distance), &mut echo);
        }
        if let Some(height) = space.ceiling {
            wedge
                .transport
                .add_ceiling(height, 1.0, horizon(f64::INFINITY), &mut ceiling);
        }
        let column = wedge.whiten(&ceiling);
        let ceiling_brightness =
            dot(&column, &wedge.residual(&echo)) / dot(&column, &column).max(f64::MIN_POSITIVE);
        add_scaled(&mut echo, ceiling_brightness, &ceiling);
        Ok((content, echo))
    }

    fn refine(&self, wedge: &Wedge, content: Content) -> Option<Refined> {
        let beliefs = vec![vague(&self.space); content.surfaces.len()];
        refine(
            wedge,
            &self.space,
            content,
            &beliefs,
            if self.watch.stopped().is_some() { 1 } else { 8 },
        )
    }

    /// Refines each proposal, and each with one surface left out. The empty wedge is always a candidate.
    fn candidates(&self, wedge: &Wedge, proposals: Vec<Content>) -> Vec<Refined> {
        let mut distinct = vec![Content::default()];
        for proposal in proposals {
            for left_out in (0..=proposal.surfaces.len()).rev() {
                let mut content = proposal.clone();
                content.surfaces = proposal
                    .surfaces
                    .iter()
                    .enumerate()
                    .filter(|(s, _)| *s != left_out)
                    .map(|(_, surface)| *surface)
                    .collect();
                let same = |a: &Surface, b: &Surface| {
                    (a.distance - b.distance).abs() < self.space.resolution
                        && (a.height / b.height).ln().abs() < 0.2
                };
                let known = |other: &Content| {
                    other.surfaces.len() == content.surfaces.len()
                        && other
                            .surfaces
                            .iter()
                            .zip(&content.surfaces)
                            .all(|(a, b)| same(a, b))
                };
                if !distinct.iter().any(known) {
                    distinct.push(content);
                }
            }
        }
        let mut found: Vec<Refined> = distinct
            .into_iter()
            .filter_map(|content| self.refine(wedge, content))
            .collect();
        if found.is_empty() {
            found.push(Refined {
                content: Content::default(),
                cost: 0.0,
                variances: Vec::new(),
            });
        }
        found
    }

    pub fn run(&mut self, find_ceiling: bool) -> Result<Vec<Content>> {
        let count = self.wedges.len();
        let nothing = Content::default();
        // Pooling neighbours adds no noise, so it shows surfaces that are too faint in one wedge.
        let pooled = |k: usize| {
            let transport =
                Transport::new(&self.capture.acquisition, self.histograms.bins, k, count);
            Wedge::new(
                transport,
                &self.histograms,
                k.saturating_sub(1),
                count.min(k + 2),
                USUAL_DRIFT,
            )
        };
        let first = self
            .pass(|k, _| self.propose(&pooled(k), &nothing))
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        let nearest_tall = |content: &Content| Content {
            surfaces: content
                .surfaces
                .iter()
                .filter(|s| s.horizon() > 0.4)
                .take(1)
                .copied()
                .collect(),
            ceiling: 0.0,
        };
        self.space.brightness =
            median_brightness(first.iter().map(nearest_tall).collect::<Vec<_>>().iter())
                .or(median_brightness(first.iter()));
        let mut chosen = link::choose(
            &self.pass(|k, wedge| self.candidates(wedge, vec![first[k].clone()])),
            self.width(),
        );
        self.allow_for_drift(&chosen);
        self.find_faults(&chosen);
        if find_ceiling {
            self.adjust_ceiling(&chosen);
        }
        let second = self
            .pass(|k, wedge| self.propose(wedge, &chosen[k].content))
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        for round in 0..ROUNDS {
            if self.watch.stopped().is_some() && round > 0 {
                break;
            }
            self.straighten(&mut chosen);
            let candidates = self.pass(|k, wedge| {
                let near = (k.saturating_sub(1)..count.min(k + 2))
                    .filter(|&other| other != k)
                    .map(|other| chosen[other].content.clone());
                self.candidates(
                    wedge,
                    [chosen[k].content.clone()]
                        .into_iter()
                        .chain(near)
                        .chain((round == 0).then(|| second[k].clone()))
                        .collect(),
                )
            });
            chosen = link::choose(&candidates, self.width());
        }
        let (beliefs, walls) = self.straighten(&mut chosen);
        let mut contents = self.pass(|k, wedge| {
            let content = &chosen[k].content;
            refine(wedge, &self.space, content.clone(), &beliefs[k], 8)
                .map_or_else(|| content.clone(), |refined| refined.content)
        });
        link::drop_unsupported(&mut contents, &walls, self.space.ceiling, self.width());
        Ok(contents)
    }

    /// Widens the prior on the drift if this laser is plainly less steady than usual.
    fn allow_for_drift(&mut self, chosen: &[Refined]) {
        let drift = |(wedge, chosen): (&Wedge, &Refined)| {
            wedge
                .drift(&wedge.residual_of(&chosen.content, self.space.ceiling))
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
        if typical > 1.5 * USUAL_DRIFT {
            self.wedges = wedges(self.capture, &self.histograms, 1.5 * typical);
        }
    }

    /// Marks the wedges whose data cannot be trusted, and makes them lean on their neighbours.
    fn find_faults(&mut self, chosen: &[Refined]) {
        let residual = |(wedge, chosen): (&Wedge, &Refined)| {
            wedge.residual_of(&chosen.content, self.space.ceiling)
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
            *fault = if wedge.drift(residual).abs() > 0.1 {
                Some(Fault::Power)
            } else {
                (misfit(residual) > 3.0 * usual).then_some(Fault::Misfit)
            };
            if fault.is_some() {
                wedge.distrust(10.0 * misfit(residual).max(1.0));
            }
        }
    }

    /// Moves the ceiling to the height, within a few bins, that fits all wedges best.
    fn adjust_ceiling(&mut self, chosen: &[Refined]) {
        let Some(onset) = self.space.ceiling else {
            return;
        };
        let cost = |height: f64| -> f64 {
            let misfit = |(wedge, chosen): (&Wedge, &Refined)| {
                wedge
                    .residual_of(&chosen.content, Some(height))
                    .iter()
                    .map(|r| r * r)
                    .sum::<f64>()
            };
            self.wedges.iter().zip(chosen).map(misfit).sum()
        };
        let heights = (-12..=12).map(|k| onset + f64::from(k) * self.space.resolution / 4.0);
        self.space.ceiling = heights
            .map(|height| (cost(height), height))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|best| best.1);
    }

    /// Fits straight walls of even height along each track. Gives each surface its wall's slant, and returns what
    /// its wall says about it, and the walls.
    fn straighten(&self, chosen: &mut [Refined]) -> (Vec<Vec<Beliefs>>, Vec<Vec<Place>>) {
        let mut walls = Vec::new();
        let mut beliefs: Vec<Vec<Beliefs>> = chosen
            .iter()
            .map(|one| vec![vague(&self.space); one.content.surfaces.len()])
            .collect();
        for track in link::tracks(
            &chosen.iter().map(|one| &one.content).collect::<Vec<_>>(),
            self.width(),
        ) {
            let along = |straight: bool, measure: Measure| {
                let sample = |&(k, s): &(usize, usize)| {
                    let (value, variance) =
                        measure(&chosen[k].content.surfaces[s], chosen[k].variances[s]);
                    Sample {
                        angle: self.wedges[k].transport.angle,
                        value,
                        variance,
                    }
                };
                walls::piecewise(&track.iter().map(sample).collect::<Vec<_>>(), straight)
            };
            let unevenness =
                |surface: &Surface| UNEVENNESS * self.space.resolution / surface.distance;
            let lines = along(true, &|surface, variances| {
                (
                    surface.distance.recip(),
                    (variances[0] + unevenness(surface).powi(2)) / surface.distance.powi(2),
                )
            });
            let mut rest = &track[..];
            for piece in &lines {
                walls.extend(rest.split_off(..piece.len()).map(<[_]>::to_vec));
            }
            let heights = along(false, &|surface, variances| {
                (surface.height.ln(), variances[1] + 0.05f64.powi(2))
            });
            for ((&(k, s), (nearness, turning)), (height, _)) in track
                .iter()
                .zip(lines.concat())
                .zip(heights.concat())
                .filter(|((_, line), _)| line.0 > 0.0)
            {
                let surface = &mut chosen[k].content.surfaces[s];
                surface.tilt = (-turning / nearness).clamp(-3.0, 3.0);
                beliefs[k][s][0] = (-nearness.ln(), 1.5 / unevenness(surface));
                beliefs[k][s][1] = (height, 20.0);
            }
        }
        (beliefs, walls)
    }
}

fn wedges(capture: &Capture, histograms: &Histograms, drift_spread: f64) -> Vec<Wedge> {
    let transport = |k: usize| {
        Transport::new(
            &capture.acquisition,
            histograms.bins,
            k,
            histograms.wedges(),
        )
    };
    (0..histograms.wedges())
        .map(|k| Wedge::new(transport(k), histograms, k, k + 1, drift_spread))
        .collect()
}

pub fn median_brightness<'c>(contents: impl Iterator<Item = &'c Content>) -> Option<f64> {
    Some(quantile(
        &mut contents
            .flat_map(|content| &content.surfaces)
            .map(|surface| surface.brightness)
            .collect::<Vec<_>>(),
        0.5,
    ))
    .filter(|&b| b > 0.0)
}
