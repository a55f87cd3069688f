"""importance_interval against closed forms, and in every container."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import close
from scipy import sparse, stats
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import KFold, LeaveOneOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_resample.inspection import importance_interval

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 3))
Y = X @ [1, 0.5, 0] + RNG.normal(size=120)
MSE = {"scoring": "neg_mean_squared_error", "random_state": 0}


def test_many_shuffles_give_the_mean_over_all_pairs_of_rows():
    cv, wanted = KFold(4), []
    for train, test in cv.split(X):
        fit = LinearRegression().fit(X[train], Y[train])
        errors, parts = Y[test] - fit.predict(X[test]), X[test] * fit.coef_
        swapped = errors[:, None, None] + parts[:, None] - parts[None]
        wanted.append((swapped[~np.eye(30, dtype=bool)] ** 2).mean(axis=0) - np.mean(errors**2))
    result = importance_interval(LinearRegression(), X, Y, cv=cv, n_repeats=2000, **MSE)
    close(result.replicates, wanted, 0.02)
    error = np.sqrt(result.replicates.var(axis=0, ddof=1) * (1 / 4 + 30 / 90))
    close(result.p_value, stats.t.sf(result.estimate / error, 3))
    close(result.interval().T, stats.t.interval(0.95, 3, result.estimate, error))


def test_fitted_model_has_the_importance_and_the_error_of_the_closed_form():
    rng, model = np.random.default_rng(1), LinearRegression().fit(X, X[:, 0])
    test = rng.normal(size=(4000, 3))
    y = test[:, 0] + rng.normal(size=4000)
    result = importance_interval(model, test, y, cv="prefit", features=[0], n_repeats=20, **MSE)
    # A row adds x² + 2ex as itself and x² as a donor, whose variance is 8 + 4.
    assert result.standard_error.item() == pytest.approx(np.sqrt(12 / 4000), rel=0.35)
    assert result.estimate.item() == pytest.approx(2, abs=3 * np.sqrt(12 / 4000))


def test_columns_of_a_set_are_shuffled_together():
    data = pd.DataFrame({"a": X[:, 0], "b": X[:, 0] + 0.1 * X[:, 1], "c": X[:, 2]})
    y, sets = X[:, 1], ["a", ["a", "b"], 2]
    result = importance_interval(LinearRegression(), data, y, features=sets, cv=3, **MSE)
    assert list(result.summary().index.get_level_values("feature")) == ["a", "a + b", "c"]
    assert result.estimate[0] > 100 and result.estimate[1] == pytest.approx(2, abs=0.6)


@pytest.mark.parametrize(
    "container",
    [pd.DataFrame, pl.DataFrame, sparse.csr_matrix, sparse.csr_array, np.ndarray.tolist],
)
def test_container_changes_no_number(container):
    model = Ridge(fit_intercept=False, solver="cholesky")
    found, wanted = (importance_interval(model, data, Y, cv=3, **MSE) for data in (container(X), X))
    close(found.replicates, wanted.replicates)


def test_text_categories_and_missing_values():
    data = pd.DataFrame(
        {
            "text": np.where(X[:, 0] > 0, "very good", "very bad"),
            "kind": pd.Categorical(np.where(X[:, 1] > 0, "a", "b")),
            "size": np.where(X[:, 2] > 1, np.nan, X[:, 2]),
            "unused": Y,
        },
        index=np.arange(120)[::-1] // 2,
    )
    steps = (CountVectorizer(), "text"), (OneHotEncoder(), ["kind"]), (SimpleImputer(), ["size"])
    model, before = make_pipeline(make_column_transformer(*steps), Ridge()), data.copy()
    table = importance_interval(model, data, Y + X[:, 1], cv=5, random_state=0).summary()
    assert list(table["p_value"] < 0.05) == [True, True, False, False]
    assert list(table.iloc[3][["lower", "upper", "p_value"]]) == [0, 0, 1]
    assert table["note"].iloc[3] == "no shuffle changed a prediction"
    pd.testing.assert_frame_equal(data, before)


def test_column_of_a_group_gets_the_values_of_other_groups():
    groups = np.arange(120) // 10
    data = np.column_stack([stats.zscore(X[:12, 0])[groups], X[:, 1]])
    result = importance_interval(
        LinearRegression(), data, data[:, 0], groups=groups, cv=KFold(6), **MSE
    )
    close(result.replicates[:, 0], (data[::20, 0] - data[10::20, 0]) ** 2)


@pytest.mark.parametrize("cv", [None, 3])
def test_rows_without_weight_give_no_values(cv):
    weights = 1.0 * (np.arange(120) % 20 > 0)
    first, second = (
        importance_interval(Ridge(), data, Y, cv=cv, sample_weight=weights, **MSE)
        for data in (X, np.where(weights[:, None] > 0, X, 999))
    )
    close(first.replicates, second.replicates)


def test_several_scores_and_a_scorer_that_adds_up():
    def errors(model, X, y):
        return -np.sum(model.predict(X) != y)

    scoring = {"accuracy": "accuracy", "errors": errors}
    result = importance_interval(
        LogisticRegression(), X, Y > 0, scoring=scoring, cv=3, random_state=0
    )
    close(result.estimate[:, 1], 40 * result.estimate[:, 0])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).summary(), result.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": ["age"]}, "'age', which is not the name"),
        ({"features": [3]}, "3, which is not the name"),
        ({"features": {"none": []}}, "at least one column"),
        ({"cv": "prefit"}, "not fitted"),
        ({"cv": LeaveOneOut()}, "single row"),
        ({"cv": 6, "groups": np.arange(120) % 6}, "single group"),
        ({"n_repeats": 0}, "n_repeats"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        importance_interval(Ridge(), X, Y, **options, **MSE)
