//! The x-step for a blur with open borders, by one Fourier transform and its inverse.
//!
//! On a larger, periodic grid the blur and the differences are circulant. The terms that this adds only damp the step,
//! so the minimum stays where it is.

use rayon::prelude::*;
use rustfft::num_complex::Complex32;

use super::data_split::DataSplit;
use super::stiffness::Stiffness;
use crate::fourier::Fourier;
use crate::grid::Grid;
use crate::operators::Kernel;

pub struct Circulant {
    fourier: Fourier,
    blur: Vec<Complex32>,
    roughness: Vec<f32>,
    buffers: [Vec<Complex32>; 2],
    /// The grids of the unknown image and of the data.
    grids: [Grid; 2],
}

impl Circulant {
    pub fn new(unknown: Grid, kernel: &Kernel) -> Self {
        let mut fourier = Fourier::covering(unknown);
        let taps = kernel.taps.iter().map(|&tap| tap as f32);
        let reach = kernel.grid().sides().map(|side| side - 1);
        Self {
            blur: fourier.of_taps(taps, kernel.grid(), reach),
            roughness: fourier.roughness(),
            buffers: [fourier.zeros(), fourier.zeros()],
            grids: [unknown, unknown.resized(|axis, side| side - reach[axis])],
            fourier,
        }
    }

    /// Solves `(μ AᵀA + ρ DᵀD + β) Δ = force + μ Aᵀ gap`, and adds `Δ` to `x` and `AΔ` to the prediction.
    pub fn step(
        &mut self,
        force: &[f32],
        split: &mut DataSplit,
        Stiffness { mu, rho, beta }: Stiffness,
        x: &mut [f32],
    ) {
        let whole = self.fourier.grid;
        let [unknown, data] = self.grids;
        let starts = |part: Grid| whole.starts_of(part, [0; 3]);
        let [both, result] = &mut self.buffers;
        // Two real images share each complex transform.
        both.fill(Complex32::ZERO);
        for (start, force) in starts(unknown).zip(force.chunks(unknown.cols)) {
            let pairs = both[start..].iter_mut().zip(force);
            pairs.for_each(|(value, &force)| value.re = force);
        }
        let mut gaps = split.gaps();
        for start in starts(data) {
            let pairs = both[start..][..data.cols].iter_mut().zip(&mut gaps);
            pairs.for_each(|(value, gap)| value.im = gap);
        }
        drop(gaps);
        self.fourier.forward(both);
        let scale = 0.5 / whole.len() as f32;
        let spectrum = self.fourier.spectrum_grid();
        let len = spectrum.cols;
        let lines = result
            .par_chunks_mut(len)
            .enumerate()
            .with_min_len((1 << 14) / len + 1);
        lines.for_each(|(j, out)| {
            let position = spectrum.position(j * len);
            let negated = |axis: usize| {
                let side = spectrum.sides()[axis];
                (side - position[axis]) % side
            };
            let opposite = &both[spectrum.index(std::array::from_fn(negated))..][..len];
            let opposite = opposite[..1].iter().chain(opposite[1..].iter().rev());
            let spectra = both[j * len..]
                .iter()
                .zip(&self.blur[j * len..])
                .zip(&self.roughness[j * len..]);
            for ((out, opposite), ((own, blur), roughness)) in
                out.iter_mut().zip(opposite).zip(spectra)
            {
                let force = own + opposite.conj();
                let gap = (opposite.conj() - own) * Complex32::I;
                let step = (force + mu * blur.conj() * gap)
                    * (scale / (mu * blur.norm_sqr() + rho * roughness + beta));
                *out = step * (1.0 + Complex32::I * blur);
            }
        });
        self.fourier.inverse(result);
        for (start, x) in starts(unknown).zip(x.chunks_mut(unknown.cols)) {
            let pairs = x.iter_mut().zip(&result[start..]);
            pairs.for_each(|(x, step)| *x += step.re);
        }
        for (start, prediction) in starts(data).zip(split.prediction.chunks_mut(data.cols)) {
            let pairs = prediction.iter_mut().zip(&result[start..]);
            pairs.for_each(|(value, step)| *value += step.im);
        }
    }
}
