//! Files that hold several arrays, and scientific images.

use swagger_io::{Output, Picture, Reader, Source};

use super::{VALUES, sample, saved};

fn source(spec: &str) -> Source {
    Source::new(sample(spec))
}

#[test]
fn a_table_reads_the_same_from_every_container() {
    for (spec, warning) in [
        ("groups.h5", "'rate'"),
        ("groups.h5:/run/table", ""),
        ("groups.h5:run.table", ""),
        ("v73.mat:d.A", ""),
        ("v73.mat:S", ""),
        ("struct.mat", "'fs'"),
        ("struct.mat:d.inner.A", ""),
        ("nested.mat:c{1}", ""),
        ("nested.mat:s(2).A", ""),
        ("octave.mat:d.A", ""),
        ("octave.mat:S", ""),
        ("octave.mat:N", ""),
        ("book.xlsx", "'More'"),
        ("book.xlsx:Run 1", ""),
        ("book.xlsx:Run 1.a,%b", ""),
        ("table.csv.gz", ""),
    ] {
        let mut reader = Reader::new();
        let array = reader.array(&source(spec)).unwrap();
        let warnings = reader.take_warnings().concat();
        assert_eq!((array.rows(), array.values()), (3, &VALUES[..]), "{spec}");
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{spec}: {warnings}"
        );
    }
    let mut reader = Reader::new();
    assert_eq!(
        reader
            .array(
                &saved(
                    "ascii.mat",
                    "   1.5000000e+00  -2\n   0   1.25025e+03\n  -3   4\n"
                )
                .1
            )
            .unwrap()
            .values(),
        VALUES
    );
    assert_eq!(
        reader
            .array(&source("book.xlsx"))
            .unwrap()
            .index()
            .unwrap()
            .1[2],
        "2024-01-03"
    );
    for spec in ["records.h5:log.y", "book.xlsx:More", "book.xlsx:a"] {
        assert_eq!(reader.vector(&source(spec)).unwrap(), VALUES[..3], "{spec}");
    }
    for spec in ["groups.h5:kinds", "v73.mat:cells"] {
        assert_eq!(
            reader.labels(&source(spec), 3).unwrap(),
            ["red oak", "ash", "red oak"]
        );
    }
}

#[test]
fn what_is_not_read_is_named() {
    let message = |source: &Source| Reader::new().array(source).err().unwrap().to_string();
    for (spec, cause) in [
        ("struct.mat:d", "'d.inner.A'"),
        ("records.h5:z", "complex"),
        ("records.h5", "several"),
        ("rgba.png", "PNG image"),
    ] {
        assert!(
            message(&source(spec)).contains(cause),
            "{}",
            message(&source(spec))
        );
    }
    for (start, cause) in [
        (&b"BZh91AY&SY"[..], "bzip2"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"\xd0\xcf\x11\xe0", ".xlsx"),
    ] {
        assert!(message(&saved("t.csv", start).1).contains(cause));
    }
}

#[test]
fn scientific_tiffs_keep_every_band_upright_and_in_its_units() {
    let folder = tempfile::tempdir().unwrap();
    let output = Output::new(&folder.path().join("again.tif"), &Picture::EXTENSIONS).unwrap();
    for (name, channels, top) in [
        ("planar.tif", 3, 255.0),
        ("palette.tif", 3, 255.0),
        ("bands.tif", 5, 65535.0),
        ("tiles.tif", 5, 1.0),
        ("colour64.tif", 3, 1.0),
        ("turned.tif", 1, 1.0),
        ("signed.tif", 1, 1.0),
    ] {
        let mut path = sample(name);
        for _ in 0..2 {
            let mut picture = Reader::new().picture(&Source::new(&path)).unwrap();
            let values = picture.take_values();
            assert_eq!(picture.shape(), (3, 2, channels), "{name}");
            assert!(
                values
                    .iter()
                    .zip(0..)
                    .all(|(value, k)| (value * top - f64::from(k)).abs() < 1e-9),
                "{name}: {values:?}"
            );
            picture
                .stage_like(&values, 1, &output)
                .unwrap()
                .commit()
                .unwrap();
            path = output.target().into();
        }
    }
}

#[test]
fn what_follows_a_jpeg_is_ignored() {
    let whole = std::fs::read(sample("grey.jpg")).unwrap();
    let read = |bytes: &[u8]| {
        Reader::new()
            .picture(&saved("p.jpg", bytes).1)
            .unwrap()
            .take_values()
    };
    assert_eq!(
        read(&[&whole[..], b"video \xff\xda\x00\x08"].concat()),
        read(&whole)
    );
}

#[test]
#[cfg(target_os = "linux")]
fn work_that_cannot_fit_is_refused_with_its_size() {
    use swagger_io::internal::Demand;
    let (_folder, wide) = saved(
        "a.mtx",
        "%%MatrixMarket matrix coordinate real general\n3 100000000 1\n1 1 1.0\n",
    );
    let mut reader = Reader::new();
    for (rows, cause) in [
        (3, "100000000.0 GB of memory"),
        (4, "3 rows, but the data have 4"),
    ] {
        reader.demand(Demand {
            per_value: 0,
            per_column: 1_000_000_000,
            rows: Some(rows),
        });
        assert!(
            reader
                .operand(&wide, false)
                .err()
                .unwrap()
                .to_string()
                .contains(cause)
        );
    }
    reader.demand(Demand {
        per_value: 1 << 50,
        ..Demand::default()
    });
    for spec in [
        "f8.npy",
        "packed.npz",
        "csr.npz",
        "plain.mat",
        "groups.h5",
        "rgba.png",
        "bands.tif",
        "table.csv.gz",
    ] {
        assert!(
            reader
                .picture(&source(spec))
                .unwrap_err()
                .to_string()
                .contains("of memory"),
            "{spec}"
        );
    }
}
