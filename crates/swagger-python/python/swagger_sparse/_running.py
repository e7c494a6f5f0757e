"""What every long call shares: progress and axes to draw on."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ._arrays import Array

Result = TypeVar("Result")

#: From best to worst, and then those of a pixel without a solution.
STATUSES = ("optimal", "converged", "stalled", "iteration limit", "time limit", "cancelled", "not reached", "no data")


def statuses(codes: Array) -> Array:
    """The words for these places in `STATUSES`."""
    return np.array(STATUSES, object).take(codes.astype(int))


def run(work: Callable[[dict[str, Any]], Result], options: dict[str, Any]) -> Result:
    """Calls `work` with the `options`, under a tqdm bar if they ask for progress."""
    if not options.pop("progress", False):
        return work(options)
    from tqdm.auto import tqdm

    with tqdm(total=100, bar_format="{l_bar}{bar}| {elapsed}", leave=False) as bar:
        return work(options | {"progress": lambda fraction: bar.update(max(0, int(100 * fraction) - bar.n))})


def axes(ax: Any, count: int = 1) -> Any:
    """`ax`, or that many new ones in a row."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(1, count, figsize=(7 if count == 1 else 4 * count, 4), layout="constrained")[1]
