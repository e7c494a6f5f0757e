"""What a DataArray says of itself: its bands, their wavelengths, and how its values are stored."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ._arrays import is_pandas, is_xarray
from ._notes import Note, note

_SPECTRAL = ("wavelength", "wavenumber", "wl", "wvl", "nm", "lambda")
_BANDS = ("band", "channel", "spectral", *_SPECTRAL)
#: The attributes that place a raster on a map.
_PLACE = ("crs", "transform", "res", "grid_mapping")


def _is_called(name: Any, words: tuple[str, ...]) -> bool:
    """Whether a word of `name`, perhaps in the plural, is one of `words`."""
    letters = "".join(letter if letter.isalpha() else " " for letter in str(name).lower())
    return any(word.removesuffix("s") in words for word in letters.split())


def band_dimension(array: Any) -> Hashable | None:
    """The dimension that is called like bands, or that wavelengths run along."""
    named = [name for name in array.dims if _is_called(name, _BANDS)]
    found = named or [name for name in array.dims if wavelengths(array, name)]
    return found[0] if len(found) == 1 else None


def wavelengths(array: Any, dimension: Any) -> tuple[list[float], list[float], str] | None:
    """The centres, widths and unit along a `dimension` of a DataArray, or the index of a pandas object."""
    if is_pandas(array) and _is_called(array.index.name, _SPECTRAL) and array.index.dtype.kind in "iuf":
        return array.index.tolist(), [], str(array.index.name)
    coordinates = array.coords if is_xarray(array) else {}
    along = {name: c for name, c in coordinates.items() if c.dims == (dimension,) and c.dtype.kind in "iuf"}
    for name, centres in along.items():
        if _is_called(name, _SPECTRAL) and not _is_called(name, ("good", "fwhm")):
            widths = along["fwhm"].values.tolist() if "fwhm" in along else []
            unit = centres.attrs.get("units", array.attrs.get("wavelength_units", ""))
            return centres.values.tolist(), widths, f"{unit} {name}"
    return None


def decoded(array: Any, notes: list[Note]) -> Any:
    """`array` with NaN for its fill value, and with its scale applied if it still holds the stored integers."""
    if not is_xarray(array):
        return array
    attributes, values = array.attrs, array
    fills = [np.ravel(attributes[key]) for key in ("_FillValue", "missing_value", "nodata") if key in attributes]
    # Zero is a value too, and a pixel of nothing else counts as empty anyway.
    for fill in (fill for listed in fills for fill in listed.tolist() if fill and np.isfinite(fill)):
        values = values.where(array != np.asarray(fill, array.dtype if array.dtype.kind == "f" else None))
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    if array.dtype.kind in "iu" and (scale, offset) != (1, 0):
        if any(0 in listed for listed in fills):
            values = values.where(array != 0)
        values = values * np.float64(scale) + offset
        notes.append(note("the stored values were converted by their scale_factor and add_offset", "Conversion", False))
    return values


def like(array: Any, bands: Hashable, values: Any, extra: tuple[str, Any] | None = None) -> Any:
    """`values` with the coordinates of `array`, less its `bands`, and with an `extra` dimension and its labels."""
    import pandas
    import xarray

    dims = [name for name in array.dims if name != bands]
    coords = {name: c for name, c in array.coords.items() if bands not in c.dims}
    if extra is not None:
        dims.insert(array.dims.index(bands), extra[0])
        coords |= {} if extra[1] is None else {extra[0]: (extra[0], pandas.Index(extra[1], tupleize_cols=False))}
    return xarray.DataArray(values, coords, dims, attrs={key: array.attrs[key] for key in _PLACE if key in array.attrs})
