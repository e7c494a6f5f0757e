use swagger_solvers::{Penalty, Problem, Term};
use swagger_tv::operators::*;
use swagger_tv::*;

use crate::{apply, noisy, normals, rms};

/// Random black and white squares.
fn squares(rows: usize, cols: usize, side: usize) -> Vec<f64> {
    let cells = normals(rows * cols, 0);
    (0..rows * cols)
        .map(|k| f64::from(cells[k / cols / side * cols + k % cols / side] > 0.0))
        .collect()
}

fn restore(restorer: Restorer, rows: usize, cols: usize, values: &[f64]) -> Restored<f64> {
    restorer
        .restore(&Image::new(rows, cols, values.len() / (rows * cols), values.to_vec()).unwrap())
        .unwrap()
}

fn skewed() -> Kernel {
    Kernel::new(
        3,
        4,
        [4.0, 2.0, 0.0, 0.0, 1.0, 5.0, 1.0, 0.0, 0.0, 0.0, 2.0, 1.0]
            .map(|tap| tap / 16.0)
            .into(),
    )
    .unwrap()
}

#[test]
fn plain_tv_agrees_with_the_general_solver() {
    let (rows, cols) = (11, 13);
    let y = noisy(&squares(rows, cols, 4), 0.1, 1);
    let differences = [
        Difference::horizontal(rows, cols).unwrap(),
        Difference::vertical(rows, cols).unwrap(),
    ];
    let penalty =
        Penalty::new(differences.iter().map(|d| {
            Term::new(d.structure(1, false).unwrap()).transform(Matrix::from_operator(d))
        }));
    let (none, gaussian) = (
        Kernel::gaussian(0.0).unwrap(),
        Kernel::gaussian(0.8).unwrap(),
    );
    for (kernel, border) in [
        (&none, Border::Mirror),
        (&gaussian, Border::Mirror),
        (&skewed(), Border::Mirror),
        (&skewed(), Border::Periodic),
    ] {
        let blur = Blur::new(rows, cols, kernel, border).unwrap();
        let reference = Problem::new(Matrix::from_operator(&blur), &y)
            .penalty(penalty.clone())
            .l1(0.05);
        let reference = Solver::new().tolerance(1e-7).solve(&reference).unwrap();
        let found = restore(
            Restorer::new()
                .kernel(kernel)
                .border(border)
                .tv(0.05)
                .tolerance(1e-6),
            rows,
            cols,
            &y,
        );
        assert!(
            (found.objective / reference.objective - 1.0).abs() < 1e-4
                && rms(found.image.values(), &reference.x) < 2e-3,
            "{kernel:?}"
        );
    }
}

#[test]
fn the_two_isotropic_colour_methods_agree() {
    let y = noisy(&squares(9, 14, 3).repeat(3), 0.2, 2);
    let restorer = Restorer::new().tv(0.2).isotropic(true).tolerance(1e-6);
    // A mask, even a full one, takes the ADMM route.
    let (dual, admm) = (
        restore(restorer, 9, 14, &y),
        restore(restorer.mask(&[true; 126]), 9, 14, &y),
    );
    assert!(rms(dual.image.values(), admm.image.values()) < 1e-3);
}

#[test]
fn a_single_line_gives_one_dimensional_tv() {
    let y = noisy(&squares(1, 37, 6), 0.2, 3);
    let exact = Denoiser::new().tv(1.5).denoise(&y).unwrap().x;
    for (rows, cols) in [(1, 37), (37, 1)] {
        assert!(
            rms(
                restore(Restorer::new().tv(1.5).tolerance(1e-6), rows, cols, &y)
                    .image
                    .values(),
                &exact
            ) < 1e-3
        );
    }
}

#[test]
fn ln_tv_beats_tv_on_a_blurred_code_at_any_scale() {
    let clean = squares(53, 59, 5);
    for kernel in [Kernel::gaussian(1.5).unwrap(), skewed()] {
        let y = noisy(
            &apply(&Blur::new(53, 59, &kernel, Border::Mirror).unwrap(), &clean),
            0.01,
            4,
        );
        let tv = |weight| {
            rms(
                restore(Restorer::new().kernel(&kernel).tv(weight), 53, 59, &y)
                    .image
                    .values(),
                &clean,
            )
        };
        let best_tv = [5e-4, 1.5e-3, 4e-3].map(tv).into_iter().fold(1.0, f64::min);
        for (unit, offset) in [(1e-9, 0.0), (1e9, 1e12)] {
            let found = restore(
                Restorer::new().kernel(&kernel).min_length(4),
                53,
                59,
                &y.iter().map(|y| unit * y + offset).collect::<Vec<_>>(),
            );
            let back: Vec<f64> = found
                .image
                .values()
                .iter()
                .map(|x| (x - offset) / unit)
                .collect();
            assert!(
                rms(&back, &clean) < 0.6 * best_tv,
                "{} against {best_tv}",
                rms(&back, &clean)
            );
            // Corners pass a mild blur, and a code is full of them.
            assert!(
                (0.009..0.014).contains(&(found.noise / unit)),
                "{}",
                found.noise / unit
            );
            assert_eq!(
                (found.status, found.border),
                (Status::Converged, Border::Mirror)
            );
        }
    }
}

#[test]
fn a_cropped_scene_gets_open_borders_and_no_ringing() {
    let (kernel, scene) = (skewed(), squares(42, 43, 6));
    let y = noisy(
        &apply(&Blur::new(40, 40, &kernel, Border::Open).unwrap(), &scene),
        0.005,
        5,
    );
    let inside: Vec<f64> = (0..1600)
        .map(|k| scene[(k / 40 + 1) * 43 + k % 40 + 1])
        .collect();
    let (found, mirrored) = (
        restore(Restorer::new().kernel(&kernel), 40, 40, &y),
        restore(
            Restorer::new().kernel(&kernel).border(Border::Mirror),
            40,
            40,
            &y,
        ),
    );
    assert_eq!(found.border, Border::Open);
    assert!(rms(found.image.values(), &inside) < 0.3 * rms(mirrored.image.values(), &inside));
}

#[test]
fn gaps_are_inpainted_and_blocks_enlarged() {
    let clean = squares(36, 36, 9);
    let known: Vec<bool> = normals(36 * 36, 6)
        .iter()
        .map(|&draw| draw > -0.5)
        .collect();
    let holed: Vec<f64> = noisy(&clean, 0.01, 7)
        .iter()
        .zip(&known)
        .map(|(&y, &known)| if known { y } else { f64::NAN })
        .collect();
    assert!(
        rms(
            restore(Restorer::new().mask(&known).min_length(4), 36, 36, &holed)
                .image
                .values(),
            &clean
        ) < 0.06
    );
    assert!(
        Restorer::new()
            .restore(&Image::new(36, 36, 1, holed).unwrap())
            .unwrap_err()
            .to_string()
            .contains("is NaN")
    );
    let coarse = noisy(
        &apply(&Downsample::new(36, 36, (2, 2)).unwrap(), &clean),
        0.005,
        8,
    );
    assert!(
        rms(
            restore(Restorer::new().upscale(2).min_length(4), 18, 18, &coarse)
                .image
                .values(),
            &clean
        ) < 0.02
    );
}

#[test]
fn tiny_and_constant_images_come_back_unchanged() {
    let kernel = skewed();
    for (rows, cols) in [(1, 1), (1, 2), (2, 1), (3, 3)] {
        for restorer in [
            Restorer::new(),
            Restorer::new().tv(0.0),
            Restorer::new().kernel(&kernel).min_length(9),
            Restorer::new().min_length(2).lambda(1.0),
        ] {
            assert_eq!(
                restore(restorer, rows, cols, &vec![7.0; rows * cols])
                    .image
                    .values(),
                vec![7.0; rows * cols]
            );
        }
    }
}

#[test]
fn the_number_of_threads_does_not_change_the_image() {
    let kernel = skewed();
    let plain = Restorer::new().tv(0.1).max_iterations(47);
    // Plain TV is cut into strips from 120 rows on.
    for (restorer, rows, cols, channels) in [
        (
            Restorer::new().kernel(&kernel).max_iterations(10),
            200,
            190,
            1,
        ),
        (plain.isotropic(true), 187, 600, 1),
        (plain.isotropic(true), 120, 560, 2),
        (plain, 121, 560, 1),
    ] {
        let y = noisy(&squares(rows, cols, 7).repeat(channels), 0.05, 9);
        let run = |threads| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            pool.install(|| restore(restorer, rows, cols, &y))
        };
        assert!(run(1) == run(3), "{rows} x {cols}");
    }
}

#[test]
fn the_reported_objective_is_the_misfit_plus_the_penalty_of_the_core() {
    use swagger_core::{Penalty, Phi, Term};
    use swagger_tv::operators::Difference;

    let (rows, cols) = (14, 19);
    let pixel = |k: usize| {
        40.0 * f64::from((k / cols / 3 + k % cols / 2).is_multiple_of(3)) + (k as f64).sin()
    };
    let image = Image::new(rows, cols, 1, (0..rows * cols).map(pixel).collect()).unwrap();
    let differences = [
        Difference::horizontal(rows, cols).unwrap(),
        Difference::vertical(rows, cols).unwrap(),
    ];
    for (kappa, ramp) in [(0.75, false), (1.0, true), (0.6, true)] {
        let restorer = Restorer::new()
            .min_length(4)
            .lambda(0.05)
            .kappa(kappa)
            .ramp(ramp);
        let restored = restorer.restore(&image).unwrap();
        let x = restored.image.values();
        let penalty = Penalty::new(differences.iter().map(|difference| {
            let term = Term::new(difference.structure(4, ramp).unwrap()).phi(Phi::Power(kappa));
            term.transform(Matrix::from_operator(difference))
        }));
        let misfit: f64 = x
            .iter()
            .zip(image.values())
            .map(|(x, y)| 0.5 * (x - y) * (x - y))
            .sum();
        let expected = 0.05 * penalty.value(x).unwrap();
        assert!(expected > misfit);
        assert!(
            ((restored.objective - misfit) / expected - 1.0).abs() < 1e-4,
            "{kappa}"
        );
    }
}
