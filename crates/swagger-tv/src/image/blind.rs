//! Estimates an unknown blur, from coarse to fine.
//!
//! A blurred edge costs more than a sharp one under a prior that counts changes. So the image is made piecewise flat
//! under the present kernel, the kernel is fitted to that image's gradients, and the two steps alternate.

use rustfft::num_complex::Complex32;
use swagger_core::Watch;

use super::plane::Plane;
use crate::fourier::Fourier;
use crate::grid::Grid;

/// The kernel's side grows by about this factor from one scale to the next.
const GROWTH: f32 = 1.35;
const FIT_STEPS: usize = 150;
/// The kernel's side at the coarsest scale, and the alternations at each.
const FIRST_SIDE: f32 = 5.0;
const ROUNDS: usize = 6;
/// The cost of a change at the first round and at the last, for an image of unit contrast.
const FIRST_COST: f32 = 4e-3;
const LAST_COST: f32 = 3e-4;
/// The least cost in variances of the noise. A flat image that kept the noise would be best explained by no blur.
const NOISE_COST: f32 = 20.0;
const LAST_STIFFNESS: f32 = 100.0;
const FAINTEST_EDGE: f32 = 0.02;
/// Smooths the kernel, relative to the gradient's energy.
const RIDGE: f32 = 0.02;

/// The blurred image at one scale, continued smoothly to a periodic one.
struct Scale {
    fourier: Fourier,
    /// For products with the normal matrix of the kernel.
    small: Fourier,
    frame: Grid,
    side: usize,
    values: Vec<Complex32>,
    spectrum: Vec<Complex32>,
    /// Of the gradient within the frame, as `across + i down`.
    gradient_spectrum: Vec<Complex32>,
    roughness: Vec<f32>,
}

/// The periodic differences of the real part, as `across + i down`.
fn gradient(x: &[Complex32], grid: Grid, out: &mut [Complex32]) {
    for (i, out) in out.chunks_mut(grid.cols).enumerate() {
        let row = &x[i * grid.cols..][..grid.cols];
        let below = &x[(i + 1) % grid.rows * grid.cols..][..grid.cols];
        for (((out, own), next), below) in out
            .iter_mut()
            .zip(row)
            .zip(row[1..].iter().chain(row))
            .zip(below)
        {
            *out = Complex32::new(next.re - own.re, below.re - own.re);
        }
    }
}

/// The adjoint of [`gradient`].
fn divergence(field: &[Complex32], grid: Grid, out: &mut [Complex32]) {
    for (i, out) in out.chunks_mut(grid.cols).enumerate() {
        let row = &field[i * grid.cols..][..grid.cols];
        let above = &field[(i + grid.rows - 1) % grid.rows * grid.cols..][..grid.cols];
        for (((out, own), left), above) in out
            .iter_mut()
            .zip(row)
            .zip(row[grid.cols - 1..].iter().chain(row))
            .zip(above)
        {
            *out = (left.re - own.re + above.im - own.im).into();
        }
    }
}

impl Scale {
    fn new(image: &Plane, side: usize) -> Self {
        let frame = image.grid;
        let mut fourier = Fourier::covering(Grid::flat(frame.rows + side, frame.cols + side));
        let Grid { rows, cols, .. } = fourier.grid;
        let mut padded = Plane {
            grid: fourier.grid,
            values: fourier.grid.zeros(),
        };
        let blend = |last: f32, first: f32, at: usize, inner: usize, outer: usize| {
            last + (first - last) * (at + 1 - inner) as f32 / (outer + 1 - inner) as f32
        };
        for (out, row) in padded
            .values
            .chunks_mut(cols)
            .zip(image.values.chunks(frame.cols))
        {
            out[..frame.cols].copy_from_slice(row);
            (frame.cols..cols)
                .for_each(|j| out[j] = blend(row[frame.cols - 1], row[0], j, frame.cols, cols));
        }
        for k in frame.rows * cols..rows * cols {
            padded.values[k] = blend(
                padded.values[(frame.rows - 1) * cols + k % cols],
                padded.values[k % cols],
                k / cols,
                frame.rows,
                rows,
            );
        }
        let values: Vec<Complex32> = padded.values.iter().map(Complex32::from).collect();
        let mut slopes = fourier.zeros();
        gradient(&values, fourier.grid, &mut slopes);
        let mut spectrum = values.clone();
        fourier.forward(&mut spectrum);
        let mut scale = Self {
            small: Fourier::covering(Grid::flat(2 * side, 2 * side)),
            frame,
            side,
            values,
            spectrum,
            gradient_spectrum: Vec::new(),
            roughness: fourier.roughness(),
            fourier,
        };
        scale.gradient_spectrum = scale.within_frame(slopes);
        scale
    }

    /// The spectrum of `slopes`, without those beyond the frame.
    fn within_frame(&mut self, mut slopes: Vec<Complex32>) -> Vec<Complex32> {
        for (i, row) in slopes.chunks_mut(self.fourier.grid.cols).enumerate() {
            let inside = if i + 1 < self.frame.rows {
                self.frame.cols - 1
            } else {
                0
            };
            row[inside..].fill(Complex32::ZERO);
        }
        self.fourier.forward(&mut slopes);
        slopes
    }

    /// The gradient of an image that minimises `‖k * x - y‖² + cost · nnz(∇x)`, by splitting with a rising stiffness.
    fn flat_gradient(&mut self, kernel: &Plane, cost: f32, watch: Watch) -> Vec<Complex32> {
        let grid = self.fourier.grid;
        let blur = self.fourier.of_taps(
            kernel.values.iter().copied(),
            kernel.grid,
            [self.side / 2, self.side / 2, 0],
        );
        let scale = (grid.len() as f32).recip();
        let mut x = self.values.clone();
        let mut slopes = self.fourier.zeros();
        let mut stiffness = 2.0 * cost;
        while stiffness < LAST_STIFFNESS && watch.poll().is_none() {
            gradient(&x, grid, &mut slopes);
            let floor = cost / stiffness;
            slopes
                .iter_mut()
                .for_each(|slope| *slope *= f32::from(slope.norm_sqr() > floor));
            divergence(&slopes, grid, &mut x);
            self.fourier.forward(&mut x);
            for (((x, blur), y), roughness) in x
                .iter_mut()
                .zip(&blur)
                .zip(&self.spectrum)
                .zip(&self.roughness)
            {
                *x = (blur.conj() * y + stiffness * *x)
                    * (scale / (blur.norm_sqr() + stiffness * roughness));
            }
            self.fourier.inverse(&mut x);
            stiffness *= 2.0;
        }
        gradient(&x, grid, &mut slopes);
        let floor = FAINTEST_EDGE.powi(2);
        slopes
            .iter_mut()
            .for_each(|slope| *slope *= f32::from(slope.norm_sqr() > floor));
        slopes
    }

    /// The non-negative kernel that best blurs `slopes` into the image's, by accelerated projected gradients.
    fn fit(&mut self, slopes: Vec<Complex32>, kernel: &mut Plane) {
        let side = self.side;
        let sharp = self.within_frame(slopes);
        let scale = (sharp.len() as f32).recip();
        let mut auto: Vec<Complex32> = sharp
            .iter()
            .map(|value| (scale * value.norm_sqr()).into())
            .collect();
        let mut cross: Vec<Complex32> = sharp
            .iter()
            .zip(&self.gradient_spectrum)
            .map(|(x, y)| scale * x.conj() * y)
            .collect();
        self.fourier.inverse(&mut auto);
        self.fourier.inverse(&mut cross);
        let energy = auto[0].re;
        if energy <= 0.0 {
            return;
        }
        // The real parts add up the correlations of both directions.
        let lags = |values: &[Complex32], side: usize| -> Vec<f32> {
            let lag = |at: usize| at as isize - (side / 2) as isize;
            (0..side * side)
                .map(|k| values[self.fourier.wrapped(lag(k / side), lag(k % side))].re / energy)
                .collect()
        };
        let target = lags(&cross, side);
        let normal = self.small.of_taps(
            lags(&auto, 2 * side - 1).into_iter(),
            Grid::flat(2 * side - 1, 2 * side - 1),
            [side - 1, side - 1, 0],
        );

        let step = (RIDGE + normal.iter().fold(0.0f32, |peak, value| peak.max(value.re))).recip();
        let mut ahead = kernel.values.clone();
        for count in 0..FIT_STEPS {
            let mut product =
                self.small
                    .of_taps(ahead.iter().copied(), Grid::flat(side, side), [0; 3]);
            product
                .iter_mut()
                .zip(&normal)
                .for_each(|(value, gain)| *value *= gain.re / normal.len() as f32);
            self.small.inverse(&mut product);
            let momentum = count as f32 / (count + 3) as f32;
            for (k, (tap, ahead)) in kernel.values.iter_mut().zip(&mut ahead).enumerate() {
                let slope = product[k / side * self.small.grid.cols + k % side].re + RIDGE * *ahead
                    - target[k];
                let next = (*ahead - step * slope).max(0.0);
                *ahead = next + momentum * (next - *tap);
                *tap = next;
            }
        }
    }
}

/// The `side × side` taps that blurred an image of unit contrast, from the edges that are not `spoilt`.
/// `side` is odd, and under half the image's sides.
pub fn estimate(
    image: &Plane,
    spoilt: Option<&Plane>,
    noise: f32,
    side: usize,
    watch: Watch,
) -> Vec<f32> {
    let count = ((side as f32 / FIRST_SIDE).ln() / GROWTH.ln())
        .ceil()
        .max(0.0) as i32;
    let mut kernel = Plane {
        grid: Grid::flat(1, 1),
        values: vec![1.0],
    };

    for level in (0..=count).rev() {
        let factor = GROWTH.powi(level);
        let side = (side as f32 / factor).ceil() as usize | 1;
        kernel = kernel.resampled(
            Grid::flat(side, side),
            GROWTH.recip(),
            kernel.centre_of_mass(),
        );
        kernel.normalise();
        if watch.poll().is_some() {
            continue;
        }
        let mut scale = Scale::new(&image.shrunk(factor), side);
        let spoilt = spoilt.map(|spoilt| spoilt.shrunk(factor));
        for round in (0..ROUNDS).take_while(|_| watch.poll().is_none()) {
            let progress = ((count - level) as usize * ROUNDS + round) as f32
                / ((count + 1) as usize * ROUNDS) as f32;
            // The cost of a change falls, so that finer edges join as the kernel gets good enough for them.
            let cost = FIRST_COST * (LAST_COST / FIRST_COST).powf(progress);
            let cost = cost.max(NOISE_COST * (noise / factor).powi(2));
            let mut slopes = scale.flat_gradient(&kernel, cost, watch);
            if watch.stopped().is_some() {
                break;
            }
            if let Some(spoilt) = &spoilt {
                let rows = slopes
                    .chunks_mut(scale.fourier.grid.cols)
                    .zip(spoilt.values.chunks(spoilt.grid.cols));
                for (slope, spoilt) in
                    rows.flat_map(|(slopes, spoilt)| slopes.iter_mut().zip(spoilt))
                {
                    *slope *= f32::from(*spoilt < 0.5);
                }
            }
            scale.fit(slopes, &mut kernel);
            kernel.clean();
        }
    }
    let (i, j) = kernel.centre_of_mass();
    kernel = kernel.resampled(kernel.grid, 1.0, (i.round(), j.round()));
    kernel.normalise();
    kernel.values
}
