//! The second split of ADMM, `v = Ax`, which takes any loss and frees the x-step from the frame and the mask.

/// The loss of one pixel, in units of the contrast.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PixelLoss {
    Squares,
    Huber(f32),
    /// Half the deviance of rates that are zero at `black`, times `weight`.
    Poisson {
        black: f32,
        weight: f32,
    },
}

impl PixelLoss {
    pub fn value(self, fit: f64, y: f64) -> f64 {
        let error = (fit - y).abs();
        match self {
            Self::Huber(delta) if error > delta.into() => {
                f64::from(delta) * (error - 0.5 * f64::from(delta))
            }
            Self::Squares | Self::Huber(_) => 0.5 * error * error,
            Self::Poisson { black, weight } => {
                let rate = (fit - f64::from(black)).max(1e-9);
                let count = (y - f64::from(black)).max(1e-30);
                f64::from(weight) * (rate - count + count * (count / rate).ln())
            }
        }
    }

    /// The `v` that minimises the loss plus `½ μ (v - target)²`.
    #[inline(always)]
    fn prox(self, target: f32, y: f32, mu: f32) -> f32 {
        match self {
            Self::Squares => target + (y - target) / (1.0 + mu),
            Self::Huber(delta) => {
                target + ((y - target) / (1.0 + mu)).clamp(-delta / mu, delta / mu)
            }
            Self::Poisson { black, weight } => {
                let half = 0.5 * (target - black - weight / mu);
                let product = weight * (y - black).max(0.0) / mu;
                let root = (half * half + product).sqrt();
                black
                    + if half < 0.0 {
                        product / (root - half)
                    } else {
                        half + root
                    }
            }
        }
    }
}

/// One channel's split.
pub struct DataSplit {
    pub data: Vec<f32>,
    /// `Ax`.
    pub prediction: Vec<f32>,
    /// Scaled by `1 / μ`; at a fixed point, the slope of the loss.
    pub multiplier: Vec<f32>,
}

impl DataSplit {
    /// Updates `v` and its multiplier. Returns by how much the x-step should change `Ax`, and `‖Ax - v‖²`.
    pub fn advance(&mut self, loss: PixelLoss, mu: f32, known: Option<&[bool]>) -> (Vec<f32>, f64) {
        let mut gap = vec![0.0; self.data.len()];
        let pixels = gap
            .iter_mut()
            .zip(&mut self.multiplier)
            .zip(&self.prediction)
            .zip(&self.data);
        let mut violation = 0.0;
        for (k, (((gap, multiplier), prediction), &y)) in pixels.enumerate() {
            if known.is_none_or(|known| known[k]) {
                let excess = prediction - loss.prox(prediction + *multiplier, y, mu);
                *multiplier += excess;
                *gap = -excess - *multiplier;
                violation += excess * excess;
            }
        }
        (gap, violation.into())
    }
}
