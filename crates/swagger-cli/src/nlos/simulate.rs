//! `swagger simulate`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;
use swagger_io::plot::{Figure, Mark, PALETTE, Panel};
use swagger_io::{Source, Table};
use swagger_nlos::{Scene, Simulator, Wall};

use super::rig::Rig;
use crate::Result;
use crate::common::{Common, count, nonnegative, positive, source};
use crate::job::Job;

pub const WEDGES: usize = 45;

/// Simulate an ERTI capture of a hidden room
#[derive(Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Example:\n  swagger simulate walls.csv --ceiling 2.8 -o capture.mat")]
pub struct Arguments {
    /// A row x0, y0, x1, y1, height[, reflectivity] for each wall [default: an example room]
    #[arg(value_parser = source())]
    scene: Option<Source>,
    /// Where to write the histograms; a .mat file keeps the rig's settings too
    #[arg(short, long, value_name = "CAPTURE")]
    output: PathBuf,
    /// The height of the ceiling [default: none]
    #[arg(long, value_name = "METRES", value_parser = positive, requires = "scene")]
    ceiling: Option<f64>,
    /// The number of wedges [default: that of --rig, or 45]
    #[arg(long, value_name = "N", value_parser = count)]
    wedges: Option<usize>,
    /// The range at which the histograms end
    #[arg(long, value_name = "METRES", default_value_t = 7.0, value_parser = positive)]
    max_range: f64,
    /// Photons expected from the whole hidden room
    #[arg(long, value_name = "N", default_value_t = 1e6, value_parser = nonnegative)]
    photons: f64,
    /// Other photons expected in each histogram
    #[arg(long, value_name = "N", default_value_t = 1e6, value_parser = nonnegative)]
    background: f64,
    /// Relative spread of the laser power between spots
    #[arg(long, value_name = "SHARE", default_value_t = 0.002, value_parser = nonnegative)]
    drift: f64,
    #[command(flatten)]
    rig: Rig,
    #[command(flatten)]
    common: Common,
}

pub fn read_scene(source: &Source, job: &mut Job) -> Result<Scene> {
    let table = job.reader.array(source)?;
    if !(5..=6).contains(&table.cols()) {
        return Err(source
            .error(format!(
                "it has {} columns, but a wall is x0, y0, x1, y1, height and perhaps reflectivity",
                table.cols()
            ))
            .into());
    }
    Ok(Scene::new((0..table.rows()).map(|i| {
        let row: Vec<f64> = table
            .columns()
            .map(|column| column[i])
            .chain([1.0])
            .collect();
        Wall::new((row[0], row[1]), (row[2], row[3]), row[4]).reflectivity(row[5])
    })))
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut job = Job::start(&arguments.common)?;
    let output = job.output(&arguments.output, &Table::EXTENSIONS)?;
    let scene = arguments.scene.as_ref().map_or_else(
        || Ok(Scene::example()),
        |source| read_scene(source, &mut job),
    )?;
    let scene = arguments.ceiling.into_iter().fold(scene, Scene::ceiling);
    let rig = arguments.rig.loaded()?.for_simulation();
    let wedges = arguments.wedges.or(rig.wedges()).unwrap_or(WEDGES);
    let simulator = Simulator::new(rig.acquisition().expect("a simulated rig has a bin width"))
        .wedges(wedges)
        .max_range(arguments.max_range);
    let simulator = simulator
        .photons(arguments.photons)
        .background(arguments.background)
        .drift(arguments.drift)
        .seed(arguments.common.seed);
    let (capture, status) = job.run(|control| simulator.capture_within(&scene, control))?;

    let counts = capture.histograms().collect::<Vec<_>>().concat();
    let settings = rig.variables();
    let table = Table::new(&counts, wedges + 1);
    let variables = settings
        .iter()
        .map(|(name, values)| (*name, Table::new(values, values.len())))
        .chain([("histData", table.clone())]);
    job.keep(if output.extension() == "mat" {
        Table::stage_mat(&variables.collect::<Vec<_>>(), &output)
    } else {
        table.stage(&output)
    }?);
    job.plot(|| {
        let shown = [
            ("last spot", wedges),
            ("middle spot", wedges / 2),
            ("first spot", 0),
        ]
        .into_iter()
        .zip(PALETTE);
        let add = |panel: Panel, ((name, spot), colour)| {
            panel.samples(
                name,
                Mark::Line,
                colour,
                capture.histograms().nth(spot).unwrap_or(&[]),
            )
        };
        Figure::new(
            vec![shown.fold(
                Panel::new("Simulated histograms", "time bin", "photons"),
                add,
            )],
            1,
            900,
            400,
        )
    })?;
    let summary = format!(
        "{} histograms of {} bins",
        wedges + 1,
        counts.len() / (wedges + 1)
    );
    job.finish(
        "simulate",
        status,
        &summary,
        || json!({ "wedges": wedges, "ceiling_m": scene.ceiling, "rig": rig.report() }),
    )
}
