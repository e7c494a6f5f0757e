//! A frame in tiles, each fitted with a margin so wide that its edge does not show.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;

use rayon::prelude::*;
use swagger_core::Watch;

use crate::background::{REACH, cell_side};
use crate::field::{Field, Settings};
use crate::neighbours::Neighbours;
use crate::pattern::Pattern;
use crate::{Frame, Result, Source, schedule};

/// The most cells of the background along a tile.
const CELLS: usize = 56;
/// A tile also keeps the sources this far into the next, so that none falls between the two.
const OVERLAP: f64 = 0.5;

/// The fit of a frame, or of the part that one tile answers for.
#[derive(Default)]
pub struct Fit {
    pub sources: Vec<Source>,
    pub background: Vec<f64>,
    pub pattern: Pattern,
}

/// Equal runs along `len` pixels. They begin on cells, so that all tiles have the same ones.
fn runs(len: usize, cell: usize) -> Vec<Range<usize>> {
    let step = len
        .div_ceil(len.div_ceil(CELLS * cell))
        .next_multiple_of(cell);
    (0..len)
        .step_by(step)
        .map(|first| first..len.min(first + step))
        .collect()
}

fn fit_tile(
    frame: &Frame,
    [rows, cols]: &[Range<usize>; 2],
    settings: Settings,
    watch: Watch,
) -> Result<Fit> {
    let cell = cell_side(settings.psf.full_width);
    let margin = (REACH * cell).max(settings.psf.stamp.reach.next_multiple_of(cell));
    let widened = |own: &Range<usize>, len: usize| {
        own.start.saturating_sub(margin)..len.min(own.end + margin)
    };
    let (down, across) = (widened(rows, frame.rows), widened(cols, frame.cols));
    let values = down
        .clone()
        .flat_map(|i| &frame.values[i * frame.cols..][across.clone()])
        .copied()
        .collect();
    let mut field = Field::new(
        settings,
        Frame {
            rows: down.len(),
            cols: across.len(),
            values,
        },
    );
    schedule::fit(&mut field, watch)?;
    let holds = |own: &Range<usize>, len: usize, t: f64| {
        (own.start == 0 || t >= own.start as f64 - 0.5 - OVERLAP)
            && (own.end == len || t < own.end as f64 - 0.5 + OVERLAP)
    };
    let moved = |source: &Source| Source {
        x: source.x + across.start as f64,
        y: source.y + down.start as f64,
        ..*source
    };
    let is_own = |source: &Source| {
        holds(cols, frame.cols, moved(source).x) && holds(rows, frame.rows, moved(source).y)
    };
    let own: Vec<Source> = field.sources.iter().copied().filter(is_own).collect();
    let line = |i: usize| {
        &field.background[(i - down.start) * across.len() + cols.start - across.start..]
            [..cols.len()]
    };
    Ok(Fit {
        sources: own.iter().map(moved).collect(),
        background: rows.clone().flat_map(line).copied().collect(),
        pattern: Pattern::of(&field, &own),
    })
}

/// Its sources are in the order of their rows, and may lie just beyond the frame.
pub fn fit(frame: &Frame, settings: Settings, watch: Watch) -> Result<Fit> {
    let cell = cell_side(settings.psf.full_width);
    let across = runs(frame.cols, cell);
    let tiles: Vec<[Range<usize>; 2]> = runs(frame.rows, cell)
        .into_iter()
        .flat_map(|rows| across.iter().map(move |cols| [rows.clone(), cols.clone()]))
        .collect();
    let done = AtomicUsize::new(0);
    let fit = |tile| {
        let fit = fit_tile(frame, tile, settings, watch.nested());
        watch.count(&done, tiles.len());
        fit
    };
    let fits: Vec<Fit> = tiles
        .par_iter()
        .with_max_len(1)
        .map(fit)
        .collect::<Result<_>>()?;
    let mut whole = Fit {
        background: vec![0.0; frame.values.len()],
        ..Fit::default()
    };
    let mut neighbours = Neighbours::new(&[], (frame.rows, frame.cols), 16.0);
    for ([rows, cols], fit) in tiles.iter().zip(fits) {
        for (i, line) in rows.clone().zip(fit.background.chunks(cols.len())) {
            whole.background[i * frame.cols..][cols.clone()].copy_from_slice(line);
        }
        let (earlier, apart) = (whole.sources.len(), settings.min_distance.max(OVERLAP));
        for source in fit.sources {
            if neighbours
                .within(&whole.sources, source.x, source.y, apart)
                .all(|(_, k)| k >= earlier)
            {
                neighbours.insert(whole.sources.len(), &source);
                whole.sources.push(source);
            }
        }
        whole.pattern.absorb(&fit.pattern);
    }
    whole
        .sources
        .sort_by(|a, b| a.y.total_cmp(&b.y).then(a.x.total_cmp(&b.x)));
    Ok(whole)
}
