"""A name says which statistic is meant, and never changes a number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_resample import JackknifeEstimator


@pytest.mark.filterwarnings("ignore:One replicate holds")
@pytest.mark.parametrize("engine", ["auto", "refit"])
@pytest.mark.parametrize("inner", [Ridge(), RidgeCV()], ids=["Ridge", "RidgeCV"])
@pytest.mark.parametrize("place", ["alone", "last step", "named step"])
def test_statistic_of_a_search_is_its_own(rng, engine, inner, place):
    X = rng.normal(size=(12, 2))
    y = X @ [1, 2] + rng.normal(size=12)
    model = GridSearchCV(inner, {"fit_intercept": [True, False]}, cv=2)
    if place != "alone":
        model = Pipeline([("scale", StandardScaler()), ("search", model)])

    def best_score(rows):
        fitted = clone(model).fit(X[rows], y[rows])
        return (fitted if place == "alone" else fitted[-1]).best_score_

    name = "search__best_score_" if place == "named step" else "best_score_"
    result = JackknifeEstimator(model, statistics=name, engine=engine).fit(X, y).results_[name]
    assert_allclose(result.estimate, best_score(slice(None)))
    assert_allclose(result.replicates[:3], [best_score(np.arange(12) != i) for i in range(3)])
