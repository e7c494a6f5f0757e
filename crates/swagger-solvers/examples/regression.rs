//! Picks one column from each pair to explain the data, and proves that no choice is better.

use swagger_solvers::{Matrix, Method, Problem, Result, Solver, Structure};

fn main() -> Result<()> {
    let a = Matrix::from_rows(
        &[1.0, 0.9, 0.0, 0.1, 0.0, 0.4, 1.0, 0.8, 0.5, 0.1, 0.2, 0.6],
        3,
        4,
    )?;
    let problem = Problem::new(a, &[1.7, 0.1, -0.4]).penalty(Structure::groups(4, 2)?);
    let solution = Solver::new().method(Method::Exact).solve(&problem)?;
    println!("x = {:.3?} is {}", solution.x, solution.status);
    Ok(())
}
