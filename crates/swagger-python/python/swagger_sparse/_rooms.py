"""Seeing around corners. Lengths are in metres from the edge, and angles in degrees."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, real
from ._names import check_same_order, names_of
from ._notes import Note, Noted, noted, warn
from ._rig import Rig, settings
from ._running import axes, run

MEASURES = (
    "angle",
    "distance",
    "height",
    "reflectivity",
    "slant",
    "hidden_below",
    "distance_error",
    "height_error",
    "confidence",
)
WALL = ("x0", "y0", "x1", "y1", "height", "reflectivity")
FACET = np.dtype([("wedge", np.intp), *((name, float) for name in MEASURES)])


@dataclass(eq=False)
class Capture:
    """Photon `counts`, a row for each spot, and the `rig` that took them."""

    counts: Array = field(repr=False)
    rig: Rig = field(default_factory=Rig)


@dataclass(eq=False)
class Room(Noted):
    """A structured array of `facets`, with wedges counted from 0, and the two `ends` of each in plan."""

    facets: Array
    ends: Array
    ceiling: float | None
    status: str
    notes: list[Note] = field(default_factory=list)

    def __repr__(self) -> str:
        ceiling = "no ceiling" if self.ceiling is None else f"ceiling at {self.ceiling:.2f} m"
        return f"<Room: {self.status}, {len(self.facets)} facets, {ceiling}>"

    def plot(self, ax: Any = None) -> Any:
        """Draws the room from above, coloured by height, and returns the axes."""
        from matplotlib.collections import LineCollection

        ax = axes(ax)
        lines = ax.add_collection(LineCollection(list(self.ends), array=self.facets["height"], linewidths=3))
        ax.figure.colorbar(lines, label="height (m)")
        ax.plot(0, 0, "ko")
        ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        return ax


@dataclass(eq=False)
class Calibration(Noted):
    """A fitted `rig`, the `estimates` as ``(value, standard error)``, and the `room` that it shows.

    `residual` is the median distance of a facet from the `survey`, and `matched` the share within 10 cm.
    """

    rig: Rig = field(repr=False)
    estimates: dict[str, tuple[float, float]] = field(repr=False)
    survey: Array = field(repr=False)
    room: Room
    residual: float
    matched: float
    status: str
    notes: list[Note] = field(default_factory=list)

    def plot(self, ax: Any = None) -> Any:
        """Draws the facets over the survey, and returns the axes."""
        ax = self.room.plot(ax)
        ax.plot(self.survey[:, [0, 2]].T, self.survey[:, [1, 3]].T, "k--", linewidth=1)
        return ax


def _walls(walls: ArrayLike) -> Array:
    names = [str(name) for name in names_of(walls, 1) or ()]
    check_same_order(walls=names, **{", ".join(WALL): WALL[: len(names)]})
    table = real(walls, "walls", (2,))
    if table.shape[1] not in (5, 6):
        raise ValueError("a wall is x0, y0, x1, y1, height and perhaps reflectivity")
    return np.column_stack([table, np.ones(len(table))])[:, :6]


def _counts(capture: Capture) -> tuple[Array, int]:
    if not isinstance(capture, Capture):
        raise TypeError(f"capture must be a Capture(counts, rig), not {type(capture).__name__}")
    counts = real(capture.counts, "counts", (2,))
    # A histogram is far longer than the arc has spots.
    return counts.ravel("C" if len(counts) <= counts.shape[1] else "F"), min(counts.shape)


def _room(found: dict[str, Any]) -> Room:
    ends = np.reshape(found["ends"], (-1, 2, 2))
    return Room(np.array(found["facets"], FACET), ends, found["ceiling"], found["status"], noted(found["notes"]))


def simulate(
    walls: ArrayLike | None = None,
    rig: Rig | None = None,
    *,
    ceiling: float | None = None,
    wedges: int = 45,
    max_range: float = 7.0,
    photons: float = 1e6,
    background: float = 1e6,
    drift: float = 0.002,
    seed: int = 0,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Capture:
    """Simulates a capture of `walls`, each ``x0, y0, x1, y1, height[, reflectivity]``, or of an example room.

    Examples
    --------
    >>> len(simulate(wedges=10).counts)
    11
    """
    options = {
        "ceiling": ceiling,
        "wedges": wedges,
        "max_range": max_range,
        "photons": photons,
        "background": background,
        "drift": drift,
        "seed": seed,
        "time_limit": time_limit,
        "threads": threads,
        "progress": progress,
    }
    rig = Rig() if rig is None else rig
    table = None if walls is None else _walls(walls).tolist()
    counts, told = run(lambda options: _native.simulate(table, options), options | settings(rig))
    warn(noted(told))
    # Whatever width was simulated is the true one.
    return Capture(counts.reshape(wedges + 1, -1), replace(rig, bin_width=float(rig.bin_width)))


def reconstruct(
    capture: Capture,
    *,
    ceiling: float | str | None = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Room:
    """Reconstructs a hidden room. `ceiling` is its height, None if there is none, or "auto".

    Examples
    --------
    >>> room = reconstruct(simulate(rig=Rig((180, 140)), wedges=10))
    >>> float(room.facets["distance"][0].round(1))
    1.8
    """
    options = {"ceiling": ceiling, "seed": seed, "time_limit": time_limit, "threads": threads, "progress": progress}
    counts, spots = _counts(capture)
    room = _room(run(lambda options: _native.reconstruct(counts, spots, options), options | settings(capture.rig)))
    warn(room.notes)
    return room


def calibrate(
    capture: Capture,
    survey: ArrayLike,
    *,
    detector: tuple[float, float] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Calibration:
    """Fits the spots, the range offset and, unless it is given, the detector to the walls of `survey`.

    Of the capture's own rig only the bin and pulse widths count. What the survey does not settle gets a warning.
    """
    options = {
        "known_detector": detector,
        "seed": seed,
        "time_limit": time_limit,
        "threads": threads,
        "progress": progress,
    }
    counts, spots = _counts(capture)
    walls = _walls(survey)
    found = run(
        lambda options: _native.calibrate(counts, spots, walls.tolist(), options), options | settings(capture.rig)
    )
    estimates = dict(found["estimates"])
    place = (estimates["detector_x"][0], estimates["detector_y"][0])
    rig = replace(
        capture.rig, spot_angles=tuple(found["spot_angles"]), detector=place, range_offset=estimates["range_offset"][0]
    )
    room = _room(found["room"])
    notes = warn(noted(found["notes"]))
    return Calibration(rig, estimates, walls, room, found["residual"], found["matched"], room.status, notes)
