//! With `x = B⁺z + Nw`, where N spans the null space of B, the problem in `z` has `B = I` and a dense design.

use swagger_core::internal::products::in_pieces;
use swagger_core::internal::vector::norm;

use super::least_squares;
use crate::convex::coordinate::columns::Columns;
use crate::convex::program::{Iterate, Minimum, Program};
use crate::faer::MatRef;
use crate::numerics::design::Dense;
use crate::numerics::nuisance::Nuisance;
use crate::numerics::pseudo_inverse::PseudoInverse;
use crate::numerics::sparse_rows::SparseRows;
use crate::objective::{Block, DataTerm, LinearModel, Regulariser, Task};
use crate::{Loss, Matrix, Result, Solver};

/// A column of which the nuisance leaves less than this share is one that the data do not see.
const UNSEEN: f64 = 1e-11;

/// Minimises the least-squares `program`, whose B has this `inverse`, by the search for `B = I`.
pub fn solve(
    solver: &Solver,
    program: &Program,
    inverse: &PseudoInverse,
    regulariser: &Regulariser,
    start: Option<&[f64]>,
) -> Result<Minimum> {
    let Program {
        design,
        data,
        watch,
        ..
    } = *program;
    let (rows, cols) = design.shape();
    let len = program.b.rows();
    let roots: Vec<f64> = (0..rows).map(|i| data.weight(i).sqrt()).collect();
    let weigh = |values: &mut [f64]| {
        values
            .iter_mut()
            .zip(&roots)
            .for_each(|(value, root)| *value *= root)
    };

    let mut nuisance = Nuisance::default();
    if data.intercept {
        nuisance.push(&vec![0.0; cols], &roots, 0.0);
    }
    let mut energies = vec![0.0; cols];
    design.spreads(
        0,
        &vec![0.0; cols],
        data.weights.as_deref(),
        0.0,
        &mut energies,
    );
    for direction in inverse
        .null_space()
        .iter()
        .take_while(|_| watch.poll().is_none())
    {
        let mut image = vec![0.0; rows];
        design.forward(direction, &mut image);
        weigh(&mut image);
        let energy: f64 = direction
            .iter()
            .zip(&energies)
            .map(|(t, energy)| t * t * energy)
            .sum();
        nuisance.push(direction, &image, energy.sqrt());
    }
    let mut values = inverse.adjoint(|j, scale, out| design.add(j, 0.0, scale, None, out), rows);
    let mut columns: Vec<&mut [f64]> = values.chunks_mut(rows.max(1)).collect();
    in_pieces(&mut columns, rows * len, |_, columns| {
        for column in columns {
            weigh(column);
            let before = norm(column);
            nuisance.remove(column);
            if norm(column) <= UNSEEN * before {
                column.fill(0.0);
            }
        }
    });
    let residual = |x: &[f64]| {
        let mut residual = vec![0.0; rows];
        design.forward(x, &mut residual);
        residual
            .iter_mut()
            .zip(&data.y)
            .for_each(|(r, y)| *r = y - *r);
        weigh(&mut residual);
        residual
    };
    let mut x = vec![0.0; cols];
    let mut y = residual(&x);
    nuisance.remove(&mut y);
    // The second pass removes the rounding error of a large offset.
    nuisance.remove(&mut y);

    let matrix = Matrix::from_columns(&values, rows, len)?;
    let dense = Dense::Borrowed(MatRef::from_column_major_slice(&values, rows, len));
    let in_z = LinearModel {
        a: &matrix,
        y,
        weights: None,
        loss: Loss::Squares,
        intercept: false,
    };
    let identity = Matrix::<f64>::identity(len);
    let task = Task {
        sum: crate::Sum::Free,
        len,
        data: DataTerm::Linear(in_z.clone()),
        blocks: vec![Block {
            transform: &identity,
            regulariser: regulariser.clone(),
            is_bound: false,
        }],
        start: start.map(<[f64]>::to_vec),
        epsilon: f64::EPSILON,
    };
    let mut columns = Columns::new(&dense, None, false)?;
    columns.cache_gram_if_worthwhile(1, !regulariser.is_convex(), watch);
    let direct = Program {
        design: &dense,
        data: &in_z,
        b: &SparseRows::identity(len),
        is_direct: true,
        ..program.clone()
    };
    let outcome = least_squares::solve(solver, &task, &columns, &direct, watch)?;

    inverse.move_onto(&mut x, &outcome.x);
    let coordinates = nuisance.remove(&mut residual(&x));
    nuisance.add_to(&mut x, coordinates);
    let minimum = program.unfinished(Iterate { x, z: outcome.x }, outcome.status);
    Ok(Minimum {
        gap: outcome.stationarity,
        steps: outcome.iterations,
        ..minimum
    })
}
