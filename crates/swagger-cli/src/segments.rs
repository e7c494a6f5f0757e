//! The table of segments that `swagger denoise` writes.

use swagger_io::{Array, Output, Staged, Table};
use swagger_tv::{Denoised, Segment};

/// `has_rates` tells whether the fits knew the times of the samples.
pub fn stage(
    fits: &[Denoised<f64>],
    signals: &Array,
    has_slopes: bool,
    has_axis: bool,
    has_rates: bool,
    output: &Output,
) -> swagger_io::Result<Staged> {
    let of_signal = |(k, fit): (usize, &Denoised<f64>)| {
        fit.segments().into_iter().map(move |s| {
            [
                s.start as f64,
                s.end as f64,
                s.level,
                (k + 1) as f64,
                s.slope,
            ]
        })
    };
    let rows: Vec<[f64; 5]> = fits.iter().enumerate().flat_map(of_signal).collect();
    let has_several = fits.len() > 1;
    let columns: Vec<usize> = (0..3)
        .chain(has_several.then_some(3))
        .chain(has_slopes.then_some(4))
        .collect();
    let values: Vec<f64> = columns
        .iter()
        .flat_map(|&j| rows.iter().map(move |row| row[j]))
        .collect();
    let labels: Option<Vec<String>> = signals.names().filter(|_| has_several).map(|names| {
        rows.iter()
            .map(|row| names[row[3] as usize - 1].clone())
            .collect()
    });
    let headings: Vec<String> = columns
        .iter()
        .map(|&j| ["start", "end", "level", "signal", "slope"][j].into())
        .collect();
    let cells = |cell: &dyn Fn(Segment<f64>) -> String| {
        fits.iter().flat_map(Denoised::segments).map(cell).collect()
    };
    let mut of_axis = Vec::new();
    if let Some(axis) = has_axis.then(|| signals.axis_labels()).flatten() {
        of_axis.push(("axis_start", cells(&|segment| axis[segment.start].clone())));
        of_axis.push(("axis_last", cells(&|segment| axis[segment.end - 1].clone())));
    }
    if has_rates {
        of_axis.push((
            "axis_slope",
            cells(&|segment| format!("{:?}", segment.rate)),
        ));
    }
    Table::new(&values, columns.len())
        .names(Some(&headings))
        .index(labels.as_deref().map(|labels| ("name", labels)))
        .trailing(&of_axis)
        .stage(output)
}
