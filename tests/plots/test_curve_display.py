import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import calibration_curve
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.metrics import precision_recall_curve, roc_curve
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sklearn_resample.plot import CurveDisplay

KINDS = ["roc", "precision_recall", "calibration"]


class Given(ClassifierMixin, BaseEstimator):
    """X is the probability."""

    classes_ = np.array([0, 1])

    def predict_proba(self, X):
        return np.column_stack([1 - X, X])


class Undrawn(CurveDisplay):
    def plot(self, ax=None):
        return self


def table(*data, **options):
    return Undrawn.from_estimator(*data, **{"n_resamples": 100, "random_state": 0, **options}).table


def numbers(*data, **options):
    return table(*data, **options).drop(columns="model").to_numpy().T


@pytest.fixture
def scored(rng):
    p = expit(1.5 * rng.normal(size=200))
    return p, (rng.random(200) < p) * 1


@pytest.mark.parametrize("digits", [0, 1, 12])
@pytest.mark.parametrize("weighted", [False, True])
def test_ranking_curves_are_scikit_learns(scored, rng, digits, weighted):
    p, y = scored[0].round(digits), scored[1]
    w = rng.exponential(size=200) * (rng.random(200) < 0.9) if weighted else None
    x, estimate, *_ = numbers(Given(), p, y, sample_weight=w)
    assert_allclose(estimate, np.interp(x, *roc_curve(y, p, sample_weight=w)[:2]), atol=1e-9)
    x, estimate, *_ = numbers(Given(), p, y, sample_weight=w, kind="precision_recall")
    precision, recall, _ = precision_recall_curve(y, p, sample_weight=w)
    assert_allclose(estimate, [precision[recall >= r][-1] for r in x])


@pytest.mark.parametrize("kind", KINDS[:2])
def test_rounding_of_equal_weights_moves_no_step(rng, kind):
    p, y = rng.random(200), np.arange(200) % 2
    weights = np.where(y, 0.1, 0.3)
    rate, sensitivity, _ = roc_curve(y, p, drop_intermediate=False)
    x, estimate, *_ = numbers(Given(), p, y, kind=kind, sample_weight=weights)
    if kind == "roc":
        expected = [sensitivity[rate <= r].max() for r in x]
    else:
        expected = [r / (r + 3 * rate[sensitivity >= r].min()) for r in x]
    assert_allclose(estimate, expected)


@pytest.mark.parametrize("strategy", ["uniform", "quantile"])
@pytest.mark.parametrize("digits", [1, 12])
def test_calibration_is_scikit_learns(scored, strategy, digits):
    p, y = scored[0].round(digits), scored[1]
    x, estimate, *_ = numbers(Given(), p, y, kind="calibration", n_bins=20, strategy=strategy)
    assert_allclose([estimate, x], calibration_curve(y, p, n_bins=20, strategy=strategy))


def test_weighted_calibration_is_that_of_repeated_rows(scored, rng):
    (p, y), w = scored, rng.integers(4, size=200)
    x, estimate, *_ = numbers(Given(), p, y, kind="calibration", sample_weight=w)
    assert_allclose([estimate, x], calibration_curve(y.repeat(w), p.repeat(w)))


@pytest.mark.parametrize("copies", [1, 7])
def test_calibration_has_exact_binomial_limits_also_for_groups_of_copies(copies):
    counts = [(0, 12), (3, 10), (1, 1), (8, 8)]
    p = np.repeat([0.1, 0.3, 0.7, 0.9], [n for _, n in counts])
    y = np.concatenate([np.arange(n) < k for k, n in counts])
    rows = np.arange(len(y)).repeat(copies)
    found = numbers(
        Given(), p[rows], y[rows], kind="calibration", groups=rows, confidence_level=0.9
    )
    assert_allclose(found[2:].T, [stats.binomtest(*each).proportion_ci(0.9) for each in counts])


def test_a_pure_bin_allows_for_the_heavy_rows_that_it_lacks():
    p, y = np.repeat([0.1, 0.9], 20), np.repeat([0, 1], 20)
    lower = numbers(Given(), p, y, kind="calibration", sample_weight=np.where(y, 1, 20))[2]
    # 20 positives in a row are likely if 95% of the rows, which is half of the weight, are such.
    assert lower[1] < 0.5


def test_a_perfect_classifier_has_exact_binomial_limits():
    p, y = np.linspace(0, 1, 60), np.arange(60) >= 40
    x, estimate, lower, upper = numbers(Given(), p, y, n_resamples=4000)
    assert (estimate == 1).all() and (upper == 1).all()
    assert_allclose(lower[x > 0.3], 0.025 ** (1 / 20), atol=0.015)
    assert (lower[x < 1 - 0.025 ** (1 / 40) - 0.01] == 0).all()


def test_roc_band_of_a_large_sample_has_the_width_of_its_formula(rng):
    y = np.arange(6000) % 2
    x, _, lower, upper = numbers(Given(), rng.normal(size=6000) + y, y, n_resamples=400)[:, 10:60]
    threshold = stats.norm.isf(x)
    true, slope = stats.norm.sf(threshold - 1), np.exp(threshold - 0.5)
    error = np.sqrt((true * (1 - true) + slope**2 * x * (1 - x)) / 3000)  # Hsieh and Turnbull's
    assert np.mean((upper - lower) / (2 * 1.96 * error)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [[0.1, 0.2, 0.9], [0.9, 0.9, 0.1], [0.5, 0.5, 0.5]])
def test_band_has_a_width_within_0_and_1(kind, p):
    _, estimate, lower, upper = numbers(Given(), np.array(p), [0, 0, 1], kind=kind)
    assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper) & (upper <= 1)).all()
    assert (upper - lower > 0.2).all()


@pytest.mark.parametrize("kind", KINDS)
def test_copies_in_a_group_and_rows_without_weight_add_nothing(scored, kind):
    (p, y), rows = scored, np.tile(np.arange(200), 3)
    copied = numbers(
        Given(), p[rows], y[rows], kind=kind, groups=rows, sample_weight=5 * (rows > 9)
    )
    assert_allclose(copied, numbers(Given(), p[10:], y[10:], kind=kind), atol=1e-9)


def test_groups_of_unrelated_rows_widen_the_band_little(scored):
    grouped, plain = (numbers(Given(), *scored, groups=g) for g in (np.arange(200) // 10, None))
    assert np.mean(grouped[3] - grouped[2]) < 1.25 * np.mean(plain[3] - plain[2])


@pytest.mark.parametrize("model", [LogisticRegression(), RidgeClassifier()])
@pytest.mark.parametrize("names", ["abb", "abc"])
@pytest.mark.parametrize("container", [pd.DataFrame, sparse.coo_array])
def test_pos_label_is_set_against_the_rest(classes, rng, model, names, container):
    X, y = container(classes[0] + 3 * rng.normal(size=(90, 4))), np.array(list(names))[classes[1]]
    model.fit(X, y)
    if hasattr(model, "predict_proba"):
        score = model.predict_proba(X)[:, 0]
    else:
        score = model.decision_function(X)
        score = -score if score.ndim == 1 else score[:, 0]
    x, estimate, *_ = numbers(model, X, pd.Series(y, dtype="category"), pos_label="a")
    assert_allclose(estimate, np.interp(x, *roc_curve(y == "a", score)[:2]))


@pytest.mark.parametrize("kind", KINDS)
def test_models_are_drawn_as_their_table_says_and_pickle(scored, kind):
    X, y = scored[0][:, None], scored[1]
    models = {"_a": LogisticRegression(), ("$", 2): DecisionTreeClassifier(max_depth=2)}
    models = {name: model.fit(X, y) for name, model in models.items()}
    figure, ax = pyplot.subplots()
    options = {"kind": kind, "n_resamples": 100, "random_state": 0}
    display = CurveDisplay.from_estimator(models, X, y, ax=ax, **options)
    figure.savefig(io.BytesIO())
    assert [each.get_text() for each in ax.get_legend().texts] == ["_a", r"('\$', 2)"]
    for line, model in zip(ax.lines[-2:], models.values()):
        assert_allclose(line.get_data(), numbers(model, X, y, **options)[:2])
    stored = pickle.dumps(display)
    assert b"sklearn_resample._" not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored).plot().table, display.table)
    pyplot.close("all")


def test_bad_input_is_refused_with_cause_and_remedy(classes):
    X, y = classes
    two, three = LogisticRegression().fit(X, y > 0), LogisticRegression().fit(X, y)
    pairs = make_pipeline(SVC(decision_function_shape="ovo")).fit(X, y)
    both = np.column_stack([y > 0, y > 1])
    for model, target, options, message in [
        (three, y, {}, "multiclass.*set pos_label"),
        (three, y > 0, {}, "multiclass.*set pos_label"),
        (two, np.where(y, "yes", "no"), {}, "not the model's"),
        (three, y, {"pos_label": 7}, "pos_label=7 must be one of"),
        (pairs, y, {"pos_label": 1}, "pairs of classes.*'ovr'"),
        (LinearRegression().fit(X, y), y, {}, "need a fitted classifier.*score_interval"),
        (RidgeClassifier().fit(X, y > 0), y > 0, {"kind": "calibration"}, "proba.*Calibrated"),
        (two, y >= 0, {}, "only one class.*stratify"),
        (two, y > 0, {"sample_weight": y == 0}, "only one class"),
        (two, np.where(y, 1, np.nan), {}, "none missing"),
        (two, both, {}, "one column"),
        (DecisionTreeClassifier().fit(X, both), y > 0, {}, "several targets"),
        (two, y > 0, {"kind": "lift"}, "Choose from 'roc'"),
        (two, y > 0, {"confidence_level": 0.999}, "n_resamples must be .* at least 2000"),
    ]:
        with pytest.raises(ValueError, match=message):
            table(model, X, target, **options)
    with pytest.raises(ValueError, match="gives NaN"):
        table(Given(), np.array([0.1, np.nan]), [0, 1])
    with pytest.raises(NotFittedError):
        table(LogisticRegression(), X, y)
