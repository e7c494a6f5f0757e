//! The picture of a restoration.

use swagger_io::plot::{Figure, Panel};
use swagger_tv::Image;
use swagger_tv::operators::Kernel;

/// A volume is shown by its middle plane.
pub fn plot(before: Option<&Image<f64>>, after: &Image<f64>, kernel: Option<&Kernel>) -> Figure {
    let (low, high) = after
        .values()
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), &v| {
            (low.min(v), high.max(v))
        });
    let (low, high) = if low > -0.3 && (0.5..1.3).contains(&high) {
        (0.0, 1.0)
    } else {
        (low, high)
    };
    let panel = |(title, image): (&str, &Image<f64>)| {
        let value = |c: usize, i: usize, j: usize| {
            let channel = if image.channels() >= 3 { c } else { 0 };
            let plane = channel * image.planes() + image.planes() / 2;
            image.values()[(plane * image.rows() + i) * image.cols() + j]
        };
        let colour =
            |i, j| std::array::from_fn(|c| (255.0 * (value(c, i, j) - low) / (high - low)) as u8);
        Panel::new(title, "column", "row").raster(image.rows(), image.cols(), colour)
    };
    let mut panels = Vec::from_iter(before.map(|image| panel(("Input", image))));
    panels.push(panel(("Restored", after)));
    if let Some(kernel) = kernel {
        let (rows, cols) = kernel.shape();
        let peak = kernel.taps().iter().copied().fold(0.0, f64::max);
        let grey = |i: usize, j: usize| [(255.0 * kernel.taps()[i * cols + j] / peak) as u8; 3];
        panels.push(Panel::new("Estimated blur", "column", "row").raster(rows, cols, grey));
    }
    let count = panels.len();
    Figure::new(panels, count, 520, 520)
}
