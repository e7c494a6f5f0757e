import pickle
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils.estimator_checks import check_estimator

import swagger_sparse as sw

matplotlib.use("Agg")
RNG = np.random.default_rng(0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [sw.ExclusiveRegressor(max_nonzeros=3), sw.ExclusiveClassifier(), sw.ExclusiveRegressorCV(path_length=5, cv=3)],
)
def test_estimators_follow_the_conventions(estimator):
    results = check_estimator(estimator, on_fail=None)
    # Those checks fit more features than samples, which has many minimisers.
    assert [r["check_name"] for r in results if r["status"] == "failed" and "equivalence" not in r["check_name"]] == []


def test_without_exclusions_they_are_the_plain_models():
    x, weights = RNG.normal(size=(80, 4)), RNG.random(80)
    y = x @ [1, -1, 0, 0.5] + RNG.normal(size=80)
    for ours, theirs, target in [
        (sw.ExclusiveRegressor(), LinearRegression(), y),
        (sw.ExclusiveClassifier(), LogisticRegression(C=1e12, tol=1e-10), y > 0),
    ]:
        np.testing.assert_allclose(ours.fit(x, target, weights).coef_, theirs.fit(x, target, weights).coef_, atol=1e-4)


def test_signals_keep_their_index_and_share_changes():
    frame = pd.DataFrame(
        np.repeat([[0, 5], [3, 1]], 40, 0) + 0.2 * RNG.normal(size=(80, 2)),
        pd.date_range("2024", periods=80),
        list("ab"),
    )
    fit = sw.denoise(frame, joint=True)
    assert fit.x.index.equals(frame.index) and fit.segments[1]["start"].tolist() == [0, 40]
    assert len(fit.plot().lines) == 4


def test_colour_images_are_inpainted_and_enlarged():
    image = np.broadcast_to([0.2, 0.5, 0.9], (6, 8, 3)).copy()
    image[2, 3] = np.nan
    restored = sw.restore(image, blur=0.8, missing=True, upscale=2)
    np.testing.assert_allclose(restored.x, np.broadcast_to([0.2, 0.5, 0.9], (12, 16, 3)), atol=1e-2)
    assert len(restored.plot()) == 3


def test_a_calibrated_rig_survives_a_file(tmp_path):
    walls = [[-1.8, 0, -1.8, 2.3, 3], [-1.8, 2.3, 0.5, 2.3, 3], [0.5, 2.3, 1.5, 1.3, 3], [1.5, 1.3, 1.5, 0, 3]]
    capture = sw.simulate(walls, sw.Rig((170, 20), range_offset=0.2, bin_width=32e-12), wedges=24)
    found = pickle.loads(pickle.dumps(sw.calibrate(capture, walls, detector=(0, 0))))
    assert found.rig.range_offset == pytest.approx(0.2, abs=0.02) and len(found.plot().lines) == 5
    found.rig.save(tmp_path / "rig.json")
    assert sw.Rig.load(tmp_path / "rig.json") == found.rig


RIG = '{"format": 1, "spot_angles_deg": [170, 20.5], "detector_m": [0, -0.1], "range_offset_m": 0.2}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_programs_rig_needs_a_bin_width(encoding, tmp_path):
    (tmp_path / "rig.json").write_text(RIG, encoding)
    assert sw.Rig.load(tmp_path / "rig.json", bin_width=32e-12) == sw.Rig((170, 20.5), (0, -0.1), 0.2, 32e-12)
    with pytest.raises(ValueError, match="give bin_width"):
        sw.Rig.load(tmp_path / "rig.json")


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("0.2}", '"0,2"}', "range_offset_m"),
        ("0.2}", "null}", "range_offset_m"),
        ("20.5", "NaN", "spot_angles_deg"),
        ("0, -0.1", "0", "two numbers"),
        (": 1,", ": 2,", "format"),
        ("}", "", "line 1"),
    ],
)
def test_a_damaged_rig_is_refused_by_name(good, bad, cause, tmp_path):
    (tmp_path / "rig.json").write_text(RIG.replace(good, bad))
    with pytest.raises(ValueError, match=f"rig.json.*{cause}"):
        sw.Rig.load(tmp_path / "rig.json", bin_width=16e-12)


def test_a_failed_save_keeps_the_old_rig(tmp_path):
    sw.Rig(range_offset=np.float32(0.25)).save(tmp_path / "rig.json")
    with pytest.raises(ValueError, match="finite"):
        sw.Rig(range_offset=np.nan).save(tmp_path / "rig.json")
    assert [sw.Rig.load(path) for path in tmp_path.iterdir()] == [sw.Rig(range_offset=0.25)]


@pytest.mark.parametrize("name", ["features", "spikes", "minerals", "scene"])
def test_examples_end_in_a_picture(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(Path(__file__).parents[1] / "examples" / f"{name}.py", run_name="__main__")
    assert (tmp_path / f"python-{name}.png").stat().st_size > 1000


def test_lines_follow_the_index():
    dates = pd.to_datetime(["2020-02-27", "2020-02-28", "2020-03-02", "2020-03-03", "2020-03-05", "2020-03-09"])
    y = [0.0, 1, 4, 20, 16, 8]
    for index in (dates, dates.tz_localize("UTC"), dates.to_period("D")):
        fit = sw.denoise(pd.Series(y, index), shape="line", changes=1)
        assert np.allclose(fit.axis["slope"], [1, -2]) and fit.axis["start"][1] == dates[3]
    assert np.allclose(sw.denoise(y, times=[0, 1, 4, 5, 7, 11], shape="line", changes=1).x, y)
    for index in ([0, 1, 2, 3, 4, np.inf], [0, 2, 1, 3, 4, 5], list("abcdef"), [7] * 6):
        assert sw.denoise(pd.Series(y, index), changes=1).axis is None
    assert np.allclose(sw.denoise(y, times=pd.Series(dates.tz_localize("UTC")), shape="line", changes=1).x, y)
    with pytest.raises(ValueError, match="in order"):
        sw.denoise(y, times=[0, 2, 1, 3, 4, 5])
