"""The set-up of a capture, and its file."""

from __future__ import annotations

import json
import math
import os
import secrets
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ._arrays import vector

FORMAT = 1
#: The key in the file of each attribute.
KEYS = {
    "spot_angles": "spot_angles_deg",
    "detector": "detector_m",
    "range_offset": "range_offset_m",
    "bin_width": "bin_width_s",
    "pulse_width": "pulse_width_s",
}


@dataclass(frozen=True)
class Rig:
    """A set-up. The `spot_angles` are interpolated to any number of spots, so two of them give an even arc."""

    spot_angles: tuple[float, ...] = (180.0, 0.0)
    detector: tuple[float, float] = (0.0, 0.0)
    range_offset: float = 0.0
    bin_width: float = 16e-12
    pulse_width: float = 350e-12

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, bin_width: float | None = None) -> Rig:
        """Reads a file of `save` or of ``swagger calibrate``, which leaves the `bin_width` to be given here."""
        try:
            file = json.loads(Path(path).read_bytes(), parse_int=float)
            if not isinstance(file, dict) or not _is_number(file.get("format")) or file["format"] != FORMAT:
                raise ValueError(f"its 'format' must be {FORMAT}")
            stated = {key: value for key, value in file.items() if value is not None}
            given = {} if bin_width is None else {"bin_width_s": float(bin_width)}
            return cls(**_attributes({"pulse_width_s": cls.pulse_width} | stated | given))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} cannot be read as a rig: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for ``swagger nlos --rig``, whole or not at all."""
        file = {
            KEYS[name]: value if isinstance(value, list) else float(value) for name, value in settings(self).items()
        }
        _attributes(file)
        target = Path(path).resolve()
        partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
        try:
            partial.write_text(json.dumps({"format": FORMAT} | file, indent=2) + "\n")
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def settings(rig: Rig) -> dict[str, Any]:
    """The `rig` as options of the compiled module."""
    if not isinstance(rig, Rig):
        raise TypeError(f"rig must be a Rig, not {type(rig).__name__}")
    return asdict(rig) | {name: vector(getattr(rig, name), name).tolist() for name in ("spot_angles", "detector")}


def _is_number(value: Any) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _attributes(file: dict[str, Any]) -> dict[str, Any]:
    """The attributes of the rig in `file`, checked."""
    for name, key in KEYS.items():
        if key not in file:
            raise ValueError(f"it has no '{key}'" + ("; give bin_width in seconds" if name == "bin_width" else ""))
        value = file[key]
        if name not in ("spot_angles", "detector"):
            if not _is_number(value):
                raise ValueError(f"'{key}' must be a finite number")
        elif not isinstance(value, list) or not all(map(_is_number, value)):
            raise ValueError(f"'{key}' must be a list of finite numbers")
    if len(file["detector_m"]) != 2:
        raise ValueError("'detector_m' must hold two numbers")
    return {name: tuple(file[key]) if isinstance(file[key], list) else file[key] for name, key in KEYS.items()}
