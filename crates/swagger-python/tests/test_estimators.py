import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from sklearn.model_selection import TimeSeriesSplit

import swagger_sparse as sw

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(60, 4)), columns=list("abcd"))
Y = 3 * X.a + X.b - 2 * X.c + X.d + 0.1 * RNG.normal(size=60)


@pytest.mark.parametrize(
    "groups",
    [
        [0, 0, None, None],
        {"b": "pair", "a": "pair"},
        pd.Series([1, 2, 0, 0], list("dcba")),
        [["a", "b"]],
        [[0, 1], [2]],
        sw.Structure.pairs(4, [(0, 1)]),
    ],
)
def test_every_form_of_groups_means_the_same(groups):
    model = sw.ExclusiveRegressor(groups, max_correlation=0.9, random_state=np.random.RandomState(0))
    assert np.flatnonzero(model.fit(X, Y).coef_).tolist() == [0, 2, 3]


def test_an_unknown_feature_is_named():
    with pytest.raises(ValueError, match="'e'"):
        sw.ExclusiveRegressor({"e": 1}).fit(X, Y)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_splitter_scores_as_refits_by_scikit_learn_do(form):
    model = sw.ExclusiveRegressorCV(weight="l1", cv=TimeSeriesSplit(3), path_length=5).fit(form(X), Y)
    for l1, score in zip(model.path_.values, model.path_.scores):
        lasso = Lasso(l1 / len(Y), tol=1e-12)
        errors = [lasso.fit(X.iloc[i], Y[i]).predict(X.iloc[j]) - Y[j] for i, j in TimeSeriesSplit(3).split(X)]
        assert score == pytest.approx(np.mean(np.square(errors)) / 2, rel=1e-6)
    assert model.coef_ == pytest.approx(Lasso(model.weight_ / len(Y), tol=1e-12).fit(X, Y).coef_, abs=1e-6)


def test_a_limit_gives_the_warning_of_scikit_learn():
    with pytest.warns(ConvergenceWarning):
        assert sw.ExclusiveRegressor([0, 0, 1, 1], time_limit=0).fit(X, Y).status_ == "time limit"
