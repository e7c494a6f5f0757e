"""Images from any linear measurements, through Python and through the program."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import tifffile
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import swagger_sparse as sw

RNG = np.random.default_rng(0)
TRUTH = np.kron(RNG.integers(2, size=(3, 4)), np.ones((4, 4)))
A = scipy.sparse.random(120, TRUTH.size, 0.1, format="csr", random_state=0)
Y = A @ TRUTH.ravel() + 0.01 * RNG.normal(size=120)


@pytest.mark.parametrize("a", [A, A.toarray(), aslinearoperator(A)])
def test_every_storage_finds_the_materials(a):
    found = sw.restore(Y, matrix=a, size=TRUTH.shape, levels=[1, 0])
    assert found.levels.tolist() == [0, 1] and np.array_equal(found.labels, TRUTH) and np.array_equal(found.x, TRUTH)
    assert np.array_equal(pickle.loads(pickle.dumps(found)).labels, TRUTH)


def test_the_program_agrees_with_every_option(swagger):
    weights, start = RNG.random((10, 12)), RNG.random(TRUTH.shape)
    y = np.where(np.eye(10, 12), np.nan, Y.reshape(10, 12))
    scipy.sparse.save_npz("a.npz", A)
    for name, values in {"y": y, "w": weights, "s": start}.items():
        np.save(name, values)
    report = swagger(
        "restore y.npy --matrix a.npz --size 12x16 --missing --weights w.npy --start s.npy --spacing 2,1 --bounds -0.5: "
        "--levels auto:2 --loss huber:1 --labels labels.csv --plot p.png -o x.npy"
    )
    options = {"weights": weights, "start": start, "spacing": (2, 1), "bounds": (-0.5, None), "levels": "auto:2"}
    found = sw.restore(y, matrix=A, size=(12, 16), missing=True, loss="huber:1", **options)
    assert np.array_equal(np.load("x.npy"), found.x) and report["levels"] == found.levels.tolist()
    assert np.array_equal(np.loadtxt("labels.csv", delimiter=","), TRUTH) and np.allclose(found.x, TRUTH, atol=0.01)


def test_columns_are_channels(swagger):
    y = np.c_[Y, 2 * Y, -Y]
    np.save("y", y)
    np.save("a", A.toarray())
    swagger("restore y.npy --matrix a.npy --size 12x16 -o x.npy")
    found = sw.restore(y, matrix=A, size=(12, 16))
    assert np.allclose(found.x, TRUTH[..., None] * [1, 2, -1], atol=0.1) and np.allclose(
        np.load("x.npy"), found.x, atol=1e-3
    )


def test_a_stack_of_pages_is_a_volume(swagger):
    volume = (1000 * np.stack([TRUTH] * 5) + RNG.integers(100, size=(5, 12, 16))).astype("u2")
    kernel = RNG.random((3, 1, 2))
    tifffile.imwrite("v.tif", volume, photometric="minisblack")
    np.save("k", np.asfortranarray(kernel))
    assert swagger("restore v.tif --volume --kernel k.npy --save-kernel used.npy -o x.tif")["planes"] == 5
    found = sw.restore(volume, volume=True, kernel=kernel)
    assert np.allclose(tifffile.imread("x.tif"), found.x, atol=1e-3) and np.array_equal(
        np.load("used.npy"), found.kernel
    )


def test_bad_input_names_its_cause(swagger):
    def failing(_):
        raise KeyError("from the operator")

    for error, cause, options in [
        (ValueError, "adjoint is not", {"matrix": LinearOperator(A.shape, A.dot, lambda y: 2 * A.T @ y)}),
        (KeyError, "from the operator", {"matrix": LinearOperator(A.shape, failing, failing, dtype=float)}),
        (ValueError, "is 180, but must be 192", {"size": (12, 15)}),
        (ValueError, "matrix and size together", {"size": None}),
        (ValueError, "below the upper bound", {"bounds": (1, 0)}),
        (ValueError, "numbers or auto:K", {"levels": "auto"}),
        (ValueError, "start has shape", {"start": TRUTH.T}),
    ]:
        with pytest.raises(error, match=cause):
            sw.restore(Y, **{"matrix": A, "size": (12, 16)} | options)
    scipy.sparse.save_npz("a.npz", A)
    np.save("y", Y[1:])
    assert "119 values, but the matrix has 120 rows" in swagger(
        "restore y.npy --matrix a.npz --size 12x16 -o x.npy", True
    )
    assert "values from 0 to 1" in swagger("restore y.npy --matrix a.npz --size 12x16 -o x.png", True)
