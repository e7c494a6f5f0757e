"""Stars of a crowded field, beside crowdsource, photutils and sep. Each peer gets its best settings on the truth.

FIELD.fits is the image. Beside it lie FIELD_psf.npy (five samples to a pixel), FIELD_reference.npy (x, y and flux)
and FIELD.json (gain, bias, and the faintest flux that counts). A match is within half a pixel and half a magnitude.
"""

import argparse
import itertools
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import sep
import swagger_sparse as sw
from astropy.io import fits
from crowdsource import crowdsource_base, psf
from photutils.detection import DAOStarFinder
from photutils.psf import ImagePSF, IterativePSFPhotometry, SourceGrouper
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial.distance import cdist

Array = np.ndarray[Any, Any]
SAMPLING, RIM = 5, 5


class Field:
    def __init__(self, path: Path) -> None:
        facts = json.loads(path.with_suffix(".json").read_text())
        self.gain, self.bias, self.faintest = (
            facts["gain"],
            facts["bias"],
            facts["faintest"],
        )
        self.image = fits.getdata(path).astype(float)
        self.psf = np.load(path.with_name(f"{path.stem}_psf.npy")).astype(float)
        self.truth = np.load(path.with_name(f"{path.stem}_reference.npy"))
        self.stamp = (
            self.psf[::SAMPLING, ::SAMPLING] / self.psf[::SAMPLING, ::SAMPLING].sum()
        )
        self.noise = np.sqrt((self.image - self.bias) / self.gain)
        self.light = self.image - np.percentile(self.image, 3)

    def scored(self, stars: Array) -> Array:
        inside = (stars[:, :2] > RIM) & (
            stars[:, :2] < np.array(self.image.shape[::-1]) - RIM
        )
        stars = stars[inside.all(1) & (stars[:, 2] > self.faintest)]
        return np.column_stack([stars[:, :2], 2.5 * np.log10(stars[:, 2])])

    def f1(self, stars: Array) -> float:
        found, truth = self.scored(stars), self.scored(self.truth)
        links = sp.csr_matrix(cdist(truth, found, "chebyshev") <= 0.5)
        return float(
            2
            * (maximum_bipartite_matching(links) >= 0).sum()
            / (len(found) + len(truth))
        )


def ours(field: Field, **options: Any) -> Array:
    found = sw.locate(
        field.image,
        psf=field.psf,
        psf_sampling=SAMPLING,
        gain=field.gain,
        bias=field.bias,
        **options,
    )
    return np.column_stack([found.sources[name] for name in ("x", "y", "flux")])


def crowdsource(field: Field, **options: Any) -> Array:
    model = psf.SimplePSF(np.pad(field.stamp, (59 - len(field.stamp)) // 2))
    flags = np.zeros(field.image.shape, "i8")
    stars = crowdsource_base.fit_im(
        field.light, model, weight=1 / field.noise, dq=flags, **options
    )[0]
    return np.column_stack([stars["y"], stars["x"], stars["flux"]])


def photutils(field: Field, threshold: float, width: float, rounds: int) -> Array:
    model = ImagePSF(field.psf / field.psf.sum() * SAMPLING**2, oversampling=SAMPLING)
    finder = DAOStarFinder(threshold, width, min_separation=1.5)
    fit = IterativePSFPhotometry(
        model, 5, finder, grouper=SourceGrouper(3), maxiters=rounds, aperture_radius=2
    )
    stars = fit(field.light, error=field.noise)
    return np.column_stack([stars[name] for name in ("x_fit", "y_fit", "flux_fit")])


def extractor(field: Field, threshold: float, radius: float) -> Array:
    sep.set_sub_object_limit(10_000)
    stars = sep.extract(
        field.light,
        threshold,
        err=field.noise,
        minarea=1,
        filter_kernel=None,
        deblend_nthresh=64,
        deblend_cont=1e-6,
        clean=False,
    )
    x, y, _ = sep.winpos(field.light, stars["xpeak"], stars["ypeak"], 0.7)
    middle = [len(field.stamp) // 2]
    share = sep.sum_circle(np.ascontiguousarray(field.stamp), middle, middle, radius)[0]
    return np.column_stack([x, y, sep.sum_circle(field.light, x, y, radius)[0] / share])


def best(field: Field, method: Callable[..., Array], **grid: list[Any]) -> str:
    runs = []
    for values in itertools.product(*grid.values()):
        options, start = dict(zip(grid, values)), time.perf_counter()
        stars = method(field, **options)
        seconds = time.perf_counter() - start
        runs.append((field.f1(stars), seconds, str(options)))
    return "{}: F1 {:.3f} in {:.2f} s with {}".format(method.__name__, *max(runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", type=Path)
    field = Field(parser.parse_args().field)
    warnings.simplefilter("ignore")
    print(best(field, ours))
    print(best(field, ours, min_distance=[0]))
    print(best(field, ours, effort=[0]))
    print(best(field, extractor, threshold=[3, 10, 20], radius=[0.7, 1, 1.5]))
    print(
        best(
            field, crowdsource, threshold=[2, 3, 5], blendthreshu=[0.2, 2], maxiter=[10]
        )
    )
    print(best(field, photutils, threshold=[10, 25], width=[1.7, 2.2], rounds=[1, 3]))


if __name__ == "__main__":
    main()
