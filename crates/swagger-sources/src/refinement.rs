//! Moves sources off the grid: Gauss-Newton steps on each source together with its nearest neighbours.

use swagger_core::Watch;
use swagger_core::internal::dense::Cholesky;
use swagger_core::internal::vector::{dot, norm};

use crate::Source;
use crate::field::Field;
use crate::neighbours::Neighbours;

/// The most sources that are fitted together, and their greatest distance in full widths.
const GROUP: usize = 5;
const GROUP_REACH: f64 = 1.8;
/// The longest step of a place, in full widths, and the shares of a step that are tried.
const LONGEST_STEP: f64 = 0.25;
const SHARES: [f64; 3] = [1.0, 0.4, 0.1];
/// A step that gains less than this is a small part of a standard error.
const SETTLED: f64 = 0.02;
/// How far a source may lie beyond the frame, in full widths.
const BEYOND: f64 = 0.5;

/// The linearised fit of some sources: for each its flux, `x` and `y`.
struct Group {
    members: Vec<usize>,
    /// The pixels that their cores light, with the roots of their weights.
    pixels: Vec<(usize, f64)>,
    factor: Cholesky,
    downhill: Vec<f64>,
}

impl Group {
    /// Source `index` and its nearest `neighbours`.
    fn around(field: &Field, neighbours: &Neighbours, index: usize) -> Option<Self> {
        let (psf, own) = (field.settings.psf, field.sources[index]);
        let mut near: Vec<(f64, usize)> = neighbours
            .within(&field.sources, own.x, own.y, GROUP_REACH * psf.full_width)
            .filter(|&(_, k)| k != index)
            .collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        let members: Vec<usize> = [index]
            .into_iter()
            .chain(near.into_iter().map(|(_, k)| k))
            .take(GROUP)
            .collect();
        let placed: Vec<_> = members
            .iter()
            .map(|&k| {
                psf.stamp.place(
                    field.sources[k].x,
                    field.sources[k].y,
                    psf.core + 1,
                    field.shape(),
                )
            })
            .collect();
        let rows = placed.iter().map(|at| at.rows.start).min()?
            ..placed.iter().map(|at| at.rows.end).max()?;
        let cols = placed.iter().map(|at| at.cols.start).min()?
            ..placed.iter().map(|at| at.cols.end).max()?;
        let indices = rows
            .clone()
            .flat_map(|i| cols.clone().map(move |j| i * field.frame.cols + j));
        let pixels: Vec<(usize, f64)> = indices.map(|k| (k, field.weights[k].sqrt())).collect();
        let (len, count) = (pixels.len().max(1), 3 * members.len());
        let mut jacobian = vec![0.0; count * len];
        for ((columns, at), &k) in jacobian.chunks_mut(3 * len).zip(&placed).zip(&members) {
            let flux = field.sources[k].flux;
            for row in at.rows.clone() {
                let first = (row - rows.start) * cols.len() + at.cols.start - cols.start;
                for (pixel, [share, across, down]) in (first..).zip(psf.stamp.slopes(at, row)) {
                    let root = pixels[pixel].1;
                    (
                        columns[pixel],
                        columns[len + pixel],
                        columns[2 * len + pixel],
                    ) = (root * share, root * flux * across, root * flux * down);
                }
            }
        }
        let column = |k: usize| &jacobian[k * len..][..pixels.len()];
        let mut normal = vec![0.0; count * count];
        for j in 0..count {
            (j..count).for_each(|i| normal[j * count + i] = dot(column(i), column(j)));
            // A place is known to within the PSF's width, however faint the source.
            normal[j * count + j] += if j % 3 == 0 {
                1e-9 * normal[j * count + j]
            } else {
                psf.full_width.powi(-2)
            };
        }
        let residual = residual(field, &pixels);
        Some(Self {
            downhill: (0..count).map(|k| dot(column(k), &residual)).collect(),
            factor: Cholesky::new(normal, count)?,
            members,
            pixels,
        })
    }

    /// The variance of parameter `k`, with all the others free.
    fn variance(&self, k: usize) -> f64 {
        let mut unit = vec![0.0; self.downhill.len()];
        unit[k] = 1.0;
        self.factor.solve(&mut unit);
        unit[k]
    }

    /// What the misfit would rise by without the first source, which has this `flux`, once the others have adapted.
    fn gain_of_first(&self, flux: f64) -> f64 {
        // Its own place means nothing once it is gone, so that is held.
        let mut factor = self.factor.clone();
        factor.remove(2);
        factor.remove(1);
        let mut unit = vec![0.0; self.downhill.len() - 2];
        unit[0] = 1.0;
        factor.solve(&mut unit);
        0.5 * flux * flux / unit[0]
    }

    /// Takes a step if that lowers the misfit, and returns by how much.
    fn step(&self, field: &mut Field, neighbours: &Neighbours) -> f64 {
        let mut step = self.downhill.clone();
        self.factor.solve(&mut step);
        if 0.5 * dot(&step, &self.downhill) < SETTLED {
            return 0.0;
        }
        let (width, (rows, cols)) = (field.settings.psf.full_width, field.shape());
        let apart = field.settings.min_distance;
        let before: Vec<Source> = self.members.iter().map(|&k| field.sources[k]).collect();
        let misfit = norm(&residual(field, &self.pixels)).powi(2);
        let inside =
            |t: f64, len: usize| t.clamp(-0.5 - BEYOND * width, len as f64 - 0.5 + BEYOND * width);
        let longest = step
            .chunks(3)
            .map(|own| own[1].hypot(own[2]))
            .fold(0.0, f64::max);
        for share in SHARES.map(|share| share * (LONGEST_STEP * width / longest).min(1.0)) {
            for ((&k, old), own) in self.members.iter().zip(&before).zip(step.chunks(3)) {
                let (mut x, mut y) = (
                    inside(old.x + share * own[1], cols),
                    inside(old.y + share * own[2], rows),
                );
                let distance = |x: f64, y: f64| {
                    neighbours
                        .within(&field.sources, x, y, apart)
                        .filter(|&(_, other)| other != k)
                        .fold(apart * apart, |least, (square, _)| least.min(square))
                };
                if distance(x, y) < distance(old.x, old.y) {
                    (x, y) = (old.x, old.y);
                }
                field.set(
                    k,
                    Source {
                        x,
                        y,
                        flux: (old.flux + share * own[0]).max(0.05 * old.flux),
                        ..*old
                    },
                );
            }
            let gain = 0.5 * (misfit - norm(&residual(field, &self.pixels)).powi(2));
            if gain > 0.0 {
                return gain;
            }
            self.members
                .iter()
                .zip(&before)
                .for_each(|(&k, old)| field.set(k, *old));
        }
        0.0
    }
}

fn residual(field: &Field, pixels: &[(usize, f64)]) -> Vec<f64> {
    pixels
        .iter()
        .map(|&(k, root)| root * field.residual(k))
        .collect()
}

fn disturb(field: &mut Field, neighbours: &Neighbours, Source { x, y, .. }: Source) {
    let near: Vec<_> = neighbours
        .within(
            &field.sources,
            x,
            y,
            GROUP_REACH * field.settings.psf.full_width,
        )
        .collect();
    near.into_iter().for_each(|(_, k)| field.is_stale[k] = true);
}

/// Steps on the stale sources, for at most so many `sweeps`.
pub fn refine(field: &mut Field, sweeps: usize, watch: Watch) {
    for _ in (0..sweeps).take_while(|_| watch.poll().is_none()) {
        let neighbours = field.neighbours();
        if !field.is_stale.contains(&true) {
            return;
        }
        for index in 0..field.sources.len() {
            if !std::mem::take(&mut field.is_stale[index]) || field.sources[index].flux == 0.0 {
                continue;
            }
            let Some(group) = Group::around(field, &neighbours, index) else {
                continue;
            };
            if group.step(field, &neighbours) > SETTLED {
                group.members.iter().for_each(|&k| field.is_stale[k] = true);
            }
        }
    }
}

/// Gives each source its standard errors, and removes those that gain less than their cost or stand too close to a
/// stronger one. Of neighbours, only the weakest goes. Returns how many went.
pub fn prune(field: &mut Field) -> usize {
    let neighbours = field.neighbours();
    let settings = field.settings;
    let mut doubtful = Vec::new();
    for index in 0..field.sources.len() {
        let own = field.sources[index];
        let Some(group) = Group::around(field, &neighbours, index) else {
            doubtful.push((0.0, index));
            continue;
        };
        let [flux_error, x_error, y_error] = [0, 1, 2].map(|k| group.variance(k).sqrt());
        field.sources[index] = Source {
            flux_error,
            x_error,
            y_error,
            ..own
        };
        let mut near = neighbours.within(&field.sources, own.x, own.y, settings.min_distance);
        let is_crowded = near.any(|(_, k)| (field.sources[k].flux, k) > (own.flux, index));
        let gain = group.gain_of_first(own.flux);
        if is_crowded || gain < settings.cost {
            doubtful.push((gain, index));
        }
    }
    doubtful.sort_by(|a, b| a.0.total_cmp(&b.0));
    field.is_stale.fill(false);
    let mut removed = 0;
    for (_, index) in doubtful {
        if !field.is_stale[index] {
            let gone = field.sources[index];
            field.remove(index);
            disturb(field, &neighbours, gone);
            removed += 1;
        }
    }
    field.compact();
    removed
}
