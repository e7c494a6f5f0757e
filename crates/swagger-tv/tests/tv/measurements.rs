//! Images from any linear measurements, and their materials.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use swagger_solvers::sprs::{CsMat, TriMat};
use swagger_tv::*;

use crate::primal_dual::Convex;
use crate::volumes::cubes;
use crate::{apply, noisy, normals, rms};

/// Parallel rays through a square image, from evenly spread views.
fn projector(side: usize, views: usize) -> CsMat<f64> {
    let bins = 3 * side / 2 + 2;
    let mut entries = TriMat::new((views * bins, side * side));
    for (view, pixel) in
        (0..views).flat_map(|view| (0..side * side).map(move |pixel| (view, pixel)))
    {
        let (sin, cos) = (0.1 + std::f64::consts::PI * view as f64 / views as f64).sin_cos();
        let [i, j] = [pixel / side, pixel % side].map(|at| at as f64 - 0.5 * (side - 1) as f64);
        let place = i * sin + j * cos + 0.5 * (bins - 1) as f64;
        entries.add_triplet(view * bins + place as usize, pixel, 1.0 - place.fract());
        entries.add_triplet(view * bins + place as usize + 1, pixel, place.fract());
    }
    entries.to_csr()
}

/// A disc of the second level on the first, with a box of the third.
fn phantom(side: usize, levels: [f64; 3]) -> Vec<f64> {
    let level = |k: usize| match [k / side, k % side].map(|at| at as f64 / side as f64 - 0.5) {
        [i, j] if (i - 0.1).abs() < 0.1 && j.abs() < 0.2 => levels[2],
        [i, j] if i.hypot(j) < 0.42 && (i + 0.2).hypot(j) > 0.1 => levels[1],
        _ => levels[0],
    };
    (0..side * side).map(level).collect()
}

/// A matrix behind the trait, whose products can be spoilt.
struct Wrapped<'a> {
    a: Matrix<'a, f64>,
    adjoint_gain: f64,
    /// The products that it makes before it returns NaN.
    sound_calls: usize,
    calls: AtomicUsize,
}

fn wrapped(a: &CsMat<f64>, adjoint_gain: f64, sound_calls: usize) -> Wrapped<'_> {
    Wrapped {
        a: a.into(),
        adjoint_gain,
        sound_calls,
        calls: AtomicUsize::new(0),
    }
}

impl Operator<f64> for Wrapped<'_> {
    fn rows(&self) -> usize {
        self.a.rows()
    }

    fn cols(&self) -> usize {
        self.a.cols()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.a.apply(x, out);
        if self.calls.fetch_add(1, Relaxed) >= self.sound_calls {
            out[3] = f64::NAN;
        }
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) {
        self.a.adjoint(y, out);
        out.iter_mut().for_each(|value| *value *= self.adjoint_gain);
    }
}

#[test]
fn every_storage_and_loss_reaches_the_minimum() {
    let by_rows = projector(12, 6);
    let by_columns = by_rows.to_csc();
    let free = wrapped(&by_rows, 1.0, usize::MAX);
    let entries: Vec<f64> = normals(70 * 144, 1)
        .iter()
        .map(|entry| (entry - 1.0).max(0.0))
        .collect();
    let dense = Matrix::from_rows(&entries, 70, 144).unwrap();
    let storages = [
        (&by_rows).into(),
        (&by_columns).into(),
        Matrix::from_operator(&free),
        dense,
    ];
    for (case, draws) in normals(12 * 4, 3).chunks(4).enumerate() {
        let a = storages[case % 4];
        let sides = if case % 4 == 3 {
            [4, 6, 6]
        } else {
            [1, 12, 12]
        };
        let clean = apply(&a, &phantom(12, [0.2, 0.6, 1.0]));
        let y: Vec<f64> = clean
            .iter()
            .zip(normals(a.rows(), 2))
            .map(|(y, e)| y * (1.0 + 0.03 * e))
            .collect();
        let mut problem = Convex::new(&a, &y, sides, 0.05);
        problem.loss = [Loss::Squares, Loss::Huber(0.1), Loss::Poisson][case / 4];
        problem.isotropic = draws[0] > 0.0;
        if draws[1] > 0.0 {
            problem.bounds = (0.25, 0.9);
        }
        if draws[2] > 0.0 {
            problem.weights = normals(y.len(), 4)
                .iter()
                .map(|w| 3.0 * (w + 1.5).max(0.0))
                .collect();
        }
        if draws[3] > 0.0 {
            problem.spacing = [1.5, 1.0, 0.6];
        }
        let found = Restorer::new()
            .prior(
                Prior::new()
                    .tv(0.05)
                    .isotropic(problem.isotropic)
                    .spacing(&problem.spacing),
            )
            .bounds(Bounds::new(problem.bounds.0, problem.bounds.1))
            .loss(problem.loss)
            .sample_weights(&problem.weights)
            .reconstruct(a, &y, &sides);
        problem.check(&found.unwrap(), &format!("case {case}"));
    }
}

#[test]
fn the_default_finds_the_noise_and_nearly_the_best_weight_in_any_units() {
    let a = projector(40, 16);
    let truth = phantom(40, [0.0, 0.5, 1.0]);
    for sigma in [0.1, 1.0] {
        let y = noisy(&apply(&Matrix::from(&a), &truth), sigma, 1);
        let solve = |restorer: Restorer| restorer.reconstruct(&a, &y, &[40, 40]).unwrap();
        let found = solve(Restorer::new());
        assert!(
            (found.noise / sigma - 1.0).abs() < 0.25,
            "{} for {sigma}",
            found.noise
        );
        let tuned = [0.25, 0.5, 2.0, 4.0].map(|factor| {
            rms(
                solve(Restorer::new().tv(factor * found.tv).isotropic(true))
                    .image
                    .values(),
                &truth,
            )
        });
        let error = rms(found.image.values(), &truth);
        assert!(
            tuned.iter().all(|tuned| error < 1.2 * tuned),
            "{error} {tuned:?}"
        );

        let small = a.map(|entry| 1e-20 * entry);
        let offsets = apply(&Matrix::from(&a), &[1e4; 1600]);
        let moved: Vec<f64> = y
            .iter()
            .zip(offsets)
            .map(|(y, offset)| 1e-8 * (y + offset))
            .collect();
        let other = Restorer::new()
            .reconstruct(&small, &moved, &[40, 40])
            .unwrap();
        let back: Vec<f64> = other
            .image
            .values()
            .iter()
            .map(|x| 1e-12 * x - 1e4)
            .collect();
        assert!(rms(&back, found.image.values()) < 1e-3);
    }
}

#[test]
fn ln_tv_improves_on_the_tv_that_it_starts_from() {
    let a = projector(40, 10);
    let truth = cubes([1, 40, 40], 5);
    let y = noisy(&apply(&Matrix::from(&a), &truth), 0.3, 1);
    let error = |restorer: Restorer| {
        rms(
            restorer
                .reconstruct(&a, &y, &[40, 40])
                .unwrap()
                .image
                .values(),
            &truth,
        )
    };
    let (plain, sharp) = (
        error(Restorer::new().isotropic(false)),
        error(Restorer::new().min_length(4)),
    );
    assert!(sharp < 0.5 * plain, "{plain} {sharp}");
}

#[test]
fn materials_are_found_whether_their_levels_are_given_or_not() {
    let a = projector(40, 8);
    let levels = [-3.0, 0.7, 9.0];
    let truth = phantom(40, levels);
    let y = noisy(&apply(&Matrix::from(&a), &truth), 1.0, 1);
    for bounds in [
        Bounds::none().levels(&[9.0, -3.0, 0.7]),
        Bounds::none().unknown_levels(3),
    ] {
        let found = Restorer::new()
            .bounds(bounds)
            .reconstruct(&a, &y, &[40, 40])
            .unwrap();
        assert!(
            found.status.is_solved() && rms(&found.levels, &levels) < 0.1,
            "{:?}",
            found.levels
        );
        let labels = found.labels.iter().map(|&label| usize::from(label));
        assert!(
            labels.clone().map(|label| found.levels[label]).eq(found
                .image
                .values()
                .iter()
                .copied())
        );
        let wrong = labels
            .zip(&truth)
            .filter(|&(label, &truth)| levels[label] != truth)
            .count();
        assert!(wrong <= 8, "{wrong}");
    }
}

#[test]
fn channels_share_their_edges() {
    let a = projector(24, 6);
    let truth = phantom(24, [0.0, 0.5, 1.0]);
    let channels = [1, 2, 3].map(|seed| noisy(&apply(&Matrix::from(&a), &truth), 0.5, seed));
    let channels = channels.each_ref().map(Vec::as_slice);
    let joint = Restorer::new()
        .reconstruct_joint(&a, &channels, &[24, 24])
        .unwrap();
    let alone = Restorer::new()
        .reconstruct(&a, channels[0], &[24, 24])
        .unwrap();
    assert_eq!(joint.image.channels(), 3);
    assert!(rms(&joint.image.values()[..576], &truth) < rms(alone.image.values(), &truth));
}

#[test]
fn what_a_does_not_see_gets_a_note() {
    let mut picks = TriMat::new((30, 36));
    let mut differences = TriMat::new((35, 36));
    for k in 0..35 {
        differences.add_triplet(k, k, -1.0);
        differences.add_triplet(k, k + 1, 1.0);
    }
    (0..30).for_each(|k| picks.add_triplet(k, k + 3, 1.0));
    for (a, said) in [
        (picks, "from the prior alone (6)"),
        (differences, "up to a constant"),
    ] {
        let a: CsMat<f64> = a.to_csr();
        let y = apply(&Matrix::from(&a), &cubes([1, 6, 6], 3));
        let found = Restorer::new()
            .tv(0.01)
            .reconstruct(&a, &y, &[6, 6])
            .unwrap();
        assert!(
            found.notes.len() == 1 && found.notes[0].to_string().contains(said),
            "{:?}",
            found.notes
        );
        assert!(rms(&apply(&Matrix::from(&a), found.image.values()), &y) < 0.05);
    }
}

#[test]
fn bad_operators_are_refused_by_name() {
    let a = projector(12, 6);
    let y = apply(&Matrix::from(&a), &phantom(12, [0.0, 0.5, 1.0]));
    let refusal = |a: Matrix<f64>, y: &[f64], size: &[usize]| {
        Restorer::new()
            .reconstruct(a, y, size)
            .unwrap_err()
            .to_string()
    };
    let free = |gain: f64, calls: usize| {
        refusal(
            Matrix::from_operator(&wrapped(&a, gain, calls)),
            &y,
            &[12, 12],
        )
    };
    let stored = |a: CsMat<f64>| refusal((&a).into(), &y, &[12, 12]);
    let counts = Restorer::new()
        .loss(Loss::Poisson)
        .reconstruct(&a, &[1.0; 120], &[12, 12]);
    for (message, cause) in [
        (
            refusal((&a).into(), &y, &[12, 13]),
            "is 156, but must be 144",
        ),
        (refusal((&a).into(), &y, &[144]), "must be 2 or 3"),
        (
            refusal((&a).into(), &y[1..], &[12, 12]),
            "is 119, but must be 120",
        ),
        (
            refusal((&a).into(), &[f64::NAN; 120], &[12, 12]),
            "y[0] is NaN",
        ),
        (free(1.1, usize::MAX), "adjoint is not its transpose"),
        (free(1.0, 0), "the operator returned is NaN"),
        (free(1.0, 5), "the operator returned is NaN"),
        (free(1.0, 50), "the operator returned is NaN"),
        (stored(a.map(|_| 0.0)), "A is zero"),
        (
            stored(a.map(|_| f64::INFINITY)),
            "is inf, but must be finite",
        ),
        (
            counts.unwrap_err().to_string(),
            "y[0] is 1, but must be 0 for a Poisson loss",
        ),
    ] {
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn work_that_is_stopped_at_any_point_returns_allowed_values() {
    let a = projector(12, 6);
    let y = noisy(
        &apply(&Matrix::from(&a), &phantom(12, [0.0, 0.5, 1.0])),
        0.1,
        1,
    );
    let image = Image::new(10, 12, 1, y.clone()).unwrap();
    for allowed in [0, 3, 9, 15, 40, 120, 300] {
        for is_measured in [false, true] {
            let polls = AtomicUsize::new(0);
            let observer = |_: &Progress| match polls.fetch_add(1, Relaxed) < allowed {
                true => ControlFlow::Continue(()),
                false => ControlFlow::Break(()),
            };
            let restorer = Restorer::new().control(Control::new().observer(&observer));
            let restorer = restorer.bounds(Bounds::new(0.0, 1.0).unknown_levels(3));
            let found = match is_measured {
                true => restorer.reconstruct(&a, &y, &[12, 12]).unwrap(),
                false => restorer.upscale(4).restore(&image).unwrap(),
            };
            assert_eq!(found.status, Status::Cancelled);
            assert!(found.iterations <= allowed && found.objective.is_finite());
            assert!(
                found
                    .image
                    .values()
                    .iter()
                    .all(|x| found.levels.contains(x) && (0.0..=1.0).contains(x))
            );
        }
    }
}
