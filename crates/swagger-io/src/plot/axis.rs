//! The range and ticks of one axis.

pub struct Axis {
    /// The ends, after the logarithm if there is one.
    pub from: f64,
    pub to: f64,
    logarithmic: bool,
}

impl Axis {
    /// The `fixed` range, or else one that holds `values` with a margin.
    pub fn new(
        values: impl Iterator<Item = f64>,
        fixed: Option<(f64, f64)>,
        logarithmic: bool,
    ) -> Self {
        let axis = Self {
            from: 0.0,
            to: 1.0,
            logarithmic,
        };
        let fixed = fixed.map(|(from, to)| (axis.warp(from), axis.warp(to)));
        if let Some((from, to)) = fixed.filter(|(from, to)| (to - from).is_normal()) {
            return Self { from, to, ..axis };
        }
        let finite = values.map(|v| axis.warp(v)).filter(|v| v.is_finite());
        let (low, high) = finite.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| {
            (low.min(v), high.max(v))
        });
        let margin = if high - low > 1e-12 * high.abs() {
            0.04 * (high - low)
        } else if high.is_normal() {
            0.1 * high.abs()
        } else {
            1.0
        };
        if (high - low + 2.0 * margin).is_normal() {
            Self {
                from: low - margin,
                to: high + margin,
                ..axis
            }
        } else {
            axis
        }
    }

    fn warp(&self, value: f64) -> f64 {
        if self.logarithmic {
            value.log10()
        } else {
            value
        }
    }

    pub fn span(&self) -> f64 {
        (self.to - self.from).abs()
    }

    /// Where `value` lies, from 0 at one end to 1 at the other.
    pub fn share(&self, value: f64) -> f64 {
        (self.warp(value) - self.from) / (self.to - self.from)
    }

    /// At most about `count` round values and their labels.
    pub fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let low = self.from.min(self.to);
        let high = self.from.max(self.to);
        let decades = self.logarithmic && high - low >= 1.5;
        let (low, high) = if self.logarithmic && !decades {
            (10f64.powf(low), 10f64.powf(high))
        } else {
            (low, high)
        };
        let rough = (high - low) / count.max(2.0);
        let unit = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|m| m * unit)
            .into_iter()
            .find(|&step| step >= rough)
            .unwrap_or(rough);
        let step = if decades { step.max(1.0) } else { step };
        let values = (0..50)
            .map(|k| ((low / step - 1e-9).ceil() + f64::from(k)) * step + 0.0)
            .take_while(|&v| v <= high + 1e-9 * step);
        let last_digit = (step.log10() + 1e-9).floor();
        let size = low.abs().max(high.abs());
        let tick = |v: f64| match v {
            _ if decades && v.abs() <= 3.0 => (
                10f64.powf(v),
                format!("{:.*}", (-v).max(0.0) as usize, 10f64.powf(v)),
            ),
            _ if decades => (10f64.powf(v), format!("1e{v}")),
            0.0 => (v, "0".into()),
            _ if (1e-3..1e6).contains(&size) => {
                (v, format!("{v:.*}", (-last_digit).max(0.0) as usize))
            }
            _ => (
                v,
                format!(
                    "{v:.*e}",
                    (v.abs().log10().floor() - last_digit).max(0.0) as usize
                ),
            ),
        };
        values.map(tick).collect()
    }
}
