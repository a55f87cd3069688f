import math
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, expects
from scipy.special import expit, logit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, jackknife
from sklearn_resample.multinomial import delta_method

both = pytest.mark.parametrize("wrapper", [JackknifeEstimator, BootstrapEstimator])


def coefficients(wrapper, linear, noise=1.0, **options):
    X = pd.DataFrame(linear[0], columns=list("abcd"))
    y = linear[1] + noise * np.random.default_rng(1).normal(size=40)
    model = wrapper(LinearRegression(), random_state=0, **options)
    if wrapper is BootstrapEstimator:
        model.set_params(n_resamples=200)
    return next(iter(model.fit(X, y).results_.values()))


@both
@pytest.mark.parametrize(
    "function", [np.exp, lambda b: np.exp(-b), lambda b: 100 * (np.exp(b) - 1)]
)
def test_elementwise_map_carries_labels_limits_and_null(wrapper, linear, function):
    result = coefficients(wrapper, linear, noise=9)
    mapped = pickle.loads(pickle.dumps(result.map(function)))
    assert type(mapped) is type(result) and list(mapped.summary(tidy=True).term) == list("abcd")
    close(mapped.replicates, function(result.replicates))
    close(mapped.interval(0.8), np.sort(function(result.interval(0.8))))
    close(mapped.simultaneous_interval(), np.sort(function(result.simultaneous_interval())))
    close(mapped.null, function(np.zeros(4)))
    close(mapped.p_value, result.p_value)
    close(mapped.adjusted_p_value(), result.adjusted_p_value())
    close(mapped.summary(null=function(0.5)).p_value, result.summary(null=0.5).p_value, 1e-6)
    close(mapped.joint_test(["a", "c"]).p_value, result.joint_test(["a", "c"]).p_value)


@both
def test_difference_equals_that_statistic_fitted_directly(wrapper, linear):
    direct = coefficients(wrapper, linear, statistics=lambda m, X, y: m.coef_[0] - m.coef_[2])
    for function in (lambda b: b["a"] - b["c"], lambda b: b[0] - b[2]):
        mapped = coefficients(wrapper, linear).map(function)
        close(mapped.summary().to_numpy(float), direct.summary().to_numpy(float), 1e-6)
    if wrapper is BootstrapEstimator:
        close(mapped.interval(0.8, "bca"), direct.interval(0.8, "bca"))
        close(mapped.extend(10).interval(), direct.extend(10).interval())


@pytest.mark.parametrize("method", ["t", "tukey"])
def test_ratio_of_odds_ratios_stays_positive_and_is_tested_against_one(linear, method):
    result = coefficients(JackknifeEstimator, linear, noise=20, method=method)
    gap = result.map(lambda b: b["c"] - b["d"])
    for ratio in (
        result.map(np.exp).map(lambda r: r["c"] / r["d"]),
        result.map(lambda b: math.exp(b["c"] - b["d"])),
    ):
        close(np.log(ratio.interval()), gap.interval(), 1e-4)
        close([ratio.null, ratio.p_value], [1, gap.p_value], 1e-4)


@pytest.mark.parametrize("function", [lambda b: b[0] / b[1], lambda b: b[2] * b[3]])
def test_ratio_and_product_equal_those_statistics_fitted_directly(linear, function):
    direct = coefficients(
        JackknifeEstimator, linear, 30, statistics=lambda m, *_: function(m.coef_)
    )
    mapped = coefficients(JackknifeEstimator, linear, 30).map(function)
    close(mapped.interval(), direct.interval())
    close(mapped.interval(method="t"), direct.interval(method="t"))
    close(*(each.summary(null=0.1, method="t").p_value for each in (mapped, direct)), 1e-6)


def test_functions_that_turn_or_have_a_pole_or_a_floor(linear):
    result = coefficients(JackknifeEstimator, linear)
    reach = np.abs(result.interval()[2]).max()
    assert result.interval()[2].prod() < 0
    mapped = result.map(
        lambda b: {"size": abs(b["c"]), "square": b["c"] ** 2, "inverse": 1 / b["c"]}
    )
    close(mapped.interval()[:2], [[0, reach], [0, reach**2]], 1e-6)
    assert list(mapped.interval()[2]) == [-np.inf, np.inf] and np.isnan(mapped.p_value).all()
    noise = jackknife(lambda X: X.mean(axis=0), linear[0] - linear[0].mean(axis=0) + 0.1)
    assert noise.map(lambda m: m @ m).interval()[0] == 0


def test_columns_of_a_classifiers_single_row_are_numbers(linear):
    X = pd.DataFrame(linear[0], columns=list("abcd"))
    result = (
        JackknifeEstimator(LogisticRegression(C=0.1)).fit(X, np.arange(40) % 2).results_["coef_"]
    )
    gap = result.estimate[0, 0] - result.estimate[0, 1]
    close(result.map(lambda b: b["a"] - b["b"]).estimate, gap)
    close(result.map(lambda b: {"gap": b["a"] - b["b"]}).estimate, [gap])


def test_limits_stay_within_the_range_at_a_turning_point_and_at_the_edge_of_the_domain(rng):
    x = rng.normal(size=30)
    result = jackknife(np.mean, x - x.mean() + 0.1)
    upper = result.interval()[1]
    close(result.map(np.square).interval(), [0, upper**2])
    assert result.map(np.exp).interval(alternative="less")[0] == 0
    close(result.map(lambda m: np.sqrt(m + 0.1)).interval(), [0, np.sqrt(upper + 0.1)], 1e-5)


@expects("no_interval")
def test_what_is_withheld_stays_so_in_all_that_depends_on_it(rng):
    table = pd.DataFrame({"kind": ["a"] * 15 + ["b"] * 14 + ["c"], "x": rng.normal(size=30)})
    result = jackknife(lambda t: t.groupby("kind").x.mean(), table)
    mapped = result.map(lambda m: {"sum": m.sum(), "gap": m["a"] - m["b"]})
    assert list(np.isnan(mapped.interval()[:, 0])) == [True, False]
    assert list(mapped.n_valid) == [29, 30]


def test_map_of_the_delta_method_is_the_delta_method_of_the_composition():
    mapped = delta_method(lambda p: p, [20, 50, 30]).map(lambda p: np.log(p[0] / p[1]))
    direct = delta_method(lambda p: np.log(p[0] / p[1]), [20, 50, 30])
    close([mapped.standard_error, mapped.bias], [direct.standard_error, direct.bias], 1e-4)


def test_error_in_the_function_is_the_one_raised(linear):
    with pytest.raises(KeyError, match="age"):
        coefficients(JackknifeEstimator, linear).map(lambda b: b["age"])


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("keep", [False, True])
def test_probability_limits_are_those_of_the_log_odds(rng, n_classes, keep):
    X = rng.normal(size=(60, 2))
    y, model = (
        np.digitize(X[:, 0] + rng.normal(size=60), [0, 1][: n_classes - 1]),
        LogisticRegression(tol=1e-12),
    )
    wrapper = JackknifeEstimator(model, keep_estimators=keep, method="t").fit(X, y)
    odds = jackknife(lambda a, b: logit(model.fit(a, b).predict_proba(X[:3])), X, y, method="t")
    close(
        wrapper.predict_proba_interval(X[:3], confidence_level=0.9), expit(odds.interval(0.9)), 1e-4
    )


def test_probability_limits_of_a_tree_are_its_percentiles(classes):
    model = BootstrapEstimator(
        DecisionTreeClassifier(max_depth=1), n_resamples=39, method="percentile", random_state=0
    )
    X = classes[0][:9]
    with pytest.raises(ValueError, match="keep_estimators=True"):
        model.fit(*classes).predict_proba_interval(X)
    each = [
        tree.predict_proba(X)
        for tree in model.set_params(keep_estimators=True).fit(*classes).estimators_
    ]
    close(model.predict_proba_interval(X), np.stack([np.min(each, 0), np.max(each, 0)], -1))
