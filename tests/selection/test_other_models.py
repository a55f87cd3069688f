"""Models that are neither classifiers nor regressors, and scorers that need the model itself."""

import pickle

import numpy as np
import pytest
from helpers import close, drawn_rows
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import KMeans
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import check_scoring
from sklearn.model_selection import LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_resample import ResampleWarning
from sklearn_resample.model_selection import score_interval, validation_report


def concordance(risk, y):
    pairs = (y["time"][:, None] < y["time"]) & y["event"][:, None]
    if not pairs.any():
        raise ValueError("No pair can be compared.")
    return (risk[:, None] > risk)[pairs].mean()


class SurvivalAnalysisMixin:
    def score(self, X, y):
        return concordance(self.predict(X), y)


class Risk(SurvivalAnalysisMixin, BaseEstimator):
    """Typed as scikit-survival's models are. Each fit has a scale of its own."""

    def fit(self, X, y):
        self.coef_, self.offset_ = np.linalg.lstsq(X, -np.log(y["time"]))[0], y["time"].sum()
        return self

    def predict(self, X):
        return X @ self.coef_ + self.offset_

    def predict_survival_function(self, X):
        return np.exp(-np.exp(X @ self.coef_))


class TaggedRisk(Risk, RegressorMixin):
    def __sklearn_tags__(self):
        return LinearRegression().__sklearn_tags__()


class AbsoluteRidge(Ridge):
    def score(self, X, y, sample_weight=None):
        return -np.average(np.abs(y - self.predict(X)), weights=sample_weight)


@pytest.fixture
def survival(rng):
    X = rng.normal(size=(60, 2))
    columns = [rng.random(60) < 0.7, rng.exponential(np.exp(-X[:, 0]))]
    return X, np.rec.fromarrays(columns, names="event,time")


@pytest.mark.parametrize("model", [Risk(), TaggedRisk(), make_pipeline(StandardScaler(), Risk())])
@pytest.mark.parametrize("groups", [None, np.arange(60) // 2])
def test_the_default_score_is_the_models_own(survival, model, groups):
    X, y = survival
    options = {"groups": groups, "n_resamples": 50, "random_state": 0}
    result = score_interval(model.fit(X, y), X, y, **options)
    wanted = [model.score(X[rows], y[rows]) for rows in drawn_rows(60, **options)]
    close(result.replicates.ravel(), wanted)
    assert b"_own_score" not in pickle.dumps(result)
    report = validation_report(model, X, y, **options | {"n_resamples": 5})
    close(report["score"]["apparent"], model.score(X, y))
    assert list(report.index[report["score"].isna()]) == ["leave_one_out"]


def test_each_fit_is_scored_on_its_own_held_out_rows(survival):
    X, y = survival

    def by_curve(model, X, y):
        return concordance(-model.predict_survival_function(X), y)

    options = {"n_resamples": 30, "random_state": 0}
    scoring = {"curve": by_curve, "risk": lambda model, X, y: concordance(model.predict(X), y)}
    report = validation_report(Risk(), X, y, scoring=scoring, **options)
    scores, sizes, gains = [], [], []
    for rows in drawn_rows(60, **options):
        fit, rest = Risk().fit(X[rows], y[rows]), np.setdiff1d(np.arange(60), rows)
        scores.append(fit.score(X[rest], y[rest]))
        sizes.append(len(rest))
        gains.append(fit.score(X[rows], y[rows]) - fit.score(X, y))
    close(report["curve"], report["risk"])
    close(report["risk"]["out_of_bag"], np.average(scores, weights=sizes))
    close(report["risk"]["optimism_corrected"], report["risk"]["apparent"] - np.mean(gains))
    assert abs(report["risk"]["no_information"] - 0.5) < 0.04


def test_a_row_that_was_named_says_why_it_is_missing(survival):
    with pytest.warns(ResampleWarning, match="leave_one_out row is NaN: 'score' cannot be"):
        validation_report(Risk(), *survival, methods="leave_one_out")


@pytest.mark.parametrize("weighted", [False, True])
def test_an_overridden_score_is_not_taken_for_r2(rng, weighted):
    X, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    model, weights = AbsoluteRidge(), rng.uniform(1, 3, 30) if weighted else None
    scoring = {"own": check_scoring(model), "mae": "neg_mean_absolute_error"}
    methods = ["apparent", "holdout", "leave_one_out", "out_of_bag", "optimism_corrected"]
    options = {"scoring": scoring, "sample_weight": weights, "random_state": 0}
    report = validation_report(model, X, y, methods=methods, n_resamples=10, **options)
    assert list(report) == ["own", "mae", "n_fits"]
    close(report["own"], report["mae"])
    result = score_interval(model.fit(X, y), X, y, n_resamples=50, **options)
    close(result.replicates[..., 0], result.replicates[..., 1])


def test_a_sum_over_rows_is_scaled_to_the_sample(rng):
    X, model = rng.normal(size=(20, 2)), KMeans(1, n_init=1)
    scores = validation_report(model, X, None, n_resamples=5, random_state=0)["score"]
    close(scores["leave_one_out"], cross_val_score(model, X, cv=LeaveOneOut()).sum())
    assert set(scores.index[scores.isna()]) == {".632+", *scores.index[-3:]}


def test_a_model_without_a_score_needs_a_scorer(survival):
    X, y = survival
    with pytest.raises(ValueError, match="has no score method"):
        validation_report(StandardScaler(), X, y)
    with pytest.raises(ValueError, match="no default score in common"):
        score_interval({"a": Risk().fit(X, y), "b": Ridge().fit(X, y["time"])}, X, y)
