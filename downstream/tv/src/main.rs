//! Finds an image of two materials from an operator of our own, which adds each pixel to the next but two.

use swagger_tv::{Bounds, Matrix, Operator, Restorer, Result};

const SIDE: usize = 12;
const PIXELS: usize = SIDE * SIDE;

struct Ghosting;

impl Operator<f64> for Ghosting {
    fn rows(&self) -> usize {
        PIXELS
    }

    fn cols(&self) -> usize {
        PIXELS
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) {
        (0..PIXELS).for_each(|k| out[k] = x[k] + x[(k + 3) % PIXELS]);
    }

    fn adjoint(&self, y: &[f64], out: &mut [f64]) {
        (0..PIXELS).for_each(|k| out[k] = y[k] + y[(k + PIXELS - 3) % PIXELS]);
    }
}

fn main() -> Result<()> {
    let is_inside = |k: usize| (3..9).contains(&(k / SIDE)) && (2..7).contains(&(k % SIDE));
    let truth: Vec<f64> = (0..PIXELS).map(|k| f64::from(is_inside(k))).collect();
    let mut y = vec![0.0; PIXELS];
    Ghosting.apply(&truth, &mut y);

    let found = Restorer::new()
        .tv(0.05)
        .bounds(Bounds::none().levels(&[0.0, 1.0]))
        .reconstruct(Matrix::from_operator(&Ghosting), &y, &[SIDE, SIDE])?;
    println!("{} after {} rounds", found.status, found.iterations);
    assert_eq!(found.image.values(), truth);
    Ok(())
}
