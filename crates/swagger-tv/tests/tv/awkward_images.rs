//! Images as cameras give them: counts, wild pixels, frames, unknown blur, and edges between pixels.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Poisson, StandardNormal};
use swagger_tv::operators::{Blur, Border, Kernel};
use swagger_tv::{Image, Loss, Operator, Restorer, Status};

/// Squares of random greys, `module` pixels wide and turned by `angle`, as pixels of finite size see them.
pub fn squares(side: usize, module: f64, angle: f64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let greys: Vec<f64> = (0..1024)
        .map(|_| f64::from(rng.random_range(0..3)) / 2.0)
        .collect();
    let (sin, cos) = angle.to_radians().sin_cos();
    let cell = |t: f64| (t / module).floor().rem_euclid(32.0) as usize;
    let at = |i: f64, j: f64| greys[32 * cell(cos * i - sin * j) + cell(sin * i + cos * j)];
    let fine = |pixel: usize, part: usize| pixel as f64 + (part as f64 + 0.5) / 6.0;
    (0..side * side)
        .map(|k| {
            (0..36)
                .map(|s| at(fine(k / side, s / 6), fine(k % side, s % 6)))
                .sum::<f64>()
                / 36.0
        })
        .collect()
}

pub fn observed(
    truth: &[f64],
    side: usize,
    kernel: &Kernel,
    border: Border,
    sigma: f64,
) -> Image<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut y = vec![0.0; side * side];
    Blur::new(side, side, kernel, border)
        .unwrap()
        .apply(truth, &mut y);
    y.iter_mut()
        .for_each(|y| *y += sigma * rng.sample::<f64, _>(StandardNormal));
    Image::new(side, side, 1, y).unwrap()
}

/// In decibels, how much nearer `x` is to the truth than `rival`.
pub fn gain(x: &Image<f64>, rival: &Image<f64>, truth: &[f64]) -> f64 {
    let error = |x: &Image<f64>| {
        x.values()
            .iter()
            .zip(truth)
            .map(|(x, t)| (x - t).powi(2))
            .sum::<f64>()
    };
    10.0 * (error(rival) / error(x)).log10()
}

/// A bent stroke.
pub fn shake() -> Kernel {
    let mut taps = vec![0.0; 81];
    for (i, j) in [
        (1, 1),
        (2, 2),
        (3, 3),
        (4, 3),
        (5, 4),
        (5, 5),
        (5, 6),
        (4, 7),
        (6, 4),
    ] {
        taps[9 * i + j] = 1.0 / 9.0;
    }
    Kernel::new(9, 9, taps).unwrap()
}

/// The cosine between [`shake`] and a larger square kernel, at the best shift. A dot scores a third.
pub fn likeness_to_shake(found: &Kernel) -> f64 {
    let truth = shake();
    let side = found.shape().0;
    let shifts = side - 8;
    let length = |kernel: &Kernel| {
        kernel
            .taps()
            .iter()
            .map(|tap| tap * tap)
            .sum::<f64>()
            .sqrt()
    };
    let overlap = |shift: usize| {
        (0..81)
            .map(|k| {
                truth.taps()[k]
                    * found.taps()[(k / 9 + shift / shifts) * side + k % 9 + shift % shifts]
            })
            .sum::<f64>()
    };
    (0..shifts * shifts).map(overlap).fold(0.0, f64::max) / (length(&truth) * length(found))
}

#[test]
fn edges_between_pixels_beat_the_best_tv() {
    let kernel = Kernel::gaussian(1.5).unwrap();
    for (module, angle, least) in [(6.0, 0.0, 5.0), (6.4, 0.0, 1.5), (6.0, 25.0, 0.0)] {
        let truth = squares(72, module, angle);
        let y = observed(&truth, 72, &kernel, Border::Mirror, 0.01);
        let ours = Restorer::new()
            .kernel(&kernel)
            .border(Border::Mirror)
            .min_length(4)
            .restore(&y)
            .unwrap();
        assert_eq!(ours.grey_edges, (module, angle) != (6.0, 0.0));
        for (tv, isotropic) in [3e-4, 6e-4, 1.2e-3]
            .into_iter()
            .flat_map(|tv| [(tv, false), (tv, true)])
        {
            let rival = Restorer::new()
                .kernel(&kernel)
                .tv(tv)
                .isotropic(isotropic)
                .restore(&y)
                .unwrap();
            let gain = gain(&ours.image, &rival.image, &truth);
            assert!(gain > least, "{module} {angle}: {gain}");
        }
    }
}

/// Huber's loss with a wide core is squares, and takes another path to them.
#[test]
fn every_x_step_reaches_the_same_minimum() {
    let kernel = shake();
    let y = observed(&squares(40, 7.0, 20.0), 32, &kernel, Border::Open, 0.02);
    let known: Vec<bool> = (0..1024).map(|k| k % 7 != 0).collect();
    for border in [Border::Open, Border::Mirror] {
        let restorer = Restorer::new()
            .kernel(&kernel)
            .border(border)
            .mask(&known)
            .tv(0.01)
            .tolerance(1e-5);
        let [squares, huber] = [restorer, restorer.loss(Loss::Huber(100.0))]
            .map(|restorer| restorer.restore(&y).unwrap().objective);
        assert!(
            (squares / huber - 1.0).abs() < 2e-3,
            "{border:?}: {squares} and {huber}"
        );
    }
}

/// Two flat halves: each level moves toward the other until the loss pulls back as hard as the edge does.
#[test]
fn weights_keep_their_meaning_under_other_losses() {
    let y = Image::new(8, 8, 1, [[20.0; 4], [60.0; 4]].concat().repeat(8)).unwrap();
    for (loss, levels) in [
        (Loss::Poisson, [20.0 / 0.9, 60.0 / 1.1]),
        (Loss::Huber(5.0), [20.1, 59.9]),
    ] {
        let restored = Restorer::new()
            .loss(loss)
            .tv(0.4)
            .tolerance(1e-6)
            .restore(&y)
            .unwrap();
        let x: &[f64] = restored.image.values();
        assert!(
            (x[0] - levels[0]).abs() < 0.01 && (x[7] - levels[1]).abs() < 0.01,
            "{loss:?}: {x:?}"
        );
        let term = |x: f64, y: f64| {
            if loss == Loss::Poisson {
                x - y + y * (y / x).ln()
            } else {
                0.5 * (x - y).powi(2)
            }
        };
        let objective =
            32.0 * (term(levels[0], 20.0) + term(levels[1], 60.0)) + 3.2 * (levels[1] - levels[0]);
        assert!((restored.objective / objective - 1.0).abs() < 1e-3);
    }
}

#[test]
fn the_default_holds_on_counts_wild_pixels_and_black_frames() {
    let kernel = Kernel::gaussian(1.2).unwrap();
    let inside = |k: usize, from: usize, to: usize| {
        f64::from((from..to).contains(&(k / 72)) && (from..to).contains(&(k % 72)))
    };
    let spot: Vec<f64> = (0..72 * 72).map(|k| 80.0 * inside(k, 20, 46)).collect();
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let draw = |rate: &f64| Poisson::new(*rate).map_or(0.0, |rate| rate.sample(&mut rng));
    let counts = Image::new(
        72,
        72,
        1,
        observed(&spot, 72, &kernel, Border::Mirror, 0.0)
            .values()
            .iter()
            .map(draw)
            .collect(),
    )
    .unwrap();
    for restorer in [Restorer::new(), Restorer::new().loss(Loss::Poisson)] {
        assert!(
            gain(
                &restorer.kernel(&kernel).restore(&counts).unwrap().image,
                &counts,
                &spot
            ) > 4.0
        );
    }

    let clean = observed(&spot, 72, &kernel, Border::Mirror, 0.5);
    let mut hot = clean.values().to_vec();
    [300, 2400, 4000].into_iter().for_each(|k| hot[k] = 500.0);
    let restored = Restorer::new()
        .kernel(&kernel)
        .restore(&Image::new(72, 72, 1, hot).unwrap())
        .unwrap();
    assert!(restored.outliers == 3 && gain(&restored.image, &clean, &spot) > 4.0);

    let square = Kernel::new(5, 5, vec![0.04; 25]).unwrap();
    let framed: Vec<f64> = (0..72 * 72)
        .map(|k| 50.0 * inside(k, 2, 70) + spot[k])
        .collect();
    let truth: Vec<f64> = (0..68 * 68)
        .map(|k| framed[(k / 68 + 2) * 72 + k % 68 + 2])
        .collect();
    let y = observed(&framed, 68, &square, Border::Open, 0.5);
    assert!(
        gain(
            &Restorer::new().kernel(&square).restore(&y).unwrap().image,
            &y,
            &truth
        ) > 4.0
    );
}

#[test]
fn a_deblurring_that_blows_up_is_not_converged() {
    let kernel = Kernel::gaussian(1.5).unwrap();
    let y = observed(&squares(32, 6.0, 0.0), 32, &kernel, Border::Mirror, 0.1);
    let restored = Restorer::new()
        .kernel(&kernel)
        .tv(1e-6)
        .restore(&y)
        .unwrap();
    assert!(restored.has_blown_up && restored.status != Status::Converged);
}

#[test]
fn an_unknown_blur_is_found() {
    let truth = shake();
    let y = observed(&squares(136, 13.0, 20.0), 128, &truth, Border::Open, 0.005);
    let found = Restorer::new().estimate_kernel(&y, 15).unwrap();
    let likeness = likeness_to_shake(&found);
    assert!(likeness > 0.7, "{likeness}");
    let flat = Restorer::new()
        .estimate_kernel(&Image::new(16, 16, 1, vec![3.0; 256]).unwrap(), 31)
        .unwrap();
    assert!((flat.taps().iter().sum::<f64>() - 1.0).abs() < 1e-9);
}
