//! The public model, against sums over small patches and against the definition of hiding.

use swagger_nlos::model::{Dictionary, Histograms, Problem, Surface, crowding};
use swagger_nlos::{Acquisition, Scene, Simulator, Wall};

fn histograms(detector: (f64, f64)) -> Histograms {
    let rig = Acquisition::new(32e-12)
        .arc(90.5, 89.5)
        .detector(detector.0, detector.1)
        .range_offset(0.1);
    let scene = Scene::new([Wall::new((-1.0, 2.4), (1.0, 2.4), 2.0)]).ceiling(3.0);
    Histograms::new(&Simulator::new(rig).wedges(1).capture(&scene).unwrap()).unwrap()
}

#[test]
fn raised_surfaces_and_their_shadows_match_a_sum_over_patches() {
    let front = [
        Surface::new(1.0, 0.2),
        Surface::new(1.2, 0.9).raised(0.6),
        Surface::new(0.8, 2.6).raised(2.0),
    ];
    let wall = Surface::new(2.5, 2.8).raised(0.1);
    for detector in [(0.0, 0.0), (-0.2, 0.1)] {
        let histograms = histograms(detector);
        let wedge = histograms.wedge(0).unwrap();
        let ranges = histograms.ranges();
        // Patches along the middle of the wedge: their distance and height, area per radian, and whether they face down.
        let steps = || (0..4000).map(|k| 1e-3 * (f64::from(k) + 0.5));
        let of_wall: Vec<_> = steps()
            .filter(|z| (0.1..2.8).contains(z))
            .map(|z| (2.5, z, 2.5e-3, false))
            .collect();
        let of_ceiling: Vec<_> = steps().map(|q| (2.0 * q, 3.0, 4e-3 * q, true)).collect();
        let echoes = [
            wedge.transport().echo(&wall, &front),
            wedge.transport().ceiling_echo(3.0, &front),
        ];
        for (patches, echo) in [of_wall, of_ceiling].iter().zip(echoes) {
            let echo = echo.unwrap();
            let mut expected = [0.0; 2];
            for &(q, z, area, faces_down) in patches {
                let is_shaded = front
                    .iter()
                    .any(|s| (s.bottom..s.height).contains(&(z * s.distance / q)));
                let (out, back) = (q.hypot(z), (q - detector.1).hypot(detector.0).hypot(z));
                let cosines = z
                    * z
                    * if faces_down {
                        z * z
                    } else {
                        q * (q - detector.1)
                    }
                    / (out * back).powi(2);
                let range = 0.5 * (out + back);
                let light = 1f64.to_radians() * area * cosines / (out * back).powi(2);
                if !is_shaded && range < ranges[ranges.len() - 1] {
                    expected = [expected[0] + light, expected[1] + light * range];
                }
            }
            let total: f64 = echo.iter().sum();
            let mean = echo
                .iter()
                .zip(&ranges)
                .map(|(light, range)| light * range)
                .sum::<f64>()
                / total;
            assert!(
                (total / expected[0] - 1.0).abs() < 0.01,
                "{total} {expected:?}"
            );
            assert!(
                (mean - expected[1] / expected[0]).abs() < 0.01,
                "{mean} {expected:?}"
            );
        }
    }
}

#[test]
fn a_surface_is_excluded_just_where_a_shadow_leaves_none_of_its_echo() {
    let wedge = histograms((0.0, 0.0)).wedge(0).unwrap();
    for bottoms in [&[0.0][..], &[0.0, 0.31, 0.93]] {
        let mut dictionary = Dictionary::new(&wedge, None, &[]).unwrap();
        for distance in [1.0, 1.7, 2.9] {
            for (bottom, tall) in bottoms
                .iter()
                .flat_map(|&bottom| [(bottom, 0.4), (bottom, 1.5)])
            {
                dictionary
                    .add(Surface::new(distance, bottom + tall).raised(bottom))
                    .unwrap();
            }
        }
        let (s, all) = (dictionary.occlusion().unwrap(), dictionary.surfaces());
        for (i, j) in (0..all.len()).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let is_dark = wedge
                .transport()
                .echo(&all[j], &[all[i]])
                .unwrap()
                .iter()
                .all(|&light| light == 0.0);
            let shadow = all[i].shadow(all[j].distance);
            assert_eq!(
                is_dark,
                shadow.start <= all[j].bottom && all[j].height <= shadow.end
            );
            let collide = all[i].distance == all[j].distance
                && all[i].bottom.max(all[j].bottom) < all[i].height.min(all[j].height);
            assert_eq!(s.entry(i, j) > 0.0, is_dark || collide);
        }
    }
}

#[test]
fn a_wall_is_found_at_its_place_and_its_surface_explains_the_data() {
    let wedge = histograms((-0.2, 0.0)).wedge(0).unwrap();
    let mut dictionary = Dictionary::new(&wedge, Some(3.0), &[]).unwrap();
    dictionary.add_usual_grid();
    let problem = Problem::new(dictionary.matrix(), dictionary.target()).nonneg(true);
    let solution = problem.max_nonzeros(1).solve().unwrap();
    let j = solution.support()[0];
    let mut found = dictionary.surfaces()[j];
    found.brightness *= f64::from(solution.x[j]);
    assert!((found.distance - 2.4).abs() < 0.03, "{found:?}");
    let echo = wedge.transport().echo(&found, &[]).unwrap();
    let peak = (0..echo.len())
        .max_by(|&a, &b| echo[a].total_cmp(&echo[b]))
        .unwrap();
    assert!(
        (echo[peak] / wedge.data()[peak] - 1.0).abs() < 0.2
            && wedge.variance()[peak] > wedge.data()[peak]
    );
}

#[test]
fn impossible_pieces_are_refused_by_name() {
    let histograms = histograms((0.0, 0.0));
    let wedge = histograms.wedge(0).unwrap();
    let mut dictionary = Dictionary::new(&wedge, None, &[]).unwrap();
    let facet = Surface::new(1.0, 1.0);
    for (error, cause) in [
        (histograms.wedge(1).err(), "the wedge is 1"),
        (
            dictionary.add(Surface::new(f64::NAN, 1.0)).err(),
            "the distance of a surface is NaN",
        ),
        (
            dictionary.add(facet.raised(1.5)).err(),
            "the bottom of a surface is 1.5",
        ),
        (
            dictionary.add_echo(facet, &[1.0]).err(),
            "the length of the echo is 1",
        ),
        (crowding(&[facet], -1.0).err(), "the gap is -1"),
        (
            Dictionary::new(&wedge, Some(0.0), &[]).err(),
            "the height of the ceiling is 0",
        ),
    ] {
        assert!(
            error.is_some_and(|error| error.to_string().contains(cause)),
            "{cause}"
        );
    }
    assert!(dictionary.surfaces().is_empty());
}
