//! Long problems, on both sides of the sizes at which the method changes, against the objective of the truth.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use swagger_solvers::faer::Mat;
use swagger_solvers::sprs::{CsMat, TriMat};
use swagger_solvers::*;

use crate::fixture::*;

fn apply(a: Matrix<f64>, x: &[f64]) -> Vec<f64> {
    let mut y = vec![0.0; a.rows()];
    a.apply(x, &mut y);
    y
}

fn from_entries(
    rows: usize,
    cols: usize,
    entries: impl Iterator<Item = (usize, usize, f64)>,
) -> CsMat<f64> {
    let mut triplets = TriMat::new((rows, cols));
    entries.for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
    triplets.to_csc()
}

/// `A truth` with noise, and the loss of the truth.
fn observe(a: Matrix<f64>, truth: &[f64], sigma: f64) -> (Vec<f64>, f64) {
    let noise = normals(a.rows(), 7);
    let y = apply(a, truth)
        .iter()
        .zip(&noise)
        .map(|(y, e)| y + sigma * e)
        .collect();
    (y, noise.iter().map(|e| 0.5 * (sigma * e).powi(2)).sum())
}

/// Values from 0.6 to 1.4, between `gap` and twice that apart.
fn train(len: usize, gap: usize) -> Vec<f64> {
    let mut train = vec![0.0; len];
    let mut at = gap / 2;
    for draw in normals(len, 3)
        .iter()
        .map(|draw| (1e3 * draw).fract().abs())
    {
        at += gap + (draw * gap as f64) as usize;
        if let Some(spike) = train.get_mut(at).filter(|_| at + gap < len) {
            *spike = 0.6 + 0.8 * (1e3 * draw).fract();
        }
    }
    train
}

fn count(values: &[f64]) -> f64 {
    values.iter().filter(|t| t.abs() > 1e-9).count() as f64
}

fn pulse() -> Vec<f64> {
    (-12..=12)
        .map(|t| (-f64::from(t * t) / 32.0).exp())
        .collect()
}

fn convolution_entries(kernel: &[f64], len: usize) -> impl Iterator<Item = (usize, usize, f64)> {
    let entry = move |j: usize, k: usize| {
        Some((
            (j + k).checked_sub(kernel.len() / 2).filter(|&i| i < len)?,
            j,
            kernel[k],
        ))
    };
    (0..len).flat_map(move |j| (0..kernel.len()).filter_map(move |k| entry(j, k)))
}

/// Shows only the action of a matrix.
struct Opaque<'a>(Matrix<'a, f64>);

impl Operator<f64> for Opaque<'_> {
    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn cols(&self) -> usize {
        self.0.cols()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.0.apply(x, out);
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) {
        self.0.adjoint(y, out);
    }
}

#[test]
fn a_convolution_is_the_matrix_of_its_definition() {
    for (taps, len) in [(1, 5), (4, 9), (7, 3), (30, 4), (25, 2500)] {
        let kernel = normals(taps, 0);
        let x = normals(len, 1);
        let convolution = Convolution::new(&kernel, len).unwrap();
        let matrix = from_entries(len, len, convolution_entries(&kernel, len));
        assert_close(
            &apply((&convolution).into(), &x),
            &apply((&matrix).into(), &x),
            1e-12,
        );
        let mut back = vec![0.0; len];
        convolution.adjoint(&x, &mut back);
        assert_close(&back, &apply(matrix.transpose_view().into(), &x), 1e-12);
        let weights: Vec<f64> = (0..len).map(|i| (1 + i % 3) as f64).collect();
        let [own, stored] = [(&convolution).into(), Matrix::from(&matrix)].map(|a| {
            Problem::new(a, &x)
                .sample_weights(&weights)
                .intercept(true)
                .l1(2.0)
                .solve()
                .unwrap()
                .objective
        });
        assert!((own - stored).abs() <= 1e-6 * stored);
    }
}

#[test]
fn spikes_are_found_at_any_length_and_in_any_storage() {
    for len in [100, 101, 255, 256, 2000, 2001, 12_000] {
        let truth = train(len, 9);
        let convolution = Convolution::new(&pulse(), len).unwrap();
        let (y, loss) = observe((&convolution).into(), &truth, 0.05);
        let stored = from_entries(len, len, convolution_entries(&pulse(), len));
        let side = if len <= 2001 { len } else { 0 };
        let dense = Mat::from_fn(side, side, |i, j| *stored.get(i, j).unwrap_or(&0.0));
        let opaque = Opaque((&stored).into());
        let storages = [
            (&convolution).into(),
            (&stored).into(),
            Matrix::from_operator(&opaque),
            (&dense).into(),
        ];
        for a in storages.into_iter().filter(|a| a.cols() == len) {
            let problem = Problem::new(a, &y)
                .penalty(Structure::band(len, 8, 1.0).unwrap())
                .nonneg(true);
            let found = problem.l0(0.025).solve().unwrap();
            assert!(found.objective <= loss + 0.025 * count(&truth), "{len}");
            assert!(found.status.is_solved() && !found.is_global && found.penalty == 0.0);
        }
    }
}

#[test]
fn windows_follow_shuffled_columns_a_baseline_and_a_cap() {
    let len = 4001;
    let place = |j: usize| j * 1234 % len;
    let a = from_entries(
        len,
        len,
        convolution_entries(&pulse(), len).map(|(i, j, value)| (i, place(j), value)),
    );
    let near =
        (0..len).flat_map(|j| (j + 1..len.min(j + 9)).map(move |k| (place(j), place(k), 1.0)));
    let s = Structure::pairs(len, near).unwrap();
    let mut truth = vec![0.0; len];
    train(len, 9)
        .iter()
        .enumerate()
        .for_each(|(j, &t)| truth[place(j)] = t);
    let (y, loss) = observe((&a).into(), &truth, 0.05);
    let raised: Vec<f64> = y.iter().map(|y| y + 40.0).collect();
    let problem = Problem::new(&a, &raised)
        .penalty(s.clone())
        .nonneg(true)
        .intercept(true)
        .l0(0.025);
    let found = problem.solve().unwrap();
    assert!(found.objective <= loss + 0.025 * count(&truth));
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(3)
        .build()
        .unwrap();
    assert_eq!(pool.install(|| problem.solve().unwrap()), found);
    let capped = Problem::new(&a, &y)
        .penalty(s)
        .nonneg(true)
        .max_nonzeros(count(&truth) as usize)
        .solve()
        .unwrap();
    assert!(capped.objective <= loss && count(&capped.x) <= count(&truth));
}

#[test]
fn a_band_of_any_width_on_the_identity_is_its_projection() {
    let y = normals(5000, 0);
    for width in [3, 100, 101, 1500] {
        let s = Structure::band(5000, width, 1.0).unwrap();
        let mut expected = y.clone();
        swagger_prox::project(&mut expected, &s, &mut Default::default()).unwrap();
        let problem = Problem::new(Matrix::identity(5000), &y).penalty(s.clone());
        assert_close(&problem.solve().unwrap().x, &expected, 1e-9);
        // Under a λ, each entry is a soft threshold against its neighbours.
        let x = Solver::new()
            .effort(0.0)
            .solve(&problem.lambda(0.05))
            .unwrap()
            .x;
        let mut sums = vec![0.0; 5000];
        s.apply(&x.iter().map(|t| t.abs()).collect::<Vec<_>>(), &mut sums)
            .unwrap();
        let shrunk: Vec<f64> = y
            .iter()
            .zip(sums)
            .map(|(y, sum)| y.signum() * (y.abs() - 0.1 * sum).max(0.0))
            .collect();
        assert_close(&x, &shrunk, 1e-6);
    }
}

/// Differences of this order.
fn differences_of(len: usize, order: usize) -> CsMat<f64> {
    let taps = [&[-1.0, 1.0][..], &[1.0, -2.0, 1.0], &[-1.0, 3.0, -3.0, 1.0]][order - 1];
    from_entries(
        len - order,
        len,
        (0..len - order).flat_map(|i| (0..=order).map(move |k| (i, i + k, taps[k]))),
    )
}

/// A signal whose differences of this order are zero but at the breaks of a train, and which stays bounded.
fn pieces(len: usize, order: usize) -> Vec<f64> {
    let breaks: Vec<usize> = train(len, 30)
        .iter()
        .enumerate()
        .filter(|(_, t)| **t != 0.0)
        .map(|(i, _)| i)
        .collect();
    let knots: Vec<usize> = [0].into_iter().chain(breaks).chain([len]).collect();
    let piece = |(k, pair): (usize, &[usize])| {
        let sign = [2.0, -2.0][k % 2];
        let width = (pair[1] - pair[0]) as f64;
        (0..pair[1] - pair[0]).map(move |i| {
            if order == 1 {
                0.3 * sign
            } else {
                sign * (1.0 - 2.0 * i as f64 / width)
            }
        })
    };
    knots.windows(2).enumerate().flat_map(piece).collect()
}

#[test]
fn steps_and_kinks_are_found_at_any_length() {
    for (order, len) in [
        (1, 33),
        (1, 34),
        (1, 181),
        (2, 182),
        (1, 4096),
        (2, 4097),
        (3, 1500),
    ] {
        let truth = pieces(len, order.min(2));
        let a = Convolution::new(&[0.25, 0.5, 0.25], len).unwrap();
        let (y, loss) = observe((&a).into(), &truth, 0.1);
        let b = differences_of(len, order);
        // A kink is two adjacent third differences.
        let s = Structure::band(len - order, if order < 3 { 19 } else { 0 }, 1.0).unwrap();
        let found = Problem::new(&a, &y)
            .penalty(Term::new(s).transform(&b))
            .l0(0.1)
            .solve()
            .unwrap();
        let objective = |x: &[f64], loss: f64| loss + 0.1 * count(&apply((&b).into(), x));
        assert!(
            objective(&found.x, found.loss) <= objective(&truth, loss),
            "{order}, {len}"
        );
        assert!(found.status.is_solved() && found.penalty == 0.0);
    }
}

/// The gradient of an image has dependent rows, so there is no change of variables.
#[test]
fn flat_regions_are_found_in_an_image() {
    let side = 24;
    let box_at =
        |k: usize| (3..9 + k / side / 12).contains(&(k / side % 12)) && (2..9).contains(&(k % 12));
    let truth: Vec<f64> = (0..side * side).map(|k| f64::from(box_at(k))).collect();
    let gradient = |along: usize, across: usize| {
        let row = move |r: usize| {
            let pixel = r / (side - 1) * across + r % (side - 1) * along;
            [(r, pixel, -1.0), (r, pixel + along, 1.0)]
        };
        from_entries(
            side * (side - 1),
            side * side,
            (0..side * (side - 1)).flat_map(row),
        )
    };
    let gradients = [gradient(1, side), gradient(side, 1)];
    let s = Structure::band(side - 1, 3, 1.0)
        .unwrap()
        .along_rows(side)
        .unwrap();
    let penalty = Penalty::new(gradients.iter().map(|b| Term::new(s.clone()).transform(b)));
    let a = Matrix::identity(side * side);
    let (y, loss) = observe(a, &truth, 0.15);
    let edges: f64 = gradients
        .iter()
        .map(|b| count(&apply(b.into(), &truth)))
        .sum();
    let problem = Problem::new(a, &y).penalty(penalty.clone()).l0(0.03);
    for method in [Method::Auto, Method::Admm] {
        let found = Solver::new().method(method).solve(&problem).unwrap();
        assert!(found.objective <= loss + 0.03 * edges, "{method:?}");
        assert_eq!(penalty.value(&found.x).unwrap(), 0.0);
    }
}

#[test]
fn a_stopped_search_in_z_is_feasible_and_no_worse_than_a_constant() {
    let len = 3000;
    let y: Vec<f64> = normals(len, 0)
        .iter()
        .enumerate()
        .map(|(i, e)| 5.0 + (2 * i / len) as f64 + 0.1 * e)
        .collect();
    let mean = y.iter().sum::<f64>() / len as f64;
    let constant: f64 = y.iter().map(|y| 0.5 * (y - mean).powi(2)).sum();
    let b = differences_of(len, 1);
    let penalty = Penalty::from(Term::new(Structure::one_sparse(len - 1).unwrap()).transform(&b));
    for (method, allowed) in [Method::Auto, Method::Admm]
        .into_iter()
        .flat_map(|method| [0, 30, 300].map(|polls| (method, polls)))
    {
        let polls = AtomicUsize::new(0);
        let observer = |_: &Progress| {
            if polls.fetch_add(1, Relaxed) < allowed {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let solver = Solver::new()
            .method(method)
            .control(Control::new().observer(&observer));
        let found = solver
            .solve(&Problem::new(Matrix::identity(len), &y).penalty(penalty.clone()))
            .unwrap();
        assert_eq!(
            found.status == Status::Cancelled,
            polls.into_inner() > allowed
        );
        assert!(
            found.objective <= (1.0 + 1e-9) * constant,
            "{method:?} after {allowed}"
        );
        assert_eq!(penalty.value(&found.x).unwrap(), 0.0);
    }
}

#[test]
fn an_operator_is_not_written_out_once_the_time_is_up() {
    struct Counted(AtomicUsize);
    impl Operator<f64> for Counted {
        fn rows(&self) -> usize {
            1000
        }

        fn cols(&self) -> usize {
            1000
        }

        fn apply(&self, x: &[f64], out: &mut [f64]) {
            self.0.fetch_add(1, Relaxed);
            out.fill(x.iter().sum());
        }

        fn adjoint(&self, y: &[f64], out: &mut [f64]) {
            self.apply(y, out);
        }
    }
    let a = Counted(AtomicUsize::new(0));
    let solver = Solver::new().control(Control::new().time_limit(std::time::Duration::ZERO));
    let found = solver
        .solve(&Problem::new(Matrix::from_operator(&a), &[1.0; 1000]).max_nonzeros(3))
        .unwrap();
    assert_eq!(found.status, Status::TimeLimit);
    assert!(a.0.into_inner() < 10);
}
