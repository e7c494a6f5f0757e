//! Keeps the brightest set of facets of which none hides another, with the prox crate alone.

use swagger_prox::{Penalty, Result, Scratch, Structure, project};

fn main() -> Result<()> {
    let distances_and_elevations = [(1.0, 0.5), (2.0, 0.3), (3.0, 0.8), (4.0, 0.6)];
    let occlusion = Structure::chain(&distances_and_elevations)?;
    let penalty = Penalty::from(occlusion.clone());
    let mut scratch = Scratch::new();

    let mut brightness = [2.0, 1.0, 3.0, 1.0];
    let mut slopes = [0.0; 4];
    penalty.subgradient_into(&brightness, &mut slopes, &mut scratch)?;
    assert_eq!(slopes, [2.0, 4.0, 2.0, 6.0]);

    project(&mut brightness, &occlusion, &mut scratch)?;
    println!("kept {brightness:?}");
    assert_eq!(brightness, [2.0, 0.0, 3.0, 0.0]);
    Ok(())
}
