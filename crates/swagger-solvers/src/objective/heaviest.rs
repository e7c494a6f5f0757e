//! The admissible set of most weight.

use swagger_core::internal::Form;

use crate::Structure;

/// Sets the other `weights` to zero. Returns false if some part of `structure` has no exact method.
pub fn keep_heaviest(weights: &mut [f64], structure: &Structure) -> bool {
    if let Form::Blocks(blocks) = structure.form() {
        let keep = |(start, block): &(usize, Structure)| {
            keep_heaviest(&mut weights[*start..][..block.len()], block)
        };
        return blocks.iter().map(keep).filter(|is_exact| !is_exact).count() == 0;
    }
    let mut kept = vec![0.0; weights.len()];
    if let Some(heaviest) = structure.heaviest(weights) {
        heaviest.into_iter().for_each(|j| kept[j] = 1.0);
    } else {
        kept.iter_mut()
            .zip(&*weights)
            .for_each(|(size, weight)| *size = weight.sqrt());
        if swagger_prox::project(&mut kept, structure, &mut Default::default()).is_err() {
            return false;
        }
    }
    weights
        .iter_mut()
        .zip(kept)
        .filter(|(_, kept)| *kept == 0.0)
        .for_each(|(weight, _)| *weight = 0.0);
    true
}
