"""``score_interval(by=...)``, against plain loops and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, drawn_counts, drawn_rows, expects
from scipy import sparse, stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score

from sklearn_resample import ResampleWarning, bootstrap
from sklearn_resample.model_selection import score_interval

DRAWS = {"n_resamples": 60, "random_state": 0}


@pytest.fixture
def data(rng):
    X = rng.normal(size=(180, 2))
    y = X @ [1.5, 1] + rng.logistic(size=180) > 0
    return LogisticRegression().fit(X, y), X, y, np.array(list("cab"))[np.arange(180) % 3]


def hits(model, X, y, sample_weight=None):
    return {"hits": np.average(model.predict(X) == y, weights=sample_weight)}


@pytest.mark.parametrize("scoring", ["accuracy", hits])
@pytest.mark.parametrize("design", [{}, {"groups": np.arange(180) // 4}])
def test_replicates_are_those_of_a_loop(data, rng, scoring, design):
    model, X, y, by = data
    weights, right = rng.integers(0, 4, 180), model.predict(X) == y
    options = {"scoring": scoring, "sample_weight": weights, **design, **DRAWS}
    result = score_interval(model, sparse.csr_array(X), y, by=by, **options)
    mass = drawn_counts(180, **design, **DRAWS) * weights
    wanted = [mass @ (right & (by == k)) / (mass @ (by == k)) for k in "abc"]
    close(result.replicates[:, 0, 0], np.transpose(wanted))
    close(result.map(lambda s: s[0, 0, 1] - s[0, 0, 0]).replicates, wanted[1] - wanted[0])


def test_differences_in_strata_survive_a_pickle_and_an_extension(data):
    model, X, y, by = data
    models = {"full": model, "other": LogisticRegression().fit(X * [1, 0], y)}
    options = {"scoring": "roc_auc", "baseline": "other", "strata": y, "random_state": 0}
    stored = pickle.dumps(score_interval(models, X, y, by=by, n_resamples=50, **options))
    assert b"_scoring" not in stored
    result = pickle.loads(stored).extend(10)
    for number, rows in list(enumerate(drawn_rows(180, strata=y, **DRAWS)))[45::5]:
        own = rows[by[rows] == "b"]
        full, other = (roc_auc_score(y[own], m.decision_function(X[own])) for m in models.values())
        close(result.replicates[number, 0, 0, 1], full - other)


def test_labels_follow_the_name_and_the_order_of_by(data):
    model, X, y, by = data
    polars = pytest.importorskip("polars")
    ordered = pd.Series(pd.Categorical(by, list("bzca")), name="site")
    enum = polars.Series("site", by, dtype=polars.Enum(list("bzca")))
    cases = [(list(by), "subgroup", "abc"), (ordered, "site", "bca"), (enum, "site", "bca")]
    for given, name, order in cases:
        table = score_interval(model, X, y, by=given, **DRAWS).summary()
        assert list(table.index.get_level_values(name)) == list(order)
        close(table["estimate"], [model.score(X[by == k], y[by == k]) for k in order])


def test_perfect_subgroups_get_exact_limits_and_so_does_their_difference(data):
    model, X, _, _ = data
    result = score_interval(model, X, model.predict(X), by=np.arange(180) < 20, **DRAWS)
    least = [stats.binomtest(n, n).proportion_ci().low for n in (160, 20)]
    close(result.interval()[0, 0], np.c_[least, [1, 1]])
    gap = result.map(lambda s: s[0, 0, 1] - s[0, 0, 0])
    close(gap.interval(), [least[1] - 1, 1 - least[0]])
    close(result.map(lambda s: s - s[..., :1]).interval()[0, 0, 1], gap.interval())
    assert gap.summary(null=-0.1)["p_value"].item() > 0.05


@expects("few_resamples")
def test_a_ratio_to_a_score_that_may_be_zero_has_no_upper_limit(data):
    model, X, _, _ = data
    rows = np.arange(180)
    y = model.predict(X) ^ ((rows < 9) | (rows % 5 == 1))  # one of the first ten is right
    result = score_interval(model, X, y, by=rows < 10, **DRAWS)
    lower, upper = result.map(lambda s: s[0, 0, 0] / s[0, 0, 1]).interval()
    assert lower < 8 and upper == np.inf


def test_an_undefined_score_does_not_sink_the_others(data):
    model, X, y, by = data
    y = y & (by != "a")
    scoring = ["roc_auc", "recall", "balanced_accuracy", "neg_log_loss"]
    with pytest.warns(ResampleWarning, match="undefined in the subgroup"):
        result = score_interval(model, X, y, by=by, scoring=scoring, **DRAWS)
    withheld = np.outer([1, 1, 1, 0], [1, 0, 0]) == 1
    assert np.array_equal(np.isnan(result.standard_error[0]), withheld)
    assert np.array_equal(result.summary()["note"].str.contains("undefined"), withheld.ravel())
    said = model.predict_proba(X[by == "a"])
    close(result.estimate[0, 3, 0], -log_loss(y[by == "a"], said, labels=[False, True]))
    assert np.isfinite(result.map(lambda s: s[0, 0, 2] - s[0, 0, 1]).interval()).all()


@expects("rare_class", "few_resamples")
def test_a_rare_class_is_completed_within_its_subgroup(data):
    model, X, y, by = data
    y = y & ((by != "a") | (np.cumsum(y & (by == "a")) <= 2))
    table = score_interval(model, X, y, by=by, scoring="roc_auc", **DRAWS).summary()
    assert (table["n_valid"] == 60).all()
    assert list(table["note"].str.contains("few cases")) == [True, False, False]


@expects("no_interval", "few_resamples")
@pytest.mark.parametrize("design", [{}, {"method": "bca"}, {"strata": np.arange(180) // 6}])
def test_a_subgroup_of_one_row_or_of_no_weight_is_withheld(data, design):
    _, X, _, _ = data
    y, by = X[:, 0] + X[:, 1] ** 2, np.searchsorted([1, 10], np.arange(180), side="right")
    options = {"sample_weight": by != 1, "scoring": ["r2", "neg_mean_absolute_error"], **design}
    result = score_interval(LinearRegression().fit(X, y), X, y, by=by, **DRAWS, **options)
    assert np.array_equal(np.isfinite(result.interval()[0, ..., 0]), [[False, False, True]] * 2)


def test_a_subgroup_has_its_own_degrees_of_freedom(rng):
    X, y, groups = rng.normal(size=(400, 1)), rng.normal(size=400), np.arange(400) // 5
    options = {"groups": groups, "scoring": "neg_mean_absolute_error", "random_state": 0}
    table = score_interval(LinearRegression().fit(X, y), X, y, by=groups < 5, **options).summary()
    assert table["df"].iloc[1] <= 4 < 20 < table["df"].iloc[0]


@expects("few_resamples")
@pytest.mark.parametrize("split", [False, True])
def test_bca_tells_apart_rows_of_one_class(data, split):
    model, X, y, by = data
    inside, losses = (by == "a") | (not split), model.predict_log_proba(X)[np.arange(180), y * 1]
    options = {"method": "bca", "n_resamples": 500, "random_state": 0}
    found = score_interval(model, X, y, by=by if split else None, scoring="neg_log_loss", **options)
    wanted = bootstrap(lambda losses, inside: losses[inside].mean(), losses, inside, **options)
    close(found.interval().ravel()[:2], wanted.interval())


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("site", "by must hold one value for each row"),
        ([1, 2], "by has length 2"),
        ([None] + ["a"] * 179, "by has 1 missing"),
        (np.linspace(0, 1, 180), "few bins"),
        (None, "No score is defined"),
    ],
)
def test_bad_subgroups(data, by, message):
    model, X, y, _ = data
    with pytest.raises(ValueError, match=message):
        score_interval(model, X, y, by=y if by is None else by, scoring="roc_auc")
