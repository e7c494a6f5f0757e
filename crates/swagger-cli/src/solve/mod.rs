//! `swagger solve`.

mod arguments;
mod plots;
mod structure;

pub use arguments::Arguments;
use arguments::{Shift, WeightName, spelling};
use serde_json::{Value, json};
use structure::Unknowns;
use swagger_io::{Array, Operand, Output, Source, Table};
use swagger_solvers::internal::{check, check_data};
use swagger_solvers::{
    Control, Loss, Matrix, Path, Penalty, Phi, Problem, Real, SignRule, Solution, Solver, Status,
    Structure, Term,
};

use crate::Result;
use crate::job::{Job, short};

/// Everything that was read.
struct Inputs {
    a: Operand,
    data: Array,
    b: Option<Operand>,
    structure: Option<Structure>,
    weights: Option<Vec<f64>>,
    start: Option<Vec<f64>>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut job = Job::start(&arguments.common)?;
    let output = job.output(&arguments.output, &Table::EXTENSIONS)?;
    let inputs = read(arguments, &mut job).inspect_err(|_| job.flush_notes())?;
    let result = match (inputs.a.double(), inputs.a.single()) {
        (Some(a), _) => solve(
            arguments,
            &inputs,
            a,
            inputs.b.as_ref().and_then(Operand::double),
            job,
            &output,
        ),
        (None, a) => {
            job.note(format!(
                "{}: it is large and in single precision, so the data and x are too",
                arguments.matrix
            ));
            solve(
                arguments,
                &inputs,
                a.expect("a matrix has one of the two precisions"),
                None,
                job,
                &output,
            )
        }
    };
    // The solver finds a bad entry of A on its first pass; only then is it worth looking for its place in the file.
    result.map_err(|error| {
        inputs
            .a
            .first_bad_entry()
            .map_or(error, |cause| arguments.matrix.error(cause).into())
    })
}

fn read(arguments: &Arguments, job: &mut Job) -> Result<Inputs> {
    let fixed = [
        (WeightName::Lambda, arguments.lambda),
        (WeightName::L1, arguments.l1),
        (WeightName::L0, arguments.l0),
    ];
    if let Some((weight, _)) = fixed
        .into_iter()
        .find(|(weight, value)| arguments.path == Some(*weight) && value.is_some())
    {
        return Err(format!(
            "--{0} cannot be fixed while --path {0} varies it",
            spelling(weight)
        )
        .into());
    }
    if arguments.path == Some(WeightName::Lambda) && arguments.structure.is_none() {
        return Err("--path lambda needs a --structure".into());
    }
    let a = job
        .reader
        .operand(&arguments.matrix, arguments.transform.is_none())?;
    let (rows, cols) = a.shape();
    let mismatch = |source: &Source, found: usize, what: &str, needed: usize, side: &str| {
        source.error(format!(
            "it has {found} {what}, but the matrix {} has {needed} {side}",
            arguments.matrix
        ))
    };
    let data = job.reader.signals(&arguments.data, false)?;
    let data = if rows > 1 { data.row_as_column() } else { data };
    if data.rows() != rows {
        let hint = if data.rows() == cols || data.cols() == rows {
            "rows; is one of them transposed?"
        } else {
            "rows"
        };
        return Err(mismatch(&arguments.data, data.rows(), "rows", rows, hint).into());
    }
    if arguments.path.is_some() && arguments.select.is_none() && data.cols() > 1 {
        return Err(arguments
            .data
            .error("a whole path needs one column of data; pick one, or add --select")
            .into());
    }
    let mut vector =
        |source: &Option<Source>, needed: usize, side: &str| -> Result<Option<Vec<f64>>> {
            let Some(source) = source else {
                return Ok(None);
            };
            let values = job.reader.vector(source)?;
            if values.len() == needed {
                Ok(Some(values))
            } else {
                Err(mismatch(source, values.len(), "values", needed, side).into())
            }
        };
    let weights = vector(&arguments.weights, rows, "rows")?;
    let start = vector(&arguments.start, cols, "columns")?;
    let b = arguments
        .transform
        .as_ref()
        .map(|source| job.reader.operand(source, false))
        .transpose()?;
    if let (Some(b), Some(source)) = (&b, &arguments.transform) {
        if b.shape().1 != cols {
            return Err(mismatch(source, b.shape().1, "columns", cols, "columns").into());
        }
        b.first_bad_entry()
            .map_or(Ok(()), |cause| Err(source.error(cause)))?;
    }
    let len = b.as_ref().map_or(cols, |b| b.shape().0);
    let unknowns = Unknowns {
        len,
        names: a.names().filter(|_| b.is_none()),
        index_base: arguments.index_base,
    };
    let structure = match &arguments.structure {
        Some(spec) => Some(spec.build(&unknowns, job)?),
        None => b
            .as_ref()
            .map(|_| Structure::unconstrained(len))
            .transpose()?,
    };
    Ok(Inputs {
        a,
        data,
        b,
        structure,
        weights,
        start,
    })
}

fn penalty<'a, T: Real>(
    arguments: &Arguments,
    s: &Structure,
    a: Matrix<T>,
    b: Option<Matrix<'a, T>>,
) -> Result<Penalty<'a, T>> {
    let plain = arguments.loss == Loss::Squares
        && arguments.weights.is_none()
        && !arguments.intercept
        && b.is_none();
    let shift = match (arguments.shift, arguments.lambda) {
        (None, _) => 0.0,
        (Some(Shift::Given(c)), _) => c,
        (Some(Shift::ConvexPenalty), _) => s.smallest_eigenvalue(),
        (Some(Shift::ConvexObjective), Some(lambda)) if plain => s.convex_shift(a, lambda)?,
        _ => {
            return Err(
                "--shift convex-objective needs a fixed --lambda and plain least squares".into(),
            );
        }
    };
    let term = |&phi: &Phi| {
        Term::new(s.clone())
            .phi(phi)
            .shift(shift)
            .transform(b.unwrap_or(Matrix::identity(s.len())))
    };
    Ok(Penalty::new(
        arguments
            .phi
            .as_deref()
            .unwrap_or(&[Phi::Abs])
            .iter()
            .map(term),
    ))
}

fn solver<'a>(arguments: &Arguments, control: Control<'a>) -> Solver<'a> {
    let mut solver = Solver::new()
        .method(arguments.solver.into())
        .effort(arguments.effort)
        .seed(arguments.common.seed)
        .control(control);
    if let Some(tolerance) = arguments.tolerance {
        solver = solver.tolerance(tolerance);
    }
    if let Some(max_iterations) = arguments.max_iterations {
        solver = solver.max_iterations(max_iterations);
    }
    if let Some(step) = arguments.step {
        solver = solver.step(step);
    }
    if arguments.printed_sign_rule {
        solver.sign_rule(SignRule::Printed)
    } else {
        solver
    }
}

fn solve<T: Real>(
    arguments: &Arguments,
    inputs: &Inputs,
    a: Matrix<T>,
    b: Option<Matrix<T>>,
    mut job: Job,
    output: &Output,
) -> Result<()> {
    let narrow = |values: &[f64]| -> Vec<T> { values.iter().map(|&v| T::of(v)).collect() };
    let data: Vec<Vec<T>> = inputs.data.columns().map(narrow).collect();
    let weights = inputs.weights.as_deref().map(narrow);
    let start = inputs.start.as_deref().map(narrow);
    check_files(arguments, &data, weights.as_deref())?;
    let penalty = inputs
        .structure
        .as_ref()
        .map(|s| penalty(arguments, s, a, b))
        .transpose()?
        .unwrap_or_default();
    let problem = |k: usize| {
        let mut problem = Problem::new(a, &data[k])
            .loss(arguments.loss)
            .intercept(arguments.intercept)
            .nonneg(arguments.nonneg);
        problem = problem
            .penalty(penalty.clone())
            .l1(arguments.l1.unwrap_or(0.0))
            .l0(arguments.l0.unwrap_or(0.0));
        if let Some(lambda) = arguments.lambda {
            problem = problem.lambda(lambda);
        }
        if let Some(max_nonzeros) = arguments.max_nonzeros {
            problem = problem.max_nonzeros(max_nonzeros);
        }
        if let Some(weights) = weights.as_deref() {
            problem = problem.sample_weights(weights);
        }
        start.as_deref().into_iter().fold(problem, Problem::start)
    };
    let (solutions, paths) = job.run(|control| -> swagger_solvers::Result<_> {
        let Some(weight) = arguments.path else {
            return Ok((
                solver(arguments, control).solve_each(&problem(0), &data)?,
                Vec::new(),
            ));
        };
        let share = arguments.common.time_limit.and_then(|limit| {
            std::time::Duration::try_from_secs_f64(limit / data.len() as f64).ok()
        });
        let solver = solver(
            arguments,
            share.into_iter().fold(control, Control::time_limit),
        );
        let trace = |k: usize| {
            let problem = problem(k);
            let given = &arguments.path_values;
            let values = if given.is_empty() {
                problem.weight_grid(weight.into(), arguments.path_length)?
            } else {
                given.clone()
            };
            match arguments.select {
                Some(criterion) => solver.select(&problem, weight.into(), &values, criterion),
                None => solver.path(&problem, weight.into(), &values),
            }
        };
        let paths: Vec<Path<T>> = (0..data.len())
            .map(trace)
            .collect::<swagger_solvers::Result<_>>()?;
        let kept = |path: &Path<T>| {
            path.chosen.map_or_else(
                || path.solutions.clone(),
                |k| vec![path.solutions[k].clone()],
            )
        };
        Ok((paths.iter().flat_map(kept).collect(), paths))
    })?;

    let values: Vec<f64> = solutions
        .iter()
        .flat_map(|solution| &solution.x)
        .map(|v| v.wide())
        .collect();
    let whole_path = arguments.path.filter(|_| arguments.select.is_none());
    let path_names = whole_path.map(|weight| {
        paths[0]
            .values
            .iter()
            .map(|value| format!("{}={}", spelling(weight), short(*value)))
            .collect::<Vec<_>>()
    });
    let table = Table::new(&values, solutions.len())
        .vector(inputs.data.is_vector() && whole_path.is_none());
    let table = table
        .names(path_names.as_deref().or(inputs.data.names()))
        .index(inputs.a.names().map(|names| ("name", names)));
    job.keep(table.stage(output)?);
    job.plot(|| match (arguments.path, paths.first()) {
        (Some(weight), Some(path)) => {
            plots::path(path, &spelling(weight), arguments.select, inputs.a.names())
        }
        _ => plots::solutions(
            &solutions,
            a,
            &inputs.data,
            arguments.loss,
            inputs.a.names(),
        ),
    })?;
    if arguments.intercept
        && (solutions.len() > 1 || arguments.common.quiet)
        && arguments.common.report.is_none()
    {
        job.warn(
            "the intercept is only written to the report; add --report FILE.json to keep it".into(),
        );
    }
    if paths
        .iter()
        .any(|path| path.values.len() > 1 && path.chosen == Some(path.values.len() - 1))
    {
        job.note("the chosen weight is the last on the path; --path-values can go further".into());
    }
    let status = solutions
        .iter()
        .map(|solution| solution.status)
        .max()
        .unwrap_or(Status::Converged);
    job.finish(
        "solve",
        status,
        &summary(arguments, &solutions, &paths),
        || report(arguments, inputs, &solutions, &paths),
    )
}

/// Checks the data and the weights one at a time, so that an error names its file.
fn check_files<T: Real>(
    arguments: &Arguments,
    data: &[Vec<T>],
    weights: Option<&[T]>,
) -> Result<()> {
    for (k, y) in data.iter().enumerate() {
        let name = if k == 0 {
            "y".into()
        } else {
            format!("data[{k}]")
        };
        check_data(arguments.loss, &name, y, y.len())
            .map_err(|error| arguments.data.error(error))?;
    }
    if let (Some(source), Some(weights)) = (&arguments.weights, weights) {
        check::weights(weights, weights.len()).map_err(|error| source.error(error))?;
    }
    Ok(())
}

fn summary<T: Real>(arguments: &Arguments, solutions: &[Solution<T>], paths: &[Path<T>]) -> String {
    let [solution] = solutions else {
        let nonzeros: usize = solutions
            .iter()
            .map(|solution| solution.support().len())
            .sum();
        return format!(
            "{} solutions, {:.1} nonzeros on average",
            solutions.len(),
            nonzeros as f64 / solutions.len() as f64
        );
    };
    let mut parts = vec![
        format!(
            "{} of {} nonzero",
            solution.support().len(),
            solution.x.len()
        ),
        format!("objective {}", short(solution.objective)),
    ];
    parts.extend(
        arguments
            .structure
            .as_ref()
            .map(|_| format!("R(x) = {}", short(solution.penalty))),
    );
    parts.extend(
        arguments
            .intercept
            .then(|| format!("intercept {}", short(solution.intercept.wide()))),
    );
    parts.extend(solution.gap().map(|gap| format!("gap {}", short(gap))));
    parts.extend(arguments.path.map(|weight| {
        format!(
            "{} = {}",
            spelling(weight),
            short(paths[0].values[paths[0].chosen.unwrap_or(0)])
        )
    }));
    parts.join(", ")
}

fn report<T: Real>(
    arguments: &Arguments,
    inputs: &Inputs,
    solutions: &[Solution<T>],
    paths: &[Path<T>],
) -> Value {
    let describe = |solution: &Solution<T>| {
        json!({
            "status": solution.status.to_string(),
            "objective": solution.objective,
            "loss": solution.loss,
            "penalty": solution.penalty,
            "nonzeros": solution.support().len(),
            "intercept": solution.intercept.wide(),
            "stationarity": solution.stationarity,
            "iterations": solution.iterations,
            "lower_bound": solution.lower_bound,
            "gap": solution.gap(),
        })
    };
    let describe_path = |path: &Path<T>| {
        let solutions: Vec<Value> = path.solutions.iter().map(describe).collect();
        json!({ "weight": arguments.path.map(spelling), "values": path.values, "scores": path.scores, "chosen": path.chosen, "solutions": solutions })
    };
    json!({
        "solver": spelling(arguments.solver),
        "rows": inputs.a.shape().0,
        "unknowns": inputs.a.shape().1,
        "lambda": arguments.lambda,
        "l1": arguments.l1,
        "l0": arguments.l0,
        "max_nonzeros": arguments.max_nonzeros,
        "nonneg": arguments.nonneg,
        "effort": arguments.effort,
        "solutions": solutions.iter().map(describe).collect::<Vec<_>>(),
        "paths": paths.iter().map(describe_path).collect::<Vec<_>>(),
    })
}
