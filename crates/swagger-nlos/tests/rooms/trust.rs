//! Calibration, standard errors, and what must not be reported, on simulated rooms.

use swagger_nlos::*;

/// Spots on a circle whose centre misses the edge by a quarter of its radius.
fn uneven(count: usize, start: f64, end: f64) -> Vec<f64> {
    let direction = |k: usize| {
        let turn = (start + (end - start) * k as f64 / (count - 1) as f64).to_radians();
        turn.sin().atan2(turn.cos() + 0.25).to_degrees()
    };
    (0..count).map(direction).collect()
}

fn rig(angles: &[f64]) -> Acquisition {
    Acquisition::new(32e-12)
        .spot_angles(angles)
        .detector(-0.2, 0.0)
        .range_offset(0.3)
}

#[test]
fn a_calibration_recovers_uneven_spots_in_either_order() {
    for angles in [uneven(33, 172.0, 15.0), uneven(28, 25.0, 165.0)] {
        let capture = Simulator::new(rig(&angles))
            .capture(&Scene::example())
            .unwrap();
        let found = Calibrator::new()
            .detector(-0.2, 0.0)
            .calibrate(&capture, &Scene::example())
            .unwrap();
        let worst = found
            .spot_angles
            .iter()
            .zip(&angles)
            .map(|(a, b)| (a - b).abs())
            .fold(0.0, f64::max);
        assert!(
            worst < 2.0 && (found.range_offset.value - 0.3).abs() < 0.015,
            "{worst} {:?}",
            found.range_offset
        );
        assert!(
            found.residual < 0.01
                && found.rival_arc.is_none()
                && found.arc.iter().all(|end| end.is_settled)
        );
    }
}

#[test]
fn a_calibration_says_what_a_survey_cannot_settle() {
    let corners = [(-1.5, 0.0), (-1.5, 2.0), (1.5, 2.0), (1.5, 0.0)];
    let symmetric = Scene::new(
        corners
            .windows(2)
            .map(|pair| Wall::new(pair[0], pair[1], 3.0)),
    );
    let capture = Simulator::new(Acquisition::new(32e-12).arc(170.0, 30.0))
        .wedges(24)
        .capture(&symmetric)
        .unwrap();
    let calibrate = |survey: &Scene| {
        Calibrator::new()
            .detector(0.0, 0.0)
            .calibrate(&capture, survey)
    };
    assert!(calibrate(&symmetric).unwrap().rival_arc.is_some());
    let one_wall = calibrate(&Scene::new([Wall::new((-9.0, 4.0), (9.0, 4.0), 3.0)])).unwrap();
    assert!(one_wall.rival_arc.is_some() || !one_wall.range_offset.is_settled);
    assert!(calibrate(&Scene::new([])).is_err());
}

#[test]
fn spot_angles_keep_their_order_and_serve_any_number_of_spots() {
    let message = |angles: &[f64]| {
        Capture::new(rig(angles), 3, vec![1.0; 300])
            .unwrap_err()
            .to_string()
    };
    assert!(
        message(&[90.0]).contains("spot angles")
            && message(&[90.0, 95.0, 70.0]).contains("spot angle 1")
    );
    let capture = Simulator::new(rig(&[170.0, 160.0, 140.0]))
        .wedges(4)
        .capture(&Scene::example())
        .unwrap();
    let room = Reconstructor::new().reconstruct(&capture).unwrap();
    assert!(
        room.wedges
            .iter()
            .zip([167.5, 162.5, 155.0, 145.0])
            .all(|(wedge, angle)| (wedge.angle - angle).abs() < 1e-9)
    );
}

/// Walls steady their facets, so the errors of one wedge alone are somewhat too large.
#[test]
fn standard_errors_are_of_the_right_size() {
    let scene = Scene::example();
    let angles = uneven(41, 175.0, 10.0);
    for photons in [3e5, 3e6] {
        let room = Reconstructor::new()
            .reconstruct(
                &Simulator::new(rig(&angles))
                    .photons(photons)
                    .capture(&scene)
                    .unwrap(),
            )
            .unwrap();
        let mut ratios = Vec::new();
        for wedge in &room.wedges {
            let miss = |facet: &Facet| {
                scene
                    .walls
                    .iter()
                    .filter_map(|wall| wall.distance(wedge.angle))
                    .map(|distance| (distance - facet.distance).abs())
                    .fold(f64::MAX, f64::min)
            };
            ratios.extend(
                wedge
                    .facets
                    .iter()
                    .map(|facet| miss(facet) / facet.distance_error),
            );
        }
        ratios.sort_by(f64::total_cmp);
        let median = ratios[ratios.len() / 2];
        assert!(
            (0.15..1.0).contains(&median) && ratios[ratios.len() * 85 / 100] < 2.0,
            "{photons}: {ratios:?}"
        );
        let halves = room.halves.unwrap();
        assert!(
            halves.median_gap < 0.06 && halves.found_in_both > 0.7,
            "{halves:?}"
        );
    }
}

/// A third of the wedges get the echo of a second, lower ceiling, on top of a room with no wall in their direction.
#[test]
fn an_echo_from_overhead_is_not_a_wall() {
    let acquisition = Acquisition::new(32e-12).arc(180.0, 0.0);
    let simulator = Simulator::new(acquisition).wedges(30).drift(0.0);
    let sides = [-1.5, 1.5].map(|x| Wall::new((x, 0.0), (x, 1.5), 3.8));
    let room = simulator.capture(&Scene::new(sides).ceiling(3.8)).unwrap();
    let lamp = simulator
        .photons(1.5e5)
        .background(0.0)
        .capture(&Scene::new([]).ceiling(2.9))
        .unwrap();
    let lamp: Vec<&[f64]> = lamp.histograms().collect();
    let with_lamp = |(k, counts): (usize, &[f64])| {
        counts
            .iter()
            .zip(lamp[k.clamp(10, 20) - 10])
            .map(|(a, b)| a + b)
            .collect::<Vec<f64>>()
    };
    let capture = Capture::new(
        acquisition,
        31,
        room.histograms().enumerate().flat_map(with_lamp).collect(),
    )
    .unwrap();
    let found = Reconstructor::new()
        .ceiling(Some(3.8))
        .reconstruct(&capture)
        .unwrap();
    assert!(
        found.wedges[10..20]
            .iter()
            .all(|wedge| wedge.facets.is_empty())
            && !found.wedges[2].facets.is_empty()
    );
}
