use swagger_tv::operators::*;
use swagger_tv::{Matrix, Operator};

use crate::{apply, normals, rms};

fn assert_adjoint(operator: &dyn Operator<f64>) {
    let (x, y, mut back) = (
        normals(operator.cols(), 1),
        normals(operator.rows(), 2),
        vec![f64::NAN; operator.cols()],
    );
    operator.adjoint(&y, &mut back);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    assert!((dot(&apply(operator, &x), &y) - dot(&x, &back)).abs() < 1e-8);
}

#[test]
fn blur_is_convolution_for_every_border_size_and_method() {
    let random = |rows, cols| (rows, cols, normals(rows * cols, 3));
    let separable = (2, 3, vec![1.0, 2.0, 5.0, -2.0, -4.0, -10.0]);
    for (height, width, taps) in [
        random(1, 1),
        random(3, 4),
        random(1, 9),
        separable,
        random(27, 28),
    ] {
        for ((rows, cols), border) in [(1, 7), (5, 3), (3, 230)]
            .into_iter()
            .flat_map(|size| [Border::Mirror, Border::Periodic, Border::Open].map(|b| (size, b)))
        {
            let blur = Blur::new(
                rows,
                cols,
                &Kernel::new(height, width, taps.clone()).unwrap(),
                border,
            )
            .unwrap();
            let x = normals(Operator::<f64>::cols(&blur), 4);
            let source = |at: usize, tap: usize, len: usize, taps: usize| {
                let (mut at, len) = ((at + taps / 2) as isize - tap as isize, len as isize);
                while border != Border::Open && !(0..len).contains(&at) {
                    at = if border == Border::Periodic {
                        at.rem_euclid(len)
                    } else if at < 0 {
                        -1 - at
                    } else {
                        2 * len - 1 - at
                    };
                }
                (at + if border == Border::Open {
                    (taps as isize - 1) / 2
                } else {
                    0
                }) as usize
            };
            let stride = if border == Border::Open {
                cols + width - 1
            } else {
                cols
            };
            let term = |k: usize, t: usize| {
                taps[t]
                    * x[source(k / cols, t / width, rows, height) * stride
                        + source(k % cols, t % width, cols, width)]
            };
            let naive: Vec<f64> = (0..rows * cols)
                .map(|k| (0..taps.len()).map(|t| term(k, t)).sum())
                .collect();
            assert!(
                rms(&apply(&blur, &x), &naive) < 1e-11,
                "{height}x{width} on {rows}x{cols} {border:?}"
            );
            assert_adjoint(&blur);
        }
    }
}

#[test]
fn differences_match_their_sparse_twins() {
    assert_eq!(
        apply(
            &Difference::horizontal(2, 3).unwrap(),
            &[1.0, 2.0, 4.0, 8.0, 16.0, 32.0]
        ),
        [1.0, 2.0, 8.0, 16.0]
    );
    assert_eq!(
        apply(
            &Difference::vertical(2, 3).unwrap(),
            &[1.0, 2.0, 4.0, 8.0, 16.0, 32.0]
        ),
        [7.0, 14.0, 28.0]
    );
    for (rows, cols) in [(0, 0), (1, 1), (1, 5), (5, 1), (4, 7)] {
        for d in [
            Difference::horizontal(rows, cols).unwrap(),
            Difference::vertical(rows, cols).unwrap(),
        ] {
            let x = normals(rows * cols, 0);
            assert_eq!(apply(&d, &x), apply(&Matrix::from(&d.to_sparse()), &x));
            assert_eq!(
                d.structure(3, false).unwrap().len(),
                Operator::<f64>::rows(&d)
            );
            assert_adjoint(&d);
        }
    }
}

#[test]
fn structures_never_link_one_line_to_the_next() {
    let across = Difference::horizontal(3, 5)
        .unwrap()
        .structure(3, false)
        .unwrap();
    assert_eq!(
        [across.entry(1, 3), across.entry(0, 3), across.entry(3, 4)],
        [1.0, 0.0, 0.0]
    );
    let down = Difference::vertical(4, 5)
        .unwrap()
        .structure(3, true)
        .unwrap();
    assert_eq!(
        [
            down.entry(1, 6),
            down.entry(1, 11),
            down.entry(1, 2),
            down.entry(11, 2)
        ],
        [1.0, 0.5, 0.0, 0.0]
    );
}

#[test]
fn sampling_operators_have_true_adjoints() {
    let (means, mask) = (
        Downsample::new(2, 4, (2, 2)).unwrap(),
        Mask::new(vec![false, true]),
    );
    let both = Compose::new::<f64>(means, mask.clone()).unwrap();
    assert_eq!(
        apply(&both, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]),
        [0.0, 5.5]
    );
    [
        &both as &dyn Operator<f64>,
        &mask,
        &Downsample::new(6, 9, (2, 3)).unwrap(),
    ]
    .into_iter()
    .for_each(assert_adjoint);
    assert!(Downsample::new(5, 4, (2, 2)).is_err());
}

#[test]
fn long_rows_and_columns_of_taps_match_plain_sums() {
    for taps in [400, 401] {
        let kernel: Vec<f64> = (0..taps).map(|k| (k as f64).sin() + 2.0).collect();
        for (rows, cols) in [(1, taps), (taps, 1)] {
            let blur = Blur::new(
                5,
                3,
                &Kernel::new(rows, cols, kernel.clone()).unwrap(),
                Border::Open,
            )
            .unwrap();
            let width = 3 + cols - 1;
            let x: Vec<f64> = (0..(5 + rows - 1) * width)
                .map(|k| (k * k % 11) as f64)
                .collect();
            let mut y = [0.0; 15];
            blur.apply(&x, &mut y);
            let stride = if rows == 1 { 1 } else { width };
            for (k, y) in y.iter().enumerate() {
                let window = x[k / 3 * width + k % 3..].iter().step_by(stride);
                let expected: f64 = window
                    .zip(kernel.iter().rev())
                    .map(|(x, tap)| x * tap)
                    .sum();
                assert!((y - expected).abs() < 1e-8);
            }
        }
    }
}
