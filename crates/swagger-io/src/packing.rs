//! How stored numbers stand for values: a scale, an offset, and a number that marks a gap.

use swagger_core::internal::short;

use crate::array::{Stored, Values};
use crate::bytes::zeroed;
use crate::error::Parsed;
use crate::remarks::Remarks;

/// What NetCDF leaves in floating-point entries that were never written.
const UNWRITTEN: f64 = 9.969_209_968_386_869e36;

/// `value = scale · stored + offset` in each band.
#[derive(Debug, Clone, Default)]
pub struct Packing {
    /// One for each band, or none.
    pub scales: Vec<f64>,
    pub offsets: Vec<f64>,
    /// The stored number that means no data.
    pub ignored: Option<f64>,
}

/// Whether a `stored` number is the `mark`, which a header may spell in fewer digits.
fn is_marked(stored: f64, mark: f64) -> bool {
    let is_exact = mark.fract() == 0.0 && mark.abs() < 1e10;
    stored == mark
        || (stored.is_nan() && mark.is_nan())
        || (!is_exact && ((stored - mark) / mark).abs() <= 1e-5)
}

/// The `values`, if they are all the same, or else their range.
fn spelled(values: &[f64]) -> String {
    let low = values.iter().copied().fold(f64::INFINITY, f64::min);
    let high = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if low == high {
        short(low)
    } else {
        format!("{} to {}", short(low), short(high))
    }
}

impl Packing {
    fn scales(&self) -> bool {
        self.scales.iter().any(|&scale| scale != 1.0)
    }

    fn shifts(&self) -> bool {
        self.offsets.iter().any(|&offset| offset != 0.0)
    }

    /// Whether a value differs from what is stored.
    pub fn converts(&self) -> bool {
        self.scales() || self.shifts()
    }

    /// Zero never is, since one dark band of a pixel may hold it too.
    pub fn is_gap(&self, stored: f64) -> bool {
        self.ignored
            .is_some_and(|mark| mark != 0.0 && is_marked(stored, mark))
    }

    pub fn value(&self, stored: f64, band: usize) -> f64 {
        stored * self.scales.get(band).unwrap_or(&1.0) + self.offsets.get(band).unwrap_or(&0.0)
    }

    /// Checks the conversion, and notes it with the names that the file has for its parts.
    pub fn announce(&self, [scale, offset]: [&str; 2], remarks: &mut Remarks) -> Parsed<()> {
        if self
            .scales
            .iter()
            .chain(&self.offsets)
            .any(|number| !number.is_finite())
        {
            return Err(format!("its {scale} and {offset} must be finite"));
        }
        let times = self
            .scales()
            .then(|| format!("multiplied by its {scale}, {}", spelled(&self.scales)));
        let plus = self
            .shifts()
            .then(|| format!("moved by its {offset}, {}", spelled(&self.offsets)));
        let steps: Vec<String> = times.into_iter().chain(plus).collect();
        if !steps.is_empty() {
            remarks.note(format!("its values were {}", steps.join(", and ")));
        }
        Ok(())
    }
}

impl Stored {
    /// Applies NetCDF's conventions, given the numbers of each `attribute`. Fill values become NaN. If the stored
    /// integers are signed only for want of another type, they have `unsigned_bits`.
    pub fn unpacked(
        mut self,
        attribute: impl Fn(&str) -> Vec<f64>,
        unsigned_bits: Option<usize>,
        remarks: &mut Remarks,
    ) -> Parsed<Self> {
        let packing = Packing {
            scales: attribute("scale_factor"),
            offsets: attribute("add_offset"),
            ignored: None,
        };
        if packing.scales.len().max(packing.offsets.len()) > 1 {
            return Err("its scale_factor and add_offset must be single numbers".into());
        }
        packing.announce(["scale_factor", "add_offset"], remarks)?;
        let wrap = unsigned_bits.map_or(0.0, |bits| 2f64.powi(bits as i32));
        let unsigned = |stored: f64| if stored < 0.0 { stored + wrap } else { stored };
        let declared = [attribute("_FillValue"), attribute("missing_value")].concat();
        let fills: Vec<f64> = declared
            .iter()
            .map(|&fill| unsigned(fill))
            .chain([UNWRITTEN])
            .collect();
        let is_fill = |stored: f64| fills.iter().any(|&fill| is_marked(unsigned(stored), fill));
        let count = self.shape.iter().product();
        let stored = |k: usize| match &self.values {
            Values::Double(values) => values[k],
            Values::Single(values) => values[k].into(),
            Values::Sparse(_) => 0.0,
        };
        // A large array without such attributes stays mapped, and is not even read.
        let is_plain = !packing.converts() && wrap == 0.0;
        let looks = !is_plain || !declared.is_empty() || (count > 0 && is_fill(stored(count - 1)));
        let gaps = (0..count).filter(|&k| looks && is_fill(stored(k))).count();
        if gaps > 0 {
            remarks.note(format!(
                "{gaps} of its values are its fill value, and count as missing"
            ));
        }
        if gaps > 0 || !is_plain {
            let mut values = zeroed(count)?;
            for (k, value) in values.iter_mut().enumerate() {
                *value = if is_fill(stored(k)) {
                    f64::NAN
                } else {
                    packing.value(unsigned(stored(k)), 0)
                };
            }
            self.values = Values::Double(values.into());
        }
        self.declares_gaps = gaps > 0;
        Ok(self)
    }
}
