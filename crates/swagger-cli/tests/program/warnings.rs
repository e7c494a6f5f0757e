//! The program says when a result or an option is not what it seems.

use crate::SOLVE;
use crate::desk::Desk;

#[test]
fn only_unproved_results_are_called_local() {
    let desk = Desk::new();
    for (flags, is_local) in [
        ("--l1 0.1", false),
        ("--structure groups:2 --l0 0.01", false),
        // The data fit exactly, so zero bounds even this nonconvex problem.
        ("--structure groups:2 --lambda 0.01", false),
        ("--structure groups:2 --lambda 0.01 --l1 0.1", true),
        ("--structure groups:2 --solver exact", false),
    ] {
        let said = desk.run(&format!("{SOLVE} {flags} --report r.json"));
        assert_eq!(said.contains("local minimum"), is_local, "{flags}");
        assert_eq!(desk.report()["solutions"][0]["global"], !is_local);
    }
}

#[test]
fn idle_options_and_missed_targets_are_warned_of_even_quietly() {
    let desk = Desk::new();
    desk.write("labels.csv", "0\n0\n1\n1\n0\n");
    for (line, warning) in [
        (
            format!("{SOLVE} --structure groups:1"),
            "--structure has no effect",
        ),
        (
            format!("{SOLVE} --structure groups:2 --phi power:0.5"),
            "--phi power has no effect",
        ),
        (
            format!("{SOLVE} --max-nonzeros 4"),
            "--max-nonzeros has no effect",
        ),
        (
            format!("{SOLVE} --l1 1 --effort 3"),
            "--effort has no effect",
        ),
        (
            format!("{SOLVE} --transform a.csv"),
            "--transform has no effect",
        ),
        (
            format!("{SOLVE} --path l0 --select nonzeros:4"),
            "was not met",
        ),
        (
            format!("{SOLVE} --path l1 --select noise:1e-9"),
            "was not met",
        ),
        (
            "solve --matrix a.csv --data labels.csv --loss logistic -o x.csv".into(),
            "separable",
        ),
        (
            "denoise y.csv --free-ends -o x.csv".into(),
            "--free-ends has no effect",
        ),
        (
            "restore a.csv --kappa 0.5 -o x.csv".into(),
            "--kappa has no effect",
        ),
    ] {
        let said = desk.run(&format!("{line} -q"));
        assert!(said.contains(warning), "{line}: {said}");
    }
    assert_eq!(
        desk.run(&format!("{SOLVE} --structure groups:2 --effort 2 -q")),
        ""
    );
}

#[test]
fn a_kernel_is_convolved_with_about_its_middle() {
    let desk = Desk::new();
    desk.write("h.csv", "1\n2\n4\n3\n");
    desk.write("y.csv", "y\n0\n2\n4\n8\n6\n0\n");
    desk.run("solve --kernel h.csv --data y.csv --l0 0.1 -o x.csv");
    let x = desk.last_column("x.csv");
    assert!(
        x.iter()
            .zip([0.0, 0.0, 0.0, 2.0, 0.0, 0.0])
            .all(|(x, t)| (x - t).abs() < 1e-9),
        "{x:?}"
    );
}
