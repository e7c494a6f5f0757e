//! Cubes in every layout.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use swagger_io::{Cube, Observations, Output, Reader, Source};

fn cube(source: &Source) -> Option<Cube> {
    match Reader::new().observations(source).ok()? {
        Observations::Cube(cube) => Some(cube),
        Observations::Columns(_) => None,
    }
}

/// Of 2 rows, 3 columns and 4 bands.
fn value(i: usize, j: usize, band: usize) -> i16 {
    (1 + 100 * i + 10 * j + band) as i16
}

#[test]
fn envi_reads_the_same_in_all_three_interleaves_and_never_panics() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for interleave in ["bsq", "BIL", "bip"] {
        let sample = |k: usize| match interleave {
            "bsq" => value(k / 3 % 2, k % 3, k / 6),
            "BIL" => value(k / 12, k % 3, k / 3 % 4),
            _ => value(k / 12, k / 4 % 3, k % 4),
        };
        let data: Vec<u8> = [0, 0]
            .into_iter()
            .chain((0..24).flat_map(|k| sample(k).to_be_bytes()))
            .collect();
        let header = format!(
            "ENVI\r\nsamples = 3\nLines=2\nbands = 4\nheader offset = 2\ndata type = 2\nbyte \
             order = 1\ninterleave = {interleave}\nbbl = {{1, 0,\n 1, 1}}\ndata ignore value = \
             13\nreflectance scale factor = 2\n"
        );
        let paths = ["scene.hdr", "scene.img"].map(|name| folder.path().join(name));
        std::fs::write(&paths[0], &header).unwrap();
        std::fs::write(&paths[1], data).unwrap();
        for path in &paths {
            let cube = cube(&Source::new(path)).unwrap();
            assert_eq!(
                (cube.shape(), cube.pixel(1), cube.pixel(5)),
                ([2, 3, 4], None, Some(vec![60.5, 0.0, 61.5, 62.0]))
            );
        }
        for _ in 0..300 {
            let mut damaged = header.clone().into_bytes();
            damaged[rng.random_range(0..header.len())] = b"09{}=\n ,"[rng.random_range(0..8)];
            std::fs::write(&paths[0], damaged).unwrap();
            cube(&Source::new(&paths[0]))
                .inspect(|cube| drop(cube.pixel(cube.shape()[0] * cube.shape()[1] - 1)));
        }
    }
}

#[test]
fn a_cube_survives_a_round_trip_and_its_bands_are_found() {
    let folder = tempfile::tempdir().unwrap();
    let spectrum = |k: usize| {
        (0..4)
            .map(|band| value(k / 3, k % 3, band).into())
            .collect::<Vec<f64>>()
    };
    for extension in Cube::EXTENSIONS {
        let path = folder.path().join("cube").with_extension(extension);
        Cube::stage(
            [2, 3, 4],
            (0..6).map(spectrum),
            &Output::new(&path, &[]).unwrap(),
        )
        .unwrap()
        .commit()
        .unwrap();
        let mut cube = cube(&Source::new(&path)).unwrap();
        assert!(
            (0..6).all(|k| cube.pixel(k) == Some(spectrum(k))),
            "{extension}"
        );
        if cube.find_bands(2).is_some() {
            assert_eq!(
                (cube.shape(), cube.pixel(6)),
                ([3, 4, 2], Some(vec![13.0, 113.0]))
            );
        }
    }
}
