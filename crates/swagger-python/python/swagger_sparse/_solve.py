"""`solve`, for one right-hand side, for many, and for a Dask array of them."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from ._arrays import is_pandas, is_xarray
from ._cubes import solve_labelled, solve_unlabelled
from ._names import check_aligned, check_same_order, names_of
from ._notes import Note, warn
from ._problem import Problem
from ._structure import Structure, aligned, checked


def solve(
    A: Any,
    y: Any,
    structure: Structure | None = None,
    *,
    lam: float | None = None,
    l1: float = 0.0,
    l0: float = 0.0,
    max_nonzeros: int | None = None,
    nonneg: bool = False,
    sum_to_one: bool = False,
    sum_at_most_one: bool = False,
    loss: str = "squares",
    weights: ArrayLike | None = None,
    intercept: bool = False,
    phi: str = "abs",
    transform: Any = None,
    shift: float = 0.0,
    start: ArrayLike | None = None,
    path: str | None = None,
    path_values: ArrayLike | None = None,
    path_length: int = 30,
    select: str | None = None,
    folds: Iterable[tuple[ArrayLike, ArrayLike]] | None = None,
    solver: str = "auto",
    effort: float = 1.0,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Any:
    """Minimises ``f(x) + lam R(x) + l1 |Bx|_1 + l0 nnz(Bx)``. Without `lam`, R(x) = 0 is a hard constraint.

    Parameters
    ----------
    A : array, DataFrame, SciPy sparse matrix, LinearOperator or Convolution
        A contiguous float array is not copied. If it is float32, so are y and x.
    y : array or Dask array
        A vector; a matrix with a problem in each column; or a cube of rows x columns x samples, whose pixels without
        data (all zero, or with a NaN) stay zero.
    structure : Structure, optional
        Which entries of Bx exclude each other.
    loss : str
        "squares", "logistic", "poisson" or "huber:DELTA", summed over the samples with their `weights`.
    phi : str
        "abs", "positive", "negative", "signs" or "power:KAPPA".
    transform : matrix, optional
        B, in any of the forms of A.
    path : str, optional
        "lam", "l1" or "l0", to solve along `path_values`, or along `path_length` values that matter.
    select : str, optional
        "nonzeros:K", "noise:SIGMA" or "cv:FOLDS", to pick one solution from the path.
    solver : str
        "auto", "exact", "proximal", "accelerated", "admm" or "admm-proximal".
    threads : int, optional
        All cores by default, but one for each block of a Dask array. The result does not depend on it.
    progress : bool
        Whether to show a tqdm bar.

    Returns
    -------
    Solution
        Or a Path for a `path` without `select`, or a LazySolution for a Dask array.

    Examples
    --------
    >>> import numpy as np
    >>> solve(np.eye(3), [2.0, 3.0, 2.5], Structure.band(3, 1), solver="exact")
    <Solution: optimal, 2 nonzeros in x of shape (3,), objective 4.5>
    """
    options = {
        "lam": lam,
        "l1": l1,
        "l0": l0,
        "max_nonzeros": max_nonzeros,
        "nonneg": nonneg,
        "sum_to_one": sum_to_one,
        "sum_at_most_one": sum_at_most_one,
        "loss": loss,
        "weights": weights,
        "intercept": intercept,
        "phi": phi,
        "transform": transform,
        "shift": shift,
        "start": start,
        "path": path,
        "path_values": path_values,
        "path_length": path_length,
        "select": select,
        "folds": folds,
        "solver": solver,
        "effort": effort,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "seed": seed,
        "time_limit": time_limit,
        "threads": threads,
        "progress": progress,
    }
    _check_options(structure, options)
    if not is_xarray(y):
        check_aligned(A=A, y=y, weights=weights)
    if is_pandas(A) and is_pandas(start) and not A.columns.equals(getattr(start, "index", None)):
        raise ValueError("the index of start is not the columns of A; align them first")
    notes: list[Note] = []
    if transform is not None:
        check_same_order(A=names_of(A, 1), transform=names_of(transform, 1))
    if structure is not None and checked(structure).names is not None:
        structure = aligned(structure, names_of(A, 1) if transform is None else names_of(transform), notes)
    problem = Problem(A, structure, options)
    result = solve_labelled(problem, y, notes) if is_xarray(y) else solve_unlabelled(problem, y, notes)
    result.notes = warn(notes + result.notes)
    return result


def _check_options(structure: Structure | None, options: dict[str, Any]) -> None:
    """Refuses what would be ignored."""
    if options["path"] is None and any(options[name] is not None for name in ("select", "folds", "path_values")):
        raise ValueError("select, folds and path_values need a path")
    if options["select"] is not None and options["folds"] is not None:
        raise ValueError("give select or folds, not both")
    if options["sum_to_one"] and options["sum_at_most_one"]:
        raise ValueError("give sum_to_one or sum_at_most_one, not both")
    if structure is None and (
        options["lam"] is not None or options["path"] == "lam" or options["phi"] != "abs" or options["shift"]
    ):
        raise ValueError("lam, a path along it, phi and shift need a structure; the weight of a LASSO is l1")
