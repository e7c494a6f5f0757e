//! Finds the distance of a wall from the model of one wedge, without the finished pipeline.

use swagger_nlos::model::{Dictionary, Histograms, Problem, Surface};
use swagger_nlos::{Acquisition, Result, Scene, Simulator, Wall};

fn main() -> Result<()> {
    let scene = Scene::new([Wall::new((-1.0, 2.4), (1.0, 2.4), 2.0)]);
    let rig = Acquisition::new(32e-12).arc(92.0, 88.0);
    let capture = Simulator::new(rig).wedges(1).capture(&scene)?;

    let wedge = Histograms::new(&capture)?.wedge(0)?;
    let mut dictionary = Dictionary::new(&wedge, None, &[])?;
    for step in 20..70 {
        dictionary.add(Surface::new(0.05 * f64::from(step), 2.0))?;
    }
    let solution = Problem::new(dictionary.matrix(), dictionary.target())
        .penalty(dictionary.occlusion()?)
        .nonneg(true)
        .solve()?;
    let distance = dictionary.surfaces()[solution.support()[0]].distance;
    println!("a wall at {distance:.2} m");
    assert!((distance - 2.4).abs() < 0.01);
    Ok(())
}
