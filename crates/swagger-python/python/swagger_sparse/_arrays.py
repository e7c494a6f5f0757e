"""From what people have to what the compiled module takes."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native

Array = NDArray[Any]


class _Operator:
    """Multiplies with ``@``, from either side."""

    # NumPy then leaves `x @ A` to `__rmatmul__`.
    __array_ufunc__ = None

    def __matmul__(self, x: ArrayLike) -> Array:
        return self._times(real(x, "x", (1, 2)).T, False).T

    def __rmatmul__(self, x: ArrayLike) -> Array:
        return self._times(real(x, "x", (1, 2)), True)

    def _times(self, vectors: Array, is_transposed: bool) -> Array:
        a = matrix(self, "A")
        products = [_native.multiply(a, x.ravel(), is_transposed) for x in np.atleast_2d(vectors)]
        return np.reshape(products, (*vectors.shape[:-1], a[1][is_transposed]))


@dataclass(frozen=True, eq=False)
class Convolution(_Operator):
    """A matrix that convolves with a kernel, and is never written out. It multiplies with ``@``, from either side.

    Parameters
    ----------
    kernel : array
        The response to a spike. It is not rescaled.
    n : int
        The samples of the signal and of the result, which is cut off at both ends.
    origin : int, optional
        The entry of `kernel` that falls on its spike: 0 is causal, and the default is ``len(kernel) // 2``.

    Examples
    --------
    >>> (Convolution([1, 2], 3, origin=0) @ [0, 10, 0]).tolist()
    [0.0, 10.0, 20.0]
    """

    kernel: ArrayLike
    n: int
    origin: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """``(n, n)``."""
        return self.n, self.n


@dataclass(frozen=True, eq=False)
class ImageConvolution(_Operator):
    """A matrix that takes sources on a fine grid to an image, both flattened row by row. It is never written out.

    Parameters
    ----------
    kernel : array
        The image of one source, centred on its middle entry. It is not rescaled.
    image_shape : (int, int)
        The rows and columns of the image.
    sampling : int
        The kernel's samples to a pixel, and those of the grid.

    Examples
    --------
    >>> (ImageConvolution([[1, 2, 3]], (2, 2)) @ [0, 0, 10, 0]).tolist()
    [0.0, 0.0, 20.0, 30.0]
    """

    kernel: ArrayLike
    image_shape: tuple[int, int]
    sampling: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of pixels and of places on the grid."""
        pixels = self.image_shape[0] * self.image_shape[1]
        return pixels, pixels * self.sampling**2


def unmasked(values: Any) -> Any:
    """`values` with NaN for what is masked in it, or in its rows. NumPy would drop the mask."""
    if isinstance(values, (list, tuple)) and values and isinstance(values[0], np.ndarray):
        return [unmasked(row) for row in values]
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return values.data
    return np.where(values.mask, np.nan, values.data if values.dtype.kind in "biufc" else values.data.astype(object))


def real(values: Any, name: str, dimensions: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """`values` as an array of `dtype`, which is a copy only if it has to be."""
    array = np.asarray(unmasked(values))
    if array.dtype == object and array.ndim == 0:
        raise TypeError(f"{name} must be a dense array, not {type(values).__name__}")
    if array.dtype == object and is_pandas(values):
        array = values.to_numpy(object, na_value=np.nan)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, but its type is {array.dtype}")
    if array.ndim not in dimensions:
        raise ValueError(f"{name} has {array.ndim} dimensions, but must have {' or '.join(map(str, dimensions))}")
    if array.dtype == dtype and array.flags.aligned:
        return array
    try:
        return array.astype(dtype)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None


def vector(values: Any, name: str, dtype: DTypeLike = np.float64) -> Array:
    """A contiguous vector."""
    return real(values, name, (1,), dtype).ravel()


def indices(chosen: Any, count: int, name: str) -> NDArray[np.uintp]:
    """The places among `count` that `chosen` picks, as it would from an array."""
    try:
        return np.arange(count, dtype=np.uintp)[np.asarray(chosen) if np.size(chosen) else []].ravel()
    except IndexError as error:
        raise ValueError(f"{name}: {error}") from None


def _checked(function: Callable[[Array], Any], name: str) -> Callable[[Array], Array]:
    return lambda x: vector(np.ravel(function(x)), f"the result of {name}")


def matrix(a: Any, name: str, dtype: DTypeLike = np.float64) -> tuple[Any, ...]:
    """The kind of `a`, its shape and its parts."""
    if isinstance(a, Convolution):
        if a.n < 0:
            raise ValueError(f"the length of a convolution is {a.n}, but must not be negative")
        if a.origin is not None and a.origin < 0:
            raise ValueError(f"the origin is {a.origin}, but must not be negative")
        return "convolution", (a.n, a.n), vector(a.kernel, "kernel", dtype), a.origin
    if isinstance(a, ImageConvolution):
        if min(*a.image_shape, a.sampling) < 1:
            raise ValueError("the shape and the sampling of an image must be at least 1")
        taps = real(a.kernel, "kernel", (2,), dtype)
        return "image", a.shape, taps.ravel(), (taps.shape, tuple(a.image_shape), a.sampling)
    if not isinstance(a, np.ndarray):
        if hasattr(a, "tocsc"):
            a = a.tocsc(copy=True)
            a.sum_duplicates()
            return "sparse", a.shape, vector(a.data, name, dtype), a.indptr.astype(np.uintp), a.indices.astype(np.uintp)
        if hasattr(a, "rmatvec"):
            return "operator", tuple(a.shape), _checked(a.matvec, name), _checked(a.rmatvec, name)
    array = real(a, name, (2,), dtype)
    if array.flags.c_contiguous and not array.flags.f_contiguous:
        return "rows", array.shape, array.ravel()
    return "columns", array.shape, array.ravel("F")


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def is_xarray(value: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray)


def is_missing(label: Any) -> bool:
    """Whether `label` is None, NaN, masked or pandas' NA."""
    pandas = sys.modules.get("pandas")
    is_nan = isinstance(label, (float, np.floating)) and bool(np.isnan(label))
    return label is None or label is np.ma.masked or is_nan or (pandas is not None and label is pandas.NA)


def is_dask(value: Any) -> bool:
    arrays = sys.modules.get("dask.array")
    return arrays is not None and isinstance(value, arrays.Array)


def labelled(values: Array, index: Any, like: Any) -> Any:
    """`values` as a Series or a DataFrame with this `index`, and with the name or the columns of `like`."""
    import pandas

    if values.ndim == 1:
        return pandas.Series(values, index=index, name=getattr(like, "name", None))
    return pandas.DataFrame(values, index=index, columns=getattr(like, "columns", None))
