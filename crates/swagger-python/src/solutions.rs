//! Any number of solutions as flat arrays.

use numpy::{Element, PyArray1};
use pyo3::prelude::*;
use swagger_solvers::internal::{Digest, Session, check_data};
use swagger_solvers::{Control, Loss, Plan, Problem, Real, Result, Solution, Solver, Status};

use crate::convert::{Dict, dict, told};
use crate::run::Failure;

/// The most right-hand sides that are given up one by one after Ctrl-C.
const BLOCK: usize = 1 << 14;

pub struct Solutions<T> {
    x: Vec<T>,
    /// The attributes of each Python `Solution` from `objective` to `is_global`. NaN is no lower bound.
    numbers: Vec<f64>,
    worst: Status,
    digest: Digest,
    /// That of the last solution.
    plan: Option<Plan>,
}

impl<T: Real + Element> Solutions<T> {
    pub fn new(solutions: &[Solution<T>]) -> Self {
        let mut found = Self {
            x: Vec::new(),
            numbers: Vec::new(),
            worst: Status::Optimal,
            digest: Digest::default(),
            plan: None,
        };
        found.extend(solutions);
        found
    }

    /// Solves `problem`, which has this `loss`, for each vector of `data`.
    pub fn of_each(
        solver: Solver,
        problem: &Problem<T>,
        loss: Loss,
        data: &[&[T]],
        control: Control,
        failure: &Failure,
    ) -> Result<Self> {
        if data.len() <= BLOCK {
            return Ok(Self::new(
                &solver.control(control).solve_each(problem, data)?,
            ));
        }
        // A block would name a bad value by its own numbering.
        for (k, y) in data.iter().enumerate().take_while(|_| !failure.is_set()) {
            check_data(loss, &format!("data[{k}]"), y, y.len())?;
        }
        let session = Session::start(control);
        let watch = session.watch();
        let relay = watch.relay();
        let solver = solver.control(Control::new().observer(&relay));
        let mut found = Self::new(&[]);
        for (k, block) in data
            .chunks(BLOCK)
            .enumerate()
            .take_while(|_| !failure.is_set())
        {
            watch.report(k * BLOCK, (k * BLOCK) as f64 / data.len() as f64, None);
            found.extend(&solver.solve_each(problem, block)?);
        }
        found.worst = watch.stopped().unwrap_or(found.worst);
        Ok(found)
    }

    fn extend(&mut self, solutions: &[Solution<T>]) {
        for solution in solutions {
            self.x.extend(&solution.x);
            self.numbers.extend([
                solution.objective,
                solution.loss,
                solution.penalty,
                solution.intercept.wide(),
                solution.iterations as f64,
                solution.lower_bound.unwrap_or(f64::NAN),
                f64::from(solution.is_global),
            ]);
            self.worst = self.worst.max(solution.status);
            self.digest.add(&solution.notes);
            self.plan = Some(solution.plan);
        }
    }

    pub fn describe(self, py: Python) -> PyResult<Dict> {
        Ok(dict!(py,
            "x": PyArray1::from_vec(py, self.x),
            "numbers": PyArray1::from_vec(py, self.numbers),
            "status": self.worst.to_string(),
            "notes": told(&self.digest.notes("columns"), self.worst),
            "plan": self.plan.map(|plan| plan.to_string()).unwrap_or_default(),
        ))
    }
}
