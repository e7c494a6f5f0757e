"""Restoring images."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, is_xarray, real
from ._names import check_same_order, names_of
from ._notes import Note, Noted, noted, warn
from ._running import axes, run
from ._xarrays import band_dimension, decoded


@dataclass(eq=False)
class Restored(Noted):
    """The estimate `x` of `image`, with the `kernel` and the weights that made it."""

    x: Array = field(repr=False)
    image: Array = field(repr=False)
    kernel: Array | None = field(repr=False)
    status: str
    objective: float
    noise: float
    tv: float
    lam: float
    border: str
    grey_edges: bool
    notes: list[Note] = field(default_factory=list)
    channel_axis: int = field(default=-1, repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draws the input, the estimate and any kernel on a row of axes, and returns them."""
        ax = axes(ax, 2 if self.kernel is None else 3)
        low, span = self.x.min(), np.ptp(self.x) or 1.0
        for panel, title, image in zip(ax, ("Input", "Restored"), (self.image, self.x)):
            shown = np.clip((np.moveaxis(np.atleast_3d(image), self.channel_axis, 2) - low) / span, 0, 1)
            panel.imshow(shown[..., :3] if shown.shape[2] >= 3 else shown[..., 0], cmap="gray", vmin=0, vmax=1)
            panel.set_title(title)
        if self.kernel is not None:
            ax[2].imshow(self.kernel, cmap="gray")
            ax[2].set_title("Blur")
        return ax


def restore(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    blur: float | str | None = None,
    kernel: ArrayLike | None = None,
    kernel_size: int = 31,
    border: str | None = None,
    min_length: int = 1,
    edges: str | None = None,
    mask: ArrayLike | None = None,
    missing: bool = False,
    upscale: int = 1,
    loss: str | None = None,
    tv: float | None = None,
    isotropic: bool | None = None,
    knee: float | None = None,
    lam: float | None = None,
    kappa: float = 0.75,
    ramp: bool = False,
    noise: float | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Restored:
    """Denoises, deblurs, inpaints or enlarges an image. With no weight given, all come from the noise.

    Parameters
    ----------
    image : array
        Rows x columns, or with channels last. Integers keep their units.
    blur : float or "auto", optional
        The width of a Gaussian blur; or "auto" to estimate a kernel of up to `kernel_size` pixels.
    kernel : array, optional
        The blur, if it is known.
    border : str, optional
        "mirror", "periodic" or "open".
    min_length : int
        The smallest feature of an image of flat regions, whose `edges` are "sharp" or "grey".
    mask : array, optional
        Zero where pixels are to be inpainted, as NaN is if `missing`.
    tv, lam : float, optional
        The weights of total variation and of LN-TV.

    Examples
    --------
    >>> restore([[0, 0, 4, 4]] * 4, tv=1.0).x[0].round(1).tolist()
    [0.5, 0.5, 3.5, 3.5]
    """
    options: dict[str, Any] = {
        "border": border,
        "min_length": min_length,
        "missing": missing,
        "upscale": upscale,
        "loss": loss,
        "tv": tv,
        "isotropic": isotropic,
        "knee": knee,
        "lam": lam,
        "kappa": kappa,
        "ramp": ramp,
        "noise": noise,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "time_limit": time_limit,
        "threads": threads,
        "progress": progress,
    }
    if blur is not None and kernel is not None:
        raise ValueError("give blur or kernel, not both")
    if edges not in (None, "sharp", "grey"):
        raise ValueError(f"edges is {edges!r}, but must be sharp or grey")
    notes: list[Note] = []
    data = real(decoded(image, notes), "image", (2, 3))
    axis = _channel_axis(image, data.shape, channel_axis, notes)
    planes = np.moveaxis(np.atleast_3d(data), axis, 0)
    channels, rows, cols = planes.shape
    options |= {"kernel_size": kernel_size} if blur == "auto" else {"blur": blur}
    options["grey_edges"] = None if edges is None else edges == "grey"
    if kernel is not None:
        taps = real(kernel, "kernel", (2,))
        options["kernel"] = (*taps.shape, taps.ravel().tolist())
    if mask is not None:
        options["mask"] = _mask(mask, image, (rows, cols))

    found = run(lambda options: _native.restore(planes.ravel(), (rows, cols, channels), options), options)
    x = found.pop("x").reshape(channels, rows * upscale, cols * upscale)
    found["kernel"] = None if found["kernel"] is None else np.array(found["kernel"])
    found["notes"] = warn(notes + noted(found["notes"]))
    return Restored(x[0] if data.ndim == 2 else np.moveaxis(x, 0, axis), data, channel_axis=axis, **found)


def _channel_axis(image: Any, shape: tuple[int, ...], given: int | None, notes: list[Note]) -> int:
    if len(shape) == 2:
        return -1
    if given is not None:
        return given
    if is_xarray(image) and (named := band_dimension(image)) is not None:
        return int(image.dims.index(named))
    notes += noted(_native.doubtful_channels(shape))
    return -1


def _mask(mask: Any, image: Any, shape: tuple[int, int]) -> Array:
    if is_xarray(mask) and is_xarray(image) and set(mask.dims) <= set(image.dims):
        mask = mask.transpose(*(name for name in image.dims if name in mask.dims))
        for axis, name in enumerate(mask.dims):
            check_same_order(image=names_of(image, image.dims.index(name)), mask=names_of(mask, axis))
    elif np.ndim(image) == 2:
        for axis in (0, 1):
            check_same_order(image=names_of(image, axis), mask=names_of(mask, axis))
    values = real(mask, "mask", (2,))
    if values.shape != shape:
        raise ValueError(f"mask has shape {values.shape}, but the image has {shape}")
    return values.ravel()
