//! The default on noise that is uneven or rounded, and on signals that wander.

use swagger_tv::{Denoiser, Shape};

use crate::normals;
use crate::shapes::{assert_near, changes, noisy};

#[test]
fn steps_are_found_in_noise_of_changing_size() {
    for (seed, part) in [(0, 200), (1, 300), (2, 20_000)] {
        let noise = normals(4 * part, seed);
        let sample =
            |i: usize| [0.0, 3.0, 3.0, 20.0][i / part] + [0.5, 0.5, 4.0, 4.0][i / part] * noise[i];
        let y: Vec<f64> = (0..4 * part).map(sample).collect();
        let fit = Denoiser::new().denoise(&y).unwrap();
        assert_near(&fit, &[part, 3 * part], 3);
        assert!(fit.notes[0].to_string().contains("noise changes"));
    }
}

#[test]
fn even_noise_is_seldom_weighted_or_cut() {
    for len in [40, 100, 1000] {
        let fits = (0..100).map(|seed| Denoiser::new().denoise(&normals(len, seed)).unwrap());
        let (weighted, cuts) = fits.fold((0, 0), |(weighted, cuts), fit| {
            let is_weighted = fit
                .notes
                .iter()
                .any(|note| note.to_string().contains("noise changes"));
            (
                weighted + usize::from(is_weighted),
                cuts + changes(&fit).len(),
            )
        });
        assert!(weighted <= 3 && cuts < 60, "{len}: {weighted}, {cuts}");
    }
}

#[test]
fn nearly_rounded_readings_neither_shatter_nor_outvote() {
    let dither = |i: usize| if i.is_multiple_of(7) { 0.003 } else { 0.0 };
    let raw = noisy(900, 0.3, 0, |i| if i < 600 { 30.0 } else { 33.0 });
    let rounded: Vec<f64> = (0..900).map(|i| raw[i].round() + dither(i)).collect();
    assert_near(&Denoiser::new().denoise(&rounded).unwrap(), &[600], 1);
    let other = noisy(900, 1.0, 1, |i| if i < 300 { 0.0 } else { 3.0 });
    assert_near(
        &Denoiser::new().denoise_joint(&[rounded, other]).unwrap()[0],
        &[300, 600],
        2,
    );
}

#[test]
fn a_walk_has_few_changes_but_keeps_a_true_one() {
    let auto = Denoiser::new().shape(Shape::Auto);
    let mut total = 0;
    for seed in 0..10 {
        let mut walk = normals(400, seed);
        (1..400).for_each(|i| walk[i] += walk[i - 1]);
        total += changes(&auto.denoise(&walk).unwrap()).len();
        walk[250..].iter_mut().for_each(|y| *y += 60.0);
        assert!(changes(&auto.denoise(&walk).unwrap()).contains(&250));
    }
    assert!(total <= 30, "{total}");
    let curve = noisy(300, 0.01, 0, |i| (i as f64 / 100.0).exp());
    assert!(changes(&auto.denoise(&curve).unwrap()).len() <= 2);
}
