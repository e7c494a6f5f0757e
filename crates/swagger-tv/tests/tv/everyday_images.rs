//! The default on compressed images, measured kernels, sharp images and clipped lights.

use std::f64::consts::PI;

use swagger_tv::operators::{Border, Kernel};
use swagger_tv::{Image, Restored, Restorer};

use crate::awkward_images::{gain, likeness_to_shake, observed, shake, squares};
use crate::{noisy, rms};

const SIDE: usize = 128;

fn says(restored: &Restored<f64>, words: &str) -> bool {
    restored
        .notes
        .iter()
        .any(|note| note.to_string().contains(words))
}

/// As JPEG stores it, with a table whose steps start at `first` grey levels and rise with the frequency.
fn compressed(image: &Image<f64>, first: usize) -> Image<f64> {
    let wave = |u: usize, k: usize| {
        (PI * u as f64 * (k as f64 + 0.5) / 8.0).cos() / if u == 0 { 8f64.sqrt() } else { 2.0 }
    };
    let basis = |f: usize, k: usize| wave(f / 8, k / 8) * wave(f % 8, k % 8);
    let mut values = image.values().to_vec();
    for block in 0..SIDE * SIDE / 64 {
        let place =
            |k: usize| (block / (SIDE / 8) * 8 + k / 8) * SIDE + block % (SIDE / 8) * 8 + k % 8;
        let stored = |f: usize| {
            let step = (first + (f / 8 + f % 8).pow(2)) as f64 / 255.0;
            ((0..64)
                .map(|k| basis(f, k) * image.values()[place(k)])
                .sum::<f64>()
                / step)
                .round()
                * step
        };
        let kept: [f64; 64] = std::array::from_fn(stored);
        for k in 0..64 {
            values[place(k)] =
                (255.0 * (0..64).map(|f| basis(f, k) * kept[f]).sum::<f64>()).round() / 255.0;
        }
    }
    Image::new(SIDE, SIDE, 1, values).unwrap()
}

#[test]
fn compression_does_not_hide_the_noise() {
    let kernel = Kernel::gaussian(1.5).unwrap();
    let truth = squares(SIDE, 14.0, 20.0);
    for (sigma, first) in [(0.015, 3), (0.0, 12)] {
        let y = compressed(
            &observed(&truth, SIDE, &kernel, Border::Mirror, sigma),
            first,
        );
        let restored = Restorer::new().kernel(&kernel).restore(&y).unwrap();
        let of_steps = first as f64 / 255.0 / 12f64.sqrt();
        let ratio = restored.noise / sigma.hypot(of_steps);
        assert!((0.6..2.0).contains(&ratio), "{ratio}");
        assert!(gain(&restored.image, &y, &truth) > 3.0);
    }
}

#[test]
fn white_noise_and_aligned_edges_are_not_taken_for_compression() {
    let kernel = Kernel::gaussian(1.5).unwrap();
    for (module, sigma) in [(8.0, 0.0), (4.0, 0.0), (16.0, 0.01), (5.0, 0.01)] {
        let y = observed(
            &squares(SIDE, module, 0.0),
            SIDE,
            &kernel,
            Border::Mirror,
            sigma,
        );
        let rounded = y
            .values()
            .iter()
            .map(|y| (255.0 * y).round() / 255.0)
            .collect();
        let restorer = Restorer::new().kernel(&kernel).max_iterations(1);
        let noise = restorer
            .restore(&Image::new(SIDE, SIDE, 1, rounded).unwrap())
            .unwrap()
            .noise;
        assert!(noise < 1.15 * sigma + 0.003, "{module}: {noise}");
    }
}

#[test]
fn only_a_flat_pedestal_is_taken_off() {
    let spot = Kernel::gaussian(1.5).unwrap();
    let truth = squares(SIDE, 14.0, 20.0);
    let y = observed(&truth, SIDE, &spot, Border::Mirror, 0.01);
    let shaped = |side: usize, of_square: &dyn Fn(f64) -> f64| {
        let offset = |at: usize| (at as f64 - (side / 2) as f64).powi(2);
        (0..side * side)
            .map(|k| of_square(offset(k / side) + offset(k % side)))
            .collect::<Vec<_>>()
    };
    let bead = noisy(&shaped(25, &|r| 100.0 + 5000.0 * (-r / 4.5).exp()), 10.0, 0);
    let restored = Restorer::new()
        .kernel(&Kernel::new(25, 25, bead).unwrap())
        .restore(&y)
        .unwrap();
    assert!(says(&restored, "pedestal") && gain(&restored.image, &y, &truth) > 4.0);
    let (flat, cut, winged) = (
        shaped(9, &|_| 1.0),
        shaped(7, &|r| (-r / 18.0).exp()),
        shaped(21, &|r| 1.0 / (1.0 + r)),
    );
    for taps in [flat, cut, winged] {
        let side = taps.len().isqrt();
        let kernel = Kernel::new(side, side, taps).unwrap();
        assert!(
            !says(
                &Restorer::new()
                    .kernel(&kernel)
                    .max_iterations(1)
                    .restore(&y)
                    .unwrap(),
                "pedestal"
            ),
            "{side}"
        );
    }
}

#[test]
fn a_sharp_image_comes_back_as_it_was() {
    let y = Image::new(SIDE, SIDE, 1, noisy(&squares(SIDE, 9.0, 20.0), 0.003, 0)).unwrap();
    let kernel = Restorer::new().estimate_kernel(&y, 15).unwrap();
    let restored = Restorer::new().kernel(&kernel).restore(&y).unwrap();
    assert!(restored.image == y && says(&restored, "no blur"));
}

#[test]
fn clipped_lights_spoil_neither_the_kernel_nor_their_surroundings() {
    let dim: Vec<f64> = squares(SIDE, 14.0, 20.0)
        .iter()
        .map(|grey| 0.3 * grey)
        .collect();
    let mut lit = dim.clone();
    [30 * SIDE + 40, 90 * SIDE + 100]
        .iter()
        .for_each(|&k| lit[k] = 100.0);
    let blurred = observed(&lit, SIDE, &shake(), Border::Mirror, 0.002);
    let y = Image::new(
        SIDE,
        SIDE,
        1,
        blurred.values().iter().map(|y| y.min(1.0)).collect(),
    )
    .unwrap();
    let found = Restorer::new().estimate_kernel(&y, 13).unwrap();
    let likeness = likeness_to_shake(&found);
    assert!(likeness > 0.7, "{likeness}");
    let restored = Restorer::new().kernel(&shake()).restore(&y).unwrap();
    let elsewhere = |values: &[f64]| -> Vec<f64> {
        (0..values.len())
            .filter(|&k| restored.image.values()[k] != y.values()[k])
            .map(|k| values[k])
            .collect()
    };
    assert!(says(&restored, "highlights"));
    assert!(
        rms(&elsewhere(restored.image.values()), &elsewhere(&dim))
            < 0.5 * rms(&elsewhere(y.values()), &elsewhere(&dim))
    );
}
