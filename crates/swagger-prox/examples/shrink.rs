//! Shrinks two groups harder and harder, until each keeps one entry.

use swagger_prox::{Result, Scratch, Structure, group_prox};

fn main() -> Result<()> {
    let groups = Structure::groups(6, 3)?;
    let mut scratch = Scratch::new();
    for lambda in [0.05, 0.2, 0.5] {
        let mut z = [3.0, -2.0, 0.5, 1.0, 0.9, -0.2];
        group_prox(&mut z, &groups, lambda, &mut scratch)?;
        println!("lambda {lambda}: {z:.2?}");
    }
    Ok(())
}
