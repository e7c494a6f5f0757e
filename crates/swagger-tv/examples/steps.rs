//! Finds the segments of a wobbly staircase, with no weight to tune.

use swagger_tv::{Denoiser, Result};

fn main() -> Result<()> {
    let y: Vec<f64> = (0..120)
        .map(|i| [1.0, 3.0, 2.0][i / 40] + 0.3 * ((i * i) as f64).sin())
        .collect();
    for segment in Denoiser::new().min_length(10).denoise(&y)?.segments() {
        println!(
            "{:3}..{:3} at {:.2}",
            segment.start, segment.end, segment.level
        );
    }
    Ok(())
}
