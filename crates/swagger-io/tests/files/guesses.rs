//! Text whose layout has to be guessed. Each case is read right, warned of, or refused with its cause.

use std::fmt::Write;

use swagger_io::{Array, Reader, Source};

use super::{VALUES, refusal, saved};

const Y: [f64; 6] = [2.5, -0.5, 1.25, 3.5, -2.25, 0.75];

/// A row for each of `Y`, in which `{y}` is that value and `{k}` the next of `labels`.
fn rows(pattern: &str, labels: &str) -> String {
    let labels = labels.split(' ').cycle();
    let row = |(y, label): (&f64, &str)| {
        pattern.replace("{y}", &y.to_string()).replace("{k}", label) + "\n"
    };
    Y.iter().zip(labels).map(row).collect()
}

/// The signals, the warnings and the other notes.
fn read(text: &str, name: Option<&str>) -> (Array, String, String) {
    let (_folder, source) = saved("t.csv", text);
    let source = name.map_or(source.clone(), |name| source.pick(name));
    let mut reader = Reader::new();
    let array = reader
        .signals(&source, false)
        .unwrap_or_else(|error| panic!("{text}: {error}"));
    (
        array,
        reader.take_warnings().concat(),
        reader.take_notes().concat(),
    )
}

#[test]
fn what_surrounds_a_signal_is_set_aside_and_dropped_numbers_are_warned_of() {
    let timed = rows("{k},{y}", "0 1 2 3 4 5");
    let plain = rows("{y}", "");
    for (text, warning) in [
        (
            format!("wavenumber,y\n{}", rows("{k},{y}", "90 80 71 60 52 40")),
            "",
        ),
        (rows("{k},{y}", "9.5 9 8.5 8 7.5 7"), "axis"),
        (
            format!(
                "day,month,year,y\n{}",
                rows("{k},2020,{y}", "30,1 31,1 1,2 2,2 3,2 4,2")
            ),
            "",
        ),
        (rows("2020 {k} {y}", "1 2 3 4 5 6"), "axis"),
        (
            format!("\"y\"\n{}", rows("\"{k}\" {y}", "7 3 9 12 5 4")),
            "",
        ),
        (
            format!("X,y\n{}", rows("{k},{y}", "1 2 3 4 5 6")),
            "row index",
        ),
        (format!("#,y\n{}", rows("{k},{y}", "1 2 3 4 5 6")), ""),
        (
            format!("element,y\n{}", rows("{k},{y}", "%Fe Na %Cu K #1 %Zn")),
            "",
        ),
        (format!("dose,y\n{}", rows("{k},{y}", "10mg 5mg")), "10mg"),
        (
            format!("Model,X1\nInterval,1e-3\nLength,6\n\nTIME,CH1\n{timed}"),
            "preamble",
        ),
        (format!("Interval,1e-3\nLength,6\n{timed}"), "preamble"),
        (format!("Gain: 1.5\nOffset: 0.25\n{plain}"), "preamble"),
        (format!("time,y\ns,V\n{timed}"), ""),
        (format!("time,y\ns,1\n{timed}"), "units"),
        (format!("time,y\n{timed}>>>>>End Spectral Data<<<<<\n"), ""),
        (format!("time,y\n{timed}\nDuration,6\n"), "footer"),
        (
            format!("y\n{}", plain.replace("1.25\n", "1.25\n#####\n")),
            "comments",
        ),
        (
            format!("time,y\n{}", timed.replace("3,", "#2.5,9\n3,")),
            "comments",
        ),
        (format!("Na\n{plain}"), ""),
        (format!("true\n{plain}"), ""),
        (format!("95%\n{plain}"), ""),
        ("y\n250%\n-50%\n125%\n350%\n-225%\n75%\n".into(), ""),
        (format!("{Y:?}"), ""),
        (format!("y = np.array({Y:?}, dtype=float32)"), ""),
        (format!("[{}]", rows("{y};", "")), ""),
        (format!("[{}]", rows("np.float64({y}),", "")), ""),
    ] {
        let (array, warnings, _) = read(&text, None);
        assert_eq!(array.values(), Y, "{text}");
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{text}: {warnings}"
        );
    }
}

#[test]
fn headers_that_look_like_values_are_headers() {
    let decimals = rows("{y},{y},{y}", "");
    let counts = rows("{k},{k},{k}", "50 70 61 93 55 80");
    for (header, body) in [
        ("Na,K,Ca", &decimals),
        ("true,noisy,none", &decimals),
        ("%Fe,%Cu,%Zn", &decimals),
        ("5%,50%,95%", &decimals),
        ("0,1,2", &decimals),
        ("0,1,2", &counts),
        ("400.5,410.5,425", &decimals),
        (",400,410,420", &rows("{k},{y},{y},{y}", "0 1 2 3 4 5")),
        ("sample,400,410,420", &rows("{k},{y},{y},{y}", "a b c")),
        (
            "wavelength,1,2,3",
            &rows("{k},{y},{y},{y}", "400 410 420 430 440 450"),
        ),
    ] {
        let (array, ..) = read(&format!("{header}\n{body}"), None);
        assert_eq!((array.rows(), array.cols()), (6, 3), "{header}");
        assert!(
            header.ends_with(&array.names().unwrap().join(",")),
            "{header}"
        );
    }
    let (distances, warnings, _) = read("0,1,2\n1,0,1\n2,1,0\n", None);
    assert!(distances.rows() == 3 && warnings.contains("--header yes"));
    assert_eq!(
        read(
            &format!("0,1\n{}", rows("{k},{y}", "0.5 1.0 1.5 2.0 2.5 3.0")),
            None
        )
        .0
        .rows(),
        7
    );
}

#[test]
fn numbers_in_another_dress_are_refused_by_name() {
    for (cell, cause) in [
        ("(1+2j)", "complex"),
        ("1.5-2e-3i", "complex"),
        ("$12", "money"),
        ("1.5 V", "unit"),
        ("1.5±0.1", "uncertainty"),
        ("[0.5]", "brackets"),
    ] {
        for text in [
            format!("z,y\n{}", rows("{k},{y}", "?").replace('?', cell)),
            format!("z\n\"{cell}\"\n"),
        ] {
            assert!(refusal(&text).contains(cause), "{text}: {}", refusal(&text));
        }
    }
    for error in ["#SPILL!", "#WERT!", "#¡VALOR!", "#Н/Д", "#NV", "#NOM?"] {
        for text in [
            format!("y\n1.5\n{error}\n2.5\n"),
            format!("{error}\n1.5\n2.5\n"),
            format!("1.5,2\n2.5,3\n{error},4\n"),
        ] {
            assert!(refusal(&text).contains(error), "{text}: {}", refusal(&text));
        }
    }
    assert!(refusal("[1. 2. ... 8. 9.]").contains("printed array"));
}

#[test]
fn a_refusal_names_the_flag_that_works() {
    let body = rows("{k},{y}", "0 1 2 3 4 5");
    for (text, flags, reader) in [
        (
            format!("6\n0.5,1,20\ntime,y\n{body}"),
            "--skip-rows 2",
            Reader::new().skip_rows(2),
        ),
        (
            format!("{}time,y\n{body}", "remark\n".repeat(500)),
            "--skip-rows 500",
            Reader::new().skip_rows(500),
        ),
        (
            format!("time,y\n{body}Duration,6,s\n7\n"),
            "--skip-footer 2",
            Reader::new().skip_footer(2),
        ),
        (
            format!(
                "item,y\n{}Summe,5.25\nMean,0.875\n",
                rows("{k},{y}", "a b c")
            ),
            "--skip-footer 2",
            Reader::new().skip_footer(2),
        ),
    ] {
        let (_folder, source) = saved("t.csv", &text);
        let message = Reader::new()
            .vector(&source.pick("y"))
            .unwrap_err()
            .to_string();
        assert!(message.contains(flags), "{text}: {message}");
        assert_eq!(reader.clone().vector(&source).unwrap(), Y);
    }
    assert!(
        read(&format!("time,y\n{body}Duration,6\n"), Some("y"))
            .1
            .contains("Duration")
    );
    assert!(read("y\n3\n5\n2\n7\n17\n", None).1.contains("total"));
}

#[test]
fn columns_can_be_picked_dropped_and_reserved() {
    let text = "a,w,b,y\n1.5,1,-2,7\n0,2,1250.25,9\n-3,1,4,8\n";
    for name in ["a,b", "1,3", "-w,-y", "a..b,-w", "..3,-2"] {
        assert_eq!(read(text, Some(name)).0.values(), VALUES, "{name}");
    }
    let (_folder, source) = saved("t.csv", text);
    let mut reader = Reader::new();
    reader.reserve(&source.pick("y"));
    reader.reserve(&source.pick("2"));
    assert_eq!(reader.array(&source).unwrap().values(), VALUES);
    assert_eq!(reader.vector(&source.pick("y")).unwrap(), [7.0, 9.0, 8.0]);

    let (_folder, source) = saved("t.txt", "7 1:1.5 2:-2\n9 2:1250.25 # b\n8 qid:1 1:-3 2:4\n");
    assert_eq!(reader.array(&source).unwrap().values(), VALUES);
    assert_eq!(
        reader.vector(&source.pick("label")).unwrap(),
        [7.0, 9.0, 8.0]
    );
}

#[test]
fn an_axis_leaves_the_design_if_the_data_have_it_too() {
    for (axis, data, cols, warning) in [
        ("time", "time,y\n1,5.5\n2,3\n4,4\n", 2, ""),
        ("time", "time,y\n2,5.5\n3,3\n5,4\n", 2, "differs"),
        ("wavelength", "y\n5.5\n3\n4\n", 2, ""),
        ("time", "y\n5.5\n3\n4\n", 3, "FILE:-time"),
    ] {
        let (_folder, source) = saved(
            "a.csv",
            format!("{axis},a,b\n1,1.5,-2\n2,0,1250.25\n4,-3,4\n"),
        );
        let mut reader = Reader::new();
        let design = reader.design(&source, &read(data, None).0, false).unwrap();
        let warnings = reader.take_warnings().concat();
        assert_eq!(design.shape(), (3, cols), "{axis} {data}");
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{warnings}"
        );
    }
}

/// Threads take 4 MB each, unless a quoted cell spans lines.
#[test]
fn a_long_table_reads_the_same_in_pieces_and_whole() {
    const ROWS: usize = 60_000;
    for label in ["one line", "two\nlines"] {
        let mut text = String::from("label,y\n");
        for k in 0..ROWS {
            writeln!(text, "\"{label} {k:0>70}\",{}", k * k % 97).unwrap();
        }
        let (array, ..) = read(&text, None);
        assert!(
            array
                .values()
                .iter()
                .copied()
                .eq((0..ROWS).map(|k| (k * k % 97) as f64))
        );
        assert_eq!(
            array.index().unwrap().1[ROWS - 1],
            format!("{label} {:0>70}", ROWS - 1)
        );
        let line = text.lines().count() + 1;
        assert!(refusal(&(text + "x,1x\ny,2\n")).contains(&format!("line {line},")));
    }
}

#[test]
fn labels_may_start_with_a_comment_mark() {
    let (_folder, source) = saved("l.csv", "kind\n%Fe\n# a remark\n#2\nCu\n");
    assert_eq!(
        Reader::new()
            .labels(&Source::new(source.path()), 3)
            .unwrap(),
        ["%Fe", "#2", "Cu"]
    );
}
