//! Finds two stars that overlap.

use swagger_sources::{Frame, Locator, Psf, Result};

fn main() -> Result<()> {
    let psf = Psf::gaussian(1.3)?;
    let mut frame = Frame::new(32, 32, vec![20.0; 32 * 32])?;
    frame.add(&psf, 14.2, 16.0, 2000.0);
    frame.add(&psf, 17.1, 16.4, 900.0);
    for source in Locator::new(&psf)
        .gain(1.0)
        .bias(0.0)
        .locate(&frame)?
        .sources
    {
        println!(
            "({:.2}, {:.2}): {:.0} ± {:.0}",
            source.x, source.y, source.flux, source.flux_error
        );
    }
    Ok(())
}
