"""Selects features of the diabetes data, no two of them correlated above 0.4."""

from sklearn.datasets import load_diabetes

import swagger_sparse as sw

X, y = load_diabetes(return_X_y=True, as_frame=True)
fit = sw.solve(X, y, sw.Structure.correlated(X, 0.4), intercept=True, path="l0", select="cv:5")
fit.plot().figure.savefig("python-features.png")
