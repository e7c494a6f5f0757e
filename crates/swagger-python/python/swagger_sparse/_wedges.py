"""The model of one wedge of a hidden room, for your own surfaces and priors."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, real
from ._rig import settings
from ._rooms import Capture, histograms
from ._structure import Structure

SURFACE = np.dtype([(name, float) for name in ("distance", "bottom", "height", "tilt", "brightness")])


@dataclass(eq=False)
class Dictionary:
    """Candidate surfaces for one wedge, with ``A x ≈ y`` and ``x ≥ 0``.

    Attributes
    ----------
    A : ndarray
        For each surface, its echo in units of the noise, less what the ceiling, drift and glow explain; of unit length.
    y : ndarray
        The data, treated in the same way.
    occlusion : Structure
        Two surfaces exclude each other if one hides all of the other, or they overlap at one distance.
    surfaces : ndarray
        For each column: distance, bottom, height, tilt, and the brightness that ``x = 1`` stands for.
    ranges : ndarray
        Half the path length at the centre of each bin.
    data : ndarray
        The difference of the wedge's two histograms, in those bins.
    variance : ndarray
        Its Poisson variance.
    angle : float
        The direction of the wedge's centre, in degrees.
    """

    A: Array = field(repr=False)
    y: Array = field(repr=False)
    occlusion: Structure
    surfaces: Array = field(repr=False)
    ranges: Array = field(repr=False)
    data: Array = field(repr=False)
    variance: Array = field(repr=False)
    angle: float


def _rows(surfaces: ArrayLike | None, name: str) -> list[list[float]]:
    if surfaces is None or np.size(surfaces) == 0:
        return []
    table = real(surfaces, name, (2,))
    if table.shape[1] not in (3, 4):
        raise ValueError(f"a row of {name} is distance, bottom, height and perhaps tilt")
    return [[*row, 0.0][:4] for row in table.tolist()]


def dictionary(
    capture: Capture,
    wedge: int,
    *,
    surfaces: ArrayLike | None = None,
    grid: bool = True,
    ceiling: float | None = None,
    front: ArrayLike | None = None,
) -> Dictionary:
    """Builds the matrix A and the occlusion S of one wedge.

    Parameters
    ----------
    capture : Capture
        The counts and their rig.
    wedge : int
        Its index, from 0.
    surfaces : array, optional
        Your own, which become the last columns: a row ``distance, bottom, height[, tilt]`` for each. The tilt is the
        tangent of the turn from facing the edge.
    grid : bool
        Whether to begin with a grid of facets that stand on the floor.
    ceiling : float, optional
        Its height, if there is one.
    front : array, optional
        Surfaces that are already known, in the same form. They shade the ceiling and what lies well behind them.

    Returns
    -------
    Dictionary
        A, y, S and the surface of each column.

    Examples
    --------
    >>> import swagger_sparse as sw
    >>> model = dictionary(sw.simulate([[-1, 2.4, 1, 2.4, 2]], sw.Rig((92, 88)), wedges=1), 0)
    >>> found = sw.solve(model.A, model.y, model.occlusion, nonneg=True, max_nonzeros=1)
    >>> model.surfaces["distance"][found.support].round(1).tolist()
    [2.4]
    """
    if wedge < 0:
        raise ValueError(f"wedge is {wedge}, but must not be negative")
    rows = {"surfaces": _rows(surfaces, "surfaces"), "front": _rows(front, "front")}
    options = {"wedge": wedge, "grid": grid, "ceiling": ceiling} | rows
    found = _native.dictionary(*histograms(capture), options | settings(capture.rig))
    found["A"] = found["A"].reshape(-1, len(found["y"])).T
    found["surfaces"] = table = np.array(found["surfaces"], SURFACE)
    found["occlusion"] = Structure("occlusion", {"surfaces": np.array(table.tolist()).reshape(-1, 5)[:, :4].tolist()})
    return Dictionary(**found)
