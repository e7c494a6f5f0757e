"""The set-up of a capture, and its file."""

from __future__ import annotations

import json
import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import _native
from ._arrays import vector
from ._notes import noted, warn


class Assumed(float):
    """A bin width that nobody gave."""


@dataclass(frozen=True)
class Rig:
    """A set-up.

    Parameters
    ----------
    spot_angles : tuple of float
        The direction of each spot, in degrees. They are interpolated to any number of spots, so two give an even arc.
    detector : (float, float)
        Where the detector looks at the floor, in metres from the edge.
    range_offset : float
        By how many metres half the path length reads long.
    bin_width : float
        In seconds. If it is not given it is assumed to be 16 ps, which whatever rests on it warns of.
    pulse_width : float
        The full width at half maximum of the system's response, in seconds.
    """

    spot_angles: tuple[float, ...] = (180.0, 0.0)
    detector: tuple[float, float] = (0.0, 0.0)
    range_offset: float = 0.0
    bin_width: float = Assumed(16e-12)
    pulse_width: float = 350e-12

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, bin_width: float | None = None) -> Rig:
        """Reads a file of `save` or of ``swagger calibrate``.

        Parameters
        ----------
        path : path
            The file.
        bin_width : float, optional
            In seconds, in place of the file's. A file of ``swagger calibrate`` has none.

        Returns
        -------
        Rig
            What the file describes.
        """
        contents = Path(path).read_bytes()
        try:
            file = _native.read_rig(contents.decode(json.detect_encoding(contents)))
            if bin_width is None and file["bin_width"] is None:
                raise ValueError("it has no 'bin_width_s'; give bin_width in seconds")
        except ValueError as error:
            raise ValueError(f"{path} cannot be read as a rig: {error}") from None
        if bin_width is None:
            bin_width = Assumed(file["bin_width"]) if file["is_bin_width_assumed"] else file["bin_width"]
        pulse_width = cls.pulse_width if file["pulse_width"] is None else file["pulse_width"]
        return cls(tuple(file["spot_angles"]), tuple(file["detector"]), file["range_offset"], bin_width, pulse_width)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for ``swagger nlos --rig``, whole or not at all. An assumed bin width is marked as such.

        Parameters
        ----------
        path : path
            The file.
        """
        text, told = _native.write_rig(settings(self))
        target = Path(path).resolve()
        partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
        try:
            partial.write_text(text)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        warn(noted(told))


def settings(rig: Rig) -> dict[str, Any]:
    """The `rig` as options of the compiled module."""
    if not isinstance(rig, Rig):
        raise TypeError(f"rig must be a Rig, not {type(rig).__name__}")
    lists = {name: vector(getattr(rig, name), name).tolist() for name in ("spot_angles", "detector")}
    return vars(rig) | lists | {"is_bin_width_assumed": isinstance(rig.bin_width, Assumed)}
