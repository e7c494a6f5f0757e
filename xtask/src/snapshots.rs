//! Runs and reviews the insta snapshots, with no tool to install.

use std::path::PathBuf;
use std::process::Command;

use crate::{Result, workspace};

const FOLDERS: [&str; 2] = [
    "xtask/src/snapshots",
    "crates/swagger-cli/tests/program/snapshots",
];

fn pending() -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for folder in FOLDERS
        .map(|folder| workspace().join(folder))
        .iter()
        .filter(|folder| folder.is_dir())
    {
        for entry in folder.read_dir()? {
            paths.extend(
                Some(entry?.path())
                    .filter(|path| path.extension().is_some_and(|extension| extension == "new")),
            );
        }
    }
    Ok(paths)
}

pub fn run(review: bool, accept: bool) -> Result<()> {
    pending()?.iter().try_for_each(std::fs::remove_file)?;
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(workspace()).args([
        "test",
        "--workspace",
        "--tests",
        "--no-fail-fast",
        "snapshot",
    ]);
    cargo
        .env("INSTA_UPDATE", if accept { "always" } else { "new" })
        .env("INSTA_FORCE_PASS", if review { "1" } else { "0" });
    if !cargo.status()?.success() {
        return Err(
            "the snapshot tests failed; `cargo xtask snapshots --review` goes through the changes"
                .into(),
        );
    }
    for new in pending()? {
        let old = new.with_extension("");
        let before = std::fs::read_to_string(&old).unwrap_or_default();
        let after = std::fs::read_to_string(&new)?;
        println!("\n{}", old.display());
        for (sign, text, other) in [('-', &before, &after), ('+', &after, &before)] {
            for line in text
                .lines()
                .filter(|line| !other.lines().any(|kept| kept == *line))
            {
                println!("{sign} {line}");
            }
        }
        println!("Keep this change? [y/N]");
        let mut answer = String::new();
        std::io::stdin().read_line(&mut answer)?;
        if answer.trim().eq_ignore_ascii_case("y") {
            std::fs::rename(new, old)?
        } else {
            std::fs::remove_file(new)?
        }
    }
    Ok(())
}
