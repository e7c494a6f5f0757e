"""scikit-learn estimators. The loss is a sum over samples, so `l1` is scikit-learn's ``alpha`` times their number."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

try:
    from scipy.special import expit
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning as SklearnConvergenceWarning
    from sklearn.model_selection import check_cv
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("the estimators need scikit-learn: pip install 'swagger-sparse[sklearn]'") from error

from ._arrays import Array, unmasked
from ._groups import structure_of
from ._names import Names, misaligned, names_of
from ._notes import ConvergenceWarning, Note, note, quiet, warn
from ._solve import solve
from ._structure import Structure

_FORMS: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}


def _doubts(**samples: Any) -> list[Note]:
    cause = misaligned(**samples)
    return [] if cause is None else [note(f"{cause}, but their rows were paired by position", "Assumption")]


def _complete(y: Any) -> Any:
    if np.ma.is_masked(y):
        raise ValueError("y has masked entries; leave those samples out")
    return y


def _checked_for_score(X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    warn(_doubts(X=X, y=y, sample_weight=sample_weight))
    return X, _complete(y), unmasked(sample_weight)


class _Exclusive(BaseEstimator):
    # For estimators that were pickled without it.
    l2 = 0.0

    def __init__(
        self,
        groups: Any = None,
        *,
        max_correlation: float | None = None,
        max_nonzeros: int | None = None,
        l1: float = 0.0,
        l0: float = 0.0,
        l2: float = 0.0,
        lam: float | None = None,
        nonneg: bool = False,
        fit_intercept: bool = True,
        solver: str = "auto",
        effort: float = 1.0,
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.groups = groups
        self.max_correlation = max_correlation
        self.max_nonzeros = max_nonzeros
        self.l1 = l1
        self.l0 = l0
        self.l2 = l2
        self.lam = lam
        self.nonneg = nonneg
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.effort = effort
        self.time_limit = time_limit
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _validated(self, X: Any, y: Any, sample_weight: Any, **checks: Any) -> tuple[Any, Array, dict[str, Any]]:
        """X, y and the keywords of `solve`."""
        self.notes_ = _doubts(X=X, y=y, sample_weight=sample_weight)
        names = names_of(X, 1)
        X, targets = validate_data(self, unmasked(X), _complete(y), **checks, **_FORMS)
        options = self._options(X, unmasked(sample_weight))
        return X, targets, options | {"structure": self._structure(X, names)}

    def _structure(self, X: Any, names: Names | None) -> Structure | None:
        given = None if self.groups is None else structure_of(self.groups, names, X.shape[1], self.notes_)
        if given is not None and len(given) != X.shape[1]:
            raise ValueError(f"groups has {len(given)} entries, but X has {X.shape[1]} features")
        if self.max_correlation is None:
            return given
        correlated = Structure.correlated(X, self.max_correlation)
        if given is None:
            return correlated
        pairs = np.concatenate([part.native.pairs() for part in (given, correlated)]).reshape(-1, 3)
        firsts = np.unique(pairs[:, 0] * len(given) + pairs[:, 1], return_index=True)[1]
        return Structure.pairs(len(given), pairs[firsts])

    def _options(self, X: Any, sample_weight: ArrayLike | None) -> dict[str, Any]:
        weights = None if sample_weight is None else np.asarray(sample_weight, float)
        if weights is not None and weights.ndim == 0:
            weights = np.full(X.shape[0], weights)
        if weights is not None and not weights.any():
            raise ValueError("every sample weight is zero")
        names = ("max_nonzeros", "l1", "l0", "l2", "lam", "nonneg", "solver", "effort", "time_limit")
        options = {name: getattr(self, name) for name in names if hasattr(self, name)}
        state = self.random_state
        seed = state if state is None or isinstance(state, Integral) else check_random_state(state).randint(2**31 - 1)
        return options | {
            "weights": weights,
            "intercept": self.fit_intercept,
            "seed": seed or 0,
        }

    def _solve(self, X: Any, y: Array, **options: Any) -> Any:
        with quiet():
            solution = solve(X, y, **options)
        self.status_, self.notes_ = solution.status, self.notes_ + solution.notes
        # A search over parameters meets idle ones as a matter of course.
        warn([each for each in self.notes_ if each.topic != "IdleOption"], _BothWarnings)
        return solution

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        return np.asarray(validate_data(self, unmasked(X), reset=False, **_FORMS) @ self.coef_.T + self.intercept_)


class _BothWarnings(ConvergenceWarning, SklearnConvergenceWarning):
    """Answers to the filters of either package."""


class _Regressor(RegressorMixin, _Exclusive):
    def predict(self, X: Any) -> Array:
        """Applies the model.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix
            A row for each sample.

        Returns
        -------
        ndarray
            The fitted values.
        """
        return self._scores(X)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The coefficient of determination.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
            At best 1.
        """
        return float(super().score(*_checked_for_score(X, y, sample_weight)))


class ExclusiveRegressor(_Regressor):
    """Least squares with at most one feature from each group.

    Parameters
    ----------
    groups : sequence, mapping or Structure, optional
        A label for each feature; a dict or Series from names of features to labels; or lists or tuples of names or
        indices, which may overlap. A feature with no label, or with None, is free.
    max_correlation : float, optional
        Also forbids any two features whose correlation in the training data exceeds this in size.
    max_nonzeros : int, optional
        The most features in all.
    l1 : float
        The weight of the l1 norm.
    l0 : float
        The cost of each feature.
    l2 : float
        The weight of the ridge term, half the squared norm of the coefficients.
    lam : float, optional
        Penalises exclusions with this weight instead of forbidding them.
    nonneg : bool
        Whether the coefficients must not be negative.
    fit_intercept : bool
        Whether to fit a constant too.
    solver : str
        As for `solve`.
    effort : float
        Scales the search for the global minimum; 0 is a single descent.
    time_limit : float, optional
        Seconds after which the best fit so far is kept, with a warning.
    random_state : int or RandomState, optional
        The seed of every random choice; 0 by default.

    Attributes
    ----------
    coef_ : ndarray
        One for each feature.
    intercept_ : float
        The constant.
    status_ : str
        Why the solver stopped.
    notes_ : list of Note
        What there is to say of the fit. Those on idle parameters are not given as warnings.

    Examples
    --------
    >>> X = [[1, 1.1, 0], [2, 1.9, 1], [3, 3.2, 0], [4, 3.9, 1]]
    >>> ExclusiveRegressor(max_correlation=0.9).fit(X, [2, 7, 6, 11]).coef_.round(6).tolist()
    [2.0, 0.0, 3.0]
    """

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> ExclusiveRegressor:
        """Fits the model.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix
            A row for each sample.
        y : array
            The target of each.
        sample_weight : array, optional
            The weight of each.

        Returns
        -------
        ExclusiveRegressor
            Itself.
        """
        X, targets, options = self._validated(X, y, sample_weight, y_numeric=True)
        solution = self._solve(X, targets, **options)
        self.coef_, self.intercept_ = solution.x, solution.intercept
        return self


class ExclusiveRegressorCV(_Regressor):
    """`ExclusiveRegressor`, with one weight chosen by cross-validation.

    Parameters
    ----------
    groups : sequence, mapping or Structure, optional
        A label for each feature; a dict or Series from names of features to labels; or lists or tuples of names or
        indices, which may overlap. A feature with no label, or with None, is free.
    max_correlation : float, optional
        Also forbids any two features whose correlation in the training data exceeds this in size.
    weight : str
        "l0", "l1" or "l2".
    cv : int, splitter or iterable of (train, test) indices
        A number means that many random folds. The structure, and so `max_correlation`, comes from all the data.
    path_length : int
        The number of values to choose from.
    nonneg : bool
        Whether the coefficients must not be negative.
    fit_intercept : bool
        Whether to fit a constant too.
    effort : float
        Scales the search for the global minimum; 0 is a single descent.
    time_limit : float, optional
        Seconds after which the best fit so far is kept, with a warning.
    random_state : int or RandomState, optional
        The seed of every random choice; 0 by default.

    Attributes
    ----------
    coef_ : ndarray
        One for each feature.
    intercept_ : float
        The constant.
    status_ : str
        Why the solver stopped.
    notes_ : list of Note
        What there is to say of the fit. Those on idle parameters are not given as warnings.
    weight_ : float
        The chosen value.
    path_ : Path
        All solutions, with their held-out scores.
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        max_correlation: float | None = None,
        weight: str = "l0",
        cv: Any = 5,
        path_length: int = 20,
        nonneg: bool = False,
        fit_intercept: bool = True,
        effort: float = 1.0,
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.groups = groups
        self.max_correlation = max_correlation
        self.weight = weight
        self.cv = cv
        self.path_length = path_length
        self.nonneg = nonneg
        self.fit_intercept = fit_intercept
        self.effort = effort
        self.time_limit = time_limit
        self.random_state = random_state

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> ExclusiveRegressorCV:
        """Chooses the weight, and fits the model to all the data.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix
            A row for each sample.
        y : array
            The target of each.
        sample_weight : array, optional
            The weight of each.

        Returns
        -------
        ExclusiveRegressorCV
            Itself.
        """
        cv = 5 if self.cv is None else self.cv
        fewest = cv if isinstance(cv, Integral) else 2
        X, targets, options = self._validated(X, y, sample_weight, y_numeric=True, ensure_min_samples=fewest)
        options |= {"path": self.weight, "path_length": self.path_length}
        rule = {"select": f"cv:{cv}"} if isinstance(cv, Integral) else {"folds": check_cv(cv).split(X, targets)}
        solution = self._solve(X, targets, **options, **rule)
        self.coef_, self.intercept_, self.path_ = solution.x, solution.intercept, solution.path
        self.weight_ = float(self.path_.values[self.path_.chosen])
        return self


class ExclusiveClassifier(ClassifierMixin, _Exclusive):
    """Logistic regression with at most one feature from each group. Of several classes, each stands against the rest.

    Parameters
    ----------
    groups : sequence, mapping or Structure, optional
        A label for each feature; a dict or Series from names of features to labels; or lists or tuples of names or
        indices, which may overlap. A feature with no label, or with None, is free.
    max_correlation : float, optional
        Also forbids any two features whose correlation in the training data exceeds this in size.
    max_nonzeros : int, optional
        The most features in all.
    l1 : float
        The weight of the l1 norm.
    l0 : float
        The cost of each feature.
    l2 : float
        The weight of the ridge term, half the squared norm of the coefficients.
    lam : float, optional
        Penalises exclusions with this weight instead of forbidding them.
    nonneg : bool
        Whether the coefficients must not be negative.
    fit_intercept : bool
        Whether to fit a constant too.
    solver : str
        As for `solve`.
    effort : float
        Scales the search for the global minimum; 0 is a single descent.
    time_limit : float, optional
        Seconds after which the best fit so far is kept, with a warning.
    random_state : int or RandomState, optional
        The seed of every random choice; 0 by default.

    Attributes
    ----------
    classes_ : ndarray
        The labels.
    coef_ : ndarray
        A row for each class, or one for two classes.
    intercept_ : ndarray
        One for each row.
    status_ : str
        Why the solver stopped.
    notes_ : list of Note
        What there is to say of the fit. Those on idle parameters are not given as warnings.

    Examples
    --------
    >>> ExclusiveClassifier(l1=0.1).fit([[0], [1], [4], [5]], ["a", "a", "b", "b"]).predict([[4.5]]).tolist()
    ['b']
    """

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> ExclusiveClassifier:
        """Fits the model.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix
            A row for each sample.
        y : array
            The class of each.
        sample_weight : array, optional
            The weight of each.

        Returns
        -------
        ExclusiveClassifier
            Itself.
        """
        X, labels, options = self._validated(X, y, sample_weight)
        check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class, but two are needed")
        targets = labels[:, None] == self.classes_[1 if len(self.classes_) == 2 else 0 :]
        solution = self._solve(X, targets, loss="logistic", **options)
        self.coef_, self.intercept_ = solution.x.T, solution.intercept
        return self

    def decision_function(self, X: Any) -> Array:
        """Scores the samples.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix
            A row for each sample.

        Returns
        -------
        ndarray
            The log odds of the second class of two, or of each class against the rest.
        """
        scores = self._scores(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any) -> Array:
        """Estimates probabilities.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix
            A row for each sample.

        Returns
        -------
        ndarray
            A column for each class.
        """
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return np.column_stack([expit(-scores), expit(scores)])
        logs = -np.logaddexp(0, -scores)
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def predict(self, X: Any) -> Array:
        """Classifies the samples.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix
            A row for each sample.

        Returns
        -------
        ndarray
            The likeliest class of each.
        """
        scores = self.decision_function(X)
        return np.asarray(self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)])

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of the samples that are classified rightly.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
            At best 1.
        """
        return float(super().score(*_checked_for_score(X, y, sample_weight)))
