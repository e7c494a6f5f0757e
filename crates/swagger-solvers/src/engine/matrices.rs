//! The entries of A and of every B, as far as they can be had, and the shape that they give a task.

use std::sync::OnceLock;

use swagger_core::internal::vector::quantile;

use crate::convex::{Columns, Program};
use crate::numerics::{
    Design, Products, SparseRows, SparseSum, dense_unless_mostly_zero, sparse_if_mostly_zero,
};
use crate::objective::{Regulariser, Task, stacked_transforms};
use crate::plan::{FEW_COLUMNS, Shape, Storage, Transform, choice};
use crate::{Method, Solver};
use swagger_core::Watch;

/// The columns from which lengths and overlaps are judged.
const SAMPLED_COLUMNS: usize = 7;

pub struct Matrices<'a> {
    pub design: Option<Box<dyn Design + 'a>>,
    /// Present in its place for a search.
    pub products: Option<Products<'a>>,
    pub transforms: Option<SparseRows>,
    spread: OnceLock<f64>,
    coherence: OnceLock<f64>,
}

impl<'a> Matrices<'a> {
    pub fn new(solver: &Solver, task: &Task<'a>, watch: Watch) -> Self {
        let design = task.data.linear().and_then(|model| {
            let (limit, weights) = (choice::max_written(solver.method), model.weights.as_deref());
            let design = model.a.design(limit, weights, watch)?;
            Some(match design.is_sparse() {
                // Beside another B, a band is factored as one.
                true if task.direct_regulariser().is_some() => dense_unless_mostly_zero(design),
                _ => sparse_if_mostly_zero(design, weights),
            })
        });
        let transforms = stacked_transforms(task, choice::MAX_TRANSFORM_ENTRIES, watch);
        let model = task
            .data
            .linear()
            .filter(|_| design.is_none() && solver.searches() && watch.stopped().is_none());
        Self {
            products: model.map(|model| Products::new(model.a)),
            design,
            transforms,
            spread: OnceLock::new(),
            coherence: OnceLock::new(),
        }
    }

    /// The convex program of `task`, with no budget yet.
    pub fn program<'t>(
        &'t self,
        solver: &Solver,
        task: &'t Task,
        watch: Watch<'t>,
    ) -> Option<Program<'t>> {
        self.program_on(self.design.as_deref()?, solver, task, watch)
    }

    /// The entries of A, or else its products.
    pub fn any_design(&self) -> Option<&dyn Design> {
        let products = self
            .products
            .as_ref()
            .map(|products| products as &dyn Design);
        self.design.as_deref().or(products)
    }

    pub fn program_on<'t>(
        &'t self,
        design: &'t dyn Design,
        solver: &Solver,
        task: &'t Task,
        watch: Watch<'t>,
    ) -> Option<Program<'t>> {
        Some(Program {
            design,
            data: task.data.linear()?,
            b: self.transforms.as_ref()?,
            is_direct: task.direct_regulariser().is_some(),
            tolerance: solver.tolerance_for(f64::EPSILON).max(1e-14),
            watch,
            max_steps: solver.iteration_limit(),
            budget: Default::default(),
        })
    }

    /// `None` unless `B = I` and the columns are many.
    fn coherence(&self, task: &Task) -> Option<f64> {
        let model = task
            .data
            .linear()
            .filter(|_| task.len > FEW_COLUMNS && task.direct_regulariser().is_some())?;
        // Not `get_or_init`: products run on the thread pool, whose threads may be waiting here.
        if self.coherence.get().is_none() {
            let columns = Columns::new(self.any_design()?, model, false).ok()?;
            self.coherence.set(columns.coherence()).ok();
        }
        self.coherence.get().copied()
    }

    fn ridge_share(&self, task: &Task) -> Option<f64> {
        let (design, model) = (
            self.design.as_deref()?,
            task.data.linear().filter(|model| model.ridge > 0.0)?,
        );
        let square = |j: usize| {
            let mut column = vec![0.0; model.y.len()];
            design.copy(j, 0, &mut column);
            let mean =
                model.samples().map(|(i, w)| w * column[i]).sum::<f64>() / model.total_weight();
            column
                .iter_mut()
                .filter(|_| model.intercept)
                .for_each(|a| *a -= mean);
            model.norm_of(&column).powi(2)
        };
        let mut squares: Vec<f64> = sampled(task.len).map(square).collect();
        Some(model.ridge / quantile(&mut squares, 0.5))
    }

    /// The shape of `task`, which is used once. `order` is that of its first B.
    pub fn shape(&self, solver: &Solver, task: &Task, order: Option<usize>) -> Shape {
        let model = task.data.linear();
        let any = |holds: fn(&Regulariser) -> bool| {
            task.blocks.iter().any(|block| holds(&block.regulariser))
        };
        let is_convex = !any(|regulariser| !regulariser.is_convex());
        let storage = match self.design.as_deref() {
            None => Storage::Hidden,
            Some(design) if !design.is_sparse() => Storage::Dense,
            // Measuring it copies A, which only a search needs.
            Some(_) if is_convex || !solver.searches() => Storage::Sparse { spread: 0.0 },
            Some(design) => Storage::Sparse {
                spread: *self.spread.get_or_init(|| spread(design)),
            },
        };
        let first = &task.blocks[0];
        let has_bound = task.blocks.iter().any(|block| block.is_bound);
        let transform = match (task.direct_regulariser(), &self.transforms) {
            (Some(_), _) => Transform::Identity,
            (None, None) => Transform::Hidden,
            (None, Some(_)) => Transform::Stored {
                count: task.blocks.len() - usize::from(has_bound),
                has_bound,
                rows: first.transform.shape().0,
                order,
            },
        };
        Shape {
            method: solver.method,
            effort: solver.effort,
            uses: 1,
            loss: model.map(|model| model.loss),
            has_intercept: model.is_some_and(|model| model.intercept),
            has_start: task.start.is_some(),
            is_resumed: false,
            sum: task.sum,
            rows: model.map_or(0, |model| model.y.len()),
            cols: task.len,
            storage,
            transform,
            entries: self.transforms.as_ref().map_or(0, SparseRows::rows),
            is_convex,
            is_soft: any(Regulariser::is_soft),
            has_lambda: !first.regulariser.is_constrained(),
            has_l1: first.regulariser.l1 > 0.0,
            has_l0: first.regulariser.l0 > 0.0,
            has_l2: task.data.ridge() > 0.0,
            ridge_share: (solver.method == Method::Exact)
                .then(|| self.ridge_share(task))
                .flatten()
                .unwrap_or(0.0),
            max_nonzeros: first.regulariser.max_nonzeros,
            is_lasso: first.regulariser.is_lasso(),
            is_one_sided: any(|regulariser| regulariser.is_coupled() && regulariser.is_one_sided()),
            mixture: None,
            dominance: 1.0,
            coherence: (!is_convex && solver.searches())
                .then(|| self.coherence(task))
                .flatten(),
            has_extreme_lambda: false,
            has_extreme_outliers: false,
        }
    }
}

fn sampled(cols: usize) -> impl Iterator<Item = usize> + Clone {
    (1..=SAMPLED_COLUMNS)
        .map(move |k| k * cols / (SAMPLED_COLUMNS + 1))
        .filter(move |&j| j < cols)
}

fn spread(design: &dyn Design) -> f64 {
    let (rows, cols) = design.shape();
    let mut scratch = SparseSum::new(cols);
    let mut met = |j: usize| design.overlaps(j, None, &mut scratch).len();
    let sampled = sampled(cols);
    let mut entries = 0.0f64;
    sampled
        .clone()
        .for_each(|j| design.for_each(j, &mut |_, _| entries += 1.0));
    let row_entries = entries.max(1.0) * (cols as f64 / rows as f64).max(1.0);
    sampled.map(&mut met).sum::<usize>() as f64 / row_entries
}
