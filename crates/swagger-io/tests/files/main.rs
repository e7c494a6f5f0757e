//! Files as people save them, and as accidents leave them.

mod containers;
mod cubes;
mod guesses;

use std::path::{Path, PathBuf};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use swagger_io::plot::{Figure, GREY, Mark, Panel};
use swagger_io::{Output, Picture, Reader, Source, Table};
use tempfile::TempDir;

/// The 3 x 2 table that every sample holds, by columns.
const VALUES: [f64; 6] = [1.5, 0.0, -3.0, -2.0, 1250.25, 4.0];

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/samples")
        .join(name)
}

fn saved(name: &str, bytes: impl AsRef<[u8]>) -> (TempDir, Source) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    let source = Source::new(folder.path().join(name));
    (folder, source)
}

fn refusal(text: &str) -> String {
    Reader::new()
        .array(&saved("t.csv", text).1)
        .err()
        .unwrap_or_else(|| panic!("{text:?} was accepted"))
        .to_string()
}

#[test]
fn every_way_to_save_a_table_reads_the_same() {
    let plain = "1.5,-2\n0,1250.25\n-3,4\n";
    let utf16 = |mark: &str| {
        format!("{mark}{plain}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>()
    };
    let texts = [
        (plain.to_string(), ""),
        (format!("\u{feff}{}", plain.replace('\n', "\r\n")), ""),
        (plain.replace('\n', "\r"), ""),
        (plain.replace('\n', ",\n") + ",,\n\n", ""),
        (plain.replace(',', ";").replace('.', ","), ""),
        (plain.replace(',', "\t").replace('.', ","), ""),
        (plain.replace(',', "   ").replace('.', ","), ""),
        (plain.replace(',', " , ").replace('-', "−"), ""),
        (format!("```\n{}```", plain.replace("1.5", "１．５")), ""),
        (format!("a,b\nkg,m\n{plain}"), "skipped"),
        (format!("sep=|\n{}", plain.replace(',', "|")), ""),
        (
            "% made by hand\n  1.5D+00\t-2 # first\n 0 1.25025e3\n-3 +4".into(),
            "",
        ),
        ("\"1.5\",\"-2\"\n0,\"1,250.25\"\n-3,4".into(), ""),
        ("a;b\n1,5;-2\n0;1.250,25\n-3;4".into(), ""),
        (format!("\"a, \"\"x\"\"\",\"b\nc\"\n{plain}"), ""),
        (
            format!("Run 7, second try, cold\n\na,b\n{plain}"),
            "line 1 was skipped",
        ),
        ("1.5,-2\n\n0,1250.25\n-3,4\n".into(), "empty rows"),
        (",a,b\n7,1.5,-2\n3,0,1250.25\n9,-3,4\n".into(), "row index"),
        (",0,1\n0,1.5,-2\n1,0,1250.25\n2,-3,4\n".into(), "row index"),
        (
            "\"a\" \"b\"\n\"1\" 1.5 -2\n\"2\" 0 1250.25\n\"3\" -3 4\n".into(),
            "row index",
        ),
        (
            "Time (s),a,b\n0.1,1.5,-2\n0.2,0,1250.25\n0.4,-3,4\n".into(),
            "axis",
        ),
        (
            "2024-01-01 10:00,1.5,-2\n2024-01-01 11:00,0,1250.25\n2024-01-01 12:00,-3,4\n".into(),
            "holds text",
        ),
    ];
    let encoded = [
        (utf16("\u{feff}"), ""),
        (utf16(""), ""),
        (
            [b"Gr\xf6\xdfe,\xb5\n", plain.as_bytes()].concat(),
            "Windows-1252",
        ),
    ];
    for (bytes, note) in texts
        .into_iter()
        .map(|(text, note)| (text.into_bytes(), note))
        .chain(encoded)
    {
        let (mut reader, shown) = (Reader::new(), String::from_utf8_lossy(&bytes));
        let array = reader
            .signals(&saved("T.CSV", &bytes).1, false)
            .unwrap_or_else(|error| panic!("{shown:?}: {error}"));
        let notes = reader.take_notes().concat();
        assert_eq!(
            (array.rows(), array.values()),
            (3, &VALUES[..]),
            "{shown:?}"
        );
        assert!(
            notes.contains(note) && notes.is_empty() == note.is_empty(),
            "{shown:?}: {notes}"
        );
    }
}

#[test]
fn vectors_read_as_rows_columns_or_picked_columns() {
    for text in [
        "1.5\n0\n-3",
        "1.5,0,-3",
        "1,5\n0\n-3\n",
        "y\n1,5\n0,0\n-3,0\n",
        "y,1.5,0,-3",
        "Title\n\"\"\ny\n1.5\n0\n-3",
        "# y\n1.5 0 -3",
    ] {
        assert_eq!(
            Reader::new().vector(&saved("v.txt", text).1).unwrap(),
            VALUES[..3],
            "{text:?}"
        );
    }
    let (_folder, source) = saved("v.csv", "a,b\n1.5,-2\n0,oops\n-3,4\n");
    for name in ["a", "A", "1"] {
        assert_eq!(
            Reader::new()
                .vector(&Source::new(format!("{source}:{name}")))
                .unwrap(),
            VALUES[..3]
        );
    }
    assert!(
        Reader::new()
            .vector(&source.pick("c"))
            .unwrap_err()
            .to_string()
            .contains("'a', 'b'")
    );
}

#[test]
fn ambiguous_or_broken_text_is_refused_with_its_cause() {
    for (text, cause) in [
        ("1,5\n2,25\n", "--decimal"),
        ("\"1,234\",5\n\"2,345\",6\n", "--decimal"),
        ("1.5,2\n3,4\n5\n6,7\n8,9\n", "line 3 has 1 cells"),
        ("1.5,2\n3,4\n5,6,7\n6,7\n8,9\n", "line 3 has 3 cells"),
        ("1.5,2\n3,4x\n5,6\n", "line 2, column 2: '4x'"),
        ("1.5,2x\n3,4\n5,6\n", "--header yes"),
        ("1.5,2\n#N/A,4\n", "row 2, column 1 is missing"),
        ("1.5,2\n3,1e999\n", "row 2, column 2 is inf"),
        ("a,1.5\nb,2\nTotal,3.5\n", "summary"),
        ("y\n#DIV/0!\n2.5\n3\n", "line 2"),
        ("day,y\nMon,about 1.5\nTue,2.5\n", "line 2"),
        ("day,y\nMon,\nTue,2.5\n", "row 1, column 1 is missing"),
        (
            "2024-01-01,\n2024-01-02,2.5\n",
            "row 1, column 1 is missing",
        ),
        ("only words\n", "no numbers"),
        ("", "empty"),
        (
            "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1\n",
            "promises 3",
        ),
        (
            "%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 0\n",
            "limit",
        ),
    ] {
        assert!(
            refusal(text).contains(cause) && refusal(text).contains("t.csv"),
            "{text:?}: {}",
            refusal(text)
        );
    }
    let (_folder, source) = saved("t.csv", "1,5\n2,25\n");
    assert_eq!(
        Reader::new()
            .decimal_comma(Some(true))
            .array(&source)
            .unwrap()
            .values(),
        [1.5, 2.25]
    );
    assert_eq!(
        Reader::new()
            .decimal_comma(Some(false))
            .array(&source)
            .unwrap()
            .values(),
        [1.0, 2.0, 5.0, 25.0]
    );
}

#[test]
fn labels_may_be_words_in_any_container() {
    for text in [
        "red oak\nash\nred oak\n",
        "kind\nred oak\nash\nred oak",
        "red oak,ash,red oak",
        ",kind\n0,red oak\n1,ash\n2,red oak\n",
    ] {
        assert_eq!(
            Reader::new().labels(&saved("l.csv", text).1, 3).unwrap(),
            ["red oak", "ash", "red oak"],
            "{text:?}"
        );
    }
    for source in [
        Source::new(sample("words.npy")),
        Source::new(sample("several.mat")).pick("cells"),
        Source::new(sample("several.mat")).pick("letters"),
    ] {
        assert_eq!(
            Reader::new().labels(&source, 3).unwrap(),
            ["red oak", "ash", "red oak"]
        );
    }
    assert!(
        Reader::new()
            .labels(&saved("l.csv", "a\nb\na\nb\n").1, 3)
            .unwrap_err()
            .to_string()
            .contains("4 labels")
    );
}

/// NumPy, SciPy and Pillow wrote the samples; see `samples/README.md`.
#[test]
fn binary_files_from_other_programs_read_the_same() {
    for name in [
        "f8.npy",
        "big-f4-fortran.npy",
        "packed.npz",
        "csr.npz",
        "csc.npz",
        "coo.npz",
        "dia.npz",
        "plain.mat",
        "packed-sparse.mat",
        "dense.mtx",
        "sparse.mtx",
    ] {
        let array = Reader::new().array(&Source::new(sample(name))).unwrap();
        assert_eq!((array.rows(), array.values()), (3, &VALUES[..]), "{name}");
    }
    for name in ["i1.npy", "big-i8.npy", "f2.npy"] {
        assert_eq!(
            Reader::new().vector(&Source::new(sample(name))).unwrap(),
            [-100.0, 0.0, 7.0],
            "{name}"
        );
    }
    let message = |source: Source| Reader::new().array(&source).err().unwrap().to_string();
    assert!(message(Source::new(sample("several.mat"))).contains("'A', 'z'"));
    assert!(message(Source::new(sample("several.mat")).pick("z")).contains("complex"));
    assert!(
        message(saved("new.mat", [&[b' '; 124][..], b"\x00\x02IM"].concat()).1).contains("'-v7'")
    );
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (4000000000,), }";
    assert!(
        message(
            saved(
                "huge.npy",
                [
                    &b"\x93NUMPY\x01\x00"[..],
                    &[header.len() as u8, 0],
                    header.as_bytes()
                ]
                .concat()
            )
            .1
        )
        .contains("truncated")
    );
}

#[test]
fn tables_and_pictures_survive_a_round_trip() {
    let (folder, names) = (
        tempfile::tempdir().unwrap(),
        ["=cmd()".to_string(), "a, \"b\"".to_string()],
    );
    let values = [0.1, 1e-300, -3e22, 2.0 / 3.0, 0.0, 5.0];
    for extension in Table::EXTENSIONS {
        let path = folder.path().join(format!("t.{extension}"));
        Table::new(&values, 2)
            .names(Some(&names))
            .stage(&Output::new(&path, &[]).unwrap())
            .unwrap()
            .commit()
            .unwrap();
        let array = Reader::new().array(&Source::new(&path)).unwrap();
        assert_eq!(array.values(), values);
        assert!(
            array
                .names()
                .is_none_or(|read| read == ["'=cmd()", &names[1]])
        );
    }
    for (name, formats) in [
        ("grey16.png", &["png", "tif", "npy", "mat"][..]),
        ("rgba.png", &["png", "tif", "npy"]),
        ("float.tif", &["tif", "npy"]),
    ] {
        let mut picture = Reader::new().picture(&Source::new(sample(name))).unwrap();
        let values = picture.take_values();
        assert_eq!(
            (picture.shape().0, picture.shape().1, values[0]),
            (3, 2, 0.0)
        );
        for path in formats
            .iter()
            .map(|extension| folder.path().join(format!("p.{extension}")))
        {
            picture
                .stage_like(
                    &values,
                    1,
                    &Output::new(&path, &Picture::EXTENSIONS).unwrap(),
                )
                .unwrap()
                .commit()
                .unwrap();
            let mut again = Reader::new().picture(&Source::new(&path)).unwrap();
            assert_eq!(
                (again.shape(), again.take_values()),
                (picture.shape(), values.clone()),
                "{name} as {path:?}"
            );
        }
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let (folder, source) = saved("kept.csv", "kept");
    let output = Output::new(source.path(), &[]).unwrap();
    assert!(
        output
            .stage(|out| out
                .write_all(b"half")
                .and(Err(std::io::Error::other("disk full"))))
            .is_err()
    );
    drop(
        output
            .stage(|out| out.write_all(b"never committed"))
            .unwrap(),
    );
    assert_eq!(
        (
            std::fs::read_to_string(source.path()).unwrap().as_str(),
            folder.path().read_dir().unwrap().count()
        ),
        ("kept", 1)
    );
    assert!(
        Output::new(&folder.path().join("absent/x.csv"), &[]).is_err()
            && Output::new(folder.path(), &[]).is_err()
    );
}

#[test]
fn plots_keep_names_plain_and_take_any_numbers() {
    let folder = tempfile::tempdir().unwrap();
    for values in [
        &[][..],
        &[0.0],
        &[f64::NAN, 1e308, -1e308],
        &[1e-310, 2e-310],
        &[1e9, 1e9 + 1e-6],
    ] {
        let panel =
            Panel::new("<script>", "a & b", "\u{0}").samples("</text>", Mark::Stems, GREY, values);
        let figure = Figure::new(
            vec![panel.clone(), panel.logarithmic(true, true)],
            2,
            200,
            200,
        );
        assert!(!figure.svg().contains("<script") && figure.svg().contains("&lt;/text&gt;"));
        figure
            .stage(&Output::new(&folder.path().join("p.png"), &[]).unwrap())
            .unwrap()
            .commit()
            .unwrap();
    }
}

#[test]
fn damaged_files_never_panic_and_truncated_ones_are_never_misread() {
    let mut files: Vec<(String, Vec<u8>)> = sample("")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .map(|path| {
            (
                path.file_name().unwrap().to_string_lossy().into(),
                std::fs::read(&path).unwrap(),
            )
        })
        .collect();
    files.push((
        "t.csv".into(),
        "Title\n\n,\"a\",b;c\n# note\n0,1.5,\"2,5\"\n1,-3e2,NA\n2,4,5 # µ\n".into(),
    ));
    files.push(("t.txt".into(), "sep=;\nt;a\n0;1,5\n1;2\n".into()));
    files.push((
        "scope.csv".into(),
        "Gain,2\nRate,1e3\n\nt,%a\ns,V\n0,5%\n1,#NV\n2,3\n\nEnd: 3\n".into(),
    ));
    files.push(("features.txt".into(), "1 1:0.5 3:2\n-1 2:1e3 # a\n".into()));
    files.push((
        "list.txt".into(),
        "x = array([[1.5, 2],\n [3, nan]], dtype=float32)".into(),
    ));
    files.sort();
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), ChaCha8Rng::seed_from_u64(0));
    for (name, whole) in files {
        let source = Source::new(folder.path().join(&name));
        for round in 0..250 {
            let mut bytes = whole.clone();
            if round % 5 == 0 {
                bytes.truncate(rng.random_range(0..whole.len()));
            }
            for _ in 0..round % 5 {
                bytes[rng.random_range(0..whole.len())] =
                    [rng.random(), 0, 255, b'9', b',', b'\n', b'"', b' '][rng.random_range(0..8)];
            }
            std::fs::write(source.path(), &bytes).unwrap();
            let mut reader = Reader::new().header([None, None, Some(true), Some(false)][round % 4]);
            let variables: &[&str] = match &name[..] {
                "several.mat" => &["A", "cells", "letters"],
                "nested.mat" => &["c{1}", "s(2).A", "c"],
                "v73.mat" => &["d.A", "S", "cells"],
                "octave.mat" => &["d.A", "S", "N"],
                "groups.h5" => &["run/table", "kinds", "rate"],
                "records.h5" => &["log.y", "log.n", "z"],
                _ => &[],
            };
            let source = variables
                .get(round % 3)
                .map_or(source.clone(), |name| source.pick(name));
            let results = [
                reader.signals(&source, true).is_ok(),
                reader.picture(&source).is_ok(),
                reader.labels(&source, 3).is_ok(),
                reader.rows(&source).is_ok(),
            ];
            let is_sized = [
                ".npy",
                ".npz",
                "plain.mat",
                "sparse.mat",
                ".jpg",
                ".xlsx",
                ".gz",
            ]
            .iter()
            .any(|kind| name.ends_with(kind));
            assert!(
                !(is_sized && round % 5 == 0 && results[..2].contains(&true)),
                "{name} cut to {} bytes",
                bytes.len()
            );
        }
    }
}
