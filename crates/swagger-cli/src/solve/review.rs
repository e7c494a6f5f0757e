//! Warnings about options that do nothing, and results that are not what was asked for.

use swagger_solvers::{Criterion, Loss, Path, Phi, Real, Solution, Structure};

use super::arguments::{Arguments, SolverName, WeightName};
use super::inputs::{Inputs, Model};
use super::structure::Spec;
use crate::job::{Job, short};

pub fn options(arguments: &Arguments, model: &Model, job: &mut Job) {
    let is_weighted = |weight, value: Option<f64>| {
        arguments.path == Some(weight) || value.is_some_and(|value| value > 0.0)
    };
    let is_soft = arguments.lambda.is_some() || arguments.path == Some(WeightName::Lambda);
    let has_exclusions = model
        .structure
        .as_ref()
        .is_some_and(Structure::has_exclusions);
    let has_terms = (has_exclusions || arguments.shift.is_some()) && arguments.lambda != Some(0.0);
    let has_l0 = is_weighted(WeightName::L0, arguments.l0);
    let has_cap = arguments
        .max_nonzeros
        .is_some_and(|cap| cap < model.unknowns);
    let phi = arguments.phi.as_deref();
    let searches = matches!(arguments.solver, SolverName::Auto | SolverName::Exact);
    let has_indices = matches!(
        arguments.structure,
        Some(Spec::GroupsFile(_) | Spec::Pairs(_))
    );
    let no_lambda = "without --lambda, since the constraint is hard";
    job.warn_of_idle(&[
        (
            arguments.structure.is_some() && !has_terms,
            "--structure",
            if has_exclusions {
                "at --lambda 0"
            } else {
                "here, since it excludes nothing"
            },
        ),
        (
            matches!(phi, Some([Phi::Power(_)])) && !is_soft,
            "--phi power",
            no_lambda,
        ),
        (
            matches!(arguments.structure, Some(Spec::Ramp(_))) && !is_soft,
            "the slope of a ramp",
            no_lambda,
        ),
        (
            phi == Some(&[Phi::Negative]) && arguments.nonneg && model.b.is_none(),
            "--structure",
            "with both --phi negative and --nonneg",
        ),
        (
            model.b.is_some()
                && !has_terms
                && !has_l0
                && !is_weighted(WeightName::L1, arguments.l1),
            "--transform",
            "without --structure, --l1 or --l0",
        ),
        (
            arguments.max_nonzeros.is_some() && !has_cap,
            "--max-nonzeros",
            "at or above the number of unknowns",
        ),
        (
            arguments.index_base.is_some() && !has_indices,
            "--index-base",
            "without groups-file: or pairs:",
        ),
        (
            arguments.effort != 1.0 && !searches,
            "--effort",
            "on this solver",
        ),
        (
            arguments.effort != 1.0 && searches && !(has_terms || has_l0 || has_cap),
            "--effort",
            "on a convex problem",
        ),
    ]);
}

pub fn results<T: Real>(
    arguments: &Arguments,
    inputs: &Inputs,
    solutions: &[Solution<T>],
    paths: &[Path<T>],
    job: &mut Job,
) {
    let common = &arguments.common;
    if arguments.intercept && (solutions.len() > 1 || common.quiet) && common.report.is_none() {
        job.warn(
            "the intercept is only written to the report; add --report FILE.json to keep it".into(),
        );
    }
    if solutions.iter().any(|solution| solution.is_separable) {
        let what = if arguments.loss == Loss::Poisson {
            "zero counts"
        } else {
            "labels"
        };
        job.warn(format!(
            "the {what} are separable, so the loss has no minimum and the size of x means \
             nothing; add --l1"
        ));
    }
    let scores = paths
        .iter()
        .filter_map(|path| path.scores.get(path.chosen?).copied());
    let misses = |&score: &f64| match arguments.select {
        Some(Criterion::Nonzeros(target)) => score != target as f64,
        Some(Criterion::Noise(sigma)) => score > sigma,
        _ => false,
    };
    let missed: Vec<f64> = scores.filter(misses).collect();
    if let Some(&score) = missed.first() {
        let which = match inputs.data.cols() {
            1 => String::new(),
            all => format!(" for {} of {all} columns", missed.len()),
        };
        let nearest = match arguments.select {
            Some(Criterion::Nonzeros(_)) => format!("{score} nonzeros"),
            _ => format!("a residual of {}", short(score)),
        };
        job.warn(format!(
            "the target of --select was not met{which}; the nearest solution has {nearest}"
        ));
    }
    if paths
        .iter()
        .any(|path| path.values.len() > 1 && path.chosen == Some(path.values.len() - 1))
    {
        job.note("the chosen weight is the last on the path; --path-values can go further".into());
    }
}
