//! Matrix Market files.

use crate::array::{MAX_SPARSE_SIDE, Stored, Values, entry_count};
use crate::error::COMPLEX;
use crate::error::{Parsed, quoted};
use crate::memory::Demand;

pub fn is_market(text: &str) -> bool {
    text.trim_start()
        .get(..14)
        .is_some_and(|banner| banner.eq_ignore_ascii_case("%%MatrixMarket"))
}

fn parse<T: std::str::FromStr>(word: Option<&str>, line: usize, what: &str) -> Parsed<T> {
    word.and_then(|word| word.parse().ok()).ok_or_else(|| {
        format!(
            "line {line}: expected {what}, found {}",
            quoted(word.unwrap_or(""))
        )
    })
}

pub fn read(text: &str, demand: Demand) -> Parsed<Stored> {
    let banner = text
        .trim_start()
        .lines()
        .next()
        .unwrap_or("")
        .to_lowercase();
    let &[
        _,
        "matrix",
        format @ ("array" | "coordinate"),
        field,
        symmetry,
    ] = &banner.split_whitespace().collect::<Vec<_>>()[..]
    else {
        return Err(format!(
            "its Matrix Market banner is not understood: {}",
            quoted(&banner)
        ));
    };
    let mirror = match (field, symmetry) {
        ("complex", _) => return Err(COMPLEX.into()),
        ("real" | "double" | "integer" | "pattern", "general") => None,
        ("real" | "double" | "integer" | "pattern", "symmetric" | "hermitian") => Some(1.0),
        ("real" | "double" | "integer", "skew-symmetric") => Some(-1.0),
        _ => {
            return Err(format!(
                "a Matrix Market matrix of type {} is not supported",
                quoted(&format!("{field} {symmetry}"))
            ));
        }
    };
    let mut lines = (1..)
        .zip(text.lines())
        .filter(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with('%'));
    let (line, sizes) = lines.next().ok_or("it has no line of sizes")?;
    let mut sizes = sizes.split_whitespace();
    let rows: usize = parse(sizes.next(), line, "the number of rows")?;
    let cols: usize = parse(sizes.next(), line, "the number of columns")?;
    if mirror.is_some() && rows != cols {
        return Err(format!("it is declared symmetric, but is {rows} x {cols}"));
    }
    if rows.max(cols) <= MAX_SPARSE_SIDE {
        demand.check(&[rows, cols])?;
    }
    let miscount = |promised: usize, found: usize| {
        format!("it promises {promised} entries but holds {found}; it may be truncated")
    };
    let mut entries = Vec::new();
    if format == "array" {
        let words = lines.flat_map(|(line, text)| {
            text.split_whitespace()
                .map(move |word| parse(Some(word), line, "a number"))
        });
        let values: Vec<f64> = words.collect::<Parsed<_>>()?;
        let all: usize = entry_count(&[rows, cols])?;
        let skip = usize::from(mirror == Some(-1.0));
        let promised = if mirror.is_some() {
            (all + rows) / 2 - skip * rows
        } else {
            all
        };
        if values.len() != promised {
            return Err(miscount(promised, values.len()));
        }
        if mirror.is_none() {
            return Ok(Stored::new(
                vec![rows, cols],
                false,
                Values::Double(values.into()),
            ));
        }
        entries.extend(
            (0..cols)
                .flat_map(|j| (j + skip..rows).map(move |i| (i, j)))
                .zip(values)
                .map(|((i, j), v)| (i, j, v)),
        );
    } else {
        for (line, text) in lines {
            let mut words = text.split_whitespace();
            let i: usize = parse(words.next(), line, "a row")?;
            let j: usize = parse(words.next(), line, "a column")?;
            let value = if field == "pattern" {
                1.0
            } else {
                parse(words.next(), line, "a number")?
            };
            if !(1..=rows).contains(&i) || !(1..=cols).contains(&j) || words.next().is_some() {
                return Err(format!(
                    "line {line}: {} is not an entry of a {rows} x {cols} matrix",
                    quoted(text)
                ));
            }
            entries.push((i - 1, j - 1, value));
        }
        let promised = parse(sizes.next(), line, "the number of entries")?;
        if entries.len() != promised {
            return Err(miscount(promised, entries.len()));
        }
    }
    let mirrored = entries
        .iter()
        .filter_map(|&(i, j, v)| mirror.filter(|_| i != j).map(|sign| (j, i, sign * v)));
    Stored::sparse(rows, cols, entries.iter().copied().chain(mirrored))
}
