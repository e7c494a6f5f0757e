//! The flags that describe an ERTI rig, and reading a capture with them.

use clap::Args;
use serde_json::{Value, json};
use swagger_io::Source;
use swagger_nlos::{Acquisition, Capture};

use crate::Result;
use crate::common::{Parsed, finite, positive};
use crate::job::Job;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Rig")]
pub struct Rig {
    /// Directions of the first and last wedge borders, in degrees [default: 180:0]
    #[arg(long, value_name = "START:END", value_parser = |text: &str| pair(text, ':'), allow_hyphen_values = true)]
    arc: Option<(f64, f64)>,
    /// Where the detector looks at the floor, in metres from the edge [default: 0,0]
    #[arg(long, value_name = "X,Y", value_parser = |text: &str| pair(text, ','), allow_hyphen_values = true)]
    detector: Option<(f64, f64)>,
    /// By how much half the path length reads long [default: 0]
    #[arg(long, value_name = "METRES", value_parser = finite)]
    range_offset: Option<f64>,
    /// The width of a time bin, such as 16e-12
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    bin_width: Option<f64>,
    /// Full width at half maximum of the system's response [default: 350e-12]
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    pulse_width: Option<f64>,
}

fn pair(text: &str, separator: char) -> Parsed<(f64, f64)> {
    let (first, second) = text.split_once(separator).ok_or(format!(
        "two numbers with '{separator}' between them are needed"
    ))?;
    Ok((finite(first)?, finite(second)?))
}

impl Rig {
    /// With 16 ps bins, unless others were given.
    pub fn for_simulation(&self) -> Self {
        Self {
            bin_width: self.bin_width.or(Some(16e-12)),
            ..self.clone()
        }
    }

    pub fn acquisition(&self) -> Option<Acquisition> {
        let mut acquisition = Acquisition::new(self.bin_width?);
        acquisition = self
            .arc
            .into_iter()
            .fold(acquisition, |acquisition, (start, end)| {
                acquisition.arc(start, end)
            });
        acquisition = self
            .detector
            .into_iter()
            .fold(acquisition, |acquisition, (x, y)| {
                acquisition.detector(x, y)
            });
        if let Some(range_offset) = self.range_offset {
            acquisition = acquisition.range_offset(range_offset);
        }
        Some(
            self.pulse_width
                .into_iter()
                .fold(acquisition, Acquisition::pulse_width),
        )
    }

    /// The settings that were given, under their names in a .mat file.
    pub fn variables(&self) -> Vec<(&'static str, Vec<f64>)> {
        let pairs = [("arc", self.arc), ("detector", self.detector)]
            .map(|(name, pair)| Some((name, <[f64; 2]>::from(pair?).into())));
        let numbers = [
            ("binRes", self.bin_width),
            ("rangeOffset", self.range_offset),
            ("pulseWidth", self.pulse_width),
        ];
        pairs
            .into_iter()
            .chain(numbers.map(|(name, value)| Some((name, vec![value?]))))
            .flatten()
            .collect()
    }

    pub fn report(&self) -> Value {
        json!({ "arc": self.arc, "detector": self.detector, "range_offset": self.range_offset, "bin_width": self.bin_width, "pulse_width": self.pulse_width })
    }

    /// Reads a capture. Settings that no flag gave are taken from the file, if it has them.
    pub fn read(&mut self, source: &Source, job: &mut Job) -> Result<Capture> {
        let names = job.reader.variables(source)?;
        let has = |name: &str| names.iter().any(|known| known == name);
        let mut stored = |name: &str, given: bool, len: usize| -> Result<Option<Vec<f64>>> {
            let Some(values) = (has(name) && !given)
                .then(|| job.reader.vector(&source.pick(name)))
                .transpose()?
            else {
                return Ok(None);
            };
            if values.len() == len {
                Ok(Some(values))
            } else {
                Err(source
                    .pick(name)
                    .error(format!("it has {} values, not {len}", values.len()))
                    .into())
            }
        };
        for (name, setting) in [("arc", &mut self.arc), ("detector", &mut self.detector)] {
            *setting = setting
                .or(stored(name, setting.is_some(), 2)?.map(|values| (values[0], values[1])));
        }
        for (name, setting) in [
            ("binRes", &mut self.bin_width),
            ("rangeOffset", &mut self.range_offset),
            ("pulseWidth", &mut self.pulse_width),
        ] {
            *setting = setting.or(stored(name, setting.is_some(), 1)?.map(|values| values[0]));
        }
        let name = source
            .name()
            .or(["Y", "histData"].into_iter().find(|name| has(name)));
        let counts = job.reader.signals(
            &name.map_or_else(|| source.clone(), |name| source.pick(name)),
            false,
        )?;
        let acquisition = self.acquisition().ok_or_else(|| {
            source.error("it gives no bin width (binRes); add --bin-width SECONDS")
        })?;
        let (rows, cols) = (counts.rows(), counts.cols());
        // A histogram is far longer than the arc has spots, which settles the layout.
        let by_spot = if rows < cols {
            (0..rows * cols)
                .map(|k| counts.values()[k % cols * rows + k / cols])
                .collect()
        } else {
            counts.values().to_vec()
        };
        Ok(Capture::new(acquisition, rows.min(cols), by_spot)
            .map_err(|error| source.error(error))?)
    }
}
