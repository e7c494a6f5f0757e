//! Simulates a hidden room and reconstructs it.

use swagger_nlos::{Acquisition, Reconstructor, Result, Scene, Simulator};

fn main() -> Result<()> {
    let capture = Simulator::new(Acquisition::new(16e-12)).capture(&Scene::example())?;
    for wedge in Reconstructor::new().reconstruct(&capture)?.wedges {
        for facet in wedge.facets {
            println!(
                "{:5.1} degrees: {:.2} m away, {:.2} m high",
                wedge.angle, facet.distance, facet.height
            );
        }
    }
    Ok(())
}
