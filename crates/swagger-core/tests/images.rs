//! The convolution of an image and exclusion by a radius, against their definitions.

use swagger_core::{ImageConvolution, Operator, Structure};

#[test]
fn an_image_convolution_is_its_formula() {
    for (k, (height, width), (rows, cols)) in [
        (1, (3, 4), (5, 6)),
        (2, (7, 5), (4, 5)),
        (3, (9, 14), (3, 2)),
    ] {
        let kernel: Vec<f64> = (0..height * width)
            .map(|t| (t as f64).sin() + 1.5)
            .collect();
        let a = ImageConvolution::new(&kernel, (height, width), (rows, cols), k).unwrap();
        let (m, n) = (rows * cols, rows * cols * k * k);
        let entry = |i: usize, j: usize| {
            let u = (height / 2 + k / 2 + k * (i / cols)).wrapping_sub(j / (k * cols));
            let v = (width / 2 + k / 2 + k * (i % cols)).wrapping_sub(j % (k * cols));
            if u < height && v < width {
                kernel[u * width + v]
            } else {
                0.0
            }
        };
        let (x, w): (Vec<f64>, Vec<f64>) = (
            (0..n).map(|j| (j as f64).cos()).collect(),
            (0..m).map(|i| (i % 3) as f64).collect(),
        );
        let (mut forward, mut back) = (vec![0.0; m], vec![0.0; n]);
        a.apply(&x, &mut forward);
        a.adjoint(&w, &mut back);
        for (i, value) in forward.iter().enumerate() {
            assert!((value - (0..n).map(|j| entry(i, j) * x[j]).sum::<f64>()).abs() < 1e-10);
        }
        for (j, value) in back.iter().enumerate() {
            assert!((value - (0..m).map(|i| entry(i, j) * w[i]).sum::<f64>()).abs() < 1e-10);
            let mut gram = vec![0.0; n];
            a.overlaps(j, Some(&w))
                .into_iter()
                .for_each(|(l, overlap)| gram[l] += overlap);
            for (l, overlap) in gram.iter().enumerate() {
                assert!(
                    (overlap
                        - (0..m)
                            .map(|i| entry(i, j) * w[i] * entry(i, l))
                            .sum::<f64>())
                    .abs()
                        < 1e-10
                );
            }
        }
    }
}

#[test]
fn a_radius_excludes_by_distance() {
    let points: Vec<[f64; 3]> = (0..35)
        .map(|j| [f64::from(j / 7), f64::from(j % 7), 0.0])
        .collect();
    for radius in [0.0, 1.0, 1.5, 2.0, 2.9, 100.0] {
        for structure in [
            Structure::radius(5, 7, radius).unwrap(),
            Structure::near(&points, radius).unwrap(),
        ] {
            for (i, j) in (0..35 * 35).map(|k| (k / 35, k % 35)) {
                let distance = (points[i][0] - points[j][0]).hypot(points[i][1] - points[j][1]);
                assert_eq!(
                    structure.entry(i, j),
                    f64::from(i != j && distance <= radius),
                    "{i}, {j} within {radius}"
                );
            }
        }
    }
}
