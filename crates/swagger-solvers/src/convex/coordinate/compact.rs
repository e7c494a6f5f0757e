//! A working set of sparse columns in single precision, side by side. Its sweeps read half the memory.
//!
//! Only the change since the visit began is kept so roughly. The slopes that it adds to are exact.

use super::columns::Columns;
use super::sweeps::Gradient;

/// Beside an intercept, a column this many times longer than its spread would lose that to rounding.
const MAX_OFFSET: f64 = 10.0;
/// The fewest columns that can be crowded.
const CROWD: usize = 500;

pub struct Compact {
    starts: Vec<usize>,
    /// The row and the entry of `W^½ A`, with each column over its norm.
    entries: Vec<(u32, f32)>,
    members: Vec<Member>,
    /// `W^½ A` times the steps so far, in multiples of `unit`; and the weighted sum of `A` times them.
    change: Vec<f32>,
    total: f64,
    unit: f64,
    total_weight: f64,
    ridge: f64,
}

struct Member {
    slope: f64,
    norm: f64,
    mean: f64,
}

impl Compact {
    /// For the columns `set`, whose moves will be about as large as `unit`. `None` if rounding would mislead.
    pub fn new(columns: &Columns, set: &[usize], slopes: &[f64], unit: f64) -> Option<Self> {
        let rows = u32::try_from(columns.design.shape().0).ok()?;
        if !unit.is_normal()
            || set
                .iter()
                .any(|&j| columns.size(j) > MAX_OFFSET * columns.norms[j])
        {
            return None;
        }
        let roots = columns
            .root_weights()
            .unwrap_or_else(|| vec![1.0; rows as usize]);
        let (mut starts, mut entries) = (vec![0], Vec::new());
        for &j in set {
            let scale = columns.norms[j].recip();
            columns.design.push_scaled(j, &roots, scale, &mut entries);
            starts.push(entries.len());
        }
        let member = |&j: &usize| Member {
            slope: slopes[j],
            norm: columns.norms[j],
            mean: columns.means[j],
        };
        Some(Self {
            starts,
            entries,
            members: set.iter().map(member).collect(),
            change: vec![0.0; rows as usize],
            total: 0.0,
            unit,
            total_weight: columns.total_weight,
            ridge: columns.ridge,
        })
    }
}

impl Gradient for Compact {
    /// Where most columns meet, as words in texts do, they share a direction along which any fixed order crawls: a weak
    /// LASSO took 581 sweeps in place of 267. Columns that meet only their neighbours gain more from extrapolation.
    fn is_crowded(&self) -> bool {
        let column = |k: usize| &self.entries[self.starts[k]..self.starts[k + 1]];
        let typical = self
            .starts
            .partition_point(|&start| start <= self.entries.len() / 2)
            - 1;
        if self.members.len() < CROWD || typical == self.members.len() {
            return false;
        }
        let mut is_met = vec![false; self.change.len()];
        column(typical)
            .iter()
            .for_each(|&(i, _)| is_met[i as usize] = true);
        let meeting = (0..self.members.len())
            .map(column)
            .filter(|column| column.iter().any(|&(i, _)| is_met[i as usize]));
        2 * meeting.map(<[_]>::len).sum::<usize>() > self.entries.len()
    }

    #[inline]
    fn get(&self, k: usize, _: usize) -> f64 {
        let (runs, rest) = self.entries[self.starts[k]..self.starts[k + 1]].as_chunks::<4>();
        let product = |&(i, a): &(u32, f32)| a * self.change[i as usize];
        let mut sums = [rest.iter().map(product).sum(), 0.0, 0.0, 0.0];
        for run in runs {
            (0..4).for_each(|lane| sums[lane] += product(&run[lane]));
        }
        let Member { slope, norm, mean } = self.members[k];
        slope - norm * self.unit * f64::from((sums[0] + sums[1]) + (sums[2] + sums[3]))
            + mean * self.total
    }

    #[inline]
    fn shift(&mut self, k: usize, _: usize, step: f64) {
        let Member { norm, mean, .. } = self.members[k];
        self.members[k].slope -= self.ridge * step;
        let scale = (step * norm / self.unit) as f32;
        for &(i, a) in &self.entries[self.starts[k]..self.starts[k + 1]] {
            self.change[i as usize] += scale * a;
        }
        self.total += step * mean * self.total_weight;
    }
}
