//! Frames are drawn here from the formula of a Gaussian, and not by the crate's own tables.

use std::f64::consts::PI;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Poisson};
use swagger_sources::{Frame, Located, Locator, Psf, Topic};

const SIGMA: f64 = 1.3;

/// Its column, row and flux.
type Star = [f64; 3];

fn share(offset: f64, sigma: f64) -> f64 {
    let density = |t: f64| (-0.5 * (t / sigma).powi(2)).exp() / (sigma * (2.0 * PI).sqrt());
    (density(offset - 0.5) + 4.0 * density(offset) + density(offset + 0.5)) / 6.0
}

/// Photons on a sloping background.
fn photons(rows: usize, cols: usize, stars: &[Star], sigma: f64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let pixel = |k: usize| {
        let (i, j) = ((k / cols) as f64, (k % cols) as f64);
        let near = stars
            .iter()
            .filter(|[x, y, _]| (x - j).abs().max((y - i).abs()) < 9.0);
        let light: f64 = near
            .map(|[x, y, flux]| flux * share(j - x, sigma) * share(i - y, sigma))
            .sum();
        Poisson::new(30.0 + 20.0 * j / cols as f64 + light)
            .unwrap()
            .sample(&mut rng)
    };
    (0..rows * cols).map(pixel).collect()
}

/// About `step` apart.
fn lattice(rows: usize, cols: usize, step: usize) -> Vec<Star> {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let places = (4..rows - 3)
        .step_by(step)
        .flat_map(|i| (4..cols - 3).step_by(step).map(move |j| (i, j)));
    let star = |(i, j): (usize, usize)| {
        [
            j as f64 + rng.random_range(-0.8..0.8),
            i as f64 + rng.random_range(-0.8..0.8),
            rng.random_range(2e3..6e3),
        ]
    };
    places.map(star).collect()
}

fn locate(rows: usize, values: Vec<f64>) -> Located {
    let frame = Frame::new(rows, values.len() / rows, values).unwrap();
    Locator::new(&Psf::gaussian(SIGMA).unwrap())
        .gain(1.0)
        .bias(0.0)
        .locate(&frame)
        .unwrap()
}

/// Checks that each star is found once, and returns the mean square of the errors in `x` over their standard errors.
fn matched(located: &Located, stars: &[Star]) -> f64 {
    assert_eq!(located.sources.len(), stars.len());
    let score = |&[x, y, flux]: &Star| {
        let source = located
            .sources
            .iter()
            .find(|source| (source.x - x).hypot(source.y - y) < 0.5);
        let source = source.unwrap_or_else(|| panic!("nothing at {x}, {y}"));
        assert!(
            (source.flux - flux).abs() < 5.0 * source.flux_error,
            "{source:?} for {flux}"
        );
        ((source.x - x) / source.x_error).powi(2)
    };
    stars.iter().map(score).sum::<f64>() / stars.len() as f64
}

#[test]
fn blended_sources_get_honest_errors() {
    let stars = lattice(60, 60, 5);
    let score = matched(&locate(60, photons(60, 60, &stars, SIGMA)), &stars);
    assert!((0.6..1.6).contains(&score), "{score}");
}

#[test]
fn tiles_leave_no_seams_on_any_number_of_threads() {
    let stars = lattice(24, 1000, 7);
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| locate(24, photons(24, 1000, &stars, SIGMA)))
    };
    let located = on(1);
    matched(&located, &stars);
    assert_eq!(located, on(3));
    let steps = located.background[12_000..13_000]
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).abs());
    assert!(steps.fold(0.0, f64::max) < 1.0);
}

#[test]
fn gaps_saturation_and_the_rim_are_honoured() {
    let stars = [
        [0.1, 8.0, 4e3],
        [20.4, 20.5, 1e5],
        [30.0, 39.2, 4e3],
        [10.0, 30.0, 4e3],
    ];
    let mut values: Vec<f64> = photons(40, 40, &stars, SIGMA)
        .iter()
        .map(|value| value.min(4e3))
        .collect();
    values[30 * 40 + 10] = f64::NAN;
    let located = locate(40, values);
    matched(&located, &stars);
    assert!(located.residual[30 * 40 + 10].is_nan() && located.residual[20 * 40 + 20].is_nan());
    assert!(
        located
            .summary
            .notes
            .iter()
            .any(|note| note.topic() == Topic::LeftOut)
    );
}

#[test]
fn the_camera_is_estimated() {
    let stars = lattice(128, 128, 12);
    let counts = photons(128, 128, &stars, SIGMA)
        .iter()
        .map(|photons| 500.0 + 4.0 * photons)
        .collect();
    let psf = Psf::gaussian(SIGMA).unwrap();
    let located = Locator::new(&psf)
        .locate(&Frame::new(128, 128, counts).unwrap())
        .unwrap();
    matched(
        &located,
        &stars
            .iter()
            .map(|&[x, y, flux]| [x, y, 4.0 * flux])
            .collect::<Vec<_>>(),
    );
    let camera = located.summary.camera;
    assert!(
        (camera.gain / 0.25 - 1.0).abs() < 0.25
            && (camera.variance(660.0) / 640.0 - 1.0).abs() < 0.1,
        "{camera:?}"
    );
}

#[test]
fn only_a_wrong_psf_is_warned_of() {
    for (sigma, is_wrong) in [(SIGMA, false), (0.8 * SIGMA, true)] {
        let located = locate(80, photons(80, 80, &lattice(80, 80, 10), sigma));
        assert_eq!(
            located
                .summary
                .notes
                .iter()
                .any(|note| note.topic() == Topic::Misfit),
            is_wrong,
            "{sigma}"
        );
    }
}

#[test]
fn bad_psfs_are_refused_or_noted() {
    let sampled = |shift: f64, scale: f64, pedestal: f64| {
        let value = |k: usize| {
            pedestal
                + scale
                    * share((k % 15) as f64 - 7.0 - shift, SIGMA)
                    * share((k / 15) as f64 - 7.0, SIGMA)
        };
        Psf::sampled(&(0..225).map(value).collect::<Vec<_>>(), 15, 15, 1)
    };
    assert!(sampled(0.0, 0.0, 0.0).is_err() && sampled(0.0, -1.0, 0.0).is_err());
    let stars = lattice(40, 40, 10);
    let frame = Frame::new(40, 40, photons(40, 40, &stars, SIGMA)).unwrap();
    let under = |psf: Psf| Locator::new(&psf).gain(1.0).bias(0.0).locate(&frame);
    assert!(
        under(sampled(0.0, 1.0, 0.0).unwrap())
            .unwrap()
            .summary
            .notes
            .is_empty()
    );
    let raised = under(sampled(0.0, 1.0, 0.01).unwrap()).unwrap();
    matched(&raised, &stars);
    assert!(!raised.summary.notes.is_empty());
    assert!(
        !under(sampled(1.5, 1.0, 0.0).unwrap())
            .unwrap()
            .summary
            .notes
            .is_empty()
    );
    assert!(under(Psf::gaussian(15.0).unwrap()).is_err());
}
