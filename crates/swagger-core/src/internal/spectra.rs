//! Puts a library of spectra on the bands of the data: in any order or unit, and without its fill values.

use super::{check, memory};
use crate::{Error, Note, Result, Topic};

/// Wavelengths this close, as a share of the step between them, differ only in how they were rounded.
const ROUNDING: f64 = 0.02;
/// How far past its ends a library reaches, as a share of its last step.
const REACH: f64 = 0.5;
/// A step this many times those beside it is a gap, such as water bands leave.
const GAP: f64 = 4.0;
/// Libraries mark a deleted channel by this, by NaN, or by a number beyond 1e30.
const FILL: f64 = -9999.0;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Unit {
    /// So many nanometres.
    Length(f64),
    /// Waves in a centimetre.
    Wavenumber,
}

impl Unit {
    /// The unit that a heading or a header's field names.
    fn named(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        let of_word = |word: &str| {
            Some(Self::Length(match word.trim_end_matches('s') {
                "nm" | "nanometer" | "nanometre" => 1.0,
                "um" | "µm" | "μm" | "micrometer" | "micrometre" | "micron" => 1e3,
                "mm" | "millimeter" | "millimetre" => 1e6,
                "angstrom" | "å" => 0.1,
                "meter" | "metre" => 1e9,
                _ => return None,
            }))
        };
        let is_inverse = ["wavenumber", "cm-1", "cm^-1", "cm⁻¹", "1/cm"]
            .iter()
            .any(|mark| text.contains(mark));
        let length = text.split(|c: char| !c.is_alphabetic()).find_map(of_word);
        is_inverse.then_some(Self::Wavenumber).or(length)
    }

    fn convert(self, value: f64, to: Self) -> f64 {
        match (self, to) {
            (Self::Length(from), Self::Length(to)) => value * (from / to),
            (Self::Wavenumber, Self::Wavenumber) => value,
            (Self::Length(size), _) | (_, Self::Length(size)) => 1e7 / (value * size),
        }
    }
}

/// Where the bands of a spectrum lie.
#[derive(Debug, Clone)]
pub struct Wavelengths {
    centres: Vec<f64>,
    /// The full widths at half maximum; empty if they are not known.
    widths: Vec<f64>,
    unit: Option<Unit>,
}

impl Wavelengths {
    /// `None` if the `centres` only number the bands. `unit` is any text that may name one.
    pub fn new(centres: Vec<f64>, widths: Vec<f64>, unit: &str) -> Option<Self> {
        let first = *centres.first()?;
        let counts = (first == 0.0 || first == 1.0) && centres.is_sorted_by(|a, b| *b == a + 1.0);
        let is_constant = centres.iter().all(|&centre| centre == first);
        let is_stated = !counts && !is_constant;
        let widths = if widths.len() == centres.len() {
            widths
        } else {
            Vec::new()
        };
        is_stated.then(|| Self {
            centres,
            widths,
            unit: Unit::named(unit),
        })
    }

    /// In their own unit.
    pub fn centres(&self) -> &[f64] {
        &self.centres
    }

    /// Those of these `bands` alone.
    pub fn of_bands(&self, bands: &[usize]) -> Self {
        let pick = |values: &[f64]| {
            bands
                .iter()
                .filter_map(|&band| values.get(band))
                .copied()
                .collect()
        };
        Self {
            centres: pick(&self.centres),
            widths: pick(&self.widths),
            unit: self.unit,
        }
    }

    /// The centres in the unit of `other`. A unit that nobody named is the likely one under which they overlap most.
    fn in_unit_of(&self, other: &Self) -> Vec<f64> {
        let likely = |own: Option<Unit>, other: Option<Unit>| match own {
            Some(unit) => vec![unit],
            None => other
                .into_iter()
                .chain([Unit::Length(1.0), Unit::Length(1e3)])
                .collect(),
        };
        let mut best: Option<(usize, Vec<f64>)> = None;
        for from in likely(self.unit, other.unit) {
            for to in likely(other.unit, self.unit) {
                let centres: Vec<f64> = self
                    .centres
                    .iter()
                    .map(|&centre| from.convert(centre, to))
                    .collect();
                let (low, high) = range(&centres);
                let covered = other
                    .centres
                    .iter()
                    .filter(|centre| (low..=high).contains(centre))
                    .count();
                if best.as_ref().is_none_or(|best| covered > best.0) {
                    best = Some((covered, centres));
                }
            }
        }
        best.map_or(Vec::new(), |best| best.1)
    }
}

fn range(values: &[f64]) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), &value: &f64| (low.min(value), high.max(value));
    values
        .iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

/// The rows of the library that make up one band, with their weights. It is empty if the library lacks the band.
type Response = Vec<(usize, f64)>;

/// The wavelengths of a library in rising order, each once, with their rows.
struct Grid(Vec<(f64, usize)>);

impl Grid {
    fn new(centres: &[f64]) -> Self {
        let mut points: Vec<(f64, usize)> = centres.iter().copied().zip(0..).collect();
        points.retain(|point| point.0.is_finite());
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by(|a, b| a.0 == b.0);
        Self(points)
    }

    /// From point `k` to the next.
    fn step(&self, k: usize) -> Option<f64> {
        Some(self.0.get(k.checked_add(1)?)?.0 - self.0[k].0)
    }

    /// Linear interpolation.
    fn at(&self, centre: f64) -> Response {
        let above = self.0.partition_point(|point| point.0 < centre);
        let k = above.saturating_sub(1).min(self.0.len().saturating_sub(2));
        let Some(step) = self.step(k) else {
            return Vec::new();
        };
        let (below, above) = (self.0[k], self.0[k + 1]);
        let beside = self
            .step(k.wrapping_sub(1))
            .into_iter()
            .chain(self.step(k + 1));
        let usual = beside.reduce(f64::max).unwrap_or(step);
        let is_gap = step > GAP * usual;
        let (distance, nearest) = match (centre - below.0).abs() <= (above.0 - centre).abs() {
            true => ((centre - below.0).abs(), below.1),
            false => ((above.0 - centre).abs(), above.1),
        };
        let share = (centre - below.0) / step;
        let is_between = (0.0..=1.0).contains(&share) && !is_gap;
        if is_between && distance > ROUNDING * step.min(usual) {
            vec![(below.1, 1.0 - share), (above.1, share)]
        } else if distance <= REACH * step.min(usual) {
            vec![(nearest, 1.0)]
        } else {
            Vec::new()
        }
    }

    /// The mean under a Gaussian of this `width`, if the library has several points within it.
    fn averaged(&self, centre: f64, width: f64) -> Option<Response> {
        let within = |reach: f64| {
            let first = self.0.partition_point(|point| point.0 < centre - reach);
            first..self.0.partition_point(|point| point.0 <= centre + reach)
        };
        if within(0.5 * width).len() < 3 {
            return None;
        }
        let weighted = |k: usize| {
            let steps = self.step(k.wrapping_sub(1)).into_iter().chain(self.step(k));
            let span = steps.map(|step| step.min(width)).sum::<f64>();
            let offset = 2.0 * (self.0[k].0 - centre) / width;
            (self.0[k].1, span * (-offset * offset).exp2())
        };
        let response: Response = within(1.5 * width).map(weighted).collect();
        let total: f64 = response.iter().map(|part| part.1).sum();
        Some(
            response
                .into_iter()
                .map(|(row, weight)| (row, weight / total))
                .collect(),
        )
    }
}

fn responses(library: &Wavelengths, data: &Wavelengths) -> Result<Vec<Response>> {
    check::finite("the library's wavelengths", &library.centres)?;
    check::finite("the data's wavelengths", &data.centres)?;
    let centres = library.in_unit_of(data);
    // Instruments whose detectors overlap list some wavelengths twice, or out of order.
    let (low, high) = range(&data.centres);
    let rounding = ROUNDING * (high - low) / data.centres.len() as f64;
    let is_same = |(a, b): (&f64, &f64)| (a - b).abs() <= rounding;
    if centres.len() == data.centres.len() && centres.iter().zip(&data.centres).all(is_same) {
        return Ok((0..centres.len()).map(|row| vec![(row, 1.0)]).collect());
    }
    let grid = Grid::new(&centres);
    let response = |(band, &centre): (usize, &f64)| {
        let averaged = data
            .widths
            .get(band)
            .and_then(|&width| grid.averaged(centre, width));
        averaged.unwrap_or_else(|| grid.at(centre))
    };
    let responses: Vec<Response> = data.centres.iter().enumerate().map(response).collect();
    if responses
        .iter()
        .filter(|response| !response.is_empty())
        .count()
        < 2
    {
        let (first, last) = range(&library.centres);
        return Err(Error::Insufficient(format!(
            "the wavelengths of the library, {first} to {last}, do not overlap those of the data, {low} to {high}"
        )));
    }
    Ok(responses)
}

/// A library with a row for each band of the data.
pub struct Matched {
    /// By columns. A band that the library lacks is zero.
    pub values: Vec<f64>,
    /// Whether it has each band.
    pub has_band: Vec<bool>,
    /// What was done to it.
    pub notes: Vec<Note>,
}

/// Matches the spectra in the columns of `library`, which has so many `rows`, to the data: by the wavelengths of both,
/// if those are known, and else row for row. `None` if it serves as it is.
pub fn matched(
    library: &[f64],
    rows: usize,
    axes: Option<(&Wavelengths, &Wavelengths)>,
) -> Result<Option<Matched>> {
    let is_fill = |value: f64| {
        value.is_nan() || value == FILL || (1e30..f64::INFINITY).contains(&value.abs())
    };
    let responses = match axes {
        Some((own, data)) if own.centres.len() == rows => responses(own, data)?,
        _ => (0..rows).map(|row| vec![(row, 1.0)]).collect(),
    };
    let is_in_place =
        responses.len() == rows && (0..rows).all(|row| responses[row] == [(row, 1.0)]);
    if rows == 0 || (is_in_place && !library.iter().any(|&value| is_fill(value))) {
        return Ok(None);
    }
    let spectra = library.chunks(rows);
    memory::require(
        memory::bytes(spectra.len(), 8 * responses.len() as u64),
        "resampling the library",
    )?;
    let is_filled: Vec<bool> = (0..rows)
        .map(|row| spectra.clone().any(|spectrum| is_fill(spectrum[row])))
        .collect();
    let meets_fill = |response: &Response| response.iter().any(|part| is_filled[part.0]);
    let has_band: Vec<bool> = responses
        .iter()
        .map(|response| !response.is_empty() && !meets_fill(response))
        .collect();
    if !has_band.contains(&true) {
        return Err(Error::Insufficient(
            "every band has a fill value in some spectrum of the library".into(),
        ));
    }
    let mut values = Vec::with_capacity(spectra.len() * responses.len());
    for spectrum in spectra {
        let value = |(response, &is_there): (&Response, &bool)| {
            let parts = response.iter().filter(|_| is_there);
            parts.fold(0.0, |sum, &(row, weight)| sum + weight * spectrum[row])
        };
        values.extend(responses.iter().zip(&has_band).map(value));
    }
    let filled = responses
        .iter()
        .filter(|response| meets_fill(response))
        .count();
    Ok(Some(Matched {
        values,
        has_band,
        notes: notes(&responses, is_in_place, filled),
    }))
}

fn notes(responses: &[Response], is_in_place: bool, filled: usize) -> Vec<Note> {
    let mut notes = Vec::new();
    let bands = responses.len();
    if responses.iter().any(|response| response.len() > 1) {
        let text = format!("the library was resampled to the {bands} wavelengths of the data");
        notes.push(Note::remark(Topic::Conversion, text));
    } else if !is_in_place {
        let text = "the rows of the library were matched to the data by their wavelengths";
        notes.push(Note::remark(Topic::Conversion, text));
    }
    let lacking = responses
        .iter()
        .filter(|response| response.is_empty())
        .count();
    for (count, cause) in [
        (lacking, "does not cover them"),
        (filled, "has fill values there"),
    ] {
        if count > 0 {
            let text = format!("{count} of {bands} bands were left out, since the library {cause}");
            notes.push(Note::warning(Topic::LeftOut, text));
        }
    }
    notes
}
