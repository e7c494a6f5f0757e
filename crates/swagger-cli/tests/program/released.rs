//! What a release accepted or stored still works.

use std::path::{Path, PathBuf};

use swagger_io::{Array, Reader, Source};

use crate::desk::Desk;

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/released")
        .join(name)
}

fn table(path: &Path) -> Array {
    Reader::new().array(&Source::new(path)).unwrap()
}

#[test]
fn every_released_flag_is_accepted() {
    let desk = Desk::new();
    // Arguments are parsed in order, so the help is only reached past a valid flag.
    assert_eq!(desk.attempt("solve --no-such-flag --help").0, 2);
    assert_eq!(desk.attempt("solve --loss no-such-loss --help").0, 2);
    for list in ["flags.txt", "3e9d981/flags.txt"] {
        for line in std::fs::read_to_string(stored(list)).unwrap().lines() {
            desk.run(&format!("{line} --help"));
        }
    }
}

#[test]
fn a_stored_rig_opens_whole() {
    let desk = Desk::new();
    let text = std::fs::read_to_string(stored("3e9d981/rig.json")).unwrap();
    desk.write("rig.json", &text);
    desk.run("simulate --wedges 20 --bin-width 64e-12 -o c.npy");
    desk.run("nlos c.npy --rig rig.json --bin-width 64e-12 --report r.json -o facets.csv");
    let then: serde_json::Value = serde_json::from_str(&text).unwrap();
    let now = &desk.report()["rig"];
    assert_eq!(now["detector"], then["detector_m"]);
    let is_close = |now: &serde_json::Value, then: &serde_json::Value| {
        (now.as_f64().unwrap() - then.as_f64().unwrap()).abs() < 1e-9
    };
    assert!(is_close(&now["range_offset"], &then["range_offset_m"]));
    let angles = "spot_angles_deg";
    assert!((0..=20).all(|k| is_close(&now[angles][k], &then[angles][k])));
}

#[test]
fn a_stored_capture_opens_with_its_rig() {
    let desk = Desk::new();
    std::fs::copy(stored("capture.mat"), desk.0.path().join("capture.mat")).unwrap();
    desk.run("nlos capture.mat --report r.json -o facets.csv");
    let rig = &desk.report()["rig"];
    assert_eq!(rig["arc"], serde_json::json!([180.0, 156.0]));
    assert_eq!(rig["detector"], serde_json::json!([-0.2, 0.0]));
    assert_eq!(rig["range_offset"], 0.05);
    assert_eq!(rig["bin_width"], 64e-12);

    let then = table(&stored("facets.csv"));
    let now = table(&desk.0.path().join("facets.csv"));
    assert!(now.names().unwrap().starts_with(then.names().unwrap()));
    assert_eq!(now.rows(), then.rows());
    // The wedge, its angle and the distance.
    for (now, then) in now.values().iter().zip(then.values()).take(3 * then.rows()) {
        assert!((now - then).abs() < 0.03, "{now} against {then}");
    }
}

#[test]
fn a_stored_table_of_segments_opens_whole() {
    let segments = table(&stored("segments.csv"));
    assert_eq!(segments.names().unwrap(), ["start", "end", "level"]);
    let lines = std::fs::read_to_string(stored("segments.csv"))
        .unwrap()
        .lines()
        .count();
    assert_eq!(segments.rows(), lines - 1);
}
