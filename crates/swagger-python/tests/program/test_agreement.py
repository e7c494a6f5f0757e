"""The same input gives the same result and the same notes, through the program and through Python."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import swagger_sparse as sw

RNG = np.random.default_rng(0)
A = RNG.normal(size=(40, 6))
Y = A @ [3, 0, 0, -2, 0, 0] + 0.01 * RNG.normal(size=40)
LIBRARY = RNG.random((12, 6))
CUBE = RNG.random((4, 5, 6)) @ LIBRARY.T
CUBE[0, 0], CUBE[1, 1, 3] = 0, np.nan
STEPS = np.repeat([0.0, 4.0, 1.0], 50) + 0.2 * RNG.normal(size=150)
IMAGE = np.kron(RNG.random((4, 4)), np.ones((8, 8))) + 0.02 * RNG.normal(size=(32, 32))
FILLED = np.where(np.eye(12, 6, dtype=bool) & (np.arange(6) < 2), -1.23e34, LIBRARY)
PAIRS = sw.Structure.groups(6, 2)
SOLVES = {
    "plain": (A, Y, {"structure": PAIRS}),
    "missed target": (A, A[:, 0], {"path": "l1", "select": "nonzeros:4"}),
    "missed noise": (A, Y, {"path": "l0", "select": "noise:1e-9"}),
    "cross-validation": (A, Y, {"path": "l1", "select": "cv:4", "intercept": True}),
    "idle": (A, Y, {"l1": 1, "effort": 3, "max_nonzeros": 6}),
    "idle structure": (A, Y, {"structure": PAIRS, "lam": 0}),
    "separable": (A, np.c_[Y > 0, RNG.random(40) > 0.5] * 1.0, {"loss": "logistic"}),
    "one row": (A, Y[None], {"l0": 0.1}),
    "single precision": (A.astype("f4"), Y + 1.7e9, {"intercept": True}),
    "stopped": (A, Y, {"structure": PAIRS, "time_limit": 0}),
    "cube": (LIBRARY, CUBE, {"structure": PAIRS, "sum_to_one": True}),
    "bands first": (LIBRARY, np.moveaxis(CUBE, 2, 0), {"nonneg": True}),
    "fill values": (FILLED, CUBE, {"nonneg": True}),
    "stopped cube": (LIBRARY, CUBE, {"nonneg": True, "time_limit": 0}),
}
FITS = {
    "counts": ("denoise", 1.0 * RNG.poisson(np.repeat([2, 100, 2], 200)), {}),
    "wild": ("denoise", np.where(np.arange(150) == 20, 50, STEPS), {"min_length": 5}),
    "trend": ("denoise", np.arange(200) + RNG.normal(size=200), {}),
    "shapes": ("denoise", np.c_[STEPS, np.arange(150) + STEPS], {"shape": "auto"}),
    "free ends": ("denoise", STEPS, {"free_ends": True}),
    "row": ("denoise", STEPS[None], {}),
    "wide": ("denoise", RNG.normal(size=(4, 9)), {"tv": 1}),
    "kappa": ("restore", IMAGE, {"kappa": 0.5, "tv": 0.1, "noise": 0.1}),
    "blur": ("restore", IMAGE[3:, 3:], {"blur": 1.5, "min_length": 4}),
    "gaps": ("restore", np.where(np.eye(32), np.nan, IMAGE), {"missing": True}),
    "bounds": ("restore", IMAGE, {"bounds": (2, 3), "tv": 0.1}),
    "levels": ("restore", IMAGE[:8, :16], {"levels": "auto:2"}),
    "volume": ("restore", IMAGE.reshape(4, 16, 16), {"volume": True, "blur": 0.7}),
    "iterations": ("restore", IMAGE, {"tv": 0.1, "max_iterations": 1}),
}


def flags(options):
    spelled = {"lambda" if key == "lam" else key.replace("_", "-"): value for key, value in options.items()}
    values = {key: "" if value is True else "groups:2" if value is PAIRS else value for key, value in spelled.items()}
    values |= {key: "{}:{}".format(*value) for key, value in values.items() if key == "bounds"}
    return " ".join(f"--{key} {value}" for key, value in values.items())


def words(notes):
    """Without the names of files, and the punctuation of options."""
    return sorted(re.findall(r"[^\W_]+", re.sub(r"^\w+\.\w+: ", "", note).replace("lambda", "lam")) for note in notes)


def assert_same_notes(report, call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    assert words(note for note in result.notes if not note.is_warning) == words(report["notes"])
    assert words(note for note in result.notes if note.is_warning) == words(report["warnings"])
    assert words(str(warning.message) for warning in caught) == words(report["warnings"])
    assert {warning.filename for warning in caught} <= {__file__} and result.status == report["status"]
    return result


@pytest.mark.parametrize("case", SOLVES)
def test_solve(case, swagger):
    a, y, options = SOLVES[case]
    np.save("a.npy", a)
    np.save("y.npy", y)
    report = swagger(f"solve --matrix a.npy --data y.npy -o x.npy {flags(options)}")
    x = assert_same_notes(report, lambda: sw.solve(a, y, **options)).x
    np.testing.assert_allclose(x, np.load("x.npy"), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("case", FITS)
def test_signals_and_images(case, swagger):
    command, y, options = FITS[case]
    np.save("y.npy", y)
    report = swagger(f"{command} y.npy -o x.npy {flags(options)}")
    x = assert_same_notes(report, lambda: getattr(sw, command)(y, **options)).x
    np.testing.assert_array_equal(x.ravel(), np.load("x.npy").ravel())


@pytest.mark.parametrize("labels", [["Fe", "fe", "Cu", "Cu", "Zn", "Zn"], ["Fe", "Fe", "Fe", "Cu", "Cu", "Zn"]])
def test_doubtful_labels(labels, swagger):
    for name, values in {"a": A, "y": Y, "labels": labels}.items():
        np.save(name, values)
    report = swagger("solve --matrix a.npy --data y.npy --structure labels:labels.npy -o x.npy")
    assert assert_same_notes(report, lambda: sw.solve(A, Y, sw.Structure.labels(labels))).notes


def test_folds_and_a_causal_kernel(swagger):
    sites = np.arange(40) % 3
    for name, values in {"y": Y, "sites": sites, "h": [1, 0.5, 0.2]}.items():
        np.save(name, values)
    report = swagger("solve --kernel h.npy --origin 0 --data y.npy --path l1 --folds sites.npy -o x.npy")
    a, folds = sw.Convolution([1, 0.5, 0.2], 40, origin=0), [(sites != k, sites == k) for k in range(3)]
    found = assert_same_notes(report, lambda: sw.solve(a, Y, path="l1", folds=folds))
    np.testing.assert_allclose(found.path.scores, report["paths"][0]["scores"])


@pytest.mark.parametrize("chunks", [None, 2])
def test_maps_on_other_wavelengths(chunks, swagger):
    nm = np.linspace(400, 950, 12)
    library = pd.DataFrame(LIBRARY, pd.Index(nm / 1000, name="wavelength (um)"), list("abcdef"))[::-1]
    library.to_csv("a.csv")
    cube = xr.DataArray(CUBE, {"wavelength": nm + 40}, ("y", "x", "wavelength"))
    CUBE.tofile("y.img")
    bands = ", ".join(map(str, nm + 40))
    Path("y.hdr").write_text(
        f"ENVI\nlines=4\nsamples=5\nbands=12\ndata type=5\nbyte order=0\ninterleave=bip\nwavelength={{{bands}}}"
    )
    maps = "--abundances abundances.npy --chosen chosen.npy --residual residual.npy"
    swagger(f"solve --matrix a.csv --data y.hdr --structure groups:2 --nonneg -o x.npy {maps}")
    with pytest.warns(UserWarning, match="1 of 12 bands"):
        found = sw.solve(library, cube.chunk(chunks) if chunks else cube, PAIRS, nonneg=True)
    for name in ("x", "abundances", "chosen", "residual"):
        np.testing.assert_allclose(getattr(found, name).values.ravel(), np.load(f"{name}.npy").ravel(), atol=1e-9)
    assert found.x.unknown.values.tolist() == list("abcdef") and found.statuses.values[1, 1] == "no data"


def test_rooms_and_an_assumed_bin_width(swagger):
    capture = sw.simulate(rig=sw.Rig((180, 140), bin_width=32e-12), wedges=10)
    with pytest.warns(UserWarning, match="16 ps is assumed"):
        sw.Rig((180, 140)).save("rig.json")
    np.save("counts.npy", capture.counts)
    report = swagger("nlos counts.npy --rig rig.json -o facets.npy")
    room = assert_same_notes(report, lambda: sw.reconstruct(sw.Capture(capture.counts, sw.Rig.load("rig.json"))))
    assert room.notes[0].topic == "Assumption"
    np.testing.assert_allclose(room.facets["distance"], np.load("facets.npy")[:, 2], atol=1e-6)
    # A width that the capture states outranks a guess.
    scipy.io.savemat("capture.mat", {"Y": capture.counts, "binRes": 32e-12})
    assert_same_notes(swagger("nlos capture.mat --rig rig.json -o facets.npy"), lambda: sw.reconstruct(capture))
    assert "were used" in swagger("nlos capture.mat --rig rig.json --bin-width 16e-12 -o facets.npy")["warnings"][0]
