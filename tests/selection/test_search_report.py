"""The report on a fitted search, and its display."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close
from matplotlib import pyplot
from scipy import sparse, stats
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.datasets import make_regression
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    GroupShuffleSplit,
    HalvingGridSearchCV,
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    RandomizedSearchCV,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.pipeline import Pipeline

from sklearn_resample.model_selection import BootstrapSplit, cross_val_interval, search_report
from sklearn_resample.plot import SearchDisplay

X, Y = make_regression(100, 4, noise=40, random_state=0)
GROUPS = np.arange(100) // 5
GRID = {"alpha": [0.1, 10, 1e4]}
NOISE = np.array([-2, -1, 0, 1, 2]) / np.sqrt(2.5)  # mean 0, standard deviation 1
ERROR = np.sqrt(1 / 5 + 1 / 4)


def fitted(model=None, grid=GRID, y=Y, groups=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return GridSearchCV(model or Ridge(), grid, **options).fit(X, y, groups=groups)


def report_of(scores, scoring=None, cv=5, y=Y, **options):
    """The report on a search whose splits gave these scores."""
    search = GridSearchCV(DummyClassifier() if scoring else BaseEstimator(), {}, cv=cv)
    search.scoring, search.n_splits_ = scoring, len(scores[0])
    search.cv_results_ = {f"split{j}_test_score": s for j, s in enumerate(np.transpose(scores))}
    search.cv_results_["params"] = [{"k": k} for k in range(len(scores))]
    return search_report(search, X, y, **options)


@pytest.mark.parametrize(
    ("cv", "groups"),
    [
        (KFold(5), None),
        (RepeatedKFold(n_splits=3, n_repeats=2, random_state=0), None),
        (TimeSeriesSplit(4), None),
        (GroupKFold(4), GROUPS),
        (BootstrapSplit(4, random_state=0), None),
    ],
)
def test_limits_agree_with_a_calculation_by_hand(cv, groups):
    search = fitted(cv=cv, groups=groups, error_score="raise")
    report = search_report(search, X, Y, groups=groups, confidence_level=0.9)
    splits = list(cv.split(X, Y, groups))
    ratio = sum(len(b) for _, b in splits) / sum(len(set(a)) for a, _ in splits)
    for row, alpha in enumerate(GRID["alpha"]):
        scores = [Ridge(alpha).fit(X[a], Y[a]).score(X[b], Y[b]) for a, b in splits]
        error = np.std(scores, ddof=1) * np.sqrt(1 / len(splits) + ratio)
        limits = stats.t.interval(0.9, len(splits) - 1, np.mean(scores), error)
        close(report.loc[row, ["lower", "upper"]].to_numpy(float), np.minimum(limits, 1))
    close(report["difference"], search.cv_results_["mean_test_score"] - search.best_score_)
    assert report["corrected"].dropna().index.tolist() == [search.best_index_]
    assert report["tied"][0] and not report["tied"][2]


@pytest.mark.parametrize("copies", [1, 50])
@pytest.mark.parametrize(("t", "tied"), [(2.0, True), (3.0, False)])
def test_two_candidates_get_a_paired_t_test_however_often_they_are_listed(t, tied, copies):
    # With 4 degrees of freedom, the one-sided critical value is 2.13 and the two-sided 2.78.
    first = 10 * NOISE[[1, 4, 0, 2, 3]]
    report = report_of([first, first + NOISE - t * ERROR] * copies)
    assert report["tied"].tolist() == [True, tied] * copies


@pytest.mark.parametrize("gap", [0.0, 0.5, 5.0])
def test_correction_of_two_candidates_has_a_closed_form(gap):
    first = 10 * NOISE[[1, 4, 0, 2, 3]]
    found = report_of([first, first + NOISE - gap])["corrected"].max()
    expected = -ERROR / 0.75 * stats.norm.pdf(gap / (0.75 * ERROR))
    assert found == pytest.approx(expected, abs=0.025)  # three errors of the simulation


def test_equal_candidates_are_tied_and_lose_their_luck():
    rng = np.random.default_rng(0)
    # Splits share a part of their error, as Nadeau and Bengio suppose.
    samples = rng.normal(size=(100, 20, 5)) + rng.normal(size=(100, 20, 1)) / 2
    reports = pd.concat(map(report_of, samples))
    assert reports["tied"].mean() > 0.93
    assert abs(reports["corrected"].mean()) < samples.mean(axis=2).max(axis=1).mean() / 3


def test_repeats_of_the_same_rows_do_not_remove_the_correction():
    scores = np.random.default_rng(0).normal(size=(20, 5))
    scores -= scores.mean(axis=1, keepdims=True)
    once = report_of(scores)
    often = report_of(np.tile(scores, 10), cv=list(KFold(5).split(X)) * 10)
    expected = np.sqrt((1 / 50 + 1 / 4) * 40 / 49) / ERROR
    assert often["corrected"].max() / once["corrected"].max() == pytest.approx(expected, rel=0.05)


def test_diverged_candidate_is_not_tied_and_does_not_move_the_correction():
    sound = [NOISE - 5, NOISE[::-1] - 5.2]
    report = report_of([*sound, [-1e2, -1e9, -1e3, -50, -1e4]])
    assert report["tied"].tolist() == [True, True, False]
    close(report["corrected"][:2], report_of(sound)["corrected"])


def test_one_collapsed_fit_does_not_move_the_correction_of_an_accuracy():
    report = report_of([0.9 + NOISE / 100, [0.9, 0.9, 0.9, 0.9, 0.1]], "accuracy", y=Y > 0)
    close(report["corrected"], [0.9, np.nan])


def test_shares_that_do_not_vary_get_wilsons_limits():
    y = np.where(np.arange(100) < 10, "rare", "common")
    report = search_report(fitted(DummyClassifier(), {}, y), X, y)
    close(report.loc[0, ["lower", "upper"]].to_numpy(float), wilson(90, 100))
    close(report["corrected"], [0.9])
    report = report_of([[1.0] * 5], "roc_auc", y=y)
    close(report.loc[0, ["lower", "upper"]].to_numpy(float), wilson(10, 10))
    report = report_of([[1.0] * 5], "accuracy", GroupKFold(5), y, groups=GROUPS)
    close(report.loc[0, ["lower", "upper"]].to_numpy(float), wilson(20, 20))


def wilson(hits, n):
    return stats.binomtest(hits, n).proportion_ci(method="wilson")


def test_one_row_in_each_fold_is_no_proof_and_limits_stay_in_range():
    first = np.array([1, 1, 1, 0.8, 1])
    report = report_of([first, first - 0.05, first - 0.4], "accuracy", y=Y > 0)
    assert report["tied"].tolist() == [True, True, False] and report["upper"].max() == 1


def test_other_scores_that_do_not_vary_get_no_interval():
    report = report_of([[0.3] * 5, [0.1 + 0.2] * 5, [0.1] * 5])
    assert report["lower"].isna().all() and report["note"].str.startswith("no interval").all()
    assert report["tied"].tolist() == [True, True, False]


class Fragile(Ridge):
    def fit(self, X, y):
        if self.alpha == 7 and Y[0] not in y:
            raise ValueError("The first row is missing.")
        return super().fit(X, y)


@pytest.mark.parametrize("error_score", [np.nan, 0, -np.inf])
def test_failed_candidates_are_left_out(error_score):
    options = {"scoring": "neg_mean_squared_error", "error_score": error_score, "refit": False}
    report = search_report(fitted(Fragile(), {"alpha": [-1, 7, 1, 3]}, **options), X, Y)
    assert report["note"].tolist() == ["failed in 5 of 5 splits", "failed in 1 of 5 splits", "", ""]
    assert report["estimate"][:2].isna().all() and not report["tied"][:2].any()
    sound = search_report(fitted(grid={"alpha": [1, 3]}, **options), X, Y)
    pd.testing.assert_frame_equal(report[2:].reset_index(drop=True), sound)


def test_real_score_that_equals_error_score_is_kept():
    grid = {"strategy": ["constant", "unknown"], "constant": [0]}
    search = fitted(DummyClassifier(), grid, (Y > 0) * 1, scoring="recall", error_score=0)
    close(search_report(search, X, (Y > 0) * 1)["estimate"], [0, np.nan])


def test_one_of_several_scores_is_chosen():
    scoring = {"fit": "r2", "loss": "neg_mean_absolute_error"}
    search = fitted(scoring=scoring, refit="loss")
    for asked, key in ((None, "loss"), ("fit", "fit")):
        report = search_report(search, X, Y, scoring=asked)
        close(report["estimate"], search.cv_results_[f"mean_test_{key}"])
    with pytest.raises(ValueError, match="Choose from 'fit', 'loss'"):
        search_report(search, X, Y, scoring="f1")
    search = fitted(scoring=scoring, refit=lambda results: 2)
    with pytest.raises(ValueError, match="refit names none"):
        search_report(search, X, Y)
    assert search_report(search, X, Y, scoring="fit")["difference"][2] < 0


def test_parameters_of_any_kind_print_and_pickle():
    grid = [
        {"model": [RandomForestRegressor(2, random_state=0)], "model__max_depth": [None, 2]},
        {"model__alpha": [1.0]},
    ]
    report = search_report(fitted(Pipeline([("model", Ridge())]), grid), X, Y)
    assert report["param_model__max_depth"].tolist()[:2] == [None, 2]
    assert "RandomForestRegressor(" in report.to_string()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(report)), report)


def test_containers_do_not_matter_and_the_search_is_unchanged():
    polars = pytest.importorskip("polars")
    y = np.where(Y > 0, "yes", "no")
    cv = ShuffleSplit(4, random_state=np.random.RandomState(0))
    search = RandomizedSearchCV(LogisticRegression(), {"tol": stats.uniform()}, n_iter=2, cv=cv)
    before = pickle.dumps(search.set_params(random_state=0).fit(X, y))
    expected = search_report(search, X, y)
    for data in (
        (pd.DataFrame(X), pd.Series(y, dtype="category")),
        (polars.DataFrame(X), polars.Series(y)),
        (sparse.coo_array(X), list(y)),
    ):
        pd.testing.assert_frame_equal(search_report(search, *data), expected)
    assert pickle.dumps(search) == before


def test_search_needs_no_target():
    search = fitted(KMeans(n_init=1, random_state=0), {"n_clusters": [1, 8]}, None)
    assert search_report(search, X)["tied"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, {"X": X[:, :2]}, "X has 2 columns"),
        ({}, {"y": Y[:50]}, "y has length 50"),
        ({}, {"y": None}, "y is missing"),
        ({}, {"confidence_level": 95}, "between 0 and 1"),
        ({"cv": GroupKFold(), "groups": GROUPS}, {}, "'groups' parameter should not be None"),
        ({"cv": LeaveOneGroupOut(), "groups": GROUPS // 5}, {"groups": GROUPS}, "give 20 splits"),
        ({"cv": list(KFold(3).split(X))}, {"groups": GROUPS}, "one group on both sides"),
        ({"cv": list(KFold(3).split(X))}, {"X": X[:50], "y": Y[:50]}, "made for these data"),
        ({"cv": KFold(3).split(X)}, {}, "generator"),
        ({"cv": ShuffleSplit(1)}, {}, "one split"),
        ({"scoring": lambda model, X, y: np.nan}, {}, "No candidate has a score"),
    ],
)
def test_bad_input_is_refused(options, data, message):
    with pytest.raises(ValueError, match=message):
        search_report(fitted(**options), **{"X": X, "y": Y, **data})


def test_only_a_fitted_plain_search_is_taken():
    with pytest.raises(TypeError, match="not a Ridge"):
        search_report(Ridge(), X, Y)
    with pytest.raises(NotFittedError):
        search_report(GridSearchCV(Ridge(), GRID), X, Y)
    with pytest.raises(ValueError, match="halving"):
        search_report(HalvingGridSearchCV(Ridge(), GRID).fit(X, Y), X, Y)
    with pytest.raises(TypeError, match="use from_estimator"):
        SearchDisplay.from_result(fitted())


def test_display_names_and_marks_the_candidates():
    display = SearchDisplay.from_estimator(fitted(grid={"alpha": [-1, 500, 1, 0.1]}), X, Y)
    report, marks = display.report, {line.get_label(): line for line in display.ax_.lines}
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert names[2:] == ["alpha=500", "(failed) alpha=-1"]
    close(marks["best"].get_xydata(), [[report["estimate"].max(), 1]])
    close(marks["best, corrected"].get_xdata(), [report["corrected"].max()])
    close(marks["tied"].get_xydata(), [[report["estimate"][2:].min(), 2]])
    close(marks["worse"].get_xydata(), [[report["estimate"][1], 3]])
    pyplot.close("all")


def test_display_of_many_candidates_keeps_a_diverged_one_off_the_scale():
    scores = np.random.default_rng(0).normal(size=(200, 5))
    scores[0] -= 1e9
    ax = SearchDisplay.from_result(report_of(scores)).ax_
    assert len(ax.get_yticks()) < 15 and ax.get_xlim()[0] > -100
    assert ax.lines[-1].get_label() == "off the scale"
    pyplot.close("all")


def test_splits_are_judged_as_those_of_cross_val_interval():
    rng = np.random.default_rng(0)
    data, groups = rng.normal(size=(30, 2)), np.arange(30) % 3
    target = data[:, 0] + rng.normal(size=30)
    for cv in (GroupShuffleSplit(12, random_state=0), TimeSeriesSplit(3)):
        search = GridSearchCV(
            Ridge(),
            {"alpha": [1]},
            cv=list(cv.split(data, target, groups if hasattr(cv, "train_size") else None)),
        )
        report = search_report(search.fit(data, target), data, target, groups=groups)
        wanted = cross_val_interval(Ridge(), data, target, cv=search.cv, groups=groups).interval()
        np.testing.assert_allclose(report[["lower", "upper"]], wanted[0])
    search = GridSearchCV(
        Ridge(), {"alpha": [1]}, cv=LeaveOneOut(), scoring="neg_root_mean_squared_error"
    )
    with pytest.raises(ValueError, match="single row"):
        search_report(search.fit(data, target), data, target)
