//! Finds the header and the numeric columns of a text table.

use super::dialect::{Dialect, SAMPLE};
use super::number::Cell;
use super::options::Options;
use super::records::Record;
use crate::array::{Stored, Values};
use crate::error::{Parsed, listed, quoted};

const AXIS_NAMES: [&str; 18] = [
    "t",
    "time",
    "times",
    "timestamp",
    "date",
    "datetime",
    "year",
    "month",
    "day",
    "seconds",
    "sec",
    "ms",
    "index",
    "idx",
    "sample",
    "depth",
    "position",
    "zeit",
];

struct Layout {
    width: usize,
    first_line: usize,
    names: Option<Vec<String>>,
}

#[derive(Default, Clone)]
struct Column {
    values: Vec<f64>,
    numbers: usize,
    markers: usize,
    first_text: Option<(usize, String)>,
}

/// Reads the table, or only its column `wanted`. With `has_axis`, a leading numeric time column is set aside.
pub fn read(
    text: &str,
    wanted: Option<&str>,
    has_axis: bool,
    options: &Options,
    notes: &mut Vec<String>,
) -> Parsed<Stored> {
    let dialect = Dialect::of_numbers(text, options, notes)?;
    let layout = layout(&dialect, options, notes)?;
    let mut columns = scan(&dialect, &layout, notes)?;
    let label = |j: usize| match layout.names.as_ref().map(|names| &names[j]) {
        Some(name) if !name.is_empty() => format!("column {}", quoted(name)),
        _ => format!("column {}", j + 1),
    };
    let mut kept: Vec<usize> = match wanted {
        Some(wanted) => vec![find_column(layout.names.as_deref(), layout.width, wanted)?],
        None => (0..layout.width)
            .filter(|&j| {
                columns[j].numbers > 0
                    || (columns[j].markers > 0 && columns[j].first_text.is_none())
            })
            .collect(),
    };
    let mut aside: Vec<(usize, &str)> = Vec::new();
    while wanted.is_none() && !options.keep_columns && kept.len() > 1 && aside.len() < 2 {
        let name = layout.names.as_ref().map(|names| &names[kept[0]][..]);
        let Some(role) = role_of_leading(name, &columns[kept[0]], kept[0] == 0, has_axis) else {
            break;
        };
        aside.push((kept.remove(0), role));
    }
    for &j in &kept {
        if let Some((line, text)) = &columns[j].first_text {
            return Err(format!(
                "line {line}, {}: {} is not a number",
                label(j),
                quoted(text)
            ));
        }
    }
    if kept.is_empty() {
        return Err(
            "it holds no numbers; if its columns were split wrongly, give --delimiter".into(),
        );
    }
    notes.extend(aside.iter().map(|&(j, role)| {
        format!(
            "{} was set aside as {role}; --keep-columns reads it as data",
            label(j)
        )
    }));
    let mut index = aside.last().map(|(j, _)| *j);
    for j in (0..layout.width).filter(|j| {
        wanted.is_none() && kept.binary_search(j).is_err() && aside.iter().all(|(k, _)| k != j)
    }) {
        match &columns[j].first_text {
            Some((_, text)) => {
                notes.push(format!(
                    "{} was set aside: it holds text such as {}",
                    label(j),
                    quoted(text)
                ));
                index = index
                    .filter(|&k| columns[k].first_text.is_some())
                    .or(Some(j));
            }
            None if j < kept[kept.len() - 1]
                || layout
                    .names
                    .as_ref()
                    .is_some_and(|names| !names[j].is_empty()) =>
            {
                notes.push(format!("{} is empty and was skipped", label(j)));
            }
            None => {}
        }
    }
    let cells_of = |j: usize| {
        let rows = dialect
            .content()
            .skip_while(|row| row.line < layout.first_line);
        let name = layout
            .names
            .as_ref()
            .map_or(String::new(), |names| names[j].clone());
        (
            name,
            rows.map(|row| row.cells[j].to_string()).collect::<Vec<_>>(),
        )
    };
    let index = index.map(cells_of);
    if let Some(last) = index
        .as_ref()
        .and_then(|(_, cells)| cells.last())
        .filter(|last| is_summary(last))
    {
        return Err(format!(
            "its last row is labelled {}, which looks like a summary; remove that row",
            quoted(last)
        ));
    }
    let rows = columns[kept[0]].values.len();
    let mut values = Vec::with_capacity(rows * kept.len());
    for &j in kept.iter() {
        values.extend(std::mem::take(&mut columns[j].values));
    }
    let shape = if kept.len() == 1 {
        vec![rows]
    } else {
        vec![rows, kept.len()]
    };
    let names = layout
        .names
        .map(|names| kept.iter().map(|&j| names[j].clone()).collect());
    Ok(Stored {
        names,
        index,
        ..Stored::new(shape, false, Values::Double(values.into()))
    })
}

fn is_summary(label: &str) -> bool {
    ["total", "totals", "grand total", "sum", "mean", "average"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(label.trim_end_matches(':')))
}

/// The column with this name, or else this number from 1.
pub fn find_column(names: Option<&[String]>, width: usize, wanted: &str) -> Parsed<usize> {
    let matching = |same: fn(&str, &str) -> bool| -> Vec<usize> {
        (0..width)
            .filter(|&j| {
                names
                    .and_then(|names| names.get(j))
                    .is_some_and(|name| same(name, wanted))
            })
            .collect()
    };
    let exact = matching(|a, b| a == b);
    match (if exact.is_empty() {
        matching(str::eq_ignore_ascii_case)
    } else {
        exact
    })
    .as_slice()
    {
        [only] => Ok(*only),
        [] => wanted
            .parse()
            .ok()
            .filter(|number| (1..=width).contains(number))
            .map(|number: usize| number - 1)
            .ok_or_else(|| {
                let known = names.map_or(format!("numbered 1 to {width}"), listed);
                format!(
                    "it has no column {}; its columns are {known}",
                    quoted(wanted)
                )
            }),
        _ => Err(format!(
            "several columns are called {}; pick one by its number",
            quoted(wanted)
        )),
    }
}

/// Why a leading column of numbers is not data, if it is not.
fn role_of_leading(
    name: Option<&str>,
    column: &Column,
    is_first: bool,
    has_axis: bool,
) -> Option<&'static str> {
    let values = &column.values;
    let name = name.map(str::to_lowercase);
    let word = name
        .as_deref()
        .and_then(|name| name.split(|c: char| !c.is_alphabetic()).next())
        .unwrap_or("");
    let rising = values.windows(2).all(|pair| pair[0] < pair[1]);
    let counts = values[0] <= 1.0 && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
    let even = |pair: &[f64]| ((pair[1] - pair[0]) / (values[1] - values[0]) - 1.0).abs() < 0.02;
    let unnamed = name
        .as_deref()
        .is_some_and(|name| name.is_empty() || name.starts_with("unnamed: "));
    if is_first && (unnamed || (counts && ["index", "id", "row", "no", "nr"].contains(&word))) {
        Some("a row index")
    } else if has_axis
        && ((AXIS_NAMES.contains(&word) && values.is_sorted())
            || (is_first && values.len() >= 5 && rising && values.windows(2).all(even)))
    {
        Some("the time or position axis")
    } else {
        None
    }
}

fn layout(dialect: &Dialect, options: &Options, notes: &mut Vec<String>) -> Parsed<Layout> {
    let mut cells_seen = 0;
    let within_budget = |row: &Record| {
        cells_seen += row.cells.len().min(10_000);
        cells_seen < 200_000
    };
    let sample: Vec<Record> = dialect
        .content()
        .take(SAMPLE)
        .take_while(within_budget)
        .collect();
    let is_number = |text: &str| matches!(dialect.cell(text), Cell::Number(_) | Cell::Missing);
    let numeric: Vec<&Record> = sample
        .iter()
        .filter(|row| row.cells.iter().any(|cell| is_number(cell)))
        .collect();
    let body = &numeric[numeric.len() / 2..];
    let votes = |width: &usize| body.iter().filter(|row| row.cells.len() == *width).count();
    let no_numbers =
        "it holds no numbers; if its columns were split wrongly, give --delimiter or --decimal";
    let width = body
        .iter()
        .map(|row| row.cells.len())
        .max_by_key(votes)
        .ok_or(no_numbers)?;
    let holds_numbers: Vec<usize> = (0..width)
        .filter(|&j| {
            body.iter()
                .any(|row| row.cells.get(j).is_some_and(|cell| is_number(cell)))
        })
        .collect();

    let is_heading = |position: usize, row: &Record| -> Parsed<bool> {
        let kinds = || {
            holds_numbers
                .iter()
                .filter_map(|&j| Some((row.cells.get(j)?, dialect.cell(row.cells.get(j)?))))
        };
        let numbers = kinds().filter(|(cell, _)| is_number(cell)).count();
        let text = kinds().find(|(_, kind)| *kind == Cell::Text);
        let filled = row.cells.iter().filter(|cell| !cell.is_empty()).count();
        let has_text = row
            .cells
            .iter()
            .any(|cell| dialect.cell(cell) == Cell::Text);
        // A first row of data with a missing or damaged value must not pass for a second heading.
        let is_complete = |above: &Record| {
            above.cells.len() == width && above.cells.iter().skip(1).all(|cell| !cell.is_empty())
        };
        let is_dated = width > 1 && row.cells[0].starts_with(|c: char| c.is_ascii_digit());
        let follows_header = position > 0
            && is_complete(&sample[position - 1])
            && (width > 1 || text.is_some_and(|(text, _)| resembles_a_number(text)));
        let is_damaged = text.map_or(width > 1, |(text, _)| {
            numbers > 0 || resembles_a_number(text)
        });
        Ok(match (options.header, text) {
            (Some(header), _) => header && position == 0,
            _ if filled == 0 => sample
                .get(position + 1)
                .is_some_and(|next| dialect.cell(&next.cells[0]) == Cell::Text),
            _ if row.cells.len() == width
                && is_damaged
                && (follows_header || (is_dated && text.is_none()))
                && !is_pandas_numbering(row, &sample[position + 1..]) =>
            {
                false
            }
            _ if has_text
                && (numbers == 0 && (text.is_some() || filled < width)
                    || row.cells.len() != width) =>
            {
                true
            }
            (_, Some(_))
                if filled < width && width > 2 && dialect.cell(&row.cells[0]) == Cell::Text =>
            {
                true
            }
            (_, Some((text, _))) => {
                return Err(format!(
                    "line {}: {} is not a number; if the line is a header give --header yes, and if it is a title --skip-rows {}",
                    row.line,
                    quoted(text),
                    row.line
                ));
            }
            (_, None) => is_pandas_numbering(row, &sample[position + 1..]),
        })
    };
    let mut count = 0;
    while count < sample.len() && is_heading(count, &sample[count])? {
        count += 1;
    }
    let first_line = sample.get(count).ok_or(no_numbers)?.line;
    // R leaves out the heading of its row names, and rows may end with a delimiter that the header lacks.
    let trailing = body
        .iter()
        .all(|row| row.cells.last().is_some_and(|cell| cell.is_empty()));
    let fits = |row: &&Record| {
        let filled = row.cells.iter().filter(|cell| !cell.is_empty()).count();
        (row.cells.len() == width && 2 * filled >= width)
            || (row.cells.len() + 1 == width && filled + 1 == width && width > 1)
    };
    let comment = dialect
        .records()
        .take_while(|row| row.line < first_line)
        .filter(|row| row.is_comment)
        .last();
    // NumPy writes its header as a comment.
    let commented = comment.as_ref().filter(|row| {
        row.cells.len() == width && row.line + 1 == first_line && options.header.is_none()
    });
    let commented = commented.filter(|row| {
        width > 1
            && row
                .cells
                .iter()
                .all(|cell| dialect.cell(cell) == Cell::Text)
    });
    let full = sample[..count]
        .iter()
        .rev()
        .filter(fits)
        .filter(|row| row.cells.len() == width);
    // Below the names there may be a row of units.
    let neighbours = full
        .enumerate()
        .take_while(|(k, row)| row.line + k + 1 == first_line)
        .map(|(_, row)| row);
    let header = neighbours
        .take(if width > 2 { 2 } else { 1 })
        .last()
        .or(sample[..count].last().filter(fits));
    let counts_rows = sample[count..]
        .iter()
        .zip(1..)
        .all(|(row, k)| row.cells[0] == k.to_string())
        || holds_numbers[0] > 0;
    let header = header
        .filter(|row| row.cells.len() == width || trailing || (counts_rows && width > 2))
        .or(commented);
    for row in sample[..count]
        .iter()
        .filter(|row| header.is_none_or(|header| header.line != row.line))
    {
        notes.push(format!(
            "line {} was skipped as a title: {}",
            row.line,
            quoted(row.cells.join(" ").trim())
        ));
    }
    if let Some(row) = header.filter(|row| {
        row.cells[0].starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
            && options.header.is_none()
    }) {
        notes.push(format!(
            "line {} was read as a header; --header no reads it as data",
            row.line
        ));
    }
    if header.is_none()
        && options.header.is_none()
        && width == 1
        && sample[count].cells[0] == "0"
        && all_decimal(&sample[count + 1..])
    {
        notes.push(
            "its first value, 0, was read as data; if it is a pandas header, give --header yes"
                .into(),
        );
    }
    let names = header.map(|row| {
        let mut names: Vec<String> = row.cells.iter().map(|cell| cell.to_string()).collect();
        if names.len() < width {
            names.insert(if trailing { names.len() } else { 0 }, String::new());
        }
        names
    });
    Ok(Layout {
        width,
        first_line,
        names,
    })
}

/// Whether a cell that is not a number holds a decimal fraction or a spreadsheet's error.
fn resembles_a_number(text: &str) -> bool {
    let has_fraction = text
        .as_bytes()
        .windows(3)
        .any(|run| run[0].is_ascii_digit() && b".,".contains(&run[1]) && run[2].is_ascii_digit());
    has_fraction || text.starts_with('#')
}

fn all_decimal(rows: &[Record]) -> bool {
    !rows.is_empty()
        && rows
            .iter()
            .flat_map(|row| &row.cells)
            .all(|cell| cell.contains(['.', ',', 'e']))
}

/// Whether `row` is the `0,1,2` or `,0,1,2` that pandas writes above unnamed columns.
fn is_pandas_numbering(row: &Record, below: &[Record]) -> bool {
    let indexed = row.cells[0].is_empty();
    let numbered = row.cells[usize::from(indexed)..]
        .iter()
        .zip(0..)
        .all(|(cell, k)| *cell == k.to_string());
    numbered && row.cells.len() > 1 && !below.is_empty() && (indexed || all_decimal(below))
}

fn scan(dialect: &Dialect, layout: &Layout, notes: &mut Vec<String>) -> Parsed<Vec<Column>> {
    let mut columns = vec![Column::default(); layout.width];
    let mut blank = Vec::new();
    let mut gaps = 0;
    for row in dialect
        .records()
        .skip_while(|row| row.line < layout.first_line)
        .filter(|row| !row.is_comment)
    {
        if row.is_blank() {
            blank.push(row.line);
            continue;
        }
        gaps = blank.len();
        if row.cells.len() < layout.width
            || row.cells[layout.width..]
                .iter()
                .any(|cell| !cell.is_empty())
        {
            return Err(format!(
                "line {} has {} cells, but the other rows have {}",
                row.line,
                row.cells.len(),
                layout.width
            ));
        }
        for (column, text) in columns.iter_mut().zip(&row.cells) {
            let cell = dialect.cell(text);
            column.values.push(if let Cell::Number(value) = cell {
                value
            } else {
                f64::NAN
            });
            match cell {
                Cell::Number(_) => column.numbers += 1,
                Cell::Missing => column.markers += 1,
                Cell::Text if column.first_text.is_none() => {
                    column.first_text = Some((row.line, text.to_string()))
                }
                Cell::Text | Cell::Empty => {}
            }
        }
    }
    if gaps > 0 {
        notes.push(format!(
            "empty rows within the table were skipped ({gaps}, the first at line {}); write NaN for a missing value",
            blank[0]
        ));
    }
    Ok(columns)
}
