//! Optimal partitioning into levels, lines or Poisson rates, shared by any number of channels.
//!
//! Each possible start of the last segment keeps a running fit, and is dropped once it trails by a whole change
//! (Killick, Fearnhead and Eckley's PELT). That is exact, and costs the length of a segment for each sample. If that
//! would exceed the budget, the starts that trail most are dropped too, and each change is then moved to its best place.

use std::ops::Range;

use swagger_core::Watch;
use swagger_core::internal::vector::vectorised;

use super::Samples;
use super::clock::Clock;

/// The fewest starts that are kept, whatever the budget.
const FEWEST_STARTS: usize = 96;
const PRUNE_EVERY: usize = 8;
/// Keeps a fit of too few samples from dividing zero by zero.
const TINY: f64 = 1e-150;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Model {
    Level,
    Line,
    Rate,
}

/// Running weighted fits, one to an entry. They are centred, so neither an offset nor a steep slope costs accuracy.
#[derive(Default)]
struct Fits {
    weight: Vec<f64>,
    mean: Vec<f64>,
    /// The mean time, and the sums of squares and products about the means.
    time: Vec<f64>,
    spread: Vec<f64>,
    covariance: Vec<f64>,
}

impl Fits {
    fn fields(&mut self) -> [&mut Vec<f64>; 5] {
        [
            &mut self.weight,
            &mut self.mean,
            &mut self.time,
            &mut self.spread,
            &mut self.covariance,
        ]
    }

    fn push(&mut self) {
        self.fields().into_iter().for_each(|field| field.push(0.0));
    }

    /// Adds sample `i`, taken at time `t`, to every fit, and what that adds to its loss to `costs`.
    #[inline(always)]
    fn add(&mut self, model: Model, samples: Samples<f64>, i: usize, t: f64, costs: &mut [f64]) {
        let (w, y) = (samples.weight(i), samples.y[i]);
        if w == 0.0 {
            return;
        }
        let levels = costs.iter_mut().zip(&mut self.weight).zip(&mut self.mean);
        match model {
            Model::Level => {
                for ((cost, weight), mean) in levels {
                    let share = w / (*weight + w);
                    *cost += 0.5 * *weight * share * (y - *mean) * (y - *mean);
                    *mean += share * (y - *mean);
                    *weight += w;
                }
            }
            Model::Rate => {
                for (((cost, weight), mean), term) in levels.zip(&mut self.spread) {
                    *weight += w;
                    *mean += w / *weight * (y - *mean);
                    let before = std::mem::replace(term, *weight * *mean * (*mean + TINY).ln());
                    *cost += before - *term + w * y * (y + TINY).ln();
                }
            }
            Model::Line => {
                let slopes = self
                    .time
                    .iter_mut()
                    .zip(&mut self.spread)
                    .zip(&mut self.covariance);
                for (((cost, weight), mean), ((time, spread), covariance)) in levels.zip(slopes) {
                    let share = w / (*weight + w);
                    let (dt, dy, pooled) = (t - *time, y - *mean, *weight * share);
                    let wider = *spread + pooled * dt * dt;
                    let error = dy * *spread - dt * *covariance;
                    let square = error * (error / (*spread * wider + TINY));
                    // No slope helps among samples of one instant.
                    *cost += 0.5 * pooled * if wider > 0.0 { square } else { dy * dy };
                    *covariance += pooled * dt * dy;
                    *spread = wider;
                    *time += share * dt;
                    *mean += share * dy;
                    *weight += w;
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Partitioning<'a> {
    pub channels: &'a [Samples<'a, f64>],
    pub clock: Clock<'a>,
    pub model: Model,
    pub min_length: usize,
    pub free_ends: bool,
    /// The updates of a fit that may be spent.
    pub budget: f64,
}

pub struct Partition {
    pub starts: Vec<usize>,
    pub is_exact: bool,
}

/// The possible starts of the last segment, oldest first.
struct Candidates {
    starts: Vec<usize>,
    /// Of everything so far, if the last segment starts there.
    costs: Vec<f64>,
    /// When each is dropped: one minimum length after it fell behind, when the start that beat it becomes legal.
    expiries: Vec<usize>,
    fits: Vec<Fits>,
}

impl Candidates {
    fn push(&mut self, start: usize, cost: f64) {
        self.starts.push(start);
        self.costs.push(cost);
        self.expiries.push(usize::MAX);
        self.fits.iter_mut().for_each(Fits::push);
    }

    fn drop_expired(&mut self, now: usize) {
        let Some(first) = self.expiries.iter().position(|&expiry| expiry <= now) else {
            return;
        };
        let kept: Vec<usize> = (first..self.starts.len())
            .filter(|&k| self.expiries[k] > now)
            .collect();
        fn compact<T: Copy>(values: &mut Vec<T>, first: usize, kept: &[usize]) {
            (first..)
                .zip(kept)
                .for_each(|(to, &from)| values[to] = values[from]);
            values.truncate(first + kept.len());
        }
        compact(&mut self.starts, first, &kept);
        compact(&mut self.costs, first, &kept);
        compact(&mut self.expiries, first, &kept);
        self.fits
            .iter_mut()
            .flat_map(Fits::fields)
            .for_each(|field| compact(field, first, &kept));
    }

    /// Keeps the best of each four neighbours among the first `count`, so that every age stays represented.
    fn thin(&mut self, count: usize) {
        for (costs, expiries) in self.costs[..count]
            .chunks(4)
            .zip(self.expiries.chunks_mut(4))
        {
            let best = lowest(costs);
            (0..costs.len())
                .filter(|&k| k != best)
                .for_each(|k| expiries[k] = 0);
        }
    }
}

/// The position of the first least value.
#[inline(always)]
fn lowest(values: &[f64]) -> usize {
    let smaller = |a: f64, b: f64| if b < a { b } else { a };
    let (blocks, rest) = values.as_chunks::<8>();
    let lanes = blocks.iter().fold([f64::INFINITY; 8], |lanes, block| {
        std::array::from_fn(|k| smaller(lanes[k], block[k]))
    });
    let least = lanes
        .iter()
        .chain(rest)
        .copied()
        .fold(f64::INFINITY, smaller);
    values.iter().position(|&value| value == least).unwrap_or(0)
}

impl Partitioning<'_> {
    pub fn len(&self) -> usize {
        self.channels[0].len()
    }

    /// Minimises the loss plus `jump_cost` for each change. If the watch stops it, the rest joins the last segment.
    pub fn solve(&self, jump_cost: f64, watch: Watch) -> Partition {
        let len = self.len();
        let min_length = self.min_length;
        let most = (self.budget / (len * self.channels.len()) as f64) as usize;
        let most = most.max(FEWEST_STARTS);
        let mut live = Candidates {
            starts: Vec::new(),
            costs: Vec::new(),
            expiries: Vec::new(),
            fits: self.channels.iter().map(|_| Fits::default()).collect(),
        };
        live.push(0, 0.0);
        let mut last_start = vec![0u32; len + 1];
        let mut is_exact = true;
        let mut end = len;
        let mut work = 0;
        for (t, best_start) in (1..).zip(&mut last_start[1..]) {
            let is_free = self.free_ends && (t == len || t < min_length);
            let legal = live.starts.partition_point(|&start| {
                start + min_length <= t || (is_free && (t == len || start == 0))
            });
            let best = vectorised(
                #[inline(always)]
                || {
                    for (fits, &samples) in live.fits.iter_mut().zip(self.channels) {
                        fits.add(
                            self.model,
                            samples,
                            t - 1,
                            self.clock.at(t - 1),
                            &mut live.costs,
                        );
                    }
                    lowest(&live.costs[..legal])
                },
            );
            if legal == 0 {
                continue;
            }
            *best_start = live.starts[best] as u32;
            let entry = live.costs[best] + jump_cost;
            if t % PRUNE_EVERY == 0 {
                for (expiry, &cost) in live.expiries.iter_mut().zip(&live.costs) {
                    *expiry = if cost >= entry {
                        (*expiry).min(t + min_length)
                    } else {
                        *expiry
                    };
                }
                if legal > most {
                    live.thin(legal);
                    is_exact = false;
                }
                live.drop_expired(t + 1);
            }
            live.push(t, entry);
            work += live.starts.len() * self.channels.len();
            if work > 1 << 20 && t < len {
                work = 0;
                if watch.report(t, t as f64 / len as f64, None).is_some() {
                    end = t;
                    break;
                }
            }
        }
        let mut starts: Vec<usize> = std::iter::successors(Some(end), |&end| {
            (end > 0).then(|| last_start[end] as usize)
        })
        .skip(1)
        .collect();
        starts.reverse();
        if !is_exact && end == len {
            self.polish(&mut starts, jump_cost);
        }
        Partition { starts, is_exact }
    }

    /// The loss of one segment.
    pub fn loss(&self, range: Range<usize>) -> f64 {
        self.running_loss(range.clone())[range.len()]
    }

    /// The loss of one segment after each of these samples, and zero before them.
    pub fn running_loss(&self, indices: impl Iterator<Item = usize>) -> Vec<f64> {
        let mut fits: Vec<Fits> = self.channels.iter().map(|_| Fits::default()).collect();
        fits.iter_mut().for_each(Fits::push);
        let mut cost = [0.0];
        let grow = |i: usize| {
            fits.iter_mut()
                .zip(self.channels)
                .for_each(|(fits, &samples)| {
                    fits.add(self.model, samples, i, self.clock.at(i), &mut cost)
                });
            cost[0]
        };
        std::iter::once(0.0).chain(indices.map(grow)).collect()
    }

    /// Moves each change to its best place between its neighbours, or drops it if it does not pay.
    pub fn polish(&self, starts: &mut Vec<usize>, jump_cost: f64) {
        let mut kept = vec![0];
        for (k, &old) in starts.iter().enumerate().skip(1) {
            let first = kept[kept.len() - 1];
            let end = starts.get(k + 1).copied().unwrap_or(self.len());
            // Far from the change, nothing is gained; a long run of dropped changes must not cost their square.
            if old - first > 64 * (end - old) + 100_000 {
                kept.push(old);
                continue;
            }
            let left = self.running_loss(first..end);
            let right = self.running_loss((first..end).rev());
            let cost = |at: &usize| left[at - first] + right[end - at];
            let places =
                (first + self.min_length..=end.saturating_sub(self.min_length)).chain([old]);
            let best = places
                .min_by(|a, b| cost(a).total_cmp(&cost(b)))
                .unwrap_or(old);
            kept.extend(Some(best).filter(|best| cost(best) + jump_cost < left[end - first]));
        }
        *starts = kept;
    }
}
