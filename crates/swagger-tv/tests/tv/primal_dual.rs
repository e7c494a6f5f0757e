//! The oracle for convex image problems: Chambolle and Pock's method, written plainly in double precision.

use swagger_tv::{Loss, Operator};

use crate::apply;

pub struct Convex<'a> {
    pub a: &'a dyn Operator<f64>,
    pub y: &'a [f64],
    pub weights: Vec<f64>,
    pub loss: Loss,
    /// Planes, rows and columns.
    pub sides: [usize; 3],
    pub spacing: [f64; 3],
    pub tv: f64,
    pub isotropic: bool,
    pub bounds: (f64, f64),
}

impl<'a> Convex<'a> {
    pub fn new(a: &'a dyn Operator<f64>, y: &'a [f64], sides: [usize; 3], tv: f64) -> Self {
        Self {
            a,
            y,
            weights: vec![1.0; y.len()],
            loss: Loss::Squares,
            sides,
            spacing: [1.0; 3],
            tv,
            isotropic: false,
            bounds: (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    fn successor(&self, k: usize, axis: usize) -> usize {
        let stride: usize = self.sides[axis + 1..].iter().product();
        k + stride * usize::from(k / stride % self.sides[axis] + 1 < self.sides[axis])
    }

    fn gradient(&self, x: &[f64], k: usize) -> [f64; 3] {
        std::array::from_fn(|axis| (x[self.successor(k, axis)] - x[k]) / self.spacing[axis])
    }

    pub fn objective(&self, x: &[f64]) -> f64 {
        let loss = |fit: f64, y: f64| match self.loss {
            Loss::Huber(delta) if (fit - y).abs() > delta => {
                delta * ((fit - y).abs() - 0.5 * delta)
            }
            Loss::Poisson if y == 0.0 => fit,
            Loss::Poisson => fit - y + y * (y / fit).ln(),
            _ => 0.5 * (fit - y).powi(2),
        };
        let size = |k: usize| match self.gradient(x, k) {
            [a, b, c] if self.isotropic => a.hypot(b).hypot(c),
            [a, b, c] => a.abs() + b.abs() + c.abs(),
        };
        let fit = apply(self.a, x);
        let counted = (0..fit.len()).filter(|&i| self.weights[i] > 0.0);
        let misfit: f64 = counted
            .map(|i| self.weights[i] * loss(fit[i], self.y[i]))
            .sum();
        misfit + self.tv * (0..x.len()).map(size).sum::<f64>()
    }

    /// The prox of the conjugate of sample `i`'s loss, times `step`.
    fn dual_of_loss(&self, i: usize, q: f64, step: f64) -> f64 {
        let (w, y) = (self.weights[i], self.y[i]);
        let squares = (q - step * y) * w / (w + step);
        match self.loss {
            _ if w == 0.0 => 0.0,
            Loss::Huber(delta) => squares.clamp(-w * delta, w * delta),
            Loss::Poisson => 0.5 * (w + q - ((q - w).powi(2) + 4.0 * step * w * y).sqrt()),
            _ => squares,
        }
    }

    /// The least objective that it finds.
    pub fn minimum(&self) -> f64 {
        let len = self.a.cols();
        let mut pull = vec![1.0; len];
        let mut norm = 1.0;
        for _ in 0..30 {
            let image = apply(self.a, &pull);
            self.a.adjoint(&image, &mut pull);
            norm = pull.iter().map(|v| v * v).sum::<f64>().sqrt();
            pull.iter_mut().for_each(|v| *v /= norm);
        }
        let roughness: f64 = self.spacing.iter().map(|step| 4.0 / (step * step)).sum();
        let slope_step = 3.0 * self.tv;
        let data_step = slope_step * roughness / norm;
        let step = 0.45 / (slope_step * roughness);
        let mut x = vec![0.5f64.clamp(self.bounds.0, self.bounds.1); len];
        let mut ahead = x.clone();
        let mut errors = vec![0.0; self.y.len()];
        let mut slopes = vec![[0.0; 3]; len];
        for _ in 0..6000 {
            for (i, fit) in apply(self.a, &ahead).into_iter().enumerate() {
                errors[i] = self.dual_of_loss(i, errors[i] + data_step * fit, data_step);
            }
            self.a.adjoint(&errors, &mut pull);
            for (k, slope) in slopes.iter_mut().enumerate() {
                let gradient = self.gradient(&ahead, k);
                let moved: [f64; 3] =
                    std::array::from_fn(|axis| slope[axis] + slope_step * gradient[axis]);
                let length = moved.iter().map(|p| p * p).sum::<f64>().sqrt();
                *slope = moved.map(|p| {
                    p / (if self.isotropic { length } else { p.abs() } / self.tv).max(1.0)
                });
                for axis in 0..3 {
                    pull[self.successor(k, axis)] += slope[axis] / self.spacing[axis];
                    pull[k] -= slope[axis] / self.spacing[axis];
                }
            }
            for k in 0..len {
                let next = (x[k] - step * pull[k]).clamp(self.bounds.0, self.bounds.1);
                (x[k], ahead[k]) = (next, 2.0 * next - x[k]);
            }
        }
        self.objective(&x)
    }

    /// Checks that `found` is within the bounds, at the minimum, and knows its objective.
    pub fn check(&self, found: &swagger_tv::Restored<f64>, name: &str) {
        let x = found.image.values();
        let (ours, least) = (self.objective(x), self.minimum());
        assert!(found.status.is_solved(), "{name}: {}", found.status);
        assert!(
            x.iter()
                .all(|x| (self.bounds.0..=self.bounds.1).contains(x)),
            "{name}"
        );
        assert!(
            (ours / least - 1.0).abs() < 2e-3,
            "{name}: {ours} against {least}"
        );
        assert!(
            (found.objective / ours - 1.0).abs() < 1e-3,
            "{name}: {} for {ours}",
            found.objective
        );
    }
}
