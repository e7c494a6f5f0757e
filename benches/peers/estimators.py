"""Held-out scores and times of the cross-validated estimators, on the data that scikit-learn ships.

Features are standardised. Figures are means over five random splits that hold out 30%.
"""

import warnings
from typing import Any

import abess
import numpy as np
import swagger_sparse as sw
from sklearn import datasets
from sklearn.feature_selection import VarianceThreshold
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.model_selection import ShuffleSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def cell(model: Any, x: Any, y: Any, scoring: str) -> str:
    splits = ShuffleSplit(5, test_size=0.3, random_state=0)
    pipeline = make_pipeline(VarianceThreshold(), StandardScaler(), model)
    found = cross_validate(
        pipeline, x, y, cv=splits, scoring=scoring, return_estimator=True
    )
    shapes = (fitted[-1].coef_ for fitted in found["estimator"])
    # abess has a column for each class, and the others a row.
    rows = (
        coef.T if isinstance(model, abess.MultinomialRegression) else coef
        for coef in shapes
    )
    used = np.mean([np.atleast_2d(coef).any(axis=0).sum() for coef in rows])
    return f"{abs(found['test_score'].mean()):.3f}, {used:.0f}, {found['fit_time'].mean():.2f} s"


def main() -> None:
    warnings.simplefilter("ignore")
    x, y = datasets.load_diabetes(return_X_y=True)
    models = [
        sw.ExclusiveRegressorCV(max_correlation=0.9),
        LassoCV(),
        abess.LinearRegression(cv=5),
    ]
    print("| diabetes |", " | ".join(cell(model, x, y, "r2") for model in models), "|")
    for name in ("breast_cancer", "wine", "iris", "digits"):
        x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        subsets = (
            abess.LogisticRegression if y.max() == 1 else abess.MultinomialRegression
        )
        models = [
            sw.ExclusiveClassifierCV(max_correlation=0.9),
            LogisticRegressionCV(scoring="neg_log_loss"),
            subsets(cv=5),
        ]
        cells = (cell(model, x, y, "neg_log_loss") for model in models)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
