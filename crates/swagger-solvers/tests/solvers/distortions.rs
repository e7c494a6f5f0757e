//! A problem that is restated without changing its minimum gets the same answer, or no claim.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use swagger_solvers::faer::Mat;
use swagger_solvers::*;

use crate::fixture::*;

#[derive(Clone, Debug)]
struct Statement {
    columns: Vec<Vec<f64>>,
    labels: Vec<usize>,
    y: Vec<f64>,
    weights: Vec<f64>,
    loss: Loss,
    intercept: bool,
    nonneg: bool,
    l1: f64,
    l0: f64,
}

fn draw(rng: &mut ChaCha8Rng) -> Statement {
    let case = Case::small(rng.random_range(16..50), 0.5, 4 * rng.random_range(0..1000));
    let mut pick = |count: usize| rng.random_range(0..count);
    let size = [1, 3, 4][pick(3)];
    Statement {
        columns: (0..12)
            .map(|j| case.a.col(j).iter().copied().collect())
            .collect(),
        labels: (0..12).map(|j| j / size).collect(),
        weights: vec![1.0; case.y.len()],
        y: case.y,
        loss: [Loss::Squares, Loss::Squares, Loss::Huber(0.7)][pick(3)],
        intercept: pick(2) == 0,
        nonneg: pick(3) == 0,
        l1: [0.0, 0.0, 1.0][pick(3)],
        l0: [0.0, 0.0, 0.5][pick(3)],
    }
}

impl Statement {
    fn distort(&mut self, rng: &mut ChaCha8Rng) {
        let (kind, unused) = (rng.random_range(0..6), [1, 30, 300][rng.random_range(0..3)]);
        let mut size = |decades: f64| 10f64.powf(rng.random_range(-decades..decades));
        let rows = self.y.len();
        match kind {
            0 if self.loss == Loss::Squares && !self.intercept => {
                for i in 0..rows {
                    let scale = size(8.0);
                    self.columns
                        .iter_mut()
                        .chain([&mut self.y])
                        .for_each(|column| column[i] *= scale);
                    self.weights[i] /= scale * scale;
                }
            }
            1 if self.l1 == 0.0 => {
                for column in &mut self.columns {
                    let scale = size(10.0);
                    column.iter_mut().for_each(|a| *a *= scale);
                }
            }
            2 if self.intercept => {
                for column in self.columns.iter_mut().chain([&mut self.y]) {
                    let offset = 1e3 * size(3.0) * (column[0] - column[1]);
                    column.iter_mut().for_each(|a| *a += offset);
                }
            }
            3 => {
                self.columns.extend(vec![vec![0.0; rows]; unused]);
                self.labels.extend(vec![0; unused]);
            }
            4 => {
                self.columns.push(self.columns[5].clone());
                self.labels.push(self.labels[5]);
            }
            _ => {
                self.columns
                    .iter_mut()
                    .chain([&mut self.y])
                    .for_each(|column| column.push(9.97e36));
                self.weights.push(0.0);
            }
        }
    }

    fn solve(&self, storage: usize) -> Solution<f64> {
        let by_columns = Mat::from_fn(self.y.len(), self.columns.len(), |i, j| self.columns[j][i]);
        let (by_rows, thin, hidden) = (
            by_columns.transpose().to_owned(),
            sparse(&by_columns),
            Hidden(&by_columns),
        );
        let storages = [
            (&by_columns).into(),
            by_rows.transpose().into(),
            (&thin).into(),
            Matrix::from_operator(&hidden),
        ];
        Problem::new(storages[storage], &self.y)
            .penalty(Structure::labels(&self.labels).unwrap())
            .sample_weights(&self.weights)
            .loss(self.loss)
            .intercept(self.intercept)
            .nonneg(self.nonneg)
            .l1(self.l1)
            .l0(self.l0)
            .solve()
            .unwrap()
    }
}

#[test]
fn a_distorted_problem_gets_the_same_answer_or_no_claim() {
    let cases = std::env::var("SWAGGER_CASES").map_or(300, |count| count.parse().unwrap());
    let differs = |&seed: &u64| {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut statement = draw(rng);
        let plain = statement.solve(0);
        (0..3).for_each(|_| statement.distort(rng));
        let distorted = statement.solve(rng.random_range(0..4));
        let ratio = distorted.objective / plain.objective;
        let story = format!(
            "seed {seed}: {ratio}, {} and {}",
            plain.plan, distorted.plan
        );
        // Offsets round the data, which moves the minimum a little.
        assert!(!distorted.is_global || ratio <= 1.0 + 1e-5, "{story}");
        assert!(!plain.is_global || ratio >= 1.0 - 1e-5, "{story}");
        assert!(
            distorted
                .lower_bound
                .is_none_or(|bound| bound <= (1.0 + 1e-6) * plain.objective),
            "{story}"
        );
        (ratio - 1.0).abs() > 1e-5
    };
    // These probe an operator whose smallest rows weigh as much as the largest.
    let seeds = (0..cases).into_par_iter().chain([7651, 33596]);
    let different: Vec<u64> = seeds.filter(differs).collect();
    assert!(100 * different.len() as u64 <= cases, "{different:?}");
}
