"""The axis along which the samples of a signal were taken."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, is_pandas, vector


def axis_of(y: Any) -> NDArray[Any] | None:
    """The index of a Series, DataFrame or DataArray, if it holds numbers or times in order."""
    if is_pandas(y):
        index = y.index
    elif getattr(y, "dims", None):
        index = y.indexes.get(y.dims[0])
    else:
        return None
    if index is None or len(index) < 2 or index.nlevels > 1:
        return None
    values = plain(index)
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if not is_sorted or values.dtype.kind not in "iufmM":
        return None
    first, last = numbers(values[[0, -1]])
    return values if first != last and max(abs(first), abs(last)) < 1e140 else None


def plain(times: Any) -> NDArray[Any]:
    """As an array, with periods at their starts and zones converted to UTC."""
    if hasattr(times, "freq") and hasattr(times, "to_timestamp"):
        times = times.to_timestamp()
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = getattr(times, "dt", times).tz_convert(None)
    return np.asarray(times)


def numbers(times: NDArray[Any]) -> Array:
    """Durations in seconds; dates in days since 1970, or in years if each is the first of a month."""
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    elif times.dtype.kind == "M":
        months = times.astype("M8[M]")
        if (months == times).all():
            times = 1970 + months.astype(int) / 12
        else:
            times = (times - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    return vector(times, "times")


def along(axis: NDArray[Any], segments: NDArray[Any], rates: Array) -> NDArray[Any]:
    """Where each segment starts and ends on the axis, and its slope along it."""
    table = np.empty(len(segments), [("start", axis.dtype), ("last", axis.dtype), ("slope", float)])
    table["start"], table["last"], table["slope"] = axis[segments["start"]], axis[segments["end"] - 1], rates
    return table
