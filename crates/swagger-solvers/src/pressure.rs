//! Keeps `S Φ(x)` up to date as coordinates change, and turns it into each coordinate's [`Pull`].

use swagger_core::internal::{Form, Groups};

use crate::Phi;
use crate::pull::{Pull, side};
use crate::rules::{Link, Rules};

struct Load<'a> {
    link: &'a Link,
    /// For disjoint groups `values` holds one sum per group, and otherwise `S Φ(x)` itself.
    groups: Option<&'a Groups>,
    values: Vec<f64>,
}

/// After a change to any public field, call [`Pressure::reset`].
pub struct Pressure<'a> {
    pub rules: &'a Rules,
    /// The current λ. When infinite, loads count neighbours, so that a free coordinate's load is exactly zero.
    pub lambda: f64,
    /// A diagonal `D` that turns S into `D S D`.
    pub scale: Vec<f64>,
    /// A further ℓ₁ weight for each coordinate, or empty.
    pub extra_l1: Vec<f64>,
    /// Whether the `l0` cost and the cap on nonzeros apply.
    pub counting: bool,
    nonzeros: usize,
    loads: Vec<Load<'a>>,
    pull: Pull,
}

impl<'a> Pressure<'a> {
    /// The pressure at `x = 0`.
    pub fn new(rules: &'a Rules, len: usize) -> Self {
        let load = |link: &'a Link| {
            let groups = match link.structure.form() {
                Form::Groups(groups) if groups.is_disjoint() => Some(groups),
                _ => None,
            };
            Load {
                link,
                groups,
                values: vec![0.0; groups.map_or(len, Groups::count)],
            }
        };
        Self {
            rules,
            lambda: rules.lambda,
            scale: vec![1.0; len],
            extra_l1: Vec::new(),
            counting: true,
            nonzeros: 0,
            loads: rules
                .links
                .iter()
                .filter(|_| rules.is_coupled())
                .map(load)
                .collect(),
            pull: Pull::default(),
        }
    }

    /// Returns to the rules' own objective at `x = 0`.
    pub fn restore(&mut self) {
        self.lambda = self.rules.lambda;
        self.counting = true;
        self.scale.fill(1.0);
        self.extra_l1.clear();
        self.clear();
    }

    fn clear(&mut self) {
        self.nonzeros = 0;
        self.loads.iter_mut().for_each(|load| load.values.fill(0.0));
    }

    /// Recomputes the loads at `x`, which also clears accumulated rounding error.
    pub fn reset(&mut self, x: &[f64]) {
        self.clear();
        self.nonzeros = x.iter().filter(|t| **t != 0.0).count();
        let hard = self.is_hard();
        for load in &mut self.loads {
            let activities = x
                .iter()
                .zip(&self.scale)
                .map(|(&t, &scale)| activity(load.link.phi, hard, scale, t));
            if load.groups.is_none() && !hard {
                load.link
                    .structure
                    .multiply(&activities.collect::<Vec<_>>(), &mut load.values);
            } else {
                for (j, a) in activities.enumerate().filter(|(_, a)| *a > 0.0) {
                    load.shift(j, 0.0, a, hard);
                }
            }
        }
    }

    pub fn is_hard(&self) -> bool {
        self.lambda == f64::INFINITY
    }

    /// Records that coordinate `j` went from `old` to `new`.
    #[inline]
    pub fn moved(&mut self, j: usize, old: f64, new: f64) {
        self.nonzeros = self.nonzeros + usize::from(new != 0.0) - usize::from(old != 0.0);
        let hard = self.is_hard();
        for load in &mut self.loads {
            let [old, new] = [old, new].map(|t| activity(load.link.phi, hard, self.scale[j], t));
            if old != new {
                load.shift(j, old, new, hard);
            }
        }
    }

    /// The pull on coordinate `j`, whose value is now `t`.
    #[inline]
    pub fn pull(&mut self, j: usize, t: f64) -> &Pull {
        let hard = self.is_hard();
        let rules = self.rules;
        let pull = &mut self.pull;
        let full = self.counting && t == 0.0 && self.nonzeros >= rules.max_nonzeros;
        let base = if full {
            f64::INFINITY
        } else {
            rules.l1 + self.extra_l1.get(j).unwrap_or(&0.0)
        };
        pull.slope = [base, if rules.nonneg { f64::INFINITY } else { base }];
        pull.bend = [0.0; 2];
        pull.toll = if self.counting { rules.l0 } else { 0.0 };
        pull.powers.clear();
        for load in &self.loads {
            let link = load.link;
            let scale = self.scale[j];
            let others = match load.groups {
                Some(groups) => load.values[groups.class(j)] - activity(link.phi, hard, scale, t),
                None => load.values[j],
            };
            let slope = if others > 0.0 {
                2.0 * self.lambda * link.weight * scale * others
            } else {
                0.0
            };
            let bend = if hard {
                0.0
            } else {
                -2.0 * self.lambda * link.weight * link.shift
            };
            let sides = match link.phi {
                Phi::Power(kappa) if kappa != 1.0 && !hard => {
                    pull.powers.extend(
                        [(slope, kappa), (0.5 * bend, 2.0 * kappa)]
                            .iter()
                            .filter(|(w, _)| *w > 0.0),
                    );
                    continue;
                }
                Phi::Positive => [true, false],
                Phi::Negative => [false, true],
                _ => [true, true],
            };
            for (s, pressed) in sides.into_iter().enumerate() {
                pull.slope[s] += if pressed { slope } else { 0.0 };
                pull.bend[s] += if pressed { bend } else { 0.0 };
            }
        }
        &self.pull
    }

    /// Sets to zero what the constraints forbid, keeping entries greedily in order of `|xⱼ| · size(j)`, and leaves
    /// this pressure at the result under the rules' own objective.
    pub fn make_feasible(&mut self, x: &mut [f64], size: impl Fn(usize) -> f64) {
        self.restore();
        let mut order: Vec<(f64, usize)> = (0..x.len())
            .filter(|&j| x[j] != 0.0)
            .map(|j| (x[j].abs() * size(j), j))
            .collect();
        order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        for (importance, j) in order {
            if importance > 0.0 && self.pull(j, 0.0).slope[side(x[j])].is_finite() {
                self.moved(j, 0.0, x[j]);
            } else {
                x[j] = 0.0;
            }
        }
    }

    /// For each coordinate of a feasible `x`, whether it may be positive and whether negative in a refit on the
    /// support of `x`.
    pub fn allowed_signs(&self, x: &[f64]) -> Vec<[bool; 2]> {
        let free = !self.rules.is_one_sided();
        let signs = |&t: &f64| {
            [
                t > 0.0 || (t < 0.0 && free),
                t < 0.0 || (t > 0.0 && free && !self.rules.nonneg),
            ]
        };
        x.iter().map(signs).collect()
    }
}

#[inline]
fn activity(phi: Phi, hard: bool, scale: f64, t: f64) -> f64 {
    match phi {
        Phi::Power(_) if hard => f64::from(t != 0.0),
        _ if hard => f64::from(phi.value(t) > 0.0),
        _ => scale * phi.value(t),
    }
}

impl Load<'_> {
    #[inline]
    fn shift(&mut self, j: usize, old: f64, new: f64, hard: bool) {
        match self.groups {
            // In this order a group with one active member holds exactly that member's activity.
            Some(groups) => {
                self.values[groups.class(j)] = (self.values[groups.class(j)] - old) + new
            }
            None => self.link.structure.for_each_neighbour(j, |i, strength| {
                self.values[i] += (new - old) * if hard { 1.0 } else { strength };
            }),
        }
    }
}
