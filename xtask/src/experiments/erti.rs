//! Figure 5.

use swagger_cli::room_plots;
use swagger_io::plot::{BLACK, Figure, Mark, Panel};
use swagger_io::{Reader, Source};
use swagger_nlos::{Acquisition, Capture, Reconstructor, Scene, Simulator, Wall};
use swagger_solvers::Structure;

use super::structures;
use crate::Result;
use crate::report::{Block, Section};
use crate::settings::Settings;

/// Wedge 18, counted from 0.
const WEDGE: usize = 17;

/// The calibration of the staircase captures.
fn rig(bin_width: f64) -> Acquisition {
    Acquisition::new(bin_width)
        .arc(180.0, 9.0)
        .detector(-0.2, 0.0)
        .range_offset(0.09)
}

/// The staircase room, from the dimensions that Rapp et al. published.
fn staircase() -> Scene {
    let run = |corners: [(f64, f64); 3], height: f64| {
        [0, 1].map(|k| Wall::new(corners[k], corners[k + 1], height))
    };
    let tread = |k: u8| (-0.93 + 0.2567 * f64::from(k), 0.662 + 0.1637 * f64::from(k));
    let steps = (0..3).map(|k| Wall::new(tread(k), tread(k + 1), 0.3 * f64::from(k + 1)));
    let walls = [
        run([(-1.609, 0.0), (-1.609, 2.577), (1.0, 2.577)], 3.75),
        run([(-0.473, 2.577), (1.0, 1.2), (1.0, 0.0)], 2.438),
    ];
    Scene::new(walls.into_iter().flatten().chain(steps)).ceiling(3.75)
}

pub fn capture(settings: &Settings) -> Result<Capture> {
    let Some(folder) = &settings.erti_data else {
        return Ok(Simulator::new(rig(16e-12))
            .wedges(44)
            .photons(1.6e6)
            .background(9e5)
            .seed(settings.seed)
            .capture(&staircase())?);
    };
    let file = Source::new(folder.join("staircase_30s.mat"));
    let mut reader = Reader::new();
    let counts = reader.array(&file.pick("Y"))?;
    let bin_width = reader.vector(&file.pick("binRes"))?[0];
    if counts.rows() != 45 {
        return Err(file
            .error(format!(
                "it has {} histograms, but the staircase capture has 45",
                counts.rows()
            ))
            .into());
    }
    let by_spot = (0..counts.rows())
        .flat_map(|spot| counts.columns().map(move |bin| bin[spot]))
        .collect();
    Ok(Capture::new(rig(bin_width), counts.rows(), by_spot)?)
}

pub fn run(settings: &Settings, capture: &Capture) -> Result<Section> {
    let reconstructor = Reconstructor::new().seed(settings.seed);
    let scene = staircase();
    let room = reconstructor.reconstruct(capture)?;
    let hits = |angle: f64| {
        scene
            .walls
            .iter()
            .filter_map(move |wall| Some((wall.distance(angle)?, wall.height)))
    };
    let origin = if settings.erti_data.is_some() {
        "measured"
    } else {
        "simulated"
    };
    let mut panels = room_plots::wedge(&reconstructor, capture, &room, WEDGE, origin)?;
    let truth = || {
        hits(room.wedges[WEDGE].angle)
            .flat_map(|(distance, height)| [(distance, 0.0), (distance, height), (f64::NAN, 0.0)])
    };
    for panel in &mut panels[1..] {
        *panel = std::mem::take(panel).series("truth", Mark::Dashed, BLACK, truth());
    }
    let keys: Vec<(f64, f64)> = (0..48)
        .map(|k| {
            (
                f64::from(k / 6 + 1),
                f64::from(k % 6 + 1) / f64::from(k / 6 + 1),
            )
        })
        .collect();
    let occlusion = structures::panel(
        "S for 8 distances x 6 heights; dark is 1",
        "facet, by distance then height",
        &Structure::chain(&keys)?,
    );
    let outline = scene
        .walls
        .iter()
        .flat_map(|wall| [wall.from, wall.to, (f64::NAN, 0.0)]);
    let whole: Vec<Panel> = vec![
        room_plots::plan(&room).series(
            &format!("truth ({origin} capture)"),
            Mark::Dashed,
            BLACK,
            outline,
        ),
        room_plots::perspective(&room),
    ];

    let miss = |wedge: &swagger_nlos::WedgeFit| {
        let nearest = hits(wedge.angle).fold(f64::INFINITY, |nearest, hit| nearest.min(hit.0));
        wedge
            .facets
            .first()
            .map_or(0.5, |facet| (facet.distance - nearest).abs().min(0.5))
    };
    let error = 100.0 * room.wedges.iter().map(miss).sum::<f64>() / room.wedges.len() as f64;
    let step = room.wedges[WEDGE]
        .facets
        .first()
        .map_or("no facet".into(), |facet| {
            format!(
                "a step {:.1} m high at {:.1} m",
                facet.height, facet.distance
            )
        });
    let source = match settings.erti_data {
        Some(_) => {
            "Measured data: the 30 s staircase capture of Rapp et al., Seeing around corners with \
             edge-resolved transient imaging, Nature Communications 2020."
        }
        None => {
            "Simulated data, of a room with the dimensions of the staircase scene of Rapp et al. \
             (Nature Communications 2020). Give --erti-data for their measurement."
        }
    };
    let blocks = vec![
        Block::Text(format!(
            "{source} In wedge 18 the reconstruction finds {step}; the truth is 0.9 m high at 1.1 \
             m. Numbers above facets are relative reflectivities. The l1 weights are shares of \
             the weight that leaves no facet. Grey marks what nearer facets hide; a wholly grey \
             facet could return no light in a real room."
        )),
        Block::Figure("fig5-wedge", Figure::new(panels, 3, 340, 310)),
        Block::Figure("fig5-occlusion", Figure::new(vec![occlusion], 1, 380, 370)),
        Block::Text(format!(
            "The whole room. The nearest surface is off by {error:.1} cm on average, with a \
             missed or wild one counted as 50 cm."
        )),
        Block::Figure("fig5-room", Figure::new(whole, 2, 500, 440)),
        Block::Coarse(format!(
            "wedge 18: {step}; ceiling {:.0} m",
            room.ceiling.unwrap_or(0.0)
        )),
    ];
    Ok(Section {
        title: "Figure 5: seeing around a corner",
        blocks,
    })
}
