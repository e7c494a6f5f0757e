//! Reconstructions of simulated rooms against their geometry.

mod model;
mod trust;

use std::time::Duration;

use swagger_nlos::*;

fn rig() -> Acquisition {
    Acquisition::new(32e-12)
        .arc(175.0, 5.0)
        .detector(-0.15, 0.05)
        .range_offset(0.2)
}

fn reconstruct(capture: &Capture) -> Room {
    let room = Reconstructor::new().reconstruct(capture).unwrap();
    for facets in room.wedges.iter().map(|wedge| &wedge.facets) {
        assert!(facets.iter().all(|f| f.reflectivity > 0.0
            && f.hidden_below < f.height
            && f.height <= room.ceiling.unwrap_or(f64::MAX)));
        assert!(facets.is_sorted_by(|near, far| near.distance < far.distance
            && near.height / near.distance < far.height / far.distance));
    }
    room
}

/// The walls that the centre of a wedge meets, nearest first.
fn truth<'a>(scene: &'a Scene, wedge: &WedgeFit) -> Vec<(f64, &'a Wall)> {
    let mut hits: Vec<_> = scene
        .walls
        .iter()
        .filter_map(|wall| Some((wall.distance(wedge.angle)?, wall)))
        .collect();
    hits.sort_by(|a, b| a.0.total_cmp(&b.0));
    hits
}

/// The wedges whose nearest surface is more than 3 cm off.
fn misses(scene: &Scene, room: &Room) -> Vec<usize> {
    let is_off = |wedge: &WedgeFit| {
        wedge
            .facets
            .first()
            .is_none_or(|facet| (facet.distance - truth(scene, wedge)[0].0).abs() > 0.03)
    };
    (0..room.wedges.len())
        .filter(|&k| is_off(&room.wedges[k]))
        .collect()
}

#[test]
fn the_example_room_is_recovered_with_what_stands_behind_its_objects() {
    let scene = Scene::example();
    let room = reconstruct(&Simulator::new(rig()).photons(3e6).capture(&scene).unwrap());
    assert!((room.ceiling.unwrap() - 3.2).abs() < 0.02);
    // Only photon noise is left, and the model has not absorbed it.
    let misfit = room
        .wedges
        .iter()
        .map(|wedge| wedge.chi_squared)
        .sum::<f64>()
        / 45.0;
    assert!((0.85..1.2).contains(&misfit), "{misfit}");
    // Each of the objects' four edges cuts through a wedge, which may then go either way.
    assert!(
        misses(&scene, &room).len() <= 4,
        "{:?}",
        misses(&scene, &room)
    );
    assert!(
        room.wedges
            .iter()
            .all(|wedge| wedge.fault.is_none() && wedge.chi_squared < 1.6)
    );
    for wedge in [&room.wedges[14], &room.wedges[34]] {
        assert_eq!(wedge.facets.len(), 2);
        for (facet, (distance, wall)) in wedge.facets.iter().zip(truth(&scene, wedge)) {
            assert!(
                (facet.distance - distance).abs() < 0.05
                    && (facet.height / wall.height - 1.0).abs() < 0.15,
                "{facet:?}"
            );
            assert!(
                (facet.reflectivity / wall.reflectivity - 1.0).abs() < 0.3,
                "{facet:?}"
            );
        }
    }
}

#[test]
fn slanted_walls_under_the_open_sky_with_drift_and_a_rising_arc() {
    let corners = [(2.6, 0.0), (1.0, 1.4), (-0.6, 2.9), (-1.4, 0.0)];
    let scene = Scene::new(
        corners
            .windows(2)
            .map(|pair| Wall::new(pair[0], pair[1], 1.6)),
    );
    let room = reconstruct(
        &Simulator::new(rig().arc(10.0, 170.0))
            .wedges(30)
            .drift(0.02)
            .seed(1)
            .capture(&scene)
            .unwrap(),
    );
    assert!(
        room.ceiling.is_none() && misses(&scene, &room).len() <= 2,
        "{:?} {:?}",
        room.ceiling,
        misses(&scene, &room)
    );
    assert!(room.wedges.iter().all(|wedge| wedge.facets.len() == 1));
    let normal = 1.6f64.atan2(1.4).to_degrees();
    assert!((room.wedges[2].facets[0].slant - (room.wedges[2].angle - normal)).abs() < 5.0);
}

#[test]
fn faulty_wedges_are_reported_and_do_not_spread() {
    let scene = Scene::example();
    let clean = Simulator::new(rig()).capture(&scene).unwrap();
    let spoil = |spot: usize, bin: usize, count: f64| match spot {
        5 => (0.6 * count).round(),
        26 => {
            count
                + if (bin / 40).is_multiple_of(2) {
                    500.0
                } else {
                    0.0
                }
        }
        _ => count,
    };
    let counts = clean.histograms().enumerate().flat_map(|(spot, counts)| {
        counts
            .iter()
            .enumerate()
            .map(move |(bin, &count)| spoil(spot, bin, count))
    });
    let room = reconstruct(&Capture::new(rig(), 46, counts.collect()).unwrap());
    let faults: Vec<_> = room
        .wedges
        .iter()
        .enumerate()
        .filter_map(|(k, wedge)| Some((k, wedge.fault?)))
        .collect();
    assert_eq!(
        faults.iter().map(|fault| fault.0).collect::<Vec<_>>(),
        [4, 5, 25, 26]
    );
    assert_eq!(faults[0].1, Fault::Power);
    assert!(
        misses(&scene, &room)
            .iter()
            .all(|k| ![3, 4, 5, 6, 24, 27].contains(k)),
        "{:?}",
        misses(&scene, &room)
    );
}

#[test]
fn an_empty_scene_gives_no_facets() {
    let room = reconstruct(
        &Simulator::new(rig())
            .wedges(12)
            .capture(&Scene::new([]))
            .unwrap(),
    );
    assert!(room.ceiling.is_none() && room.wedges.iter().all(|wedge| wedge.facets.is_empty()));
}

#[test]
fn the_constraint_gives_a_possible_wedge_where_l1_alone_does_not() {
    let capture = Simulator::new(rig().arc(130.0, 110.0))
        .wedges(5)
        .photons(3e5)
        .capture(&Scene::example())
        .unwrap();
    let room = reconstruct(&capture);
    let fit = |exclusive| {
        Reconstructor::new()
            .fit_wedge(&capture, &room, 2, 0.08, exclusive)
            .unwrap()
            .facets
    };
    let (constrained, plain) = (fit(true), fit(false));
    assert!(
        (constrained[0].distance - 1.14).abs() < 0.04 && (constrained[0].height - 0.8).abs() < 0.08,
        "{constrained:?}"
    );
    assert!(
        constrained.iter().all(|f| f.hidden_below < f.height)
            && plain.iter().any(|f| f.hidden_below == f.height)
    );
}

#[test]
fn threads_and_limits_behave() {
    let capture = Simulator::new(rig())
        .wedges(6)
        .background(0.0)
        .capture(&Scene::example())
        .unwrap();
    let on = |threads| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| reconstruct(&capture))
    };
    assert_eq!(on(1), on(3));
    let stopped = Reconstructor::new()
        .control(Control::new().time_limit(Duration::ZERO))
        .reconstruct(&capture)
        .unwrap();
    assert_eq!(
        (stopped.status, stopped.wedges.len()),
        (Status::TimeLimit, 6)
    );
}

#[test]
fn odd_captures_never_panic() {
    for (seed, (pulse, range, photons)) in (0..).zip([
        (1e-12, 1.0, 1e4),
        (2e-9, 7.0, 1e2),
        (3e-10, 0.9, 1e9),
        (3e-10, 30.0, 1e14),
        (1e-8, 30.0, 1e6),
    ]) {
        let simulator = Simulator::new(rig().pulse_width(pulse))
            .wedges(1 + seed as usize)
            .max_range(range)
            .photons(photons)
            .seed(seed);
        match Reconstructor::new().reconstruct(&simulator.capture(&Scene::example()).unwrap()) {
            Ok(room) => assert!(
                room.wedges
                    .iter()
                    .all(|wedge| wedge.chi_squared.is_finite())
            ),
            Err(error) => assert!(matches!(error, Error::Insufficient(_)), "{error}"),
        }
    }
}

#[test]
fn bad_captures_say_what_is_wrong() {
    let message = |acquisition, spots, counts: &[f64]| {
        Capture::new(acquisition, spots, counts.to_vec())
            .and_then(|capture| Reconstructor::new().reconstruct(&capture))
            .unwrap_err()
            .to_string()
    };
    assert!(message(rig(), 1, &[1.0; 9]).contains("one histogram"));
    assert!(
        message(rig(), 2, &[1.0, 1.0, 1.0, -2.0]).contains("bin 1 of histogram 1 (from 0) is -2")
    );
    assert!(message(Acquisition::new(16.0), 2, &[1.0; 4]).contains("bin width is 16"));
    assert!(message(rig(), 2, &[0.0; 4]).contains("no photons"));
    assert!(message(rig(), 2, &[1.0; 4]).contains("check the bin width"));
}

#[test]
fn a_stopped_simulation_is_rough_and_says_so() {
    let simulator = Simulator::new(rig()).wedges(6);
    let control = Control::new().time_limit(Duration::ZERO);
    let (rough, status) = simulator
        .capture_within(&Scene::example(), control)
        .unwrap();
    assert_eq!((status, rough.histograms().len()), (Status::TimeLimit, 7));
    assert_ne!(rough, simulator.capture(&Scene::example()).unwrap());
}
