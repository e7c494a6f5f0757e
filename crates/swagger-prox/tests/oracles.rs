//! Each prox against a naive oracle.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use swagger_prox::{
    Error, L1Squared, Scratch, Structure, group_prox, p_shrink, project, soft_threshold,
};

fn cases(longest: usize) -> impl Iterator<Item = (Vec<f64>, ChaCha8Rng)> {
    (0..300).map(move |seed| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let len = rng.random_range(0..=longest);
        let mut z: Vec<f64> = (0..len).map(|_| rng.random_range(-2.0..2.0)).collect();
        match seed % 4 {
            0 => z.iter_mut().for_each(|z| *z = z.round()),
            1 => z.iter_mut().for_each(|z| *z = z.powi(9) / 100.0),
            2 => z.sort_by(|a, b| a.abs().total_cmp(&b.abs())),
            _ => {}
        }
        (z, rng)
    })
}

fn close(a: &[f64], b: &[f64], tolerance: f64) -> bool {
    a.iter().zip(b).all(|(a, b)| (a - b).abs() <= tolerance)
}

fn penalty(s: &Structure, q: &[f64]) -> f64 {
    (0..q.len())
        .flat_map(|i| (0..q.len()).map(move |j| s.entry(i, j) * (q[i] * q[j]).abs()))
        .sum()
}

fn misfit(q: &[f64], z: &[f64]) -> f64 {
    q.iter().zip(z).map(|(q, z)| 0.5 * (q - z).powi(2)).sum()
}

#[test]
fn l1_squared_matches_bisection_on_its_optimality_condition() {
    let mut scratch = Scratch::new();
    for (z, mut rng) in cases(2000) {
        let (weight, l1) = (
            10f64.powf(rng.random_range(-5.0..3.0)),
            rng.random_range(-0.5..0.5f64).max(0.0),
        );
        let nonneg = rng.random();
        let shrunk = |tau: f64| -> Vec<f64> {
            z.iter()
                .map(|&z| {
                    if nonneg && z < 0.0 {
                        0.0
                    } else {
                        z.signum() * (z.abs() - l1 - tau).max(0.0)
                    }
                })
                .collect()
        };
        let (mut low, mut high) = (0.0, 10.0);
        for _ in 0..60 {
            let tau = 0.5 * (low + high);
            if tau < weight * shrunk(tau).iter().map(|q| q.abs()).sum::<f64>() {
                low = tau
            } else {
                high = tau
            }
        }
        let prox = L1Squared::new(weight).l1(l1).nonneg(nonneg);
        let (mut fast, mut sorted) = (z.clone(), z.clone());
        let mut narrow: Vec<f32> = z.iter().map(|&z| z as f32).collect();
        prox.apply(&mut fast, &mut scratch).unwrap();
        prox.apply_sorted(&mut sorted, &mut scratch).unwrap();
        prox.apply(&mut narrow, &mut scratch).unwrap();
        assert!(close(&fast, &shrunk(low), 1e-12) && close(&sorted, &shrunk(low), 1e-12));
        assert!(close(
            &narrow.into_iter().map(f64::from).collect::<Vec<_>>(),
            &fast,
            1e-5
        ));
    }
}

#[test]
fn group_prox_is_no_worse_than_descent_from_many_starts() {
    for (z, mut rng) in cases(6) {
        let s = Structure::labels(&z.iter().map(|_| rng.random_range(0..2)).collect::<Vec<_>>())
            .unwrap();
        let lambda = [0.0, 0.05, 0.3, 0.499_999, 0.5, 2.0][rng.random_range(0..6)];
        let objective = |q: &[f64]| misfit(q, &z) + lambda * penalty(&s, q);
        let mut found = z.clone();
        group_prox(&mut found, &s, lambda, &mut Scratch::new()).unwrap();
        for _ in 0..10 {
            let mut q: Vec<f64> = z.iter().map(|z| z * rng.random::<f64>()).collect();
            for i in (0..z.len()).cycle().take(300) {
                let load: f64 = (0..z.len()).map(|j| s.entry(i, j) * q[j].abs()).sum();
                q[i] = z[i].signum() * (z[i].abs() - 2.0 * lambda * load).max(0.0);
            }
            assert!(objective(&found) <= objective(&q) + 1e-12);
        }
    }
}

#[test]
fn projection_matches_enumeration() {
    for (mut z, mut rng) in cases(8) {
        z.resize(8, 0.5);
        let band =
            |len, rng: &mut ChaCha8Rng| Structure::band(len, rng.random_range(0..10), 0.5).unwrap();
        let s = match rng.random_range(0..6) {
            0 => Structure::groups(8, 4),
            1 => Structure::ramp(8, 3, 1.0, 0.5),
            2 => band(4, &mut rng).along_columns(2),
            3 => band(4, &mut rng).along_rows(2),
            4 => Structure::blocks([band(5, &mut rng), Structure::one_sparse(3).unwrap()]),
            _ => Ok(band(8, &mut rng)),
        }
        .unwrap();
        let masked = |mask: u32| {
            (0..8)
                .map(|i| z[i] * f64::from(mask >> i & 1))
                .collect::<Vec<_>>()
        };
        let best = (0..256)
            .map(masked)
            .filter(|q| penalty(&s, q) == 0.0)
            .map(|q| misfit(&q, &z))
            .fold(1e9, f64::min);
        let mut found = z.clone();
        project(&mut found, &s, &mut Scratch::new()).unwrap();
        assert!(penalty(&s, &found) == 0.0 && (misfit(&found, &z) - best).abs() < 1e-12);
    }
}

#[test]
fn projection_keeps_a_feasible_point_of_any_dynamic_range() {
    let mut z = [1e200, 0.0, 1e-200, 0.0, 0.0, 1.0];
    project(
        &mut z,
        &Structure::band(6, 1, 1.0).unwrap(),
        &mut Scratch::new(),
    )
    .unwrap();
    assert_eq!(z, [1e200, 0.0, 1e-200, 0.0, 0.0, 1.0]);
}

#[test]
fn shrinkage_follows_its_formulas() {
    for (z, _) in cases(40) {
        let formula = |p: f64| -> Vec<f64> {
            z.iter()
                .map(|z| {
                    z.signum() * (z.abs() - 0.7f64.powf(2.0 - p) * z.abs().powf(p - 1.0)).max(0.0)
                })
                .collect()
        };
        let (mut soft, mut half) = (z.clone(), z.clone());
        soft_threshold(&mut soft, 0.7).unwrap();
        p_shrink(&mut half, 0.7, 0.5).unwrap();
        assert!(close(&soft, &formula(1.0), 1e-14) && close(&half, &formula(0.5), 1e-14));
    }
}

#[test]
fn bad_input_is_refused_and_left_alone() {
    let (mut z, mut scratch) = ([1.0, 2.0, 3.0], Scratch::new());
    let tangled = Structure::overlapping_groups(3, &[[0, 1], [1, 2]]).unwrap();
    assert!(matches!(
        project(&mut z, &tangled, &mut scratch),
        Err(Error::Unsupported { .. })
    ));
    assert!(matches!(
        group_prox(&mut z, &tangled, 0.1, &mut scratch),
        Err(Error::Unsupported { .. })
    ));
    assert!(matches!(
        project(&mut z[..2], &tangled, &mut scratch),
        Err(Error::Shape { .. })
    ));
    assert!(L1Squared::new(-1.0).apply(&mut z, &mut scratch).is_err());
    L1Squared::new(0.0).apply(&mut z, &mut scratch).unwrap();
    assert_eq!(z, [1.0, 2.0, 3.0]);
    assert!(matches!(
        L1Squared::new(1.0).apply(&mut [f64::MAX; 3], &mut scratch),
        Err(Error::Overflow { .. })
    ));
    assert_eq!(
        soft_threshold(&mut [0.0, f64::NAN], 1.0)
            .unwrap_err()
            .to_string(),
        "z[1] is NaN, but must be finite"
    );
}
