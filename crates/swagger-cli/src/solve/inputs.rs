//! Reads the files of a problem, and checks them against each other.

use std::collections::BTreeSet;

use swagger_io::internal::Demand;
use swagger_io::{Array, Operand, Source};
use swagger_solvers::internal::{BYTES_PER_UNKNOWN, check_folds, check_solutions};
use swagger_solvers::{Convolution, ImageConvolution, Matrix, Note, Operator, Real, Structure};

use super::arguments::{Arguments, WeightName, spelling};
use super::structure::{Spec, Unknowns};
use crate::Result;
use crate::job::Job;

/// The matrix A.
pub enum Design {
    Stored(Operand),
    Convolution(Convolution),
    Image(ImageConvolution),
}

impl Design {
    /// The names of the unknowns.
    pub fn names(&self) -> Option<&[String]> {
        match self {
            Self::Stored(a) => a.names(),
            Self::Convolution(_) | Self::Image(_) => None,
        }
    }
}

/// Everything that was read.
pub struct Inputs {
    pub a: Design,
    pub data: Array,
    pub model: Model,
}

/// What is read beside A and the data.
pub struct Model {
    /// The number of columns of A.
    pub unknowns: usize,
    pub b: Option<Operand>,
    pub structure: Option<Structure>,
    /// The group of each unknown, if the structure names or numbers them.
    pub labels: Vec<String>,
    pub weights: Option<Vec<f64>>,
    pub start: Option<Vec<f64>>,
    /// The samples to train on and to test on, if they were given.
    pub folds: Vec<(Vec<usize>, Vec<usize>)>,
}

impl Model {
    /// Gives these `samples`, of so many `rows`, no weight.
    pub fn leave_out(&mut self, samples: &[usize], rows: usize) {
        for &i in samples {
            self.weights.get_or_insert_with(|| vec![1.0; rows])[i] = 0.0;
        }
    }
}

fn check_path(arguments: &Arguments) -> Result<()> {
    let is_fixed = |weight: &WeightName| match weight {
        WeightName::Lambda => arguments.lambda.is_some(),
        WeightName::L1 => arguments.l1.is_some(),
        WeightName::L0 => arguments.l0.is_some(),
        WeightName::L2 => arguments.l2.is_some(),
    };
    if let Some(weight) = arguments.path.filter(is_fixed) {
        return Err(format!(
            "--{0} cannot be fixed while --path {0} varies it",
            spelling(weight)
        )
        .into());
    }
    if arguments.path == Some(WeightName::Lambda) && arguments.structure.is_none() {
        return Err("--path lambda needs a --structure".into());
    }
    Ok(())
}

/// Checks the flags against each other, before anything is read.
pub fn prepare(arguments: &Arguments, job: &mut Job) -> Result<()> {
    check_path(arguments)?;
    let has_indices = matches!(
        arguments.structure,
        Some(Spec::GroupsFile(_) | Spec::Pairs(_))
    );
    let is_idle = arguments.index_base.is_some() && !has_indices;
    job.tell(&Note::of_idle(&[(
        is_idle,
        "`index-base`",
        "without groups-file: or pairs:",
    )]));
    for source in std::iter::once(&arguments.data)
        .chain(&arguments.weights)
        .chain(&arguments.folds)
    {
        job.reader.reserve(source);
    }
    Ok(())
}

/// A, its number of columns, and the data as columns.
fn read_design(
    arguments: &Arguments,
    data: Array,
    job: &mut Job,
) -> Result<(Design, usize, Array)> {
    let Some(matrix) = &arguments.matrix else {
        if arguments.kernel_sampling.is_some() {
            return Err("--kernel-sampling needs an image as --kernel".into());
        }
        let kernel = job.reader.vector(
            arguments
                .kernel
                .as_ref()
                .expect("one of the two is required"),
        )?;
        let data = data.row_as_column();
        let centred = Convolution::new(&kernel, data.rows())?;
        let a = arguments
            .origin
            .into_iter()
            .try_fold(centred, Convolution::origin)?;
        return Ok((Design::Convolution(a), data.rows(), data));
    };
    let demand = Demand {
        per_value: 0,
        per_column: BYTES_PER_UNKNOWN,
        rows: Some(data.rows()).filter(|&rows| rows > 1),
    };
    let a = job.read(demand, |reader| {
        reader.design(matrix, &data, arguments.transform.is_none())
    })?;
    let (rows, cols) = a.shape();

    let data = if rows > 1 { data.row_as_column() } else { data };
    if data.rows() != rows {
        let hint = if data.rows() == cols || data.cols() == rows {
            "; is one of them transposed?"
        } else {
            ""
        };
        let cause = format!(
            "it has {} rows, but the matrix {matrix} has {rows} rows{hint}",
            data.rows()
        );
        return Err(arguments.data.error(cause).into());
    }
    Ok((Design::Stored(a), cols, data))
}

pub fn read(arguments: &Arguments, data: Array, job: &mut Job) -> Result<Inputs> {
    if [
        &arguments.abundances,
        &arguments.chosen,
        &arguments.residual,
    ]
    .iter()
    .any(|path| path.is_some())
    {
        return Err(arguments
            .data
            .error("maps need a cube of rows x columns x bands")
            .into());
    }
    let (a, cols, data) = read_design(arguments, data, job)?;
    if arguments.path.is_some() && !arguments.selects() && data.cols() > 1 {
        return Err(arguments
            .data
            .error("a whole path needs one column of data; pick one, or add --select")
            .into());
    }
    let steps = arguments.path.map_or(1, |_| {
        arguments.path_length.max(arguments.path_values.len())
    });
    check_solutions(steps.saturating_mul(data.cols()), cols)?;
    let mut model = match &a {
        Design::Convolution(a) => model::<f64>(arguments, a.into(), None, None, job),
        Design::Image(_) => unreachable!("an image is read with its data"),
        Design::Stored(a) => match a.single() {
            Some(single) => model(arguments, single, a.names(), None, job),
            None => model(
                arguments,
                a.double().expect("a matrix has one of the two precisions"),
                a.names(),
                None,
                job,
            ),
        },
    }?;
    if let Design::Stored(a) = &a {
        model.leave_out(a.lacking(), data.rows());
    }
    Ok(Inputs { a, data, model })
}

/// For an A whose columns may have names, or lie on a [grid](Unknowns::grid).
pub fn model<T: Real>(
    arguments: &Arguments,
    a: Matrix<T>,
    names: Option<&[String]>,
    grid: Option<(usize, usize, usize)>,
    job: &mut Job,
) -> Result<Model> {
    let (rows, cols) = (a.rows(), a.cols());
    let model = arguments
        .matrix
        .as_ref()
        .map_or("the convolution".into(), |matrix| {
            format!("the matrix {matrix}")
        });
    let mismatch = |source: &Source, found: usize, what: &str, needed: usize, side: &str| {
        source.error(format!(
            "it has {found} {what}, but {model} has {needed} {side}"
        ))
    };
    let mut vector =
        |source: &Option<Source>, needed: usize, side: &str| -> Result<Option<Vec<f64>>> {
            let Some(source) = source else {
                return Ok(None);
            };
            let values = if grid.is_some() {
                job.read_grey(source)?.2
            } else {
                job.reader.vector(source)?
            };
            if values.len() != needed {
                return Err(mismatch(source, values.len(), "values", needed, side).into());
            }
            Ok(Some(values))
        };
    let weights = vector(&arguments.weights, rows, "rows")?;
    let start = vector(&arguments.start, cols, "columns")?;
    let folds = match &arguments.folds {
        Some(source) => folds(&job.reader.labels(source, rows)?)?,
        None => Vec::new(),
    };
    let mut b = None;
    if let Some(source) = &arguments.transform {
        let transform = job.reader.operand(source, false)?;
        if transform.shape().1 != cols {
            return Err(mismatch(source, transform.shape().1, "columns", cols, "columns").into());
        }
        if let Some(cause) = transform.first_bad_entry() {
            return Err(source.error(cause).into());
        }
        b = Some(transform);
    }
    let len = b.as_ref().map_or(cols, |b| b.shape().0);
    let unknowns = Unknowns {
        len,
        names: names.filter(|_| b.is_none()),
        index_base: arguments.index_base,
        grid: grid.filter(|_| b.is_none()),
    };
    let mut labels = Vec::new();
    let structure = match &arguments.structure {
        Some(Spec::Correlated(threshold)) if b.is_none() => {
            Some(Structure::correlated(a, *threshold)?)
        }
        Some(spec) => Some(spec.build(&unknowns, &mut labels, job)?),
        None => b
            .as_ref()
            .map(|_| Structure::unconstrained(len))
            .transpose()?,
    };
    if b.is_some() {
        labels.clear();
    }
    Ok(Model {
        unknowns: cols,
        b,
        structure,
        labels,
        weights,
        start,
        folds,
    })
}

/// For each label, the samples without it and those with it.
fn folds(labels: &[String]) -> Result<Vec<(Vec<usize>, Vec<usize>)>> {
    let distinct: BTreeSet<&String> = labels.iter().collect();
    check_folds(distinct.len(), labels.len())?;
    let split = |label: &String| (0..labels.len()).partition(|&i| labels[i] != *label);
    Ok(distinct.into_iter().map(split).collect())
}
