//! Lists the nonzeros that stand too close together.

use swagger_core::{Penalty, Result, Structure};

fn main() -> Result<()> {
    let penalty = Penalty::from(Structure::band(8, 2, 1.0)?);
    let x = [1.0, 0.0, -2.0, 0.0, 0.0, 0.0, 0.5, 3.0];
    println!("R(x) = {}", penalty.value(&x)?);
    for violation in penalty.violations(&x)? {
        println!("entries {:?} add {}", violation.pair, violation.value);
    }
    Ok(())
}
