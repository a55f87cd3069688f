"""cross_val_interval against scikit-learn's own scores and the corrected test by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import make_scorer, r2_score, roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.tree import DecisionTreeRegressor

from sklearn_resample import ResampleError, ResampleWarning
from sklearn_resample.model_selection import cross_val_interval

RNG = np.random.default_rng(0)
X = RNG.normal(size=(100, 3))
Y = X @ [1, 0.5, 0] + RNG.normal(size=100)
ROWS = np.arange(100.0)[:, None]
SEEN = []


class Spy(RegressorMixin, BaseEstimator):
    """Its one column is the row's number. It records the rows of each fit and prediction."""

    def __init__(self, option=0):
        self.option = option

    def fit(self, X, y):
        self.rows_, self.mean_ = X[:, 0].astype(int), np.mean(y)
        return self

    def predict(self, X):
        SEEN.append((self.rows_, X[:, 0].astype(int)))
        return self.mean_ + X[:, 0] / 100


@pytest.fixture
def seen():
    SEEN.clear()
    return SEEN


@pytest.mark.parametrize(
    ("cv", "ratio"),
    [
        (RepeatedKFold(n_splits=5, n_repeats=3, random_state=0), 20 / 80),
        (ShuffleSplit(12, test_size=30, train_size=50, random_state=0), 30 / 50),
        (4, 25 / 75),
        (TimeSeriesSplit(4), 20 / 50),
    ],
)
def test_corrected_test_agrees_with_a_calculation_by_hand(cv, ratio):
    models = {"line": LinearRegression(), "ridge": Ridge(50)}
    line, ridge = (cross_val_score(model, X, Y, cv=cv) for model in models.values())
    gap, n = ridge - line, len(line)
    error = np.sqrt(gap.var(ddof=1) * (1 / n + ratio))
    result = cross_val_interval(models, X, Y, cv=cv, baseline="line")
    close(result.replicates.ravel(), gap)
    close(result.interval()[0, 0], stats.t.interval(0.95, n - 1, gap.mean(), error))
    close(result.p_value[0, 0], 2 * stats.t.sf(abs(gap.mean()) / error, n - 1))
    assert list(result.summary().index) == [("difference", "ridge", "r2")]
    both = cross_val_interval(models, X, Y, cv=cv)
    close(both.map(lambda s: s[1, 0] - s[0, 0]).interval(), result.interval()[0, 0], 1e-6)


def test_default_scores_the_pooled_predictions_of_each_repeat(seen):
    result = cross_val_interval(Spy(), ROWS, Y, scoring=["r2", "neg_mean_squared_error"])
    predicted = [Y[train].mean() + test / 100 for train, test in seen]
    tests = [test for _, test in seen]
    repeats = zip(np.reshape(tests, (5, 100)), np.reshape(predicted, (5, 100)))
    close(result.estimate[0, 0], np.mean([r2_score(Y[rows], said) for rows, said in repeats]))
    errors = [-np.mean((Y[rows] - said) ** 2) for rows, said in zip(tests, predicted)]
    close(result.replicates[:, 0, 1], errors)
    assert all(sorted(rows) == list(range(100)) for rows in np.reshape(tests, (5, 100)))


def test_models_share_their_splits_and_groups_stay_whole(seen):
    groups = np.arange(100) % 25
    cross_val_interval({"a": Spy(), "b": Spy(1)}, ROWS, Y, groups=groups)
    assert all(np.array_equal(a[1], b[1]) for a, b in zip(seen[:50], seen[50:], strict=True))
    assert not any(np.isin(groups[test], groups[train]).any() for train, test in seen)


def test_inner_splits_of_a_search_keep_groups_whole(seen):
    groups, search = np.arange(100) % 25, GridSearchCV(Spy(), {"option": [0, 1]}, cv=2)
    cross_val_interval(search, ROWS, Y, groups=groups, cv=GroupKFold(3))
    assert len(seen) == 3 * (2 * 2 + 1)
    assert not any(np.isin(groups[test], groups[train]).any() for train, test in seen)


def test_search_gives_nested_cross_validation():
    search = GridSearchCV(Ridge(), {"alpha": [1, 30]}, cv=3)
    close(
        cross_val_interval(search, X, Y, cv=3).replicates.ravel(),
        cross_val_score(search, X, Y, cv=3),
    )


def test_few_groups_limit_the_degrees_of_freedom():
    result = cross_val_interval(Ridge(), X, Y, groups=np.arange(100) % 6)
    assert len(result.replicates) == 6 and result.df.item() == 5
    assert cross_val_interval(Ridge(), X, Y, groups=np.arange(100) % 20).df.item() == 19


def test_time_stays_in_order(seen):
    cross_val_interval(Spy(), ROWS, Y, cv=TimeSeriesSplit(4))
    assert all(list(np.r_[train, test]) == list(range(test[-1] + 1)) for train, test in seen)
    series = pd.DataFrame(X, pd.date_range("2020", periods=100))
    cross_val_interval(Ridge(), series, Y)
    with pytest.warns(ResampleWarning, match="TimeSeriesSplit"):
        cross_val_interval(Ridge(), series, Y.cumsum())


def test_weights_reach_the_fit_and_the_score():
    w, cv = RNG.uniform(0.2, 3, 100), KFold(4)
    fits = [(Ridge().fit(X[a], Y[a], w[a]), b) for a, b in cv.split(X)]
    found = cross_val_interval(Ridge(), X, Y, cv=cv, sample_weight=w).replicates.ravel()
    close(found, [fit.score(X[b], Y[b], w[b]) for fit, b in fits])


def test_auc_gets_folds_that_hold_a_rare_class():
    labels = np.where(np.sort(Y)[-3] <= Y, "rare", "common")
    result = cross_val_interval(LogisticRegression(), X, labels, scoring="roc_auc", random_state=0)
    assert len(result.replicates) == 3 * 5 and result.interval().max() <= 1


def test_stratified_folds_do_not_hide_the_chance_in_the_shares_of_the_classes():
    labels = np.arange(100) < 20
    result = cross_val_interval(DummyClassifier(), X, labels)
    close(result.standard_error.item(), np.sqrt(0.2 * 0.8 / 100), 1e-6)
    notes = cross_val_interval(DummyClassifier(), X, np.arange(100) < 22, cv=5).summary()["note"]
    assert "cv=None" in notes.item()


def test_no_interval_is_without_width():
    labels = X[:, 0] > 0
    data, models = np.sign(X[:, :1]), dict.fromkeys("ab", LogisticRegression())
    close(cross_val_interval(models["a"], data, labels).interval()[0, 0], [0.025 ** (1 / 100), 1])
    with pytest.warns(ResampleWarning, match="the same in every resample"):
        assert np.isnan(cross_val_interval(models, data, labels, baseline="a", cv=3).p_value)


def test_scorer_may_read_the_model_and_give_several_scores():
    def scorer(model, X, y):
        return {"size": np.abs(model.coef_).sum(), "rows": len(X) + y[0]}

    result = cross_val_interval(Ridge(), X, Y, scoring=scorer, cv=2)
    close(result.replicates[0, 0], [np.abs(Ridge().fit(X[50:], Y[50:]).coef_).sum(), 50 + Y[0]])


def test_seed_fixes_the_result_whatever_the_workers():
    model = DecisionTreeRegressor(max_features=1)
    first, second = (cross_val_interval(model, X, Y, random_state=0, n_jobs=n) for n in (1, 2))
    stored = pickle.dumps(second)
    pd.testing.assert_frame_equal(first.summary(), pickle.loads(stored).summary())
    assert b"sklearn_resample._" not in stored and not hasattr(model, "tree_")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": ShuffleSplit(1)}, "at least two different test sets"),
        ({"cv": LeaveOneOut()}, "single row"),
        ({"cv": "prefit"}, "use score_interval"),
        (
            {"cv": [(range(60), range(50, 99)), (range(50), range(60, 99))]},
            "rows that it trains on",
        ),
        ({"cv": [(range(50), range(50, 101)), (range(50), range(60, 99))]}, "from 0 to 99"),
        ({"cv": KFold(3), "groups": np.arange(100) % 10}, "one group on both sides"),
        ({"cv": GroupKFold(3)}, "groups"),
        ({"cv": 3, "scoring": lambda *_: np.nan}, "undefined on 3 of the 3 splits"),
        ({"baseline": "other"}, "two or more models"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        cross_val_interval(Ridge(), X, Y, **options)


def test_failed_fit_is_never_left_out():
    with pytest.raises(ResampleError, match="split 1 failed"):
        cross_val_interval(LogisticRegression(), X, np.arange(100) > 90, cv=KFold(2))


@pytest.mark.parametrize(
    "scoring", ["average_precision", make_scorer(roc_auc_score, response_method="predict_proba")]
)
def test_rankings_of_different_fits_are_not_pooled(scoring):
    # Each fit's intercept outweighs its slope, so that a pooled ranking would be one of the folds.
    labels, model = X[:97, 0] > 0.3, LogisticRegression(C=1e-5)
    assert (
        cross_val_interval(model, X[:97], labels, scoring=scoring, random_state=0).estimate > 0.95
    )
