//! The penalty's own prox and projection, where they are exact.

use swagger_core::internal::vector::{dot, max_abs};
use swagger_core::internal::{Band, Form, check};

use crate::l1_squared::{OVERFLOW, threshold};
use crate::{Error, Real, Result, Scratch, Structure};

/// The exact prox of the penalty on disjoint groups: `z ← argmin_q ½‖q - z‖² + lambda · |q|ᵀ S |q|`.
///
/// For `2λ ≥ 1` each group keeps its largest entry. Other structures are [`Error::Unsupported`].
///
/// # Errors
/// If the structure is another, `z` is not finite or not as long as it, `lambda` is negative, or `‖z‖²` overflows.
pub fn group_prox<T: Real>(
    z: &mut [T],
    structure: &Structure,
    lambda: f64,
    scratch: &mut Scratch,
) -> Result<()> {
    check::nonnegative("lambda", lambda)?;
    check_input(z, structure)?;
    if !all_blocks(
        structure,
        &|form| matches!(form, Form::Groups(groups) if groups.is_disjoint()),
    ) {
        return Err(Error::Unsupported {
            method: "group_prox",
            what: "a structure other than disjoint groups",
        });
    }
    if !dot(z, z).is_finite() {
        return Err(OVERFLOW);
    }
    apply(z, structure, lambda, scratch);
    Ok(())
}

/// The nearest point to `z` with `|z|ᵀ S |z| = 0`, for disjoint groups, bands without gaps, chains, and blocks of those.
///
/// It keeps the admissible entries with the largest sum of squares, in linear time (`N log N` for a chain). For a general S that is
/// NP-hard, so other structures are [`Error::Unsupported`].
///
/// # Errors
/// If the structure is another, or `z` is not finite or not as long as it.
pub fn project<T: Real>(z: &mut [T], structure: &Structure, scratch: &mut Scratch) -> Result<()> {
    check_input(z, structure)?;
    let exact = |form: &Form| match form {
        Form::Groups(groups) => groups.is_disjoint(),
        Form::Band(band) => band.is_solid(),
        Form::Chain(_) => true,
        _ => false,
    };
    if !all_blocks(structure, &exact) {
        return Err(Error::Unsupported {
            method: "project",
            what: "a structure other than disjoint groups, bands or chains",
        });
    }
    apply(z, structure, f64::INFINITY, scratch);
    Ok(())
}

fn check_input<T: Real>(z: &[T], structure: &Structure) -> Result<()> {
    check::size("the length of z", z.len(), structure.len())?;
    check::finite("z", z)
}

fn all_blocks(structure: &Structure, accepts: &dyn Fn(&Form) -> bool) -> bool {
    match structure.form() {
        Form::Blocks(blocks) => blocks.iter().all(|(_, block)| all_blocks(block, accepts)),
        form => !structure.has_exclusions() || accepts(form),
    }
}

fn apply<T: Real>(z: &mut [T], structure: &Structure, lambda: f64, scratch: &mut Scratch) {
    match structure.form() {
        Form::Blocks(blocks) => {
            for (start, block) in blocks.iter() {
                apply(&mut z[*start..][..block.len()], block, lambda, scratch);
            }
        }
        Form::Groups(groups) => {
            (0..groups.count()).for_each(|g| shrink_group(z, groups.members(g), lambda, scratch))
        }
        Form::Band(band) if band.width() > 0 && !z.is_empty() => project_band(z, band, scratch),
        Form::Chain(chain) if structure.has_exclusions() => {
            let scale = max_abs(z).max(f64::MIN_POSITIVE);
            let kept = chain.heaviest(|i| (z[i].wide() / scale).powi(2), scratch);
            kept.sort_unstable();
            let mut kept = kept.iter().peekable();
            for (i, entry) in z.iter_mut().enumerate() {
                if kept.next_if_eq(&&i).is_none() {
                    *entry = T::zero();
                }
            }
        }
        _ => {}
    }
}

fn shrink_group<T: Real>(z: &mut [T], members: &[usize], lambda: f64, scratch: &mut Scratch) {
    let mut largest = members[0];
    let mut runner_up = T::zero();
    for &i in &members[1..] {
        runner_up = runner_up.max(z[i].abs().min(z[largest].abs()));
        if z[i].abs() > z[largest].abs() {
            largest = i;
        }
    }
    // Deciding the one-survivor case first keeps it exact, even where 1 - 2λ is tiny.
    if 2.0 * lambda >= 1.0 || runner_up.wide() <= 2.0 * lambda * z[largest].wide().abs() {
        return members
            .iter()
            .filter(|&&i| i != largest)
            .for_each(|&i| z[i] = T::zero());
    }
    let sizes = scratch.take(members.len());
    let slack = 1.0 - 2.0 * lambda;
    for (size, &i) in sizes.iter_mut().zip(members) {
        *size = z[i].wide().abs();
    }
    let tau = threshold(2.0 * lambda / slack, sizes);
    for &i in members {
        z[i] = T::of((z[i].wide() - z[i].wide().clamp(-tau, tau)) / slack);
    }
}

fn project_band<T: Real>(z: &mut [T], band: &Band, scratch: &mut Scratch) {
    let len = band.line_len();
    let stride = band.stride();
    let reach = band.width() + 1;
    let scale = max_abs(z).max(f64::MIN_POSITIVE);
    let best = scratch.take(len + 1);
    for slab in z.chunks_exact_mut(len * stride) {
        for first in 0..stride {
            let line = &mut slab[first..];
            let with = |best: &[f64], p: usize, z: T| {
                best[p.saturating_sub(reach)] + (z.wide() / scale).powi(2)
            };
            // best[p] is the most energy that the first p entries can keep.
            best[0] = 0.0;
            for p in 1..=len {
                best[p] = best[p - 1].max(with(best, p, line[(p - 1) * stride]));
            }
            let mut open = len;
            for p in (1..=len).rev() {
                let entry = &mut line[(p - 1) * stride];
                // On a tie the entry stays: it may be too small to register beside the sum.
                if p <= open && !entry.is_zero() && with(best, p, *entry) >= best[p - 1] {
                    open = p.saturating_sub(reach);
                } else {
                    *entry = T::zero();
                }
            }
        }
    }
}
