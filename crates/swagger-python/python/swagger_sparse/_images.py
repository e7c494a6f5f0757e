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
    """A restored image, and the settings that made it.

    Attributes
    ----------
    x : ndarray
        The estimate.
    image : ndarray
        The input.
    kernel : ndarray or None
        The blur, as given or estimated.
    status : str
        "optimal", "converged", "stalled", "iteration limit", "time limit" or "cancelled".
    objective : float
        The objective at x.
    noise : float
        The standard deviation of the noise, as given or estimated.
    tv : float
        The weight of total variation.
    lam : float
        The weight of LN-TV.
    border : str
        "mirror", "periodic" or "open".
    grey_edges : bool
        Whether edges were allowed to fall between pixels.
    notes : list of Note
        What the program would print: the choices of the defaults, and the warnings.
    channel_axis : int
        The axis of the channels, if there are any.
    """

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
        """Draws the input, the estimate and any kernel.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Two axes, or three with a kernel; by default a new figure.

        Returns
        -------
        sequence of matplotlib.axes.Axes
            What was drawn on.
        """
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
        Rows x columns, perhaps with channels, which share their edges. Integers keep their units.
    channel_axis : int, optional
        By default the last, with a warning if it is longer than 4; or that of a DataArray called band or channel.
    blur : float or "auto", optional
        The width of a Gaussian blur in pixels; or "auto" to estimate a kernel.
    kernel : array, optional
        The blur, if it is known. It is scaled to sum to 1.
    kernel_size : int
        The widest blur that "auto" looks for.
    border : str, optional
        "mirror", "periodic" or "open": what the blur found beyond the frame.
    min_length : int
        The smallest feature of an image of flat regions.
    edges : str, optional
        "sharp" if their edges lie on the pixel grid, or else "grey".
    mask : array, optional
        Zero where pixels are to be inpainted.
    missing : bool
        Whether to inpaint NaN and masked pixels.
    upscale : int
        The factor by which to enlarge each side.
    loss : str, optional
        "squares", "poisson" or "huber:DELTA".
    tv : float, optional
        The weight of total variation.
    isotropic : bool, optional
        Whether it is ``sqrt(h^2 + v^2)`` rather than ``|h| + |v|``; by default only without any weight or `min_length`.
    knee : float, optional
        The height of edge above which it is concave.
    lam : float, optional
        The weight of LN-TV.
    kappa : float
        Its exponent.
    ramp : bool
        Whether it falls from 1 to 0.5 across its band.
    noise : float, optional
        The standard deviation of the noise; by default it is estimated.
    tolerance : float, optional
        The relative accuracy at which to stop; 1e-4 by default.
    max_iterations : int, optional
        The most rounds; 5000 by default.
    time_limit : float, optional
        Seconds after which the best result so far is returned, with a warning.
    threads : int, optional
        By default all cores, shared among the calls that are running. The result does not depend on it.
    progress : bool
        Whether to show a tqdm bar.

    Returns
    -------
    Restored
        The estimate, with its axes in the order of the input.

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
