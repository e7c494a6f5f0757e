//! Tables, trends, scenes and rigs, from file to file.

use swagger_io::{Cube, Observations, Output, Reader, Source};

use crate::desk::Desk;

fn assert_close(found: &[f64], wanted: &[f64]) {
    assert!(
        found.len() == wanted.len() && found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-6),
        "{found:?}"
    );
}

#[test]
fn one_table_holds_a_whole_regression() {
    let desk = Desk::new();
    desk.write("t.csv", "a,y,b,w\n1,2,0,1\n0,3,1,2\n1,5,1,1\n2,99,1,0\n");
    desk.run("solve --matrix t.csv --data t.csv:y --weights t.csv:w -o x.csv");
    assert_close(&desk.last_column("x.csv"), &[2.0, 3.0]);
}

#[test]
fn lines_get_slopes_and_wide_tables_a_warning() {
    let desk = Desk::new();
    desk.write("y.csv", "0.5\n1.5\n2.5\n9\n7\n5\n");
    desk.run("denoise y.csv --shape line --jump-cost 0.1 --segments s.csv -o x.csv");
    assert_eq!(
        desk.read("s.csv"),
        "start,end,level,slope\n0,3,0.5,1\n3,6,9,-2\n"
    );
    desk.write("wide.csv", "0.5,0.5,4,4\n7,1,1,1\n");
    assert!(
        desk.run("denoise wide.csv -q -o x.csv")
            .contains("--transpose")
    );
    desk.run("denoise wide.csv --transpose --jump-cost 0.1 -o x.csv");
    assert_eq!(desk.read("x.csv"), desk.read("wide.csv"));
}

#[test]
fn lines_follow_the_axis_and_report_it() {
    let desk = Desk::new();
    desk.write("y.csv", "date,v\n2020-02-27,0\n2020-02-28,1\n2020-03-02,4\n2020-03-03,20\n2020-03-05,16\n2020-03-09,8\n");
    desk.run("denoise y.csv --shape line --changes 1 --segments s.csv -o x.csv");
    let table = desk.read("s.csv");
    assert!(table.starts_with("start,end,level,slope,axis_start,axis_last,axis_slope\n"));
    assert!(table.contains(",2020-02-27,2020-03-02,") && table.contains(",2020-03-03,2020-03-09,"));
    assert_close(&desk.last_column("s.csv"), &[1.0, -2.0]);
}

#[test]
fn a_cube_gives_cubes_and_skips_pixels_without_data() {
    let desk = Desk::new();
    desk.write("library.csv", "p,q,r\n1,1,0\n0,0.5,0\n0,0,1\n1,0,1\n");
    desk.write("kinds.txt", "soil\nsoil\ntree\n");
    // The bands come first, and the second pixel has a gap.
    let bands = vec![0.25, 1.0, 0.125, f64::NAN, 0.75, 0.0, 0.75, 1.0];
    let output = Output::new(&desk.path("cube.npy"), &[]).unwrap();
    Cube::stage([4, 1, 2], [bands].into_iter(), &output)
        .unwrap()
        .commit()
        .unwrap();
    let said = desk.run(
        "solve --matrix library.csv --data cube.npy --structure labels:kinds.txt --sum-to-one \
         --abundances a.tif --chosen c.mat --plot p.svg --report r.json -o x.npy",
    );
    assert!(
        said.contains("axis 0") && said.contains("1 pixels have no data"),
        "{said}"
    );
    for (name, wanted) in [
        ("x.npy", &[0.0, 0.25, 0.75][..]),
        ("a.tif", &[0.25, 0.75]),
        ("c.mat", &[1.0, 2.0]),
    ] {
        let Observations::Cube(cube) = Reader::new()
            .observations(&Source::new(desk.path(name)))
            .unwrap()
        else {
            panic!("{name} is no cube")
        };
        assert_close(&cube.pixel(0).unwrap(), wanted);
    }
    assert_eq!(desk.report()["pixels"]["gap"], 0.0);
}

#[test]
fn a_calibrated_rig_is_read_back_and_flags_override_it() {
    let desk = Desk::new();
    desk.write(
        "walls.csv",
        "-1.8,0,-1.8,2.3,3\n-1.8,2.3,0.5,2.3,3\n0.5,2.3,1.5,1.3,3\n1.5,1.3,1.5,0,3\n",
    );
    desk.run(
        "simulate walls.csv --arc 170:20 --range-offset 0.2 --wedges 20 --bin-width 32e-12 -o \
         c.npy",
    );
    desk.run("calibrate c.npy --survey walls.csv --bin-width 32e-12 --detector 0,0 -o rig.json");
    desk.run(
        "nlos c.npy --rig rig.json --bin-width 32e-12 --detector 0.01,0 --report r.json -o f.csv",
    );
    let rig = &desk.report()["rig"];
    assert!(
        (rig["range_offset"].as_f64().unwrap() - 0.2).abs() < 0.02 && rig["detector"][0] == 0.01,
        "{rig}"
    );
    assert!((rig["spot_angles_deg"][20].as_f64().unwrap() - 20.0).abs() < 2.0);
}

#[test]
fn sums_of_rows_and_columns_give_materials_and_labels() {
    let desk = Desk::new();
    desk.write("sums.csv", "1,1,0,0\n0,0,1,1\n1,0,1,0\n0,1,0,1\n");
    desk.write("y.csv", "2\n-4\n-4\n2\n");
    desk.run(
        "restore y.csv --matrix sums.csv --size 2x2 --tv 0.01 --levels -2,4 --labels l.csv \
         --report r.json -o x.csv",
    );
    assert_eq!(desk.read("x.csv"), "-2,4\n-2,-2\n");
    assert_eq!(desk.read("l.csv"), "0,1\n0,0\n");
    assert_eq!(desk.report()["levels"][1], 4.0);
    desk.write("y.csv", "2\nNA\n-4\n2\n");
    let (_, said) = desk.attempt("restore y.csv --matrix sums.csv --size 2x2 -o x.csv");
    assert!(said.contains("y.csv: measurement 2 is missing"), "{said}");
}
