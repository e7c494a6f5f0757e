//! Computed tomography from twelve views, with a projector of your own.

use std::f64::consts::PI;

use swagger_tv::{Bounds, Matrix, Operator, Prior, Restorer, Result};

const SIDE: usize = 128;
const VIEWS: usize = 12;
/// Enough for the image's diagonal.
const BINS: usize = 184;

/// Parallel rays. Each pixel is shared between the two bins nearest to its shadow.
struct Projector;

impl Projector {
    /// Calls `visit(measurement, pixel, share)`. Both products use it, so each is the other's adjoint.
    fn for_each_entry(mut visit: impl FnMut(usize, usize, f64)) {
        let centred = |at: usize| at as f64 - 0.5 * (SIDE - 1) as f64;
        for view in 0..VIEWS {
            let (sin, cos) = (PI * view as f64 / VIEWS as f64).sin_cos();
            for pixel in 0..SIDE * SIDE {
                let shadow = centred(pixel % SIDE) * cos + centred(pixel / SIDE) * sin;
                let place = shadow + 0.5 * (BINS - 1) as f64;
                let bin = place as usize;
                let share = place - bin as f64;
                visit(view * BINS + bin, pixel, 1.0 - share);
                visit(view * BINS + bin + 1, pixel, share);
            }
        }
    }
}

impl Operator<f64> for Projector {
    fn rows(&self) -> usize {
        VIEWS * BINS
    }

    fn cols(&self) -> usize {
        SIDE * SIDE
    }

    fn apply(&self, image: &[f64], sinogram: &mut [f64]) {
        sinogram.fill(0.0);
        Self::for_each_entry(|ray, pixel, share| sinogram[ray] += share * image[pixel]);
    }

    fn adjoint(&self, sinogram: &[f64], image: &mut [f64]) {
        image.fill(0.0);
        Self::for_each_entry(|ray, pixel, share| image[pixel] += share * sinogram[ray]);
    }
}

/// A disc of plastic in air, with a hole and two metal bars.
fn phantom(pixel: usize) -> f64 {
    let (row, col) = ((pixel / SIDE) as f64, (pixel % SIDE) as f64);
    let in_disc = |i: f64, j: f64, radius: f64| (row - i).hypot(col - j) < radius;
    let in_bar = |i: f64, j: f64| (row - i).abs() < 5.0 && (col - j).abs() < 18.0;
    if in_bar(78.0, 56.0) || in_bar(96.0, 70.0) {
        1.0
    } else if in_disc(64.0, 64.0, 56.0) && !in_disc(42.0, 72.0, 15.0) {
        0.4
    } else {
        0.0
    }
}

fn main() -> Result<()> {
    let truth: Vec<f64> = (0..SIDE * SIDE).map(phantom).collect();
    let mut sinogram = vec![0.0; Projector.rows()];
    Projector.apply(&truth, &mut sinogram);
    // A stand-in for noise, so that the example needs no other crate.
    for (ray, value) in sinogram.iter_mut().enumerate() {
        *value += 0.5 * ((ray * ray) as f64).sin();
    }

    let positive = Bounds::new(0.0, f64::INFINITY);
    for (name, prior, bounds) in [
        ("TV", Prior::new(), Bounds::none()),
        ("TV, not negative", Prior::new(), positive),
        ("LN-TV, not negative", Prior::new().min_length(4), positive),
        ("three materials", Prior::new(), positive.unknown_levels(3)),
    ] {
        let restorer = Restorer::new().prior(prior).bounds(bounds);
        let found =
            restorer.reconstruct(Matrix::from_operator(&Projector), &sinogram, &[SIDE, SIDE])?;
        let errors = found
            .image
            .values()
            .iter()
            .zip(&truth)
            .map(|(x, truth)| (x - truth).powi(2));
        let psnr = -10.0 * (errors.sum::<f64>() / truth.len() as f64).log10();
        let (status, noise, levels) = (found.status, found.noise, found.levels);
        println!("{name}: {psnr:.1} dB, {status}, noise {noise:.2}, levels {levels:.3?}");
    }
    Ok(())
}
