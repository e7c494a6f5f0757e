//! A proximal gradient loop of your own: finds spikes that are at least five samples apart, behind a blur.

use swagger_prox::{Result, Scratch, Structure, Term, project};

const LEN: usize = 200;
const PULSE: [f64; 5] = [0.1, 0.2, 0.4, 0.2, 0.1];
/// The pulse sums to 1, so the largest eigenvalue of AᵀA is at most 1.
const STEP: f64 = 1.0;
const ROUNDS: usize = 2000;

/// `out = A x`. The pulse is symmetric, so this is `Aᵀ` too.
fn blur(x: &[f64], out: &mut [f64]) {
    for (i, out) in out.iter_mut().enumerate() {
        let sample = |k: usize| x.get((i + k).wrapping_sub(2)).unwrap_or(&0.0);
        *out = PULSE
            .iter()
            .enumerate()
            .map(|(k, tap)| tap * sample(k))
            .sum();
    }
}

fn main() -> Result<()> {
    let spikes = [(20, 3.0), (26, -2.0), (90, 1.5), (95, 2.5), (160, -1.0)];
    let mut x = [0.0; LEN];
    spikes.iter().for_each(|&(at, height)| x[at] = height);
    let mut y = [0.0; LEN];
    blur(&x, &mut y);
    // A stand-in for noise, so that the example needs no other crate.
    (0..LEN).for_each(|i| y[i] += 0.01 * ((i * i) as f64).sin());

    let apart = Structure::band(LEN, 4, 1.0)?;
    let term = Term::new(apart.clone());
    let l1 = 0.02;
    let mut scratch = Scratch::new();
    let [mut x, mut residual, mut gradient, mut weights] = [[0.0; LEN]; 4];
    for round in 0..ROUNDS {
        blur(&x, &mut residual);
        residual.iter_mut().zip(y).for_each(|(fit, y)| *fit -= y);
        blur(&residual, &mut gradient);
        // The penalty is linearised at x. Raising its weight slowly avoids poor local minima.
        let lambda = 0.05 * round as f64 / ROUNDS as f64;
        term.reweighting(&x, &mut weights, &mut scratch)?;
        for ((x, gradient), weight) in x.iter_mut().zip(gradient).zip(weights) {
            let threshold = STEP * (l1 + 2.0 * lambda * weight);
            let moved = *x - STEP * gradient;
            *x = moved - moved.clamp(-threshold, threshold);
        }
    }
    // A penalty only discourages neighbours. The projection forbids them.
    project(&mut x, &apart, &mut scratch)?;

    let found: Vec<usize> = (0..LEN).filter(|&i| x[i] != 0.0).collect();
    found
        .iter()
        .for_each(|&i| println!("a spike of {:.2} at {i}", x[i]));
    assert_eq!(found, spikes.map(|(at, _)| at));
    Ok(())
}
