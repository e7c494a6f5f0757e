//! `--structure`.

use std::collections::HashMap;
use std::path::Path;

use swagger_io::Source;
use swagger_solvers::Structure;
use swagger_solvers::internal::layout;

use crate::Result;
use crate::common::{Parsed, count, nonnegative, whole};
use crate::job::Job;

#[derive(Clone)]
pub enum Spec {
    OneSparse,
    Groups(usize),
    Band(usize),
    Ramp(usize),
    Labels(Source),
    GroupsFile(Source),
    Pairs(Source),
    Correlated(f64),
    Radius(f64),
    Near(f64, Source),
    Matrix(Source),
}

/// The most unknowns whose numbered groups are labelled, for maps.
const MAPPED: usize = 1 << 16;

/// What a structure is built over.
pub struct Unknowns<'a> {
    pub len: usize,
    pub names: Option<&'a [String]>,
    pub index_base: Option<u8>,
    /// If they are an image: its rows and columns, and how many of those make a pixel.
    pub grid: Option<(usize, usize, usize)>,
}

impl Spec {
    pub fn parse(text: &str) -> Parsed<Self> {
        Ok(match text.split_once(':') {
            None if text == "one-sparse" => Self::OneSparse,
            Some(("groups", size)) => Self::Groups(count(size)?),
            Some(("band", width)) => Self::Band(whole(width)?),
            Some(("ramp", width)) => Self::Ramp(whole(width)?),
            Some(("labels", file)) => Self::Labels(Source::new(file)),
            Some(("groups-file", file)) => Self::GroupsFile(Source::new(file)),
            Some(("correlated", threshold)) => Self::Correlated(nonnegative(threshold)?),
            Some(("radius", radius)) => Self::Radius(nonnegative(radius)?),
            Some(("near", rest)) => {
                let (radius, file) = rest.split_once(':').ok_or("use near:RADIUS:FILE")?;
                Self::Near(nonnegative(radius)?, Source::new(file))
            }
            Some(("pairs", file)) => Self::Pairs(Source::new(file)),
            _ if text.contains(['.', '/']) || Path::new(text).exists() => {
                Self::Matrix(Source::new(text))
            }
            _ => {
                return Err("use one-sparse, groups:SIZE, band:N, ramp:N, labels:FILE, \
                            groups-file:FILE, pairs:FILE, correlated:R, radius:R, near:R:FILE or a file"
                    .into());
            }
        })
    }

    /// Fills `labels` if each unknown has a group of its own name or number.
    pub fn build(
        &self,
        unknowns: &Unknowns,
        labels: &mut Vec<String>,
        job: &mut Job,
    ) -> Result<Structure> {
        let len = unknowns.len;
        Ok(match self {
            Self::Correlated(_) => {
                return Err(
                    "correlated:R compares the columns of A, so it takes no --transform".into(),
                );
            }
            Self::Radius(radius) => {
                let (rows, cols, sampling) = unknowns.grid.ok_or("radius:R needs an image as --kernel, and no --transform; near:R:FILE takes any points")?;
                Structure::radius(rows, cols, radius * sampling as f64)?
            }
            Self::Near(radius, source) => {
                let table = job.reader.array(source)?;
                if table.rows() != len || table.cols() > 3 {
                    return Err(source.error(format!("it is {} x {}, but needs a row of up to 3 coordinates for each of {len} unknowns", table.rows(), table.cols())).into());
                }
                let point = |j: usize| {
                    std::array::from_fn(|axis| {
                        table.columns().nth(axis).map_or(0.0, |column| column[j])
                    })
                };
                Structure::near(&(0..len).map(point).collect::<Vec<_>>(), *radius)?
            }
            Self::OneSparse => Structure::one_sparse(len)?,
            Self::Groups(size) => {
                labels.extend(
                    (0..len)
                        .filter(|_| len <= MAPPED)
                        .map(|j| (j / size + 1).to_string()),
                );
                Structure::groups(len, *size)?
            }
            Self::Band(width) => Structure::band(len, *width, 1.0)?,
            Self::Ramp(width) => Structure::ramp(len, *width, 1.0, 0.5)?,
            Self::Labels(source) => {
                *labels = job.reader.labels(source, len)?;
                job.tell(&layout::doubtful_labels(labels));
                Structure::labels(labels)?
            }
            Self::GroupsFile(source) => {
                let groups: Vec<Vec<usize>> = unknowns
                    .rows(source, usize::MAX, job)?
                    .into_iter()
                    .map(|row| row.members)
                    .collect();
                Structure::overlapping_groups(len, &groups)?
            }
            Self::Pairs(source) => {
                let pair = |row: Row| {
                    match (&row.members[..], &row.rest[..]) {
                        (&[i, j], []) if i != j => Some((i, j, 1.0)),
                        (&[i, j], [strength]) if i != j => strength
                            .replace(',', ".")
                            .parse()
                            .ok()
                            .filter(|s| (0.0..=1.0).contains(s))
                            .map(|s| (i, j, s)),
                        _ => None,
                    }
                    .ok_or_else(|| {
                        source.error(format!(
                            "line {} must hold two different unknowns, and at most a strength \
                             from 0 to 1",
                            row.line
                        ))
                    })
                };
                Structure::pairs(
                    len,
                    unknowns
                        .rows(source, 2, job)?
                        .into_iter()
                        .map(pair)
                        .collect::<swagger_io::Result<Vec<_>>>()?,
                )?
            }
            Self::Matrix(source) => {
                let s = job.reader.operand(source, false)?;
                if s.shape() != (len, len) {
                    return Err(source
                        .error(format!(
                            "S is {} x {}, but must be square of size {len}",
                            s.shape().0,
                            s.shape().1
                        ))
                        .into());
                }
                Structure::from_matrix(s.double().expect("it was read in double precision"))
                    .map_err(|error| source.error(error))?
            }
        })
    }
}

struct Row {
    line: usize,
    members: Vec<usize>,
    rest: Vec<String>,
}

impl Unknowns<'_> {
    /// The rows of a file whose first `count` cells are unknowns, by name or by number.
    fn rows(&self, source: &Source, count: usize, job: &mut Job) -> Result<Vec<Row>> {
        let base = usize::from(self.index_base.unwrap_or(0));
        let named: HashMap<&String, usize> = self.names.into_iter().flatten().zip(0..).collect();
        let number = |cell: &String| cell.parse::<f64>().ok();
        let find = |cell: &String| match number(cell) {
            Some(index) => (index.fract() == 0.0
                && (base as f64..(base + self.len) as f64).contains(&index))
            .then(|| index as usize - base),
            None => named.get(cell).copied(),
        };
        let mut rows = Vec::new();
        let mut numbered = false;
        for (line, mut cells) in job.reader.rows(source)? {
            let is_heading = cells.iter().all(|cell| find(cell).is_none());
            if rows.is_empty() && is_heading && cells.iter().any(|cell| number(cell).is_none()) {
                job.note(format!("{source}: line {line} was skipped as a heading"));
                continue;
            }
            let rest = cells.split_off(count.min(cells.len()));
            let unknown = |cell: &String| {
                let range = format!("{base} to {}", base + self.len - 1);
                find(cell).ok_or_else(|| {
                    source.error(format!(
                        "line {line}: {cell:?} is neither a column name nor an index from {range} \
                         (see --index-base)"
                    ))
                })
            };
            numbered |= cells.iter().any(|cell| number(cell).is_some());
            rows.push(Row {
                line,
                members: cells
                    .iter()
                    .map(unknown)
                    .collect::<swagger_io::Result<_>>()?,
                rest,
            });
        }
        if rows.is_empty() {
            return Err(source.error("it names no unknowns").into());
        }
        if numbered && self.index_base.is_none() && rows.iter().all(|row| !row.members.contains(&0))
        {
            job.warn(format!(
                "{source}: its indices were counted from 0; give --index-base 1 if they count \
                 from 1"
            ));
        }
        Ok(rows)
    }
}
