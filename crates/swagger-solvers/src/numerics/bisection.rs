//! Refines a regularisation path toward a number of nonzeros.

/// Bisects, at most `rounds` times, between the neighbouring weights whose counts straddle `target`.
///
/// `solve` is given a new weight and the solution before it on the path.
///
/// # Errors
/// The first error of `solve`.
pub fn bisect_path<S, E>(
    weights: &mut Vec<f64>,
    solutions: &mut Vec<S>,
    target: usize,
    rounds: usize,
    count: impl Fn(&S) -> usize,
    solve: impl Fn(f64, &S) -> Result<S, E>,
) -> Result<(), E> {
    for _ in 0..rounds {
        let counts: Vec<usize> = solutions.iter().map(&count).collect();
        let straddle = counts
            .windows(2)
            .position(|pair| (pair[0] < target) != (pair[1] < target));
        let Some(k) = straddle.filter(|_| !counts.contains(&target)) else {
            break;
        };
        let (a, b) = (weights[k], weights[k + 1]);
        let weight = if a.min(b) > 0.0 {
            a.sqrt() * b.sqrt()
        } else {
            0.1 * a.max(b)
        };
        solutions.insert(k + 1, solve(weight, &solutions[k])?);
        weights.insert(k + 1, weight);
    }
    Ok(())
}
