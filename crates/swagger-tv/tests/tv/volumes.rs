//! Volumes, spacing, weights and bounds, for data that are images themselves.

use swagger_solvers::{Penalty, Term};
use swagger_tv::operators::*;
use swagger_tv::*;

use crate::primal_dual::Convex;
use crate::{apply, noisy, normals, rms};

/// Random black and white cubes.
pub fn cubes([planes, rows, cols]: [usize; 3], side: usize) -> Vec<f64> {
    let cells = normals(planes * rows * cols, 0);
    let cell = |k: usize| {
        (k / cols / rows / side * rows + k / cols % rows / side) * cols + k % cols / side
    };
    (0..cells.len())
        .map(|k| f64::from(cells[cell(k)] > 0.0))
        .collect()
}

fn volume([planes, rows, cols]: [usize; 3], values: &[f64]) -> Image<f64> {
    let channels = values.len() / (planes * rows * cols);
    Image::volume(planes, rows, cols, channels, values.to_vec()).unwrap()
}

fn random_kernel([planes, rows, cols]: [usize; 3]) -> Kernel {
    let taps: Vec<f64> = normals(planes * rows * cols, 7)
        .iter()
        .map(|tap| tap * tap)
        .collect();
    let total: f64 = taps.iter().sum();
    Kernel::volume(
        planes,
        rows,
        cols,
        taps.iter().map(|tap| tap / total).collect(),
    )
    .unwrap()
}

#[test]
fn a_blur_of_a_volume_is_the_plain_sum_and_has_its_adjoint() {
    let sides = [7, 9, 11];
    let x = normals(7 * 9 * 11, 1);
    // The last two lie on either side of the switch to transforms.
    let shapes = [[3, 1, 1], [2, 3, 4], [7, 10, 10], [8, 10, 9]];
    let separable = Kernel::gaussian_volume([1.0, 0.3, 0.6]).unwrap();
    for kernel in shapes.map(random_kernel).iter().chain([&separable]) {
        let shape = [kernel.planes(), kernel.shape().0, kernel.shape().1];
        let blur = Blur::volume(7, 9, 11, kernel, Border::Periodic).unwrap();
        let place = |k: usize, sides: [usize; 3]| {
            [
                k / sides[2] / sides[1],
                k / sides[2] % sides[1],
                k % sides[2],
            ]
        };
        let sum = |k: usize| {
            let term = |(t, tap): (usize, &f64)| {
                let at = |axis: usize| {
                    (place(k, sides)[axis] + 2 * sides[axis] + shape[axis] / 2
                        - place(t, shape)[axis])
                        % sides[axis]
                };
                tap * x[(at(0) * 9 + at(1)) * 11 + at(2)]
            };
            kernel.taps().iter().enumerate().map(term).sum()
        };
        let expected: Vec<f64> = (0..x.len()).map(sum).collect();
        assert!(rms(&apply(&blur, &x), &expected) < 1e-12, "{shape:?}");
        let mut back = vec![0.0; x.len()];
        blur.adjoint(&expected, &mut back);
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        assert!((dot(&back, &x) / dot(&expected, &expected) - 1.0).abs() < 1e-12);
    }
}

#[test]
fn every_convex_problem_on_images_and_volumes_reaches_its_minimum() {
    for (case, draws) in normals(24 * 5, 2).chunks(5).enumerate() {
        let sides = [[1, 11, 14], [5, 6, 7], [6, 1, 17]][case % 3];
        let depth = sides[0].min(3);
        let kernel = match case / 3 % 4 {
            0 | 1 => Kernel::gaussian(0.0).unwrap(),
            2 => Kernel::gaussian_volume([0.3 * (depth - 1) as f64, 0.7, 0.5]).unwrap(),
            _ => random_kernel([depth, 2, 3]),
        };
        let blur = Blur::volume(sides[0], sides[1], sides[2], &kernel, Border::Mirror).unwrap();
        let y = noisy(&apply(&blur, &cubes(sides, 3)), 0.1, 3);
        let mut problem = Convex::new(&blur, &y, sides, 0.03);
        problem.isotropic = draws[0] > 0.0;
        if draws[1] > 0.0 {
            problem.spacing = [2.0, 0.5, 0.8];
        }
        let is_plain = case / 3 % 4 == 0;
        if draws[2] > 0.0 && !is_plain {
            problem.bounds = (0.1, 0.9);
        }
        if draws[3] > 0.5 && !is_plain {
            problem.loss = Loss::Huber(0.08);
        }
        let prior = Prior::new()
            .tv(0.03)
            .isotropic(problem.isotropic)
            .spacing(&problem.spacing);
        let bounds = Bounds::new(problem.bounds.0, problem.bounds.1);
        let mut restorer = Restorer::new()
            .kernel(&kernel)
            .prior(prior)
            .bounds(bounds)
            .loss(problem.loss);
        if draws[4] > 0.0 && !is_plain {
            problem.weights = normals(y.len(), 4)
                .iter()
                .map(|w| 2.0 * (w + 1.0).max(0.0))
                .collect();
            restorer = restorer.sample_weights(&problem.weights);
        }
        problem.check(
            &restorer.restore(&volume(sides, &y)).unwrap(),
            &format!("case {case}"),
        );
    }
}

#[test]
fn open_borders_of_a_volume_reach_the_minimum_of_the_larger_one() {
    let kernel = random_kernel([3, 2, 3]);
    let blur = Blur::volume(5, 6, 7, &kernel, Border::Open).unwrap();
    let y = noisy(&apply(&blur, &cubes([7, 7, 9], 3)), 0.05, 1);
    let problem = Convex {
        bounds: (0.0, 1.0),
        ..Convex::new(&blur, &y, [7, 7, 9], 0.01)
    };
    let restorer = Restorer::new()
        .kernel(&kernel)
        .border(Border::Open)
        .tv(0.01);
    let found = restorer
        .bounds(Bounds::new(0.0, 1.0))
        .restore(&volume([5, 6, 7], &y))
        .unwrap();
    assert!((found.objective / problem.minimum() - 1.0).abs() < 2e-3);
    assert_eq!(found.image.values().len(), y.len());
}

#[test]
fn the_value_of_a_prior_is_the_papers_penalty_along_three_axes() {
    let sides = [6, 7, 8];
    let x = normals(6 * 7 * 8, 5);
    let (mut variation, mut penalty) = (0.0, 0.0);
    for (side, stride, step) in [(6, 56, 2.0), (7, 8, 1.0), (8, 1, 0.5)] {
        let line = Difference::signal(side).unwrap();
        let term =
            Term::new(line.structure(3, true).unwrap()).phi(swagger_solvers::Phi::Power(0.75));
        let along = Penalty::new([term]);
        for first in (0..x.len()).filter(|k| k / stride % side == 0) {
            let values: Vec<f64> = (0..side).map(|at| x[first + at * stride] / step).collect();
            let differences = apply(&line, &values);
            variation += differences.iter().map(|d| d.abs()).sum::<f64>();
            penalty += along.value(&differences).unwrap();
        }
    }
    let prior = Prior::new()
        .tv(2.0)
        .lambda(0.3)
        .min_length(3)
        .ramp(true)
        .spacing(&[2.0, 1.0, 0.5]);
    let value = prior.value(&volume(sides, &x)).unwrap();
    assert!((value / (2.0 * variation + 0.3 * penalty) - 1.0).abs() < 1e-5);
}

#[test]
fn ln_tv_sharpens_a_blurred_volume_beyond_tv() {
    let sides = [20, 24, 28];
    let truth = cubes(sides, 4);
    let kernel = Kernel::gaussian_volume([1.5, 1.0, 1.0]).unwrap();
    let blur = Blur::volume(20, 24, 28, &kernel, Border::Mirror).unwrap();
    let y = volume(sides, &noisy(&apply(&blur, &truth), 0.02, 1));
    let error = |restorer: Restorer| {
        rms(
            restorer.kernel(&kernel).restore(&y).unwrap().image.values(),
            &truth,
        )
    };
    let (plain, sharp) = (error(Restorer::new()), error(Restorer::new().min_length(4)));
    assert!(
        plain < 0.6 * rms(y.values(), &truth) && sharp < 0.3 * plain,
        "{plain} {sharp}"
    );
}

#[test]
fn a_volume_does_not_depend_on_the_threads() {
    let sides = [40, 48, 50];
    let y = volume(sides, &noisy(&cubes(sides, 8).repeat(2), 0.2, 1));
    let bounded = Restorer::new()
        .bounds(Bounds::new(0.0, 1.0))
        .max_iterations(10);
    for restorer in [Restorer::new().tv(0.2).max_iterations(40), bounded] {
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            pool.install(|| restorer.restore(&y).unwrap())
        });
        assert!(one == three);
    }
}

#[test]
fn bounds_help_a_blurred_code_more_than_clipping_does() {
    let sides = [1, 60, 60];
    let truth = cubes(sides, 3);
    let kernel = Kernel::gaussian(1.8).unwrap();
    let y = noisy(
        &apply(&Blur::new(60, 60, &kernel, Border::Mirror).unwrap(), &truth),
        0.02,
        1,
    );
    let [free, held] = [Bounds::none(), Bounds::new(0.0, 1.0)].map(|bounds| {
        let found = Restorer::new()
            .kernel(&kernel)
            .bounds(bounds)
            .restore(&volume(sides, &y))
            .unwrap();
        let clipped: Vec<f64> = found
            .image
            .values()
            .iter()
            .map(|x| x.clamp(0.0, 1.0))
            .collect();
        rms(&clipped, &truth)
    });
    assert!(held < 0.85 * free, "{held} {free}");
}

#[test]
fn a_start_picks_the_local_minimum() {
    // An edge on either side of the grey pixel is a local minimum.
    let y = volume([1, 1, 7], &[0.0, 0.0, 0.0, 0.5, 1.0, 1.0, 1.0]);
    for middle in [0.0, 1.0] {
        let start = [0.0, 0.0, 0.0, middle, 1.0, 1.0, 1.0];
        let found = Restorer::new()
            .min_length(3)
            .lambda(1.0)
            .start(&start)
            .restore(&y)
            .unwrap();
        assert!(
            (found.image.values()[3] - middle).abs() < 0.2,
            "{:?}",
            found.image
        );
    }
}

#[test]
fn bad_settings_are_refused_by_name() {
    let y = volume([2, 3, 4], &normals(24, 0));
    let new = Restorer::new;
    let within = |bounds| new().bounds(bounds);
    for (restorer, cause) in [
        (
            within(Bounds::new(1.0, 0.0)),
            "the lower bound is 1, but must be below the upper bound, 0",
        ),
        (within(Bounds::new(f64::NAN, 0.0)), "the lower bound is NaN"),
        (
            within(Bounds::none().levels(&[0.0, 1.0, 0.0])),
            "levels[2] is 0, but must be different",
        ),
        (
            within(Bounds::none().levels(&[0.0])),
            "the number of levels is 1",
        ),
        (
            within(Bounds::new(0.0, 1.0).levels(&[0.0, 2.0])),
            "levels[1] is 2, but must be within",
        ),
        (
            within(Bounds::none().unknown_levels(17)),
            "the number of levels is 17",
        ),
        (
            new().prior(Prior::new().spacing(&[1.0, 1.0])),
            "the number of spacings is 2, but must be 3",
        ),
        (
            new().prior(Prior::new().spacing(&[1.0, 0.0, 1.0])),
            "spacing[1] is 0",
        ),
        (
            new().sample_weights(&[1.0; 23]),
            "the number of sample weights is 23",
        ),
        (new().sample_weights(&[-1.0; 24]), "weights[0] is -1"),
        (new().start(&[f64::NAN; 24]), "the start[0] is NaN"),
        (new().upscale(2), "an enlargement cannot handle a volume"),
    ] {
        let message = restorer.restore(&y).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
