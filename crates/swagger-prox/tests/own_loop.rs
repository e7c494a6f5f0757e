//! What a user's own loop calls: right against naive twins, and without allocations.

use std::alloc::System;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use swagger_prox::{Matrix, Operator, Penalty, Phi, Scratch, Structure, Term, project};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const LEN: usize = 9;

fn random_chain(rng: &mut ChaCha8Rng) -> Structure {
    let mut key = || f64::from(rng.random_range(0..6));
    Structure::chain(&[(); LEN].map(|()| (key(), key()))).unwrap()
}

fn point(rng: &mut ChaCha8Rng) -> [f64; LEN] {
    [(); LEN].map(|()| rng.random_range(-1.0..1.0) * f64::from(rng.random_bool(0.8)))
}

fn projections_on_chains_match_enumeration(rng: &mut ChaCha8Rng, scratch: &mut Scratch) {
    for _ in 0..200 {
        let (s, z) = (random_chain(rng), point(rng));
        let members = |set: usize| (0..LEN).filter(move |i| set >> i & 1 == 1);
        let is_allowed =
            |&set: &usize| members(set).all(|i| members(set).all(|j| s.entry(i, j) == 0.0));
        let energy = |set: usize| members(set).map(|i| z[i] * z[i]).sum::<f64>();
        let best = (0..1 << LEN)
            .filter(is_allowed)
            .map(energy)
            .fold(0.0, f64::max);
        let mut kept = z;
        project(&mut kept, &s, scratch).unwrap();
        let set = (0..LEN).filter(|&i| kept[i] != 0.0).map(|i| 1 << i).sum();
        assert!(
            is_allowed(&set)
                && (energy(set) - best).abs() < 1e-12
                && members(set).all(|i| kept[i] == z[i])
        );
    }
}

/// The fewest allocations in a few tries, since the test harness has a thread of its own.
fn allocations(mut work: impl FnMut()) -> usize {
    let mut count = || {
        let region = Region::new(ALLOCATOR);
        work();
        region.change().allocations + region.change().reallocations
    };
    count().min(count()).min(count())
}

/// One test, since allocations are counted for the whole process.
#[test]
fn the_pieces_of_a_loop_are_right_and_allocate_nothing() {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let scratch = &mut Scratch::new();
    projections_on_chains_match_enumeration(rng, scratch);
    let entries: Vec<f64> = (0..LEN).flat_map(|_| point(rng)).collect();
    let chain = random_chain(rng);
    let mut z = point(rng);
    assert_eq!(allocations(|| project(&mut z, &chain, scratch).unwrap()), 0);
    for s in [
        chain,
        Structure::groups(LEN, 3).unwrap(),
        Structure::overlapping_groups(LEN, &[[0, 1, 2], [2, 3, 4]]).unwrap(),
        Structure::ramp(LEN, 3, 1.0, 0.5).unwrap(),
        Structure::radius(3, 3, 1.0).unwrap(),
        Structure::random(LEN, 0.4, 0).unwrap(),
    ] {
        for (b, phi) in [
            (Matrix::identity(LEN), Phi::Abs),
            (
                Matrix::from_rows(&entries, LEN, LEN).unwrap(),
                Phi::Power(0.7),
            ),
        ] {
            let term = Term::new(s.clone())
                .transform(b)
                .phi(phi)
                .weight(2.0)
                .shift(-0.5);
            let penalty = Penalty::from(term.clone());
            let x = point(rng);
            let [mut z, mut weights, mut slopes] = [[f64::NAN; LEN]; 3];
            let made = allocations(|| {
                term.reweighting(&x, &mut weights, scratch).unwrap();
                penalty.subgradient_into(&x, &mut slopes, scratch).unwrap();
            });
            assert_eq!(made, 0);
            b.apply(&x, &mut z);
            for i in 0..LEN {
                let row =
                    (0..LEN).map(|j| (s.entry(i, j) + 0.5 * f64::from(i == j)) * phi.value(z[j]));
                assert!((weights[i] - 2.0 * row.sum::<f64>()).abs() < 1e-12);
                let [below, above] = [-1e-7, 1e-7].map(|step| {
                    let mut moved = x;
                    moved[i] += step;
                    penalty.value(&moved).unwrap()
                });
                assert!((slopes[i] - (above - below) / 2e-7).abs() < 1e-4);
            }
        }
    }
}
