//! `swagger calibrate`.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};
use swagger_cli::room_plots;
use swagger_io::Source;
use swagger_io::plot::{BLACK, Figure, Mark};
use swagger_nlos::{Calibrator, Estimate, Note};

use super::rig::{Rig, rig_file};
use super::simulate::read_scene;
use crate::Result;
use crate::common::{Common, source};
use crate::job::Job;

/// Fit an ERTI rig to a capture of a surveyed room
///
/// Finds the direction of each spot and the range offset, and the detector unless it is given.
#[derive(Args)]
#[command(allow_negative_numbers = true, verbatim_doc_comment)]
#[command(
    after_help = "Example:\n  swagger calibrate empty.mat --survey walls.csv --detector=-0.2,0 \
                  --plot fit.png -o rig.json"
)]
pub struct Arguments {
    /// One histogram for each laser spot, as for `swagger nlos`
    #[arg(value_parser = source())]
    capture: Source,
    /// A row x0, y0, x1, y1, height for each wall, in metres from the edge
    #[arg(long, value_name = "WALLS.csv", value_parser = source())]
    survey: Source,
    /// Where to write the rig, for --rig
    #[arg(short, long, value_name = "RIG.json")]
    output: PathBuf,
    #[command(flatten)]
    rig: Rig,
    #[command(flatten)]
    common: Common,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut job = Job::start(&arguments.common)?;
    let output = job.output(&arguments.output, &["json"])?;
    let fitted = arguments.rig.fitted_options();
    job.tell(&Note::of_idle(&fitted.map(|(is_given, option)| {
        (is_given, option, "on a calibration, which fits it")
    })));
    let survey = read_scene(&arguments.survey, &mut job)?;
    let mut rig = arguments.rig.loaded()?;
    let capture = rig.read(&arguments.capture, &mut job)?;
    let mut calibrator = Calibrator::new().seed(arguments.common.seed);
    if let Some((x, y)) = rig.detector {
        calibrator = calibrator.detector(x, y);
    }
    let found = job.run(|control| calibrator.control(control).calibrate(&capture, &survey))?;
    job.tell(&found.notes);

    let describe = |(name, unit, estimate): (&str, &str, Estimate)| {
        (
            format!("{name}_{unit}"),
            json!({
                "value": estimate.value,
                "error": estimate.error,
                "settled": estimate.is_settled,
            }),
        )
    };
    let numbers: Value = found.estimates().into_iter().map(describe).collect();
    let fit = json!({
        "residual_m": found.residual,
        "matched": found.matched,
        "rival_arc_deg": found.rival_arc,
        "estimates": numbers,
    });
    let mut file = rig_file(&found, &rig)?;
    file["calibration"] = fit.clone();
    job.keep(output.stage(|out| writeln!(out, "{file:#}"))?);
    job.plot(|| {
        let mut panel = room_plots::plan(&found.room).series("survey", Mark::Dashed, BLACK, []);
        for wall in &survey.walls {
            panel = panel.series("", Mark::Dashed, BLACK, [wall.from, wall.to]);
        }
        Figure::new(vec![panel], 1, 700, 620)
    })?;
    let summary = format!(
        "facets lie {:.1} cm from the survey in the median, and {:.0}% within 10 cm",
        100.0 * found.residual,
        100.0 * found.matched
    );
    job.finish("calibrate", found.room.status, &summary, || fit)
}
