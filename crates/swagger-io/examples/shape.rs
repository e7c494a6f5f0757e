//! Prints the shape of each array file named on the command line, and what was guessed about it.

use swagger_io::{Reader, Result, Source};

fn main() -> Result<()> {
    let mut reader = Reader::new();
    for source in std::env::args_os().skip(1).map(Source::new) {
        let array = reader.array(&source)?;
        println!(
            "{source}: {} x {} {:?}",
            array.rows(),
            array.cols(),
            reader.take_notes()
        );
    }
    Ok(())
}
