//! The flags that describe an ERTI rig, and reading a capture with them.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};
use swagger_io::Source;
use swagger_nlos::internal::RigFile;
use swagger_nlos::{Acquisition, Calibration, Capture};

use crate::Result;
use crate::common::{Parsed, finite, positive};
use crate::job::{Job, short};

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Rig")]
pub struct Rig {
    /// A whole set-up, as `swagger calibrate` writes it; the flags below override it
    #[arg(id = "rig_file", long = "rig", value_name = "RIG.json")]
    file: Option<PathBuf>,
    #[arg(skip)]
    spot_angles: Option<Vec<f64>>,
    /// Directions of the first and last wedge borders, in degrees [default: 180:0]
    #[arg(long, value_name = "START:END", value_parser = |text: &str| pair(text, ':'), allow_hyphen_values = true)]
    arc: Option<(f64, f64)>,
    /// Where the detector looks at the floor, in metres from the edge [default: 0,0]
    #[arg(long, value_name = "X,Y", value_parser = |text: &str| pair(text, ','), allow_hyphen_values = true)]
    pub detector: Option<(f64, f64)>,
    /// By how much half the path length reads long [default: 0]
    #[arg(long, value_name = "METRES", value_parser = finite)]
    range_offset: Option<f64>,
    /// The width of a time bin, such as 16e-12
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    bin_width: Option<f64>,
    #[arg(skip)]
    is_bin_width_assumed: bool,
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

/// The rig file of a calibration that was made with the widths of `given`.
pub fn rig_file(found: &Calibration, given: &Rig) -> Parsed<Value> {
    let file = RigFile {
        spot_angles: found.spot_angles.clone(),
        detector: found.detector.map(|part| part.value).into(),
        range_offset: found.range_offset.value,
        bin_width: None,
        is_bin_width_assumed: false,
        pulse_width: given.pulse_width,
    };
    file.to_json()
}

impl Rig {
    /// With what the flags leave open taken from `--rig`.
    pub fn loaded(&self) -> Result<Self> {
        let Some(path) = &self.file else {
            return Ok(self.clone());
        };
        let text = swagger_io::internal::read_text(path)?;
        let file = RigFile::parse(&text).map_err(|cause| swagger_io::Error::new(path, cause))?;
        Ok(Self {
            file: None,
            arc: self.arc,
            spot_angles: Some(file.spot_angles).filter(|_| self.arc.is_none()),
            detector: self.detector.or(Some((file.detector[0], file.detector[1]))),
            range_offset: self.range_offset.or(Some(file.range_offset)),
            bin_width: self.bin_width.or(file.bin_width),
            is_bin_width_assumed: self.bin_width.is_none() && file.is_bin_width_assumed,
            pulse_width: self.pulse_width.or(file.pulse_width),
        })
    }

    /// The number of wedges, if the spots are listed.
    pub fn wedges(&self) -> Option<usize> {
        self.spot_angles
            .as_ref()
            .map(|angles| angles.len().saturating_sub(1))
    }

    /// The options that a calibration fits, and whether each was given.
    pub fn fitted_options(&self) -> [(bool, &'static str); 2] {
        [
            (self.arc.is_some(), "--arc"),
            (self.range_offset.is_some(), "--range-offset"),
        ]
    }

    /// With 16 ps bins, unless others were given.
    pub fn for_simulation(&self) -> Self {
        Self {
            bin_width: self.bin_width.or(Some(16e-12)),
            ..self.clone()
        }
    }

    pub fn acquisition(&self) -> Option<Acquisition> {
        let mut acquisition =
            Acquisition::new(self.bin_width?).assumes_bin_width(self.is_bin_width_assumed);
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
        if let Some(angles) = &self.spot_angles {
            acquisition = acquisition.spot_angles(angles);
        }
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
            .chain([self
                .spot_angles
                .clone()
                .map(|angles| ("spotAngles", angles))])
            .flatten()
            .collect()
    }

    pub fn report(&self) -> Value {
        json!({
            "arc": self.arc,
            "spot_angles_deg": self.spot_angles,
            "detector": self.detector,
            "range_offset": self.range_offset,
            "bin_width": self.bin_width,
            "pulse_width": self.pulse_width,
        })
    }

    /// Takes the width that a capture states, unless another was given.
    fn settle_bin_width(&mut self, stated: f64, source: &Source, job: &mut Job) {
        match self.bin_width.filter(|_| !self.is_bin_width_assumed) {
            None => (self.bin_width, self.is_bin_width_assumed) = (Some(stated), false),
            Some(given) if (given - stated).abs() > 1e-3 * given => job.warn(format!(
                "{source}: its bins are {} s wide, but the rig's {} s were used",
                short(stated),
                short(given)
            )),
            Some(_) => {}
        }
    }

    /// Reads a capture. Settings that no flag gave are taken from the file, if it has them.
    pub fn read(&mut self, source: &Source, job: &mut Job) -> Result<Capture> {
        let names = job.reader.variables(source)?;
        let has = |name: &str| names.iter().any(|known| known == name);
        if has("spotAngles") && self.arc.is_none() && self.spot_angles.is_none() {
            self.spot_angles = Some(job.reader.vector(&source.pick("spotAngles"))?);
        }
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
            *setting = setting.or(stored(
                name,
                setting.is_some() || (name == "arc" && self.spot_angles.is_some()),
                2,
            )?
            .map(|values| (values[0], values[1])));
        }
        for (name, setting) in [
            ("rangeOffset", &mut self.range_offset),
            ("pulseWidth", &mut self.pulse_width),
        ] {
            *setting = setting.or(stored(name, setting.is_some(), 1)?.map(|values| values[0]));
        }
        // A width that was given stands, even where the file's own is unreadable.
        let stated = stored("binRes", false, 1)
            .or_else(|error| self.bin_width.map(|_| None).ok_or(error))?;
        if let Some(stated) = stated {
            self.settle_bin_width(stated[0], source, job);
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
