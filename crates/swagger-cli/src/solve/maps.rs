//! What a scene's solutions say of each material.

use swagger_io::plot::{Figure, Panel, shade};
use swagger_solvers::Solution;

use crate::job::short;

/// The most materials that are drawn.
const PLOTTED: usize = 6;

/// Pixel after pixel, row by row.
pub struct Maps {
    /// In the order of their first spectra.
    pub materials: Vec<String>,
    material_of: Vec<usize>,
    /// For each material: the sum of its unknowns, and its largest one's column of A, or -1.
    pub abundances: Vec<f64>,
    pub chosen: Vec<f64>,
    /// The root-mean-square residual.
    pub residuals: Vec<f64>,
}

impl Maps {
    pub fn new(labels: &[String]) -> Self {
        let mut materials: Vec<String> = Vec::new();
        let number = |label: &String| {
            materials
                .iter()
                .position(|known| known == label)
                .unwrap_or_else(|| {
                    materials.push(label.clone());
                    materials.len() - 1
                })
        };
        let material_of = labels.iter().map(number).collect();
        Self {
            materials,
            material_of,
            abundances: Vec::new(),
            chosen: Vec::new(),
            residuals: Vec::new(),
        }
    }

    pub fn push(&mut self, solution: Option<&Solution<f64>>, residual: f64) {
        let first = self.abundances.len();
        self.abundances.resize(first + self.materials.len(), 0.0);
        self.chosen.resize(first + self.materials.len(), -1.0);
        self.residuals.push(residual);
        let x = solution.map_or(&[][..], |solution| &solution.x);
        for (j, (&value, material)) in x
            .iter()
            .zip(&self.material_of)
            .enumerate()
            .filter(|(_, (value, _))| **value != 0.0)
        {
            self.abundances[first + material] += value;
            let chosen = &mut self.chosen[first + material];
            if *chosen < 0.0 || value.abs() > x[*chosen as usize].abs() {
                *chosen = j as f64;
            }
        }
    }

    /// A row of abundances above a row of chosen spectra, and the residual.
    pub fn figure(&self, rows: usize, cols: usize) -> Figure {
        let count = self.materials.len();
        // Grey marks a pixel without a value.
        let map = |title: String, value: &dyn Fn(usize) -> Option<f64>| {
            let mut values: Vec<f64> = (0..rows * cols).filter_map(value).collect();
            values.sort_unstable_by(f64::total_cmp);
            let low = values.first().copied().unwrap_or(0.0);
            let high = values
                .get(values.len() * 995 / 1000)
                .copied()
                .unwrap_or(0.0);
            let colour = |i: usize, j: usize| {
                value(i * cols + j).map_or([200; 3], |value| {
                    shade(((value - low) / (high - low + f64::MIN_POSITIVE)).min(1.0))
                })
            };
            let rounded = |value: f64| short(format!("{value:.2e}").parse().unwrap_or(value));
            Panel::new(
                format!("{title}: {} to {}", rounded(low), rounded(high)),
                "column",
                "row",
            )
            .raster(rows, cols, colour)
        };
        let shown = || self.materials.iter().enumerate().take(PLOTTED);
        let mut panels: Vec<Panel> = shown()
            .map(|(m, name)| {
                map(format!("Material {name}"), &|k| {
                    Some(self.abundances[k * count + m])
                })
            })
            .collect();
        panels.push(map("Residual".into(), &|k| Some(self.residuals[k])));
        let columns = panels.len();
        panels.extend(shown().map(|(m, name)| {
            map(format!("Spectrum of {name}"), &|k| {
                Some(self.chosen[k * count + m]).filter(|&j| j >= 0.0)
            })
        }));
        Figure::new(panels, columns, 340, 340)
    }
}
