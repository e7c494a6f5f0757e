//! `swagger nlos`.

pub mod calibrate;
mod rig;
pub mod simulate;

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;
use rig::Rig;
use serde_json::json;
use swagger_cli::room_plots;
use swagger_io::plot::Figure;
use swagger_io::{Source, Table};
use swagger_nlos::{Facet, Reconstructor, Room, Scene, Simulator, WedgeFit};

use crate::Result;
use crate::common::{Common, Parsed, count, positive, source};
use crate::job::Job;

/// Reconstruct a hidden room from an ERTI capture
///
/// Writes a row for each facet: wedge, angle_deg, distance_m, height_m, reflectivity, slant_deg, hidden_below_m,
/// distance_error_m, height_error_m, confidence.
#[derive(Args)]
#[command(allow_negative_numbers = true, verbatim_doc_comment)]
#[command(
    after_help = "Examples:\n  swagger nlos --demo --plot room.png -o facets.csv\n  swagger nlos \
                  capture.mat --rig rig.json -o facets.csv"
)]
pub struct Arguments {
    /// One histogram for each laser spot: .mat with Y or histData and binRes, or any array file
    #[arg(value_parser = source(), required_unless_present = "demo")]
    capture: Option<Source>,
    /// Simulate an example room instead of reading a capture
    #[arg(long, conflicts_with = "capture")]
    demo: bool,
    /// Where to write the facets
    #[arg(short, long, value_name = "FACETS.csv")]
    output: PathBuf,
    /// The height of the ceiling, or 'none' [default: estimated]
    #[arg(long, value_name = "METRES", value_parser = ceiling)]
    ceiling: Option<Ceiling>,
    /// Write the facets as a PLY mesh
    #[arg(long, value_name = "FILE.ply")]
    mesh: Option<PathBuf>,
    /// The wedge, from 1, that --wedge-plot shows
    #[arg(long, value_name = "K", value_parser = count, requires = "wedge_plot")]
    wedge: Option<usize>,
    /// Draw that wedge's data and fit, beside the paper's fit and l1-only fits
    #[arg(long, value_name = "FILE", requires = "wedge")]
    wedge_plot: Option<PathBuf>,
    #[command(flatten)]
    rig: Rig,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy)]
struct Ceiling(Option<f64>);

fn ceiling(text: &str) -> Parsed<Ceiling> {
    if text == "none" {
        Ok(Ceiling(None))
    } else {
        positive(text).map(Some).map(Ceiling)
    }
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut job = Job::start(&arguments.common)?;
    let output = job.output(&arguments.output, &Table::EXTENSIONS)?;
    let mesh = job.optional_output(&arguments.mesh, &["ply"])?;
    let wedge_plot = job.optional_output(&arguments.wedge_plot, &Figure::EXTENSIONS)?;
    let mut rig = arguments.rig.loaded()?;
    if arguments.demo {
        rig = rig.for_simulation();
    }
    let capture = match (&arguments.capture, rig.acquisition()) {
        (Some(source), _) => rig.read(source, &mut job)?,
        (None, acquisition) => {
            Simulator::new(acquisition.expect("a simulated rig has a bin width"))
                .wedges(rig.wedges().unwrap_or(simulate::WEDGES))
                .seed(arguments.common.seed)
                .capture(&Scene::example())?
        }
    };
    let wedges = capture.histograms().len() - 1;
    if let Some(wedge) = arguments.wedge.filter(|&wedge| wedge > wedges) {
        return Err(format!("--wedge is {wedge}, but the capture has {wedges} wedges").into());
    }
    let reconstructor = arguments.ceiling.into_iter().fold(
        Reconstructor::new().seed(arguments.common.seed),
        |r, Ceiling(height)| r.ceiling(height),
    );
    let room = job.run(|control| reconstructor.control(control).reconstruct(&capture));
    let room = room.map_err(|error| {
        arguments
            .capture
            .as_ref()
            .map_or(error.to_string(), |source| source.error(error).to_string())
    })?;

    let row = |k: usize, wedge: &WedgeFit, f: &Facet| {
        [
            (k + 1) as f64,
            wedge.angle,
            f.distance,
            f.height,
            f.reflectivity,
            f.slant,
            f.hidden_below,
            f.distance_error,
            f.height_error,
            f.confidence,
        ]
    };
    let rows: Vec<[f64; 10]> = room
        .wedges
        .iter()
        .enumerate()
        .flat_map(|(k, wedge)| wedge.facets.iter().map(move |facet| row(k, wedge, facet)))
        .collect();
    let values: Vec<f64> = (0..10)
        .flat_map(|j| {
            rows.iter()
                .map(move |row| (row[j] * 1e6).round() / 1e6 + 0.0)
        })
        .collect();
    let names = [
        "wedge",
        "angle_deg",
        "distance_m",
        "height_m",
        "reflectivity",
        "slant_deg",
        "hidden_below_m",
        "distance_error_m",
        "height_error_m",
        "confidence",
    ]
    .map(String::from);
    job.keep(
        Table::new(&values, names.len())
            .names(Some(&names))
            .stage(&output)?,
    );
    job.plot(|| {
        Figure::new(
            vec![room_plots::plan(&room), room_plots::perspective(&room)],
            2,
            600,
            500,
        )
    })?;
    if let Some(output) = mesh {
        job.keep(output.stage(|out| write_mesh(&room, out))?);
    }
    if let (Some(output), Some(wedge)) = (wedge_plot, arguments.wedge) {
        let panels = job.run(|control| {
            room_plots::wedge(
                &reconstructor.control(control),
                &capture,
                &room,
                wedge - 1,
                if arguments.demo {
                    "simulated"
                } else {
                    "from the capture"
                },
            )
        })?;
        job.keep(Figure::new(panels, 3, 400, 330).stage(&output)?);
    }
    job.tell(&room.notes);
    let summary = format!(
        "{} facets in {wedges} wedges, {}",
        rows.len(),
        room.ceiling.map_or("no ceiling".into(), |height| format!(
            "ceiling at {height:.2} m"
        ))
    );
    let describe = |(k, wedge): (usize, &WedgeFit)| {
        let fault = wedge.fault.map(|fault| fault.to_string());
        json!({
            "wedge": k + 1,
            "angle_deg": wedge.angle,
            "facets": wedge.facets.len(),
            "chi_squared": wedge.chi_squared,
            "drift": wedge.drift,
            "fault": fault,
        })
    };
    job.finish("nlos", room.status, &summary, || {
        let halves = room.halves.map(|halves| {
            json!({
                "median_gap_m": halves.median_gap,
                "found_in_both": halves.found_in_both,
            })
        });
        let wedges: Vec<_> = room.wedges.iter().enumerate().map(describe).collect();
        json!({
            "ceiling_m": room.ceiling,
            "brightness": room.brightness,
            "halves": halves,
            "simulated": arguments.demo,
            "rig": rig.report(),
            "wedges": wedges,
        })
    })
}

fn write_mesh(room: &Room, out: &mut dyn Write) -> io::Result<()> {
    let facets: Vec<_> = room
        .wedges
        .iter()
        .flat_map(|wedge| wedge.facets.iter().map(|facet| (wedge.ends(facet), facet)))
        .collect();
    writeln!(
        out,
        "ply\nformat ascii 1.0\ncomment metres; the edge is the z axis\nelement vertex {}",
        4 * facets.len()
    )?;
    writeln!(
        out,
        "property float x\nproperty float y\nproperty float z\nproperty uchar red\nproperty uchar \
         green\nproperty uchar blue"
    )?;
    writeln!(
        out,
        "element face {}\nproperty list uchar int vertex_indices\nend_header",
        2 * facets.len()
    )?;
    for ([left, right], facet) in &facets {
        let grey = (127.0 * facet.reflectivity) as u8;
        for ((x, y), z) in [
            (left, 0.0),
            (right, 0.0),
            (right, facet.height),
            (left, facet.height),
        ] {
            writeln!(out, "{x:.4} {y:.4} {z:.4} {grey} {grey} {grey}")?;
        }
    }
    (0..facets.len())
        .map(|k| 4 * k)
        .try_for_each(|v| writeln!(out, "3 {v} {} {}\n3 {v} {} {}", v + 1, v + 2, v + 2, v + 3))
}
