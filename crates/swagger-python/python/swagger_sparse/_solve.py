"""`solve`, for one right-hand side, for many, and for a Dask array of them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, check_aligned, indices, is_dask, is_pandas, labelled, matrix, real, vector
from ._notes import noted, warn
from ._running import run
from ._solutions import LazySolution, Path, Solution
from ._structure import Structure, checked

#: The types of the attributes of a Solution, from `objective` to `is_global`.
_KINDS = (float, float, float, float, int, float, bool)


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
    >>> solve(np.eye(3), [2.0, 3.0, 2.5], Structure.band(3, 1), solver="exact")
    <Solution: optimal, 2 nonzeros in x of shape (3,), objective 4.5>
    """
    options = dict(locals())
    del options["A"], options["y"]
    _check_options(options)
    if is_dask(y):
        return _lazily(A, y, options)
    check_aligned(A=A, y=y, weights=weights)
    dtype = np.float32 if getattr(A, "dtype", None) == np.float32 and transform is None else np.float64
    a = matrix(A, "A", dtype)
    data = real(y, "y", (1, 2, 3), dtype)
    _check_samples(data.shape, a[1][0], path)
    if transform is not None:
        options["transform"] = matrix(transform, "transform")
        structure = Structure.unconstrained(options["transform"][1][0]) if structure is None else structure
    if structure is not None:
        options["structure"] = checked(structure).native
    if weights is not None:
        options["weights"] = vector(weights, "weights", dtype)
    if start is not None:
        if is_pandas(A) and is_pandas(start) and not A.columns.equals(getattr(start, "index", None)):
            raise ValueError("the index of start is not the columns of A; align them first")
        options["start"] = vector(start, "start", dtype)
    if path_values is not None:
        options["path_values"] = vector(path_values, "path_values").tolist()
    if folds is not None:
        options["folds"] = [[indices(part, a[1][0], "folds") for part in fold] for fold in folds]

    has_data: Any = np.isfinite(data).all(axis=2) & data.any(axis=2) if data.ndim == 3 else None
    sides = data.ravel("F") if has_data is None else data[has_data].ravel()
    found = run(lambda options: _native.solve(a, sides, a[1][0], options), options)
    numbers, status = found["numbers"].reshape(-1, len(_KINDS)), found["status"]
    xs = found["x"].reshape(len(numbers), a[1][1])
    notes = warn(noted(found["notes"]))
    if data.ndim > 1:
        return replace(_stacked(xs, numbers, status, has_data, A, y), plan=found["plan"], notes=notes)
    if path is None:
        return _single(xs[0], numbers[0], status, found["plan"], found["notes"], A, y)
    values, scores, chosen, statuses = found["path"]
    solutions = [_single(x, row, *own, A, y) for x, row, own in zip(xs, numbers, statuses)]
    whole = Path(path, np.array(values), solutions, np.array(scores), chosen, status, notes)
    return whole if chosen is None else replace(solutions[chosen], path=whole)


def _check_options(options: dict[str, Any]) -> None:
    """Refuses what would be ignored."""
    if options["path"] is None and any(options[name] is not None for name in ("select", "folds", "path_values")):
        raise ValueError("select, folds and path_values need a path")
    if options["select"] is not None and options["folds"] is not None:
        raise ValueError("give select or folds, not both")
    if options["sum_to_one"] and options["sum_at_most_one"]:
        raise ValueError("give sum_to_one or sum_at_most_one, not both")
    if options["structure"] is None and (
        options["lam"] is not None or options["path"] == "lam" or options["phi"] != "abs" or options["shift"]
    ):
        raise ValueError("lam, a path along it, phi and shift need a structure; the weight of a LASSO is l1")


def _check_samples(shape: tuple[int, ...], rows: int, path: str | None) -> None:
    samples = shape[2] if len(shape) == 3 else shape[0]
    if samples != rows or rows == 0:
        raise ValueError(f"y has {samples} samples and A has {rows} rows, but they must be equally many, and not none")
    if path is not None and len(shape) > 1:
        raise ValueError("a path needs one vector y")


def _single(x: Array, numbers: Array, status: str, plan: str, told: Any, A: Any, y: Any) -> Solution:
    *measures, iterations, bound, is_global = numbers.tolist()
    rest: list[Any] = [*measures, int(iterations), None if math.isnan(bound) else bound, bool(is_global), None, plan]
    return Solution(labelled(x, A.columns, y) if is_pandas(A) else x, status, *rest, noted(told))


def _stacked(xs: Array, numbers: Array, status: str, has_data: Array | None, A: Any, y: Any) -> Solution:
    def spread(values: Array) -> Array:
        if has_data is None:
            return values.T
        whole = np.zeros(has_data.shape + values.shape[1:], values.dtype)
        whole[has_data] = values
        return whole

    rest: list[Any] = [spread(column.astype(kind)) for column, kind in zip(numbers.T, _KINDS)]
    has_names = has_data is None and (is_pandas(A) or is_pandas(y))
    return Solution(labelled(xs.T, getattr(A, "columns", None), y) if has_names else spread(xs), status, *rest)


class _Problem:
    """A and the options. Dask would take a tuple of them for a task."""

    def __init__(self, A: Any, options: dict[str, Any]) -> None:
        self.A, self.options = A, options


def _block(y: Array, problem: _Problem) -> Array:
    return np.asarray(solve(problem.A, y, **problem.options).x)


def _lazily(A: Any, y: Any, options: dict[str, Any]) -> LazySolution:
    from dask.delayed import delayed

    if y.ndim not in (2, 3) or options["intercept"]:
        raise ValueError("a Dask y must be a matrix or a cube, and takes no intercept")
    axis = 0 if y.ndim == 2 else 2
    _check_samples(y.shape, matrix(A, "A")[1][0], options["path"])
    options = options | {"threads": options["threads"] or 1, "progress": False}
    # Solving no pixel checks the problem now, and gives the type and the length of x.
    blank = _block(np.zeros((0, 0, y.shape[axis])), _Problem(A, options))
    # One node of the graph, so that each worker fetches A once.
    problem = delayed(_Problem(A, options), traverse=False)
    y = y.rechunk({axis: -1})
    chunks = tuple((blank.shape[2],) if k == axis else sizes for k, sizes in enumerate(y.chunks))
    return LazySolution(y.map_blocks(_block, problem, chunks=chunks, meta=np.empty((0,) * y.ndim, blank.dtype)))
