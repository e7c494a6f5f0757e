"""What a release stored still opens whole. The files in `released` never change.

Each pickle is ``pickle.dumps(objects(), protocol=4)`` under the release that names it. The rig is its `Rig.save`.
"""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import swagger_sparse as sw

STORED = Path(__file__).parent / "released"
RIG = sw.Rig((170.0, 20.0), (0.0, -0.1), 0.2, 128e-12)
WALLS = [[-1.8, 0, -1.8, 2.3, 3], [-1.8, 2.3, 0.5, 2.3, 3], [0.5, 2.3, 1.5, 1.3, 3], [1.5, 1.3, 1.5, 0, 3]]
A = np.sin(np.arange(180.0) ** 2).reshape(30, 6)
Y = A @ [2, 0, 0, 0, -1, 0] + 0.01 * np.cos(np.arange(30.0) ** 2)


def objects():
    kinds = sw.Structure
    groups = kinds.groups(6, 3)
    capture = sw.simulate(WALLS, RIG, wedges=12, max_range=4)
    structures = [
        groups, kinds.unconstrained(3), kinds.one_sparse(3), kinds.labels("aab"), kinds.band(5, 1, 0.5),
        kinds.ramp(5, 2), kinds.overlapping_groups(4, [[0, 1], [1, 2]]), kinds.pairs(3, [(0, 2)]),
        kinds.chain([[0, 1], [1, 0], [2, 2]]), kinds.blocks([groups, groups]), kinds.from_matrix(1 - np.eye(3)),
        kinds.correlated(A, 0.1),
    ]  # fmt: skip
    return {
        "structures": structures,
        "penalty": sw.Penalty(groups, "positive"),
        "convolution": sw.Convolution([1.0, 2.0, 1.0], 6),
        "solution": sw.solve(A, Y, groups, solver="exact"),
        "solutions": sw.solve(A, np.c_[Y, -Y], groups, solver="exact"),
        "selected": sw.solve(A, Y, path="l1", path_values=[20, 1], select="nonzeros:2"),
        "denoised": sw.denoise(np.repeat([0.0, 3.0], 6), jump_cost=1),
        "restored": sw.restore(np.kron(np.eye(2), np.ones((4, 4))), tv=0.1),
        "capture": capture,
        "calibration": sw.calibrate(capture, WALLS, detector=(0, -0.1)),
        "regressor": sw.ExclusiveRegressor(groups=[0, 0, 0, 1, 1, 1]).fit(A, Y),
        "validated": sw.ExclusiveRegressorCV(groups=[0, 0, 0, 1, 1, 1]).fit(A, Y),
        "classifier": sw.ExclusiveClassifier(groups=[0, 0, 0, 1, 1, 1], l1=0.1).fit(A, Y > 0),
    }


def assert_whole(then, now):
    """Every attribute of today's class can be read, and the data that were stored have today's types and shapes."""
    assert type(then) is type(now) and repr(then)
    for field in dataclasses.fields(now):
        old, new = getattr(then, field.name), getattr(now, field.name)
        if dataclasses.is_dataclass(new):
            assert_whole(old, new)
        elif isinstance(new, np.ndarray) and field.name in vars(then):
            assert old.shape[1:] == new.shape[1:] and set(old.dtype.names or ()) <= set(new.dtype.names or ())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("release", ["3e9d981"])
def test_stored_objects_open_whole_and_work(release):
    then, now = pickle.loads((STORED / f"{release}.pickle").read_bytes()), objects()
    for old, new in zip(then["structures"], now["structures"], strict=True):
        np.testing.assert_array_equal(old.toarray(), new.toarray())
    for name in (name for name in then if dataclasses.is_dataclass(then[name])):
        assert_whole(then[name], now[name])
    for name in ("solution", "solutions", "selected", "denoised", "restored"):
        np.testing.assert_allclose(then[name].x, now[name].x, atol=1e-3)
    for name in ("regressor", "validated", "classifier"):
        np.testing.assert_allclose(then[name].predict(A), now[name].predict(A), atol=0.02)
        np.testing.assert_allclose(then[name].fit(A, now[name].predict(A)).predict(A), now[name].predict(A), atol=0.02)
    assert then["penalty"].value([1, 2, -3, 0, 0, 0]) == 4
    assert sw.solve(then["convolution"], [0, 1, 2, 1, 0, 0], l0=0.01).support.tolist() == [2]
    assert then["capture"].rig == RIG and len(sw.reconstruct(then["capture"]).facets) > 0


def test_a_stored_rig_opens_whole():
    assert sw.Rig.load(STORED / "3e9d981.json") == RIG
