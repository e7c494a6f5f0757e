//! Images up to 1024² and volumes up to 256³: criterion's times, and on Linux the peak memory of each.
//!
//! Run all with `cargo bench --bench images`, or some with `cargo bench --bench images -- volume`.

use std::f64::consts::PI;
use std::time::Duration;

use criterion::{Criterion, SamplingMode};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use swagger_solvers::sprs::CsMat;
use swagger_tv::operators::{Blur, Border, Kernel};
use swagger_tv::{Bounds, Image, Matrix, Operator, Restored, Restorer};

const VIEWS: usize = 30;

/// A number of `/proc/self/status`, in bytes.
fn status(key: &str) -> Option<f64> {
    let text = std::fs::read_to_string("/proc/self/status").ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    Some(1024.0 * rest.split_whitespace().next()?.parse::<f64>().ok()?)
}

/// Times the work that `prepare` returns, and prints the memory that its first run takes beyond its inputs.
///
/// Memory that an earlier benchmark freed would be used again unseen, so run one at a time to measure it.
fn bench<W: FnMut() -> Restored<f64>>(c: &mut Criterion, name: &str, prepare: impl Fn() -> W) {
    let first = || {
        let mut work = prepare();
        // This resets the high-water mark.
        let before = std::fs::write("/proc/self/clear_refs", "5")
            .ok()
            .and(status("VmRSS:"));
        let found = work();
        if let Some((before, peak)) = before.zip(status("VmHWM:")) {
            let copies = (peak - before) / size_of_val(found.image.values()) as f64;
            let rounds = found.iterations;
            println!(
                "{name}: {rounds} rounds, {}, {copies:.1} copies of the image in f64",
                found.status
            );
        }
        work
    };
    let mut work = None;
    c.benchmark_group("images")
        .sampling_mode(SamplingMode::Flat)
        .bench_function(name, |b| b.iter(work.get_or_insert_with(first)));
}

/// Random black and white cubes of this `width`.
fn cubes(planes: usize, side: usize, width: usize) -> Vec<f64> {
    let cells: Vec<bool> = ChaCha8Rng::seed_from_u64(0)
        .random_iter()
        .take(planes * side * side)
        .collect();
    let cell = |k: usize| {
        (k / side / side / width * side + k / side % side / width) * side + k % side / width
    };
    (0..cells.len())
        .map(|k| f64::from(cells[cell(k)]))
        .collect()
}

fn measured(a: &dyn Operator<f64>, truth: &[f64], sigma: f64) -> Vec<f64> {
    let mut y = vec![0.0; a.rows()];
    a.apply(truth, &mut y);
    let noise = ChaCha8Rng::seed_from_u64(1).sample_iter(StandardNormal);
    y.iter_mut()
        .zip(noise)
        .for_each(|(y, e): (_, f64)| *y += sigma * e);
    y
}

/// Parallel rays, with each pixel shared between two bins.
fn projector(side: usize) -> CsMat<f64> {
    let bins = 3 * side / 2;
    let (mut rows, mut shares) = (Vec::new(), Vec::new());
    for pixel in 0..side * side {
        let [i, j] = [pixel / side, pixel % side].map(|at| at as f64 - 0.5 * (side - 1) as f64);
        for view in 0..VIEWS {
            let (sin, cos) = (PI * view as f64 / VIEWS as f64).sin_cos();
            let place = i * sin + j * cos + 0.5 * (bins - 1) as f64;
            rows.extend([0, 1].map(|next| view * bins + place as usize + next));
            shares.extend([1.0 - place.fract(), place.fract()]);
        }
    }
    let starts = (0..=side * side).map(|pixel| 2 * VIEWS * pixel).collect();
    CsMat::new_csc((VIEWS * bins, side * side), starts, rows, shares)
}

fn blurred(
    c: &mut Criterion,
    name: &str,
    (planes, side): (usize, usize),
    blur: f64,
    restorer: Restorer,
) {
    bench(c, &format!("{name}/{side}"), || {
        let deep = if planes > 1 { blur } else { 0.0 };
        let kernel = Kernel::gaussian_volume([deep, blur, blur]).unwrap();
        let a = Blur::volume(planes, side, side, &kernel, Border::Mirror).unwrap();
        let y = measured(
            &a,
            &cubes(planes, side, 6),
            if blur > 0.0 { 0.01 } else { 0.2 },
        );
        let image = Image::volume(planes, side, side, 1, y).unwrap();
        move || restorer.kernel(&kernel).restore(&image).unwrap()
    });
}

fn scanned(c: &mut Criterion, name: &str, side: usize, restorer: Restorer) {
    bench(c, &format!("{name}/{side}"), || {
        let a = projector(side);
        let y = measured(&Matrix::from(&a), &cubes(1, side, side / 10), 0.5);
        move || restorer.reconstruct(&a, &y, &[side, side]).unwrap()
    });
}

fn main() {
    let brief = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(1))
        .measurement_time(Duration::from_secs(1));
    let c = &mut brief.configure_from_args();
    let default = Restorer::new();
    let denoiser = default.tv(0.15).isotropic(true);
    let bounded = default.bounds(Bounds::new(0.0, 1.0));
    for side in [256, 1024] {
        blurred(c, "image/denoise", (1, side), 0.0, denoiser);
        blurred(c, "image/ln-tv", (1, side), 1.5, default.min_length(4));
        blurred(c, "image/bounded", (1, side), 1.5, bounded);
        scanned(c, "scan/bounded", side, bounded.tv(3.0).isotropic(true));
    }
    scanned(
        c,
        "scan/levels",
        256,
        default.bounds(Bounds::none().levels(&[0.0, 1.0])),
    );
    for side in [64, 256] {
        blurred(c, "volume/denoise", (side, side), 0.0, denoiser);
        blurred(c, "volume/deblur", (side, side), 1.5, default);
    }
    blurred(c, "volume/ln-tv", (64, 64), 1.5, default.min_length(4));
    c.final_summary();
}
