//! The JSON file that keeps a rig. Errors are causes that still lack the name of the file.

use serde_json::{Value, json};

const FORMAT: u64 = 1;
const ANGLES: &str = "spot_angles_deg";
const DETECTOR: &str = "detector_m";
const OFFSET: &str = "range_offset_m";
const BIN_WIDTH: &str = "bin_width_s";
const IS_ASSUMED: &str = "bin_width_assumed";
const PULSE_WIDTH: &str = "pulse_width_s";

/// What a rig file says, in the units of [`Acquisition`](crate::Acquisition).
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub struct RigFile {
    pub spot_angles: Vec<f64>,
    pub detector: Vec<f64>,
    pub range_offset: f64,
    pub bin_width: Option<f64>,
    /// Whether nobody gave that width, so that any other outranks it.
    pub is_bin_width_assumed: bool,
    pub pulse_width: Option<f64>,
}

/// The numbers under `key`, if it is there.
fn numbers(file: &Value, key: &str) -> Result<Option<Vec<f64>>, String> {
    let values = match &file[key] {
        Value::Null => return Ok(None),
        Value::Array(values) => values.iter().map(Value::as_f64).collect(),
        other => other.as_f64().map(|value| vec![value]),
    };
    values.map(Some).ok_or_else(|| malformed(key))
}

fn number(file: &Value, key: &str) -> Result<Option<f64>, String> {
    match numbers(file, key)?.as_deref() {
        None => Ok(None),
        Some(&[value]) => Ok(Some(value)),
        Some(_) => Err(malformed(key)),
    }
}

fn malformed(key: &str) -> String {
    let wanted = match key {
        ANGLES => "a list of finite numbers",
        DETECTOR => "a list of two numbers, both finite",
        _ => "a finite number",
    };
    format!("its '{key}' must be {wanted}")
}

/// Names the last key before the fault too, which is all that a long line has to go by.
fn invalid_json(text: &str, error: &serde_json::Error) -> String {
    let line = text
        .lines()
        .nth(error.line().saturating_sub(1))
        .unwrap_or("");
    let before = &line[..line.floor_char_boundary(error.column())];
    let keys = [ANGLES, DETECTOR, OFFSET, BIN_WIDTH, PULSE_WIDTH];
    let last = keys
        .iter()
        .filter_map(|key| Some((before.rfind(key)?, key)))
        .max();
    let place = last.map_or(String::new(), |(_, key)| format!(" after '{key}'"));
    format!("it is not valid JSON{place}: {error}")
}

impl RigFile {
    /// Reads any released format.
    ///
    /// # Errors
    /// If the text is no rig file of a known format.
    pub fn parse(text: &str) -> Result<Self, String> {
        let file: Value = serde_json::from_str(text).map_err(|error| invalid_json(text, &error))?;
        if file["format"].as_f64() != Some(FORMAT as f64) {
            return Err(format!(
                "its 'format' is {}, but this version reads rigs of format {FORMAT}",
                file["format"]
            ));
        }
        let absent = |key: &str| format!("it has no '{key}'");
        let rig = Self {
            spot_angles: numbers(&file, ANGLES)?.ok_or_else(|| absent(ANGLES))?,
            detector: numbers(&file, DETECTOR)?.ok_or_else(|| absent(DETECTOR))?,
            range_offset: number(&file, OFFSET)?.ok_or_else(|| absent(OFFSET))?,
            bin_width: number(&file, BIN_WIDTH)?,
            is_bin_width_assumed: file[IS_ASSUMED] == true,
            pulse_width: number(&file, PULSE_WIDTH)?,
        };
        if rig.detector.len() == 2 {
            Ok(rig)
        } else {
            Err(malformed(DETECTOR))
        }
    }

    /// The file, which is sure to read back as it is.
    ///
    /// # Errors
    /// If the file would not read back.
    pub fn to_json(&self) -> Result<Value, String> {
        let mut file =
            json!({ "format": FORMAT, ANGLES: self.spot_angles, DETECTOR: self.detector });
        let numbers = [
            (OFFSET, Some(self.range_offset)),
            (BIN_WIDTH, self.bin_width),
            (PULSE_WIDTH, self.pulse_width),
        ];
        for (key, value) in numbers {
            match value {
                Some(value) if value.is_finite() => file[key] = value.into(),
                Some(_) => return Err(malformed(key)),
                None => {}
            }
        }
        if self.is_bin_width_assumed {
            file[IS_ASSUMED] = true.into();
        }
        Self::parse(&file.to_string()).map(|_| file)
    }
}
