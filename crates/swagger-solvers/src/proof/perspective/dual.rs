//! A bound that holds at any point.
//!
//! The loss lies above its tangent. With the pull `c = -∇loss(x)`, no point is below `loss(x) + cᵀx` less the most that
//! `cᵀz` can exceed the penalties at `z`. Each nonzero of `z` adds its own worth to that.

use super::cliques::Cliques;
use crate::objective::Regulariser;
use crate::proof::tree::Role;

/// The most of `pull · t - l1 · t - ridge · t² / 2` over `t ≥ 0`.
#[inline]
pub fn worth(regulariser: &Regulariser, ridge: f64, pull: f64) -> f64 {
    (pull - regulariser.l1).max(0.0).powi(2) * (0.5 / ridge)
}

pub struct Dual {
    /// The most that the nonzeros gain. The chosen ones are not charged.
    pub gain: f64,
    /// For each clique, the worth below which a nonzero there loses some of that.
    thresholds: Vec<f64>,
}

impl Dual {
    pub fn new(
        regulariser: &Regulariser,
        cliques: &Cliques,
        roles: &[Role],
        worths: &[f64],
    ) -> Self {
        let mut thresholds = vec![regulariser.l0; cliques.count];
        let (mut gain, mut room) = (0.0, regulariser.max_nonzeros);
        for ((role, &worth), &clique) in roles.iter().zip(worths).zip(&cliques.of) {
            if role.is_chosen {
                gain += worth;
                room = room.saturating_sub(1);
            } else if role.signs != [false; 2] && worth > thresholds[clique] {
                thresholds[clique] = worth;
            }
        }
        let mut gaining: Vec<f64> = thresholds
            .iter()
            .copied()
            .filter(|&worth| worth > regulariser.l0)
            .collect();
        if gaining.len() >= room && room > 0 {
            let last = *gaining
                .select_nth_unstable_by(room - 1, |a, b| b.total_cmp(a))
                .1;
            thresholds
                .iter_mut()
                .for_each(|worth| *worth = worth.max(last));
        }
        gain += gaining
            .iter()
            .take(room)
            .map(|worth| worth - regulariser.l0)
            .sum::<f64>();
        Self { gain, thresholds }
    }

    /// By how much the bound rises if an unknown of this `worth` is the nonzero of its `clique`.
    #[inline]
    pub fn price(&self, clique: usize, worth: f64) -> f64 {
        self.thresholds[clique] - worth
    }
}
