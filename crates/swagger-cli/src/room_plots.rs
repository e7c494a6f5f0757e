//! Pictures of a room and of one wedge.

use swagger_io::plot::{BLACK, GREY, Mark, PALETTE, Panel, Point, shade};
use swagger_nlos::{Capture, Facet, Reconstructor, Result, Room, WedgeFit};

/// The ℓ₁ share of the paper's constrained fit, and those of the unconstrained fits beside it.
const CONSTRAINED_L1: f64 = 0.1;
const PLAIN_L1: [f64; 3] = [0.02, 0.1, 0.4];
/// The confidence below which a facet is drawn as doubtful.
const DOUBTFUL: f64 = 0.5;

fn facets(room: &Room) -> impl Iterator<Item = ([Point; 2], &Facet)> {
    room.wedges
        .iter()
        .flat_map(|wedge| wedge.facets.iter().map(|facet| (wedge.ends(facet), facet)))
}

fn tallest(room: &Room) -> f64 {
    facets(room).fold(room.ceiling.unwrap_or(0.1), |tallest, (_, facet)| {
        tallest.max(facet.height)
    })
}

/// The room from above, coloured by height. Doubtful facets are thin, and bars show two standard errors either way.
pub fn plan(room: &Room) -> Panel {
    let top = tallest(room);
    let panel = Panel::new("Plan view", "x (m)", "y (m)").equal_aspect();
    let key = |panel: Panel, share: f64| {
        panel.series(
            &format!("{:.1} m high", share * top),
            Mark::Heavy,
            shade(share),
            [],
        )
    };
    let panel = [0.1, 0.5, 1.0].into_iter().fold(panel, key).series(
        "edge",
        Mark::Dots,
        BLACK,
        [(0.0, 0.0)],
    );
    let panel = panel.series("doubtful", Mark::Line, PALETTE[1], []).series(
        "2 standard errors",
        Mark::Line,
        GREY,
        [],
    );
    facets(room).fold(panel, |panel, (ends, facet)| {
        let along = |errors: f64| {
            let stretch = 0.5 * (1.0 + errors * facet.distance_error / facet.distance);
            (
                stretch * (ends[0].0 + ends[1].0),
                stretch * (ends[0].1 + ends[1].1),
            )
        };
        let panel = panel.series("", Mark::Line, GREY, [along(-2.0), along(2.0)]);
        if facet.confidence < DOUBTFUL {
            panel.series("", Mark::Line, PALETTE[1], ends)
        } else {
            panel.series("", Mark::Heavy, shade(facet.height / top), ends)
        }
    })
}

/// The room from above and behind the edge.
pub fn perspective(room: &Room) -> Panel {
    let middle = room.wedges[room.wedges.len() / 2].angle.to_radians() + 0.2;
    let depth = |(x, y): Point| x * middle.cos() + y * middle.sin();
    let project = |(x, y): Point, z: f64| {
        (
            x * middle.sin() - y * middle.cos(),
            0.68 * depth((x, y)) + 0.73 * z,
        )
    };
    let title = room.ceiling.map_or("3D view".into(), |height| {
        format!("3D view (ceiling at {height:.2} m, not drawn)")
    });
    let top = tallest(room);
    let mut panel = Panel::new(title, "", "").equal_aspect().bare();
    for (wedge, last) in room
        .wedges
        .iter()
        .filter_map(|wedge| Some((wedge, wedge.facets.last()?)))
    {
        let [left, right] = wedge.ends(last);
        panel = panel.series(
            "",
            Mark::Area,
            [235; 3],
            [(0.0, 0.0), left, right].map(|at| project(at, 0.0)),
        );
    }
    let mut all: Vec<_> = facets(room).collect();
    all.sort_by(|a, b| depth(b.0[0]).total_cmp(&depth(a.0[0])));
    for ([left, right], facet) in all {
        // Shading by direction shows where walls turn.
        let light = 0.72
            + 0.28
                * (depth((right.1 - left.1, left.0 - right.0))
                    / (right.0 - left.0).hypot(right.1 - left.1))
                .abs();
        let corners = [
            project(left, 0.0),
            project(right, 0.0),
            project(right, facet.height),
            project(left, facet.height),
        ];
        panel = panel.series(
            "",
            Mark::Area,
            shade(facet.height / top).map(|part| (light * f64::from(part)) as u8),
            corners,
        );
    }
    panel.series(
        "edge, 1 m",
        Mark::Heavy,
        BLACK,
        [0.0, 1.0].map(|z| project((0.0, 0.0), z)),
    )
}

/// A wedge from the side; each facet is labelled with its reflectivity if there are few.
fn side(title: &str, room: &Room, fit: &WedgeFit) -> Panel {
    let top = tallest(room);
    let mut panel = Panel::new(title, "distance (m)", "height (m)")
        .y_range(0.0, 1.12 * top)
        .x_range(0.0, room.ranges[room.ranges.len() - 1].min(1.5 * top));
    panel = panel.series("facet", Mark::Heavy, PALETTE[0], []).series(
        "hidden part",
        Mark::Heavy,
        GREY,
        [],
    );
    for facet in &fit.facets {
        let part = |from: f64, to: f64| [(facet.distance, from), (facet.distance, to)];
        panel = panel
            .series("", Mark::Heavy, GREY, part(0.0, facet.hidden_below))
            .series(
                "",
                Mark::Heavy,
                PALETTE[0],
                part(facet.hidden_below, facet.height),
            );
        if facet.height_error.is_finite() {
            let bar = [-2.0, 2.0].map(|errors| {
                (
                    facet.distance + 0.03 * top,
                    (facet.height + errors * facet.height_error).clamp(0.0, top),
                )
            });
            panel = panel.series("", Mark::Line, BLACK, bar);
        }
        if fit.facets.len() <= 4
            && fit
                .facets
                .iter()
                .all(|facet| facet.hidden_below < facet.height)
        {
            panel = panel.text(
                (facet.distance, facet.height + 0.05 * top),
                format!("{:.2}", facet.reflectivity),
            );
        }
    }
    panel
}

/// Six panels: the data and fit, the room's facets, the paper's fit, and three fits with ℓ₁ alone.
pub fn wedge(
    reconstructor: &Reconstructor,
    capture: &Capture,
    room: &Room,
    index: usize,
    origin: &str,
) -> Result<Vec<Panel>> {
    let own = &room.wedges[index];
    let paper = reconstructor.fit_wedge(capture, room, index, CONSTRAINED_L1, true)?;
    let curve = |values: &[f64]| {
        room.ranges
            .iter()
            .copied()
            .zip(values.iter().copied())
            .collect::<Vec<_>>()
    };
    let data = Panel::new(
        format!("Wedge {}, {origin}", index + 1),
        "range (m)",
        "photons per bin",
    )
    .series("data", Mark::Line, GREY, curve(&own.data));
    let data = data
        .series("room fit", Mark::Line, PALETTE[0], curve(&own.fit))
        .series("alone", Mark::Dashed, PALETTE[1], curve(&paper.fit));
    let mut panels = vec![
        data,
        side("Fitted with the whole room", room, own),
        side("Wedge alone: l1 and SWAGGER", room, &paper),
    ];
    for share in PLAIN_L1 {
        let fit = reconstructor.fit_wedge(capture, room, index, share, false)?;
        panels.push(side(
            &format!("l1 only at {share}, facets: {}", fit.facets.len()),
            room,
            &fit,
        ));
    }
    Ok(panels)
}
