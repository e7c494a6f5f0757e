//! The x-step for a blur with open borders, by one Fourier transform and its inverse.
//!
//! On a larger, periodic grid the blur and the differences are circulant. The terms that this adds only damp the step,
//! so the minimum stays where it is.

use rayon::prelude::*;
use rustfft::num_complex::Complex32;

use super::Grid;
use super::fourier::Fourier;
use crate::operators::Kernel;

pub struct Circulant {
    fourier: Fourier,
    blur: Vec<Complex32>,
    roughness: Vec<f32>,
    buffers: [Vec<Complex32>; 2],
    /// The widths of the unknown image and of the data.
    widths: [usize; 2],
}

impl Circulant {
    pub fn new(unknown: Grid, kernel: &Kernel) -> Self {
        let mut fourier = Fourier::covering(unknown.rows, unknown.cols);
        let taps = kernel.taps.iter().map(|&tap| tap as f32);
        Self {
            blur: fourier.of_taps(taps, kernel.cols, (kernel.rows - 1, kernel.cols - 1)),
            roughness: fourier.roughness(),
            buffers: [fourier.zeros(), fourier.zeros()],
            widths: [unknown.cols, unknown.cols + 1 - kernel.cols],
            fourier,
        }
    }

    /// Solves `(μ AᵀA + ρ DᵀD) Δ = force + μ Aᵀ gap`, and adds `Δ` to `x` and `AΔ` to `prediction`.
    pub fn step(
        &mut self,
        force: &[f32],
        gap: &[f32],
        (mu, rho): (f32, f32),
        x: &mut [f32],
        prediction: &mut [f32],
    ) {
        let Grid { rows, cols } = self.fourier.grid;
        let [wide, narrow] = self.widths;
        let [both, result] = &mut self.buffers;
        // Two real images share each complex transform.
        both.fill(Complex32::ZERO);
        for (line, force) in both.chunks_mut(cols).zip(force.chunks(wide)) {
            line.iter_mut()
                .zip(force)
                .for_each(|(value, &force)| value.re = force);
        }
        for (line, gap) in both.chunks_mut(cols).zip(gap.chunks(narrow)) {
            line.iter_mut()
                .zip(gap)
                .for_each(|(value, &gap)| value.im = gap);
        }
        self.fourier.forward(both);
        let scale = 0.5 / (rows * cols) as f32;
        let lines = result
            .par_chunks_mut(rows)
            .enumerate()
            .with_min_len((1 << 14) / rows + 1);
        lines.for_each(|(j, out)| {
            let opposite = &both[(cols - j) % cols * rows..][..rows];
            let opposite = opposite[..1].iter().chain(opposite[1..].iter().rev());
            let spectra = both[j * rows..]
                .iter()
                .zip(&self.blur[j * rows..])
                .zip(&self.roughness[j * rows..]);
            for ((out, opposite), ((own, blur), roughness)) in
                out.iter_mut().zip(opposite).zip(spectra)
            {
                let force = own + opposite.conj();
                let gap = (opposite.conj() - own) * Complex32::I;
                let step = (force + mu * blur.conj() * gap)
                    * (scale / (mu * blur.norm_sqr() + rho * roughness));
                *out = step * (1.0 + Complex32::I * blur);
            }
        });
        self.fourier.inverse(result);
        for (line, x) in result.chunks(cols).zip(x.chunks_mut(wide)) {
            x.iter_mut().zip(line).for_each(|(x, step)| *x += step.re);
        }
        for (line, prediction) in result.chunks(cols).zip(prediction.chunks_mut(narrow)) {
            prediction
                .iter_mut()
                .zip(line)
                .for_each(|(value, step)| *value += step.im);
        }
    }
}
