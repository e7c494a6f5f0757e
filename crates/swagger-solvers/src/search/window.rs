//! Iterated local search on a few candidates, with all other unknowns fixed.
//!
//! One restart over a long problem cannot be lucky everywhere at once, but each window can be lucky on its own. A trial
//! forces in one candidate, drops the nonzeros that stand in its way, and descends by exchanges.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use swagger_core::internal::vector::{add_scaled, count_nonzeros, vectorised};

use crate::numerics::index_map::IndexMap;
use crate::numerics::tableau::{Member, Tableau};
use crate::objective::{Regulariser, RunningPenalty, side};

/// Each blocker of a candidate adds this and its own number to the candidate's tag. So a tag is zero for no blocker,
/// and names the blocker if there is just one.
const BLOCKER: f64 = 1e6;

/// A member whose value a trial has changed by less than this share has no new move.
const UNDISTURBED: f64 = 0.01;
/// The least change that counts, relative to what the nonzeros explain.
const RESOLUTION: f64 = 1e-11;

/// A least-squares problem in some entries of `z`, under a hard constraint.
pub struct Window<'a> {
    /// The regulariser's state at all of `z`.
    pub penalty: &'a RunningPenalty<'a>,
    pub z: &'a [f64],
    /// The candidates.
    pub entries: &'a IndexMap,
    /// `-∂f/∂z` and `∂²f/∂z²` of each candidate.
    pub slopes: Vec<f64>,
    pub curvatures: Vec<f64>,
    /// A column of their Gram matrix.
    pub gram: &'a mut dyn FnMut(usize) -> Vec<f64>,
    /// Trials force in one of this many first candidates, the earlier ones more often.
    pub core: usize,
}

/// The slot that leaves, and the candidate that enters with its sign.
type Move = (Option<usize>, Option<(usize, f64)>);
/// The `(candidate, side)` that a member blocks, once for each term.
type Blocked = Vec<(usize, usize)>;

/// How hard a window is searched.
#[derive(Clone, Copy)]
pub struct Trials {
    /// The trials in a row without a gain after which it is left.
    pub patience: usize,
    /// The most nonzeros that a trial drops besides the blockers.
    pub max_ruin: usize,
}

#[derive(Clone)]
struct State {
    tableau: Tableau,
    /// The tags of the candidates, for entering above zero and below.
    tags: [Vec<f64>; 2],
}

struct Search<'a> {
    window: Window<'a>,
    regulariser: &'a Regulariser,
    gram_columns: Vec<Vec<f64>>,
    /// For each candidate and side.
    blocked: Vec<[Option<Blocked>; 2]>,
    max_members: usize,
    resolution: f64,
    /// During a trial, the local minimum that it began at: its value, and those of the candidates.
    known: f64,
    known_values: Vec<f64>,
    gains: Vec<f64>,
}

/// New values for the candidates.
pub fn search(window: Window, trials: Trials, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let values: Vec<f64> = window.entries.keys().iter().map(|&i| window.z[i]).collect();
    let len = values.len();
    let members = count_nonzeros(&values);
    let energy: f64 = values
        .iter()
        .zip(&window.curvatures)
        .map(|(t, curvature)| curvature * t * t)
        .sum();
    let regulariser = window.penalty.regulariser;
    let mut search = Search {
        regulariser,
        gram_columns: vec![Vec::new(); len],
        blocked: vec![[None, None]; len],
        max_members: members.saturating_add(window.penalty.room()),
        resolution: RESOLUTION * (energy + regulariser.l0),
        known: f64::INFINITY,
        known_values: vec![0.0; len],
        gains: vec![0.0; len],
        window,
    };
    let mut best = search.first_state(&values);
    search.settle(&mut best);
    let mut idle = 0;
    while idle < trials.patience && len > 0 {
        let mut trial = best.clone();
        search.perturb(&mut trial, trials.max_ruin, rng);
        idle += 1;
        if search.value(&trial) < search.known - search.resolution {
            best = trial;
            search.settle(&mut best);
            idle = 0;
        }
    }
    search.known_values
}

impl Search<'_> {
    fn value(&self, state: &State) -> f64 {
        state.tableau.value + self.regulariser.l0 * state.tableau.members.len() as f64
    }

    /// Descends by every move, and records where that ends.
    fn settle(&mut self, state: &mut State) {
        self.known = f64::INFINITY;
        self.known_values.fill(0.0);
        self.descend(state, None);
        self.known = self.value(state);
        for member in &state.tableau.members {
            self.known_values[member.candidate] = member.value;
        }
    }

    fn gram_column(&mut self, k: usize) -> &[f64] {
        if self.gram_columns[k].is_empty() {
            self.gram_columns[k] = (self.window.gram)(k);
        }
        &self.gram_columns[k]
    }

    fn blocked_by(&mut self, k: usize, sign: f64) -> &[(usize, usize)] {
        let entries = self.window.entries;
        let terms = self
            .regulariser
            .terms
            .iter()
            .filter(|term| term.phi.value(sign) > 0.0);
        self.blocked[k][side(sign)].get_or_insert_with(|| {
            let mut blocked = Vec::new();
            for term in terms {
                let sides = [1.0, -1.0].map(|sign| term.phi.value(sign) > 0.0);
                term.structure
                    .for_each_neighbour(entries.keys()[k], |other, _| {
                        if let Some(other) = entries.get(other) {
                            blocked.extend((0..2).filter(|&s| sides[s]).map(|s| (other, s)));
                        }
                    });
            }
            if self.regulariser.terms.len() > 1 {
                blocked.sort_unstable();
            }
            blocked
        })
    }

    fn first_state(&mut self, values: &[f64]) -> State {
        let members = || values.iter().enumerate().filter(|(_, t)| **t != 0.0);
        let mut moments = std::mem::take(&mut self.window.slopes);
        // The blockers that lie outside the window are all of them less those inside.
        let mut tags = [1.0, -1.0].map(|sign| {
            let count = |(&i, &t): (&usize, &f64)| self.window.penalty.conflicts(i, t, sign);
            self.window
                .entries
                .keys()
                .iter()
                .zip(values)
                .map(count)
                .collect::<Vec<f64>>()
        });
        for (k, &t) in members() {
            add_scaled(&mut moments, t, self.gram_column(k));
            self.blocked_by(k, t)
                .iter()
                .for_each(|&(other, s)| tags[s][other] -= 1.0);
        }
        for (s, tags) in tags.iter_mut().enumerate() {
            let is_forbidden = s == 1 && self.regulariser.nonneg;
            tags.iter_mut().for_each(|tag| {
                *tag = if *tag > 0.0 || is_forbidden {
                    2.0 * BLOCKER
                } else {
                    0.0
                }
            });
        }
        let tableau = Tableau::new(moments, self.window.curvatures.clone(), self.regulariser.l1);
        let mut state = State { tableau, tags };
        members().for_each(|(k, t)| self.add(&mut state, k, t.signum()));
        self.restore_signs(&mut state);
        state
    }

    fn retag(&mut self, state: &mut State, k: usize, sign: f64, direction: f64) {
        for run in self.blocked_by(k, sign).chunk_by(|a, b| a == b) {
            let (other, s) = run[0];
            state.tags[s][other] += direction * (BLOCKER + k as f64);
        }
    }

    fn add(&mut self, state: &mut State, k: usize, sign: f64) {
        if state.tableau.add(k, sign, self.gram_column(k)) {
            self.retag(state, k, sign, 1.0);
        }
    }

    fn drop(&mut self, state: &mut State, slot: usize) {
        let gone = state.tableau.drop(slot);
        self.retag(state, gone.candidate, gone.sign, -1.0);
    }

    /// Drops the members that a refit has pushed across a kink.
    fn restore_signs(&mut self, state: &mut State) {
        while self.regulariser.is_signed()
            && let Some(slot) = state.tableau.worst_sign(|_, member| member.value)
        {
            self.drop(state, slot);
        }
    }

    /// Takes the best addition, removal or exchange of one member until none helps. The `pinned` one stays.
    fn descend(&mut self, state: &mut State, pinned: Option<usize>) {
        while (self.value(state) - self.known).abs() > self.resolution
            && let Some((leaving, entering)) = self.best_move(state, pinned)
        {
            let before = self.value(state);
            if let Some(slot) = leaving {
                self.drop(state, slot);
            }
            if let Some((k, sign)) = entering {
                self.add(state, k, sign);
            }
            self.restore_signs(state);
            if self.value(state) > before - 0.5 * self.resolution {
                return;
            }
        }
    }

    fn best_move(&mut self, state: &State, pinned: Option<usize>) -> Option<Move> {
        let members = &state.tableau.members;
        let l0 = self.regulariser.l0;
        let mut best = None;
        let mut least = -self.resolution;
        let is_disturbed = |member: &Member| {
            (member.value - self.known_values[member.candidate]).abs()
                > UNDISTURBED * member.value.abs()
        };
        let slots = (0..members.len())
            .filter(|&slot| Some(members[slot].candidate) != pinned && is_disturbed(&members[slot]))
            .map(Some);
        let nobody = (members.len() < self.max_members).then_some(None);
        let gains = &mut self.gains;
        vectorised(
            #[inline(always)]
            || {
                for leaving in slots.chain(nobody) {
                    let removal = state.tableau.entry_gains(leaving, gains);
                    if leaving.is_some() && removal - l0 < least {
                        least = removal - l0;
                        best = Some((leaving, None));
                    }
                    let cost = if leaving.is_some() { removal } else { l0 };
                    let own_tag =
                        leaving.map_or(0.0, |slot| BLOCKER + members[slot].candidate as f64);
                    let mut improves = false;
                    for ((gain, &above), &below) in
                        gains.iter_mut().zip(&state.tags[0]).zip(&state.tags[1])
                    {
                        let tag = if *gain < 0.0 { below } else { above };
                        *gain = if (tag == 0.0) | (tag == own_tag) {
                            *gain
                        } else {
                            0.0
                        };
                        improves |= cost - gain.abs() < least;
                    }
                    for (k, gain) in
                        gains
                            .iter()
                            .enumerate()
                            .take(if improves { usize::MAX } else { 0 })
                    {
                        if cost - gain.abs() < least {
                            least = cost - gain.abs();
                            best = Some((leaving, Some((k, gain.signum()))));
                        }
                    }
                }
            },
        );
        best
    }

    /// One trial: ruin the neighbourhood of a random candidate, and rebuild it around that candidate.
    fn perturb(&mut self, state: &mut State, max_ruin: usize, rng: &mut ChaCha8Rng) {
        let k = (self.window.core as f64 * rng.random::<f64>().powi(2)) as usize;
        for slot in (0..state.tableau.members.len()).rev() {
            let member = &state.tableau.members[slot];
            let (candidate, sign) = (member.candidate, member.sign);
            if candidate == k
                || self
                    .blocked_by(candidate, sign)
                    .iter()
                    .any(|blocked| blocked.0 == k)
            {
                self.drop(state, slot);
            }
        }
        let ruin = rng
            .random_range(0..=max_ruin)
            .max(usize::from(state.tableau.members.len() >= self.max_members));
        for _ in 0..ruin {
            let members = &state.tableau.members;
            let overlap =
                |slot: &usize| members[*slot].regression[k].powi(2) / members[*slot].inverse[*slot];
            if let Some(slot) = (0..members.len()).max_by(|a, b| overlap(a).total_cmp(&overlap(b)))
            {
                self.drop(state, slot);
            }
        }
        let slope = state.tableau.slopes[k];
        if state.tags[side(slope)][k] == 0.0 && state.tableau.members.len() < self.max_members {
            self.add(state, k, slope.signum());
        }
        self.restore_signs(state);
        self.descend(state, Some(k));
        self.descend(state, None);
    }
}
