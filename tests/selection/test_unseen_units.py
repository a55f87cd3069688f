"""Limits of scores that rest on a handful of errors, cases or disagreements."""

import numpy as np
import pytest
from helpers import Marker, close
from scipy import stats
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import make_scorer, precision_score

from sklearn_resample import ResampleWarning
from sklearn_resample.model_selection import score_interval


class Says(ClassifierMixin, BaseEstimator):
    """Predicts the class that one column of X holds."""

    def __init__(self, column=0, n_classes=2):
        self.column, self.n_classes, self.classes_ = column, n_classes, np.arange(n_classes)

    def predict(self, X):
        return X[:, self.column]


def paired(n_gained, n_lost, scoring="recall", **options):
    """The difference of two models on 20 cases and 80 controls."""
    y = (np.arange(100) < 20) * 1
    X = np.column_stack([y, y]) * (np.arange(100) >= 4)[:, None]
    X[4 : 4 + n_gained, 1] = X[12 : 12 + n_lost, 0] = 0
    models = {"a": Says(0), "b": Says(1)}
    return score_interval(models, X, y, scoring=scoring, baseline="b", random_state=0, **options)


@pytest.mark.parametrize("method", ["auto", "percentile", "normal"])
def test_models_that_agree_on_every_case_get_bonett_and_prices_interval(method):
    result = paired(0, 0, method=method)
    close(result.interval().ravel(), stats.norm.ppf([0.025, 0.975]) * np.sqrt(2) / 22)
    close(result.p_value.item(), 1)


@pytest.mark.parametrize(("n_gained", "n_lost"), [(1, 0), (2, 1), (4, 0), (7, 0)])
def test_p_values_agree_with_the_limits_of_a_difference(n_gained, n_lost):
    result = paired(n_gained, n_lost)
    for level in (0.6, 0.8, 0.95):
        lower, upper = result.interval(level).ravel()
        assert (lower > 0) == (result.p_value.item() < 1 - level)
        assert lower < (n_gained - n_lost) / 20 < upper <= 1
    exact = stats.binomtest(n_gained, n_gained + n_lost).pvalue
    assert (result.p_value.item() < 0.05) == (exact < 0.05)


@pytest.mark.parametrize(("n", "n_errors"), [(50, 1), (200, 1), (100, 2), (200, 3)])
def test_a_few_errors_get_about_the_exact_limit_unless_a_method_is_given(n, n_errors):
    y = np.arange(n) % 2
    X = np.where(np.arange(n) < n_errors, 1 - y, y)[:, None]
    result = score_interval(Says(), X, y, random_state=0)
    lower, upper = result.interval().ravel()
    exact = stats.binomtest(n_errors, n).proportion_ci().high
    assert 1 - lower == pytest.approx(exact, rel=0.15) and upper == 1
    plain = np.quantile(result.replicates, 0.025)
    assert result.interval(method="percentile")[0, 0, 0] == pytest.approx(plain, abs=1 / n)
    assert plain > lower + 1 / n


def test_many_errors_keep_the_percentile_interval(rng):
    y = np.arange(600) % 2
    X = np.where(rng.random(600) < 0.2, 1 - y, y)[:, None]
    scoring = ["accuracy", "recall", "f1_macro", "matthews_corrcoef"]
    result = score_interval(Says(), X, y, scoring=scoring, random_state=0)
    np.testing.assert_array_equal(result.interval(), result.interval(method="percentile"))
    assert "note" not in result.summary()


@pytest.mark.filterwarnings("ignore:Precision is ill-defined")
def test_a_class_that_is_never_predicted_may_have_any_precision():
    y = np.arange(300) % 3
    X = np.where(np.arange(300) < 60, 0, y % 2)[:, None]
    quiet = make_scorer(precision_score, average="macro", zero_division=0)
    scoring = {"precision": "precision_macro", "recall": "recall_macro", "quiet": quiet}
    result = score_interval(Says(0, 3), X, y, scoring=scoring, random_state=0)
    precision, recall, same = result.summary().itertuples()
    assert precision.upper == pytest.approx(precision.estimate + 1 / 3, abs=0.01)
    assert "few cases of a class" in precision.note and not recall.note
    assert same.upper == precision.upper


def test_simultaneous_limits_are_wider_and_stay_in_range():
    result = paired(0, 0, ["recall", "accuracy"])
    assert (np.abs(result.simultaneous_interval()) > np.abs(result.interval())).all()
    y = (np.arange(60) < 10) * 1
    X, models = np.column_stack([y, y * (np.arange(60) < 1)]), {"a": Says(0), "b": Says(1)}
    far = score_interval(models, X, y, scoring=["recall", "f1"], baseline="b", random_state=0)
    assert (far.simultaneous_interval()[..., 1] == 1).all()


def test_other_scores_that_never_move_are_withheld(linear, rng):
    (X, y), labels = linear, np.arange(40) % 2
    twins = {name: Ridge().fit(X, y) for name in "ab"}
    for models, target, options in [
        (twins, y, {"baseline": "b"}),
        ({"a": Marker(), "b": Marker()}, labels, {"baseline": "b", "scoring": "roc_auc"}),
        (DummyRegressor().fit(X, y * 0), y * 0, {"scoring": "neg_mean_squared_error"}),
    ]:
        with pytest.warns(ResampleWarning, match="same in every resample"):
            result = score_interval(models, X, target, random_state=0, **options)
        assert np.isnan(result.interval()).all() and np.isnan(result.p_value).all()


def test_a_tiny_loss_is_not_taken_for_a_stuck_one(linear):
    X, y = linear[0], linear[1] * 1e-9
    result = score_interval(
        LinearRegression().fit(X, y), X, y, scoring="neg_mean_squared_error", random_state=0
    )
    assert np.ptp(result.interval()) > 0


def test_a_loss_that_a_few_rows_decide_has_a_note(rng):
    X, y = rng.normal(size=(200, 1)), rng.uniform(-1, 1, 200)
    y[:2] = 6
    scoring = ["neg_root_mean_squared_error", "neg_mean_absolute_error"]
    model = DummyRegressor().fit(X, y)
    squared, absolute = score_interval(model, X, y, scoring=scoring, random_state=0).summary().note
    assert "a few rows" in squared and not absolute
