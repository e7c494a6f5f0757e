//! Picks the methods. Every threshold that does so stands here.

use swagger_core::internal::check;

use super::shape::{Shape, Storage, Transform};
use super::stage::Stage::*;
use crate::{Error, Method, Plan, Result, Sum};

/// The most entries of a dense operator that is written out: for a search, and only to audit a gradient method.
const SEARCHED_ENTRIES: usize = 1 << 24;
const AUDITED_ENTRIES: usize = 1 << 20;
/// The most columns and entries that are written out of a larger one at a time.
pub const MAX_WORKING_SET: usize = 600;
pub const MAX_WORKING_ENTRIES: usize = 1 << 22;
/// Up to this many columns the restarts see all of a problem, so its zeros and its geometry are not worth a look.
pub const FEW_COLUMNS: usize = 100;
/// The most entries of a sparse A that is filled in, so that its storage does not decide how it is searched.
pub const MAX_FILLED: usize = 1 << 22;
/// The most entries of a dense B that is written out, and of `A - y1ᵀ` or the design in `z`: half a gigabyte, and one.
pub const MAX_TRANSFORM_ENTRIES: usize = 1 << 26;
const MAX_RESTATED_ENTRIES: usize = 1 << 27;

/// The most entries of `Bx` for which a tree of supports mostly ends within milliseconds.
const TINY: usize = 32;
/// The same for least squares whose nonzeros are counted. That leaves weaker bounds, and a search that is soon over.
const TINY_IF_COUNTED: usize = 16;
/// From this share of a column's squared length on, a ridge gives a tree better bounds than it costs.
const USEFUL_RIDGE: f64 = 1e-4;
/// The largest library of spectra, and the most work on its Gram matrix.
const MAX_LIBRARY: (usize, usize) = (2048, 1 << 30);
/// The supports of a mixture that are enumerated at effort 1, in some milliseconds, and at any effort.
const ENUMERATED: f64 = 5e6;
const MAX_ENUMERATED: f64 = 1e9;

/// Above this many columns a sparse A that is local is searched only in windows.
const LONG: usize = 2000;
/// The most spread of a local A, in which the columns that meet one column mostly meet each other too.
const LOCAL_SPREAD: f64 = 6.0;

/// The coherence up to which columns may be orthogonal, from which they are coherent, and from which they are a fine grid.
const ORTHOGONAL: f64 = 1e-5;
const COHERENT: f64 = 0.5;
const FINE: f64 = 0.99;

/// From this dominance on, the Gram matrix has too few digits left for the rest of A.
const DOMINANT: f64 = 300.0;

/// The fewest rows, columns and entries for which screening by a copy in bytes pays.
const MIN_SCREENED: (usize, usize, usize) = (64, 2000, 1 << 21);
/// The most rows for Newton's method on the dual: its two square matrices then take 256 MB.
const MAX_DUAL_ROWS: usize = 4000;
/// The most unknowns for which the whole Gram matrix is kept.
pub const MAX_FULL_GRAM: usize = 1500;

/// The highest order of a B that counts as banded.
const MAX_ORDER: usize = 32;
/// The most entries of the design in `z` where windows can take over from it.
const MAX_CHANGED_IF_BANDED: usize = 1 << 15;
/// The same under a λ, which windows cannot price; and the most entries of a dense A that is searched in pieces.
const MODERATE: usize = 1 << 21;

/// The most entries of a dense matrix-free A that `method` writes out.
pub fn max_written(method: Method) -> usize {
    match method {
        Method::Auto | Method::Exact => SEARCHED_ENTRIES,
        _ => AUDITED_ENTRIES,
    }
}

/// Whether an A of this size can be the library of a mixture.
pub fn fits_library(rows: usize, cols: usize) -> bool {
    cols <= MAX_LIBRARY.0 && cols * cols * rows <= MAX_LIBRARY.1
}

/// Whether an A of this size can be copied with its dominant directions shrunk.
pub fn fits_damping(rows: usize, cols: usize) -> bool {
    rows.saturating_mul(cols) <= SEARCHED_ENTRIES
}

/// The plan for a problem of this `shape`, or why the method cannot take it.
pub fn plan(shape: &Shape) -> Result<Plan> {
    if shape.sum != Sum::Free {
        return with_sum(shape);
    }
    let is_stored = shape.storage != Storage::Hidden && shape.transform != Transform::Hidden;
    let is_direct = shape.transform == Transform::Identity;
    let plan = match shape.method {
        Method::Exact => exact(shape)?,
        Method::Auto if is_stored && is_direct => by_columns(shape),
        Method::Auto if is_direct && shape.loss.is_some() => by_products(shape),
        _ if shape.is_capped() && is_direct => {
            return unsupported("a gradient method", "a cap on nonzeros; use l0");
        }
        _ if shape.is_capped() => {
            return unsupported("a B other than I", "a cap on nonzeros; use l0");
        }
        Method::Auto if is_stored => transformed(shape),
        Method::Auto | Method::Accelerated if is_direct => Plan::EMPTY.with(Accelerated),
        Method::Proximal if is_direct => Plan::EMPTY.with(Proximal),
        Method::Proximal | Method::Accelerated => {
            return unsupported("a proximal method", "a B other than I; use ADMM");
        }
        _ => Plan::EMPTY.with(Admm),
    };
    let has_root = shape.method == Method::Auto
        && shape.has_l2
        && is_direct
        && shape.loss.is_some()
        && !shape.is_convex
        && !shape.is_soft;
    Ok(plan
        .with_if(has_root, Perspective)
        .with_if(shape.has_extreme_lambda, TameLambda)
        .with_if(shape.has_extreme_outliers, Winsorised)
        .with_if(shape.has_start, Given)
        .with_if(
            shape.is_convex && shape.loss.is_some() && !plan.has(Tree),
            Duality,
        ))
}

/// The plan of effort 0, if a search of this `shape` is to finish that first. One that begins with a few milliseconds
/// of enumeration need not.
pub fn first_descent(shape: &Shape) -> Result<Option<Plan>> {
    let whole = plan(shape)?;
    let is_brief = [Enumeration, Pairs, ShortTree]
        .into_iter()
        .any(|stage| whole.has(stage))
        && shape.effort <= 1.0;
    let first = plan(&Shape {
        effort: 0.0,
        ..*shape
    })?;
    let is_searched = shape.method == Method::Auto && !shape.is_convex && shape.effort > 0.0;
    let has_effort = whole != first || whole.has(Factorisation);
    Ok((is_searched && has_effort && !is_brief && !whole.has(SumAsRow)).then_some(first))
}

fn unsupported(method: &'static str, what: &'static str) -> Result<Plan> {
    Err(Error::Unsupported { method, what })
}

fn is_direct_least_squares(shape: &Shape) -> bool {
    shape.is_least_squares()
        && shape.storage != Storage::Hidden
        && shape.transform == Transform::Identity
}

/// A constraint on the sum becomes one more row of a dense problem without it.
fn with_sum(shape: &Shape) -> Result<Plan> {
    if !is_direct_least_squares(shape)
        || shape.has_lambda
        || shape.has_l1
        || shape.has_l0
        || shape.has_intercept
    {
        let what = "anything but least squares on a stored matrix with B = I, without lambda, l1, l0 or an intercept";
        return unsupported("a constraint on the sum", what);
    }
    if shape.sum == Sum::One && shape.max_nonzeros.min(shape.cols) == 0 {
        return Err(Error::Insufficient(
            "no unknown may be nonzero, so they cannot sum to one".into(),
        ));
    }
    if shape.sum == Sum::AtMostOne && shape.is_capped() {
        return unsupported("a sum of at most one", "a cap on nonzeros");
    }
    let name = "the number of entries of A, under a constraint on the sum";
    check::limit(name, shape.size(), MAX_RESTATED_ENTRIES)?;
    let restated = Shape {
        sum: Sum::Free,
        storage: Storage::Dense,
        has_start: false,
        ..*shape
    };
    Ok(plan(&restated)?.with(SumAsRow))
}

fn exact(shape: &Shape) -> Result<Plan> {
    if !is_direct_least_squares(shape) {
        return unsupported(
            "the exact solver",
            "anything but least squares on a stored matrix with B = I",
        );
    }
    if shape.is_soft || shape.is_one_sided {
        return unsupported("the exact solver", "a lambda or a one-sided Phi");
    }
    let plan = by_columns(shape);
    let is_ridged = shape.ridge_share >= USEFUL_RIDGE;
    Ok(plan
        .with(Tree)
        .with_if(is_ridged, Perspective)
        .with_if(is_ridged && is_worth_screening(shape), Screening))
}

fn is_worth_screening(shape: &Shape) -> bool {
    let (rows, cols, entries) = MIN_SCREENED;
    shape.rows >= rows && shape.cols >= cols && shape.size() >= entries && !shape.is_sparse()
}

/// `B = I`, with the columns of A at hand.
fn by_columns(shape: &Shape) -> Plan {
    let Shape {
        rows, cols, effort, ..
    } = *shape;
    let plan = Plan::EMPTY
        .with(Sweeps)
        .with_if(!shape.is_least_squares(), Models);
    if shape.is_convex {
        // A path brings its own l1 weights.
        let is_dense_lasso = shape.is_lasso
            && (shape.has_l1 || shape.uses > 1)
            && shape.is_least_squares()
            && !shape.is_sparse();

        return plan
            .with_if(is_dense_lasso && is_worth_screening(shape), Screening)
            .with_if(
                is_dense_lasso && shape.has_l1 && rows <= MAX_DUAL_ROWS,
                DualNewton,
            );
    }
    let plan = plan.with_if(shape.dominance > DOMINANT, Damped);
    let plan = plan.with_if(shape.is_orthogonal(), Projection);
    let is_local = matches!(shape.storage, Storage::Sparse { spread } if spread <= LOCAL_SPREAD);
    let is_long = is_local && cols > LONG;
    let first = if is_long { Pursuit } else { Continuation };
    if effort == 0.0 {
        return plan.with(if shape.is_soft { Easing } else { first });
    }
    let is_coherent = shape.is_coherent();
    let plan = plan
        .with(first)
        .with_if(is_coherent, Relaxation)
        .with_if(!is_long, Exchanges);
    let plan = match shape.is_sparse() && cols > FEW_COLUMNS {
        true => plan.with(if is_local { Windows } else { ShallowWindows }),
        false => plan.with_if(shape.is_fine(), Slides),
    };
    let is_wide = shape.coherence.is_some() && rows < cols;
    let plan = plan.with_if(
        is_wide && !is_coherent && !plan.has(Windows),
        MessagePassing,
    );
    let plan = plan
        .with_if(shape.is_soft, Easing)
        .with_if(!shape.is_least_squares() && !shape.is_soft, Refits);
    match shape.method {
        Method::Auto => with_tiny(shape, with_mixture(shape, plan)),
        _ => plan,
    }
}

/// `B = I`, with only the products of A. Under a λ, the last descent starts from the best point under the constraint.
fn by_products(shape: &Shape) -> Plan {
    let plan = Plan::EMPTY
        .with(Products)
        .with_if(!shape.is_least_squares(), Models);
    if shape.is_convex {
        return plan;
    }
    let plan = plan
        .with(Thresholding)
        .with_if(shape.is_orthogonal(), Projection);
    if shape.effort == 0.0 {
        return plan;
    }
    plan.with_if(shape.is_coherent(), Relaxation)
        .with_if(
            !shape.is_coherent() && shape.rows < shape.cols,
            MessagePassing,
        )
        .with(WorkingSet)
}

/// For right-hand sides that share a support, or unknowns that are always in it. `shape` is that of one.
pub fn shared(shape: &Shape) -> Result<Plan> {
    let method = "a shared support, or one with unknowns that are always in,";
    if shape.transform != Transform::Identity || shape.loss.is_none() || shape.sum != Sum::Free {
        return unsupported(
            method,
            "a B other than I, a constraint on the sum or your own loss",
        );
    }
    if shape.is_soft || shape.is_one_sided || shape.method == Method::Exact {
        return unsupported(method, "a lambda, a one-sided Phi or the exact solver");
    }
    let first = plan(&Shape {
        method: Method::Auto,
        effort: 0.0,
        ..*shape
    })?;
    let starts = [Continuation, Pursuit, Thresholding]
        .into_iter()
        .filter(|&stage| first.has(stage));
    Ok(starts
        .fold(Plan::EMPTY, Plan::with)
        .with(SharedSupport)
        .with(Sweeps))
}

/// Whether a shared support of this size is searched a run of columns at a time.
pub fn is_shared_in_runs(is_sparse: bool, cols: usize, nonzeros: usize) -> bool {
    is_sparse && cols > LONG && cols.saturating_mul(nonzeros) > MAX_FILLED / 16
}

/// The search of the columns that an operator has had written out.
pub fn within_working_set() -> Plan {
    Plan::EMPTY.with(Given).with(Continuation).with(Exchanges)
}

impl Shape {
    fn is_orthogonal(&self) -> bool {
        self.coherence
            .is_some_and(|coherence| coherence <= ORTHOGONAL)
    }

    fn is_coherent(&self) -> bool {
        self.coherence
            .is_some_and(|coherence| coherence >= COHERENT)
    }

    fn is_fine(&self) -> bool {
        self.coherence.is_some_and(|coherence| coherence >= FINE)
    }
}

/// Whether a square B, whose longest row has so many entries, is worth a test for orthogonal rows. A band is not,
/// beside an A whose entries are at hand.
pub fn may_be_basis(is_stored: bool, longest_row: Option<usize>) -> bool {
    !is_stored || longest_row.is_none_or(|len| len > MAX_ORDER)
}

fn with_mixture(shape: &Shape, plan: Plan) -> Plan {
    let Some((groups, supports)) = shape.mixture else {
        return plan;
    };
    if !shape.is_least_squares()
        || shape.has_lambda
        || shape.has_l1
        || shape.has_l2
        || shape.has_intercept
    {
        return plan;
    }
    let is_whole = groups <= 2 || supports <= (ENUMERATED * shape.effort).min(MAX_ENUMERATED);
    plan.with_if(is_whole, Enumeration)
        .with_if(!is_whole && shape.max_nonzeros >= groups, Pairs)
}

/// A λ leaves no convex bound for a tree. Sweeps and restarts serve it well enough for least squares with `B = I`.
fn with_tiny(shape: &Shape, plan: Plan) -> Plan {
    let is_counted = is_direct_least_squares(shape) && (shape.has_l0 || shape.is_capped());
    let limit = if is_counted { TINY_IF_COUNTED } else { TINY };
    let is_tiny = shape.entries <= limit && shape.effort > 0.0;
    plan.with_if(is_tiny && !shape.is_soft, ShortTree).with_if(
        is_tiny && shape.is_soft && !is_direct_least_squares(shape),
        Zeros,
    )
}

/// Another B. One of full row rank is a change of variables: for the whole problem, or a few pieces at a time.
fn transformed(shape: &Shape) -> Plan {
    let plan = Plan::EMPTY.with(Factorisation);
    let Transform::Stored {
        count,
        has_bound,
        rows,
        order,
    } = shape.transform
    else {
        return plan;
    };
    let is_alone = count == 1 && !has_bound;
    let is_sparse = shape.is_sparse();
    // The design in `z`, with the null space.
    let ridged = if shape.has_l2 { shape.cols } else { 0 };
    let changed = (shape.rows + ridged)
        .max(shape.cols.saturating_sub(rows))
        .saturating_mul(shape.cols);
    if shape.is_convex {
        let pays = match is_sparse {
            true => shape.is_soft && changed <= MODERATE,
            false => changed <= MAX_RESTATED_ENTRIES,
        };
        let is_whole = is_alone && shape.is_least_squares() && order.is_some();
        return plan.with_if(is_whole && pays, ChangeOfVariables).with(Admm);
    }
    let is_banded =
        order.is_some_and(|order| order <= MAX_ORDER) && (is_sparse || shape.size() <= MODERATE);
    let limit = match (is_banded && is_sparse && rows > TINY, shape.is_soft) {
        (false, _) => MAX_RESTATED_ENTRIES,
        (true, true) => MODERATE,
        (true, false) => MAX_CHANGED_IF_BANDED,
    };
    let is_changed = order.is_some() && changed <= limit;
    let has_pieces = is_banded && (rows > TINY || !is_changed);
    let is_searched = is_changed || has_pieces;
    let needs_regions = !is_searched || !is_alone || shape.is_soft;
    let is_new = !shape.is_resumed;
    with_tiny(shape, plan)
        .with_if(is_searched && !shape.is_least_squares(), Models)
        .with_if(is_changed, ChangeOfVariables)
        .with_if(has_pieces, Pieces)
        .with_if(
            has_pieces && (shape.is_soft || (is_new && !is_changed)),
            EvenBreaks,
        )
        .with_if(is_new && shape.is_soft && !shape.has_l0, Easing)
        .with_if(is_new && (!is_searched || count > 1), AdmmStart)
        .with_if(needs_regions && shape.effort > 0.0, Regions)
}
