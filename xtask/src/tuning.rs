//! Searches over the weights of a method.

use crate::Result;

pub fn geometric(from: f64, to: f64, count: usize) -> Vec<f64> {
    (0..count)
        .map(|k| from * (to / from).powf(k as f64 / (count - 1) as f64))
        .collect()
}

/// The least `cost` on a lattice of weights, found by walking downhill from `start` in steps of `ratio`.
///
/// No grid is fixed in advance, so no method's best weight can lie off its edge.
pub fn tune<const N: usize>(
    start: [f64; N],
    ratio: f64,
    cost: impl Fn([f64; N]) -> Result<f64>,
) -> Result<[f64; N]> {
    let weights = |at: [i32; N]| std::array::from_fn(|k| start[k] * ratio.powi(at[k]));
    let mut best = ([0; N], cost(start)?);
    let mut seen = vec![[0; N]];
    loop {
        let centre = best.0;
        // Every point within two steps, since a valley may run diagonally.
        for offsets in 0..5i32.pow(N as u32) {
            let at: [i32; N] =
                std::array::from_fn(|k| centre[k] + offsets / 5i32.pow(k as u32) % 5 - 2);
            if !seen.contains(&at) {
                seen.push(at);
                let value = cost(weights(at))?;
                best = if value < best.1 - 2e-3 * best.1.abs() {
                    (at, value)
                } else {
                    best
                };
            }
        }
        if best.0 == centre {
            return Ok(weights(centre));
        }
    }
}
