//! Adds a surface of your own to the dictionary of a wedge: a sign that hangs in front of a wall.

use swagger_nlos::model::{Dictionary, Histograms, Penalty, Problem, Surface, Term, crowding};
use swagger_nlos::{Acquisition, Result, Scene, Simulator, Wall};

fn main() -> Result<()> {
    let wall = |distance: f64, height: f64| Wall::new((-1.0, distance), (1.0, distance), height);
    let scene = Scene::new([wall(1.5, 1.3).raised(0.8), wall(2.4, 1.1)]);
    let rig = Acquisition::new(32e-12).arc(92.0, 88.0).detector(-0.2, 0.0);
    let capture = Simulator::new(rig).wedges(1).capture(&scene)?;

    let wedge = Histograms::new(&capture)?.wedge(0)?;
    let mut dictionary = Dictionary::new(&wedge, None, &[])?;
    for distance in (50..150).map(|k| 0.02 * f64::from(k)) {
        for height in [0.5, 0.8, 1.1, 1.4, 2.0] {
            dictionary.add(Surface::new(distance, height))?;
        }
        // Our own kind of surface: half a metre tall, and off the floor.
        for bottom in [0.5, 0.8, 1.1] {
            dictionary.add(Surface::new(distance, bottom + 0.5).raised(bottom))?;
        }
    }

    let exclusions = [
        dictionary.occlusion()?,
        crowding(dictionary.surfaces(), 0.3)?,
    ];
    let solution = Problem::new(dictionary.matrix(), dictionary.target())
        .penalty(Penalty::new(exclusions.map(Term::new)))
        .nonneg(true)
        .max_nonzeros(2)
        .solve()?;

    let found: Vec<Surface> = solution
        .support()
        .iter()
        .map(|&j| dictionary.surfaces()[j])
        .collect();
    for Surface {
        distance,
        bottom,
        height,
        ..
    } in &found
    {
        println!("a surface at {distance:.2} m, from {bottom:.1} to {height:.1} m high");
    }
    assert!((found[0].distance - 1.5).abs() < 0.03 && found[0].bottom == 0.8);
    assert!((found[1].distance - 2.4).abs() < 0.03 && found[1].bottom == 0.0);
    Ok(())
}
