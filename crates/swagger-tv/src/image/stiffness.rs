//! ADMM's penalty parameters, which are its step sizes. They follow from the weights and the noise.

/// Over-relaxation.
pub const RELAXATION: f32 = 1.7;

/// ρ for each unit of a threshold, which makes that threshold a thirtieth of the contrast; and the same for β.
const FIRMNESS: f32 = 30.0;
/// The same for the tie to the data, which is softer so that what A hardly sees can still move.
const DATA_FIRMNESS: f32 = 6.0;
/// Beyond this μ the loss, whose curvature is 1, would hardly move its split.
const STIFFEST: f32 = 10.0;
/// The multipliers of the data and the bounds are taken to be at least this share of the noise.
const OF_NOISE: f32 = 0.2;

/// How firmly each split is tied to `x`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stiffness {
    /// Of `v = Ax`.
    pub mu: f32,
    /// Of `z = Dx`.
    pub rho: f32,
    /// Of `w = x`; zero without bounds.
    pub beta: f32,
}

impl Stiffness {
    /// For thresholds of about `tv`, noise of `sigma`, and an A whose columns have this mean squared length, `power`.
    /// Each grows with the size of its multiplier. The tie to the data gives way to the `damping` of the x-step.
    pub fn new(tv: f32, sigma: f32, power: f32, damping: f32, is_bounded: bool) -> Self {
        let force = Self::force(tv, sigma, power);
        Self {
            mu: (DATA_FIRMNESS * force / (power * damping)).min(STIFFEST),
            rho: (FIRMNESS * tv).max(1e-5 * power),
            beta: f32::from(is_bounded) * FIRMNESS * force,
        }
    }

    /// The usual size of the data's gradient at a minimum.
    pub fn force(tv: f32, sigma: f32, power: f32) -> f32 {
        tv.max(OF_NOISE * sigma * power.sqrt())
    }
}
