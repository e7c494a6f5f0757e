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
    """Histograms of the arrival times of photons.

    Parameters
    ----------
    counts : array
        A row for each spot.
    rig : Rig
        What took them.
    """

    counts: Array = field(repr=False)
    rig: Rig = field(default_factory=Rig)


@dataclass(eq=False)
class Room(Noted):
    """A reconstructed room.

    Attributes
    ----------
    facets : structured array
        The ``wedge`` from 0, ``angle``, ``distance``, ``height``, ``reflectivity``, ``slant``, ``hidden_below``,
        ``distance_error``, ``height_error`` and ``confidence`` of each.
    ends : ndarray
        The x and y of the two ends of each facet.
    ceiling : float or None
        Its height, if there is one.
    status : str
        "optimal", "converged", "stalled", "iteration limit", "time limit" or "cancelled".
    notes : list of Note
        What the program would print: the choices of the defaults, and the warnings.
    """

    facets: Array
    ends: Array
    ceiling: float | None
    status: str
    notes: list[Note] = field(default_factory=list)

    def __repr__(self) -> str:
        ceiling = "no ceiling" if self.ceiling is None else f"ceiling at {self.ceiling:.2f} m"
        return f"<Room: {self.status}, {len(self.facets)} facets, {ceiling}>"

    def plot(self, ax: Any = None) -> Any:
        """Draws the room from above, coloured by height.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            What was drawn on.
        """
        from matplotlib.collections import LineCollection

        ax = axes(ax)
        lines = ax.add_collection(LineCollection(list(self.ends), array=self.facets["height"], linewidths=3))
        ax.figure.colorbar(lines, label="height (m)")
        ax.plot(0, 0, "ko")
        ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        return ax


@dataclass(eq=False)
class Calibration(Noted):
    """A rig that was fitted to a survey.

    Attributes
    ----------
    rig : Rig
        The fit.
    estimates : dict
        The ``(value, standard error)`` of each fitted number.
    survey : ndarray
        The walls.
    room : Room
        The room under this rig.
    residual : float
        The median distance of a facet from the survey.
    matched : float
        The share of the facets within 10 cm of it.
    status : str
        "optimal", "converged", "stalled", "iteration limit", "time limit" or "cancelled".
    notes : list of Note
        What the program would print: the choices of the defaults, and the warnings.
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
        """Draws the facets over the survey.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            What was drawn on.
        """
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


def histograms(capture: Capture) -> tuple[Array, int]:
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
    """Simulates a capture.

    Parameters
    ----------
    walls : array, optional
        A row ``x0, y0, x1, y1, height[, reflectivity]`` for each wall; by default an example room.
    rig : Rig, optional
        The set-up.
    ceiling : float, optional
        Its height.
    wedges : int
        One fewer than the spots.
    max_range : float
        The range at which the histograms end.
    photons : float
        Those expected from the whole hidden room.
    background : float
        The other photons expected in each histogram.
    drift : float
        The relative spread of the laser power between spots.
    seed : int
        Of every random choice.
    time_limit : float, optional
        Seconds after which the best result so far is returned, with a warning.
    threads : int, optional
        By default all cores, shared among the calls that are running. The result does not depend on it.
    progress : bool
        Whether to show a tqdm bar.

    Returns
    -------
    Capture
        The counts, with the rig.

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
    """Reconstructs a hidden room.

    Parameters
    ----------
    capture : Capture
        The counts and their rig.
    ceiling : float, None or "auto"
        Its height; None if there is none.
    seed : int
        Of every random choice.
    time_limit : float, optional
        Seconds after which the best result so far is returned, with a warning.
    threads : int, optional
        By default all cores, shared among the calls that are running. The result does not depend on it.
    progress : bool
        Whether to show a tqdm bar.

    Returns
    -------
    Room
        Its facets and its ceiling.

    Examples
    --------
    >>> room = reconstruct(simulate(rig=Rig((180, 140)), wedges=10))
    >>> float(room.facets["distance"][0].round(1))
    1.8
    """
    options = {"ceiling": ceiling, "seed": seed, "time_limit": time_limit, "threads": threads, "progress": progress}
    counts, spots = histograms(capture)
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
    """Fits the spots, the range offset and perhaps the detector to a surveyed room.

    Parameters
    ----------
    capture : Capture
        Of its own rig only the bin and pulse widths count.
    survey : array
        A row ``x0, y0, x1, y1, height[, reflectivity]`` for each wall.
    detector : (float, float), optional
        Where it looks at the floor, if that is known.
    seed : int
        Of every random choice.
    time_limit : float, optional
        Seconds after which the best result so far is returned, with a warning.
    threads : int, optional
        By default all cores, shared among the calls that are running. The result does not depend on it.
    progress : bool
        Whether to show a tqdm bar.

    Returns
    -------
    Calibration
        The rig. What the survey does not settle gets a warning.
    """
    options = {
        "known_detector": detector,
        "seed": seed,
        "time_limit": time_limit,
        "threads": threads,
        "progress": progress,
    }
    counts, spots = histograms(capture)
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
