"""Input that could be read in two ways is read rightly, or is warned of."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import swagger_sparse as sw

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(60, 4)), columns=list("abcd"))
Y = 3 * X.a + X.b - 2 * X.c + X.d
LABELS = pd.Series(["u", None, "u", None], list("bdac"))
PAIRED = pd.DataFrame(np.outer([1, 0, 1, 0], [1, 0, 1, 0]) * (1 - np.eye(4)), LABELS.index, LABELS.index)


@pytest.mark.parametrize("structure", [
    sw.Structure.labels(LABELS), sw.Structure.from_matrix(PAIRED),
    sw.Structure.blocks([sw.Structure.labels(LABELS[["d"]]), sw.Structure.labels(LABELS[list("bca")])]),
    sw.Structure.correlated(X.assign(b=X.a)[LABELS.index], 0.9),
])  # fmt: skip
def test_a_named_structure_follows_the_unknowns(structure):
    z = pd.Series([3.0, 1, 2, 1], X.columns)
    assert sw.solve(X, Y, pickle.loads(pickle.dumps(structure))).support.tolist() == [0, 2, 3]
    assert np.flatnonzero(sw.ExclusiveRegressor(structure).fit(X, Y).coef_).tolist() == [0, 2, 3]
    assert sw.Penalty(structure).value(z) == 6


@pytest.mark.parametrize(
    "groups", [[(0, 1)], [("a", "b"), ("c",), ("d",), ("b", "a")], {0: (0, 1)}, [pd.Index(["a", "b"])]]
)
def test_tuples_of_features_are_groups(groups):
    assert np.flatnonzero(sw.ExclusiveRegressor(groups).fit(X, Y).coef_).tolist() == [0, 2, 3]


@pytest.mark.parametrize("call", [
    lambda: sw.solve(X, Y, sw.Structure.labels(pd.Series(list("uuvv"), list("wxyz")))),
    lambda: sw.solve(X.values, Y.values, sw.Structure.labels(pd.Series(list("uuvv"))[::-1])),
    lambda: sw.ExclusiveRegressor([(0, 1), (0, 1), (1, 0), (1, 1)]).fit(X, Y),
    lambda: sw.ExclusiveRegressor([[0, 1]]).fit(X.set_axis([3, 2, 1, 0], axis=1), Y),
    lambda: sw.ExclusiveRegressorCV().fit(X, Y[::-1]),
    lambda: sw.ExclusiveClassifier(l1=1).fit(X, Y > 0, abs(Y)[::-1]),
    lambda: sw.ExclusiveRegressor().fit(X, Y).score(X, Y[::-1]),
    lambda: sw.restore(RNG.random((6, 8, 8))),
    lambda: sw.denoise(RNG.random((2, 8)), tv=1),
])  # fmt: skip
def test_a_doubt_is_a_warning(call):
    with pytest.warns(UserWarning, match="position|label for each|taken for"):
        call()


def masked(values):
    return np.ma.masked_array(values, np.arange(np.size(values)).reshape(np.shape(values)) == 1)


@pytest.mark.parametrize("call", [
    lambda: sw.ExclusiveRegressor().fit(masked(X.values), Y.values),
    lambda: sw.ExclusiveRegressor().fit(X.values, Y.values, masked(np.ones(60))),
    lambda: sw.ExclusiveClassifier().fit(X.values, masked(np.where(Y > 0, "up", "down"))),
    lambda: sw.ExclusiveRegressor().fit(X.values, Y.values).predict(masked(X.values)),
    lambda: sw.solve(list(masked(X.values)), Y.values),
    lambda: sw.ExclusiveRegressor([np.array([True, False, True, False])]).fit(X, Y),
    lambda: sw.solve(X, xr.DataArray(Y)[::-1]),
    lambda: sw.solve(X, Y, transform=PAIRED, l1=1),
])  # fmt: skip
def test_what_would_be_misread_is_refused(call):
    with pytest.raises((ValueError, TypeError), match="NaN|mask|orders"):
        call()


@pytest.mark.parametrize("rows, offset, is_rounded", [(2**20, 0, False), (2**20 + 1, 0, True), (2**20 + 1, 1e9, False)])
def test_data_are_rounded_to_a_large_single_a_only_if_they_survive(rows, offset, is_rounded):
    a = RNG.normal(size=(rows, 4)).astype("f4")
    found = sw.solve(a, a @ [1.0, 2, 3, 4] + offset, intercept=True)
    assert found.x.dtype == "f4" and bool(found.notes) == is_rounded and np.allclose(found.x, [1, 2, 3, 4], atol=1e-5)


def test_a_packed_dataarray_is_decoded_and_keeps_its_place():
    library, truth = RNG.random((3, 2)), RNG.random((3, 3, 2))
    stored = np.round(1e4 * truth @ library.T).astype("i2").transpose(2, 0, 1)
    stored[1, 0, 0] = -9999
    attributes = {"scale_factor": 1e-4, "_FillValue": -9999, "crs": "EPSG:4326"}
    found = sw.solve(library, xr.DataArray(stored, {"x": [5, 6, 7]}, ("band", "y", "x"), attrs=attributes))
    truth[0, 0] = 0
    assert np.allclose(found.x, truth, atol=2e-3) and found.x.crs == "EPSG:4326" and found.residual.x[1] == 6


def test_channels_may_come_first():
    image = RNG.random((8, 9, 6))
    wanted = np.moveaxis(sw.restore(image, channel_axis=-1).x, 2, 0)
    first = np.moveaxis(image, 2, 0)
    np.testing.assert_array_equal(sw.restore(first, channel_axis=0).x, wanted)
    np.testing.assert_array_equal(sw.restore(xr.DataArray(first, dims=("band", "y", "x"))).x, wanted)


@pytest.mark.parametrize("origin", [0, 1, 3])
def test_a_convolution_multiplies_as_numpy_does(origin):
    kernel, x = RNG.normal(size=4), RNG.normal(size=(9, 2))
    dense = np.column_stack([np.convolve(spike, kernel)[origin : origin + 9] for spike in np.eye(9)])
    a = sw.Convolution(kernel, 9, origin)
    assert np.allclose(a @ x, dense @ x) and np.allclose(x.T @ a, x.T @ dense)
    assert sw.solve(a, dense[:, 4], l0=1e-6).support.tolist() == [4]


def test_structures_are_equal_if_their_entries_are():
    kinds = sw.Structure
    structures = [
        kinds.groups(4, 2), kinds.labels("bbaa"), kinds.pairs(4, [(0, 1), (3, 2)]), kinds.band(4, 3), kinds.band(4, 1),
        kinds.one_sparse(4), kinds.band(4, 1, 0.5), kinds.ramp(4, 1), kinds.unconstrained(4), kinds.groups(4, 1),
    ]  # fmt: skip
    for a, b in ((a, b) for a in structures for b in structures):
        assert (a == b) == np.array_equal(a.toarray(), b.toarray()) == (len({a, b}) == 1)


def test_a_call_does_not_wait_for_another_threads_work():
    rng = np.random.default_rng(0)
    hard, finished = (rng.normal(size=(40, 600)), rng.normal(size=(40, 64)), sw.Structure.groups(600, 30)), []
    started, released = threading.Event(), threading.Event()

    class Stuck:
        shape = (40, 40)

        def matvec(self, x):
            started.set()
            finished.append(released.wait(60))
            return x

        rmatvec = matvec

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(sw.solve, Stuck(), hard[1])
        started.wait()
        sw.solve(*hard, effort=0)
        released.set()
        other.result()
    assert all(finished)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_threads_and_memory_are_not_exhausted():
    before = len(list(Path("/proc/self/task").iterdir()))
    for _ in range(200):
        thread = threading.Thread(target=sw.solve, args=(X, Y), kwargs={"threads": 1})
        thread.start()
        thread.join()
    assert len(list(Path("/proc/self/task").iterdir())) < before + 10
    script = """if True:
        import resource, numpy as np, swagger_sparse as sw
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
        for call in (
            lambda: sw.restore(np.ones((150, 150)), upscale=100), lambda: sw.denoise(np.zeros(10**8)),
            lambda: sw.Structure.groups(2**28, 2), lambda: sw.solve(sw.Convolution([1], 10**7), np.ones(10**7)),
            lambda: sw.solve(np.ones((1, 10**4)), [1], path="l1", path_length=10**6),
            lambda: sw.solve(np.ones((1, 10**4)), np.ones((1, 10**6))),
        ):
            try:
                call()
            except MemoryError as error:
                print(error)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.count("of memory") == 6
