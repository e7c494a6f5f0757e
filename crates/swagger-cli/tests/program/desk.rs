//! A scratch folder in which to run the program.

use std::process::Command;

use serde_json::Value;

pub struct Desk(pub tempfile::TempDir);

impl Desk {
    /// A folder with a small problem whose answer is `Cu = 2`, `Pb = -1.5`.
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write(
            "a.csv",
            "Fe,Cu,=Zn,Pb <b>\n1,0.5,0,1\n0,1,2,0\n1,1,0,2\n3,0,1,1\n0,2,1,1\n",
        );
        desk.write("y.csv", "-0.5\n2\n-1\n-1.5\n2.5\n");
        desk
    }

    pub fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The last cell of each row below the header.
    pub fn last_column(&self, name: &str) -> Vec<f64> {
        self.read(name)
            .lines()
            .skip(1)
            .map(|line| line.rsplit(',').next().unwrap().parse().unwrap())
            .collect()
    }

    pub fn report(&self) -> Value {
        serde_json::from_str(&self.read("r.json")).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_swagger"));
        command
            .current_dir(self.0.path())
            .args(line.split_whitespace());
        command
    }

    /// The exit code and all that was printed.
    pub fn attempt(&self, line: &str) -> (i32, String) {
        let output = self.command(line).output().unwrap();
        (
            output.status.code().unwrap(),
            String::from_utf8([output.stdout, output.stderr].concat())
                .unwrap()
                .replace("swagger.exe", "swagger"),
        )
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let (code, said) = self.attempt(line);
        assert_eq!(code, 0, "{line}: {said}");
        said
    }
}
