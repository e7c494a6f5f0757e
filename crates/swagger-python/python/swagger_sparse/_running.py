"""What every long call shares: progress, warnings and axes to draw on."""

import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")

#: From best to worst.
STATUSES = ("optimal", "converged", "stalled", "iteration limit", "time limit", "cancelled")


class ConvergenceWarning(UserWarning):
    """A limit or a stall ended the work, so the result is only the best found so far."""


#: The kind of warning to give. Unlike a filter of warnings, it belongs to one thread.
CATEGORY: ContextVar[type[Warning]] = ContextVar("category", default=ConvergenceWarning)


def run(work: Callable[[dict[str, Any]], Result], options: dict[str, Any]) -> Result:
    """Calls `work` with the `options`, under a tqdm bar if they ask for progress."""
    if not options.pop("progress", False):
        return work(options)
    from tqdm.auto import tqdm

    with tqdm(total=100, bar_format="{l_bar}{bar}| {elapsed}", leave=False) as bar:
        return work(options | {"progress": lambda fraction: bar.update(max(0, int(100 * fraction) - bar.n))})


def warn_unless_solved(status: str, stacklevel: int = 3) -> None:
    if status not in ("optimal", "converged"):
        warnings.warn(f"{status}: the result is the best found so far", CATEGORY.get(), stacklevel=stacklevel)


def axes(ax: Any, count: int = 1) -> Any:
    """`ax`, or that many new ones in a row."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(1, count, figsize=(7 if count == 1 else 4 * count, 4), layout="constrained")[1]
