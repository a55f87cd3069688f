"""Subgroups, negative weights, certainty units and medians in surveys."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sklearn_resample import (
    BootstrapEstimator,
    JackknifeEstimator,
    ResampleWarning,
    bootstrap,
    jackknife,
)

RNG = np.random.default_rng(0)
PSU = np.repeat(np.arange(30), 20)
X = RNG.normal(size=(600, 2))
Y = 5 + X[:, 0] + 0.4 * RNG.normal(size=30)[PSU] + RNG.normal(size=600)
W = RNG.uniform(1, 4, 600)
DESIGN = {"groups": PSU, "strata": PSU // 2}
JK1 = (PSU[:, None] != np.arange(30)) * 30 / 29
BRR = 1 + linalg.hadamard(16)[1 + PSU // 2] * np.where(PSU % 2, 1, -1)[:, None]


def mean(x, sample_weight):
    return x @ sample_weight / sample_weight.sum()


def total(x, sample_weight):
    return x @ sample_weight


def median(x, sample_weight):
    order = np.argsort(x)
    cumulative = sample_weight[order].cumsum()
    return x[order][np.searchsorted(cumulative, cumulative[-1] / 2)]


def seeded_bootstrap(*data, **options):
    return bootstrap(*data, n_resamples=400, random_state=0, **options)


@pytest.mark.parametrize("resample", [jackknife, seeded_bootstrap])
@pytest.mark.parametrize("statistic", [mean, total])
def test_subgroup_counts_only_the_units_that_hold_a_member(resample, statistic):
    inside = np.isin(PSU, [0, 1, 2, 3, 4, 5, 6, 8])  # 8 units in 5 strata
    by_weights = resample(statistic, Y, sample_weight=W * inside, **DESIGN)
    by_itself = resample(
        lambda y, inside, sample_weight: statistic(y, sample_weight * inside),
        *(Y, inside),
        sample_weight=W,
        **DESIGN,
    )
    assert max(by_weights.df, by_itself.df) <= 3
    assert_allclose(by_weights.interval(), by_itself.interval())


def test_each_group_of_a_table_has_its_own_degrees_of_freedom():
    def means(table, sample_weight):
        sums = table.assign(w=sample_weight, y=table.y * sample_weight).groupby("part").sum()
        return sums.y / sums.w

    part = np.where(PSU < 4, 0, np.where((PSU < 10) | (PSU == 10), 1, 2))
    result = jackknife(means, pd.DataFrame({"y": Y, "part": part}), sample_weight=W, **DESIGN)
    assert_array_equal(result.df[:2], [4 - 2, 7 - 4])
    assert result.df[2] > 3
    assert result.interval(method="t")[0, 1] == pytest.approx(
        result.estimate[0] + stats.t.isf(0.025, 15) * result.standard_error[0]
    )


def test_median_of_tied_values_is_not_taken_for_a_subgroup():
    result = seeded_bootstrap(median, (2 * Y).round(), sample_weight=W, **DESIGN)
    assert result.df > 10


@pytest.mark.parametrize(
    "wrapper",
    [JackknifeEstimator(Ridge()), BootstrapEstimator(Ridge(), n_resamples=400, random_state=0)],
)
def test_model_of_a_subgroup_and_its_predictions(wrapper):
    wrapper.set_params(statistics=["coef_", "intercept_"])
    model = wrapper.fit(X, Y, sample_weight=W * np.isin(PSU, [0, 1, 2, 3, 4, 6, 8]), **DESIGN)
    assert (model.results_["coef_"].df <= 7 - 5).all()
    at_zero = model.predict_interval(np.zeros((1, 2)))[0]
    assert_allclose(at_zero, np.ravel(model.results_["intercept_"].interval()))


def test_subgroup_under_replicate_weights_has_the_rank_of_its_own():
    inside = PSU < 8
    result = jackknife(
        lambda y, inside, sample_weight: mean(y, sample_weight * inside),
        *(Y, inside),
        sample_weight=W,
        replicate_weights=W[:, None] * BRR,
        replicate_scale=1 / 16,
    )
    assert result.df == np.linalg.matrix_rank(BRR[inside]) - 1 == 4


NEGATIVE = W[:, None] * RNG.choice([-0.3, 1, 2.3], (600, 20), p=[0.1, 0.8, 0.1])
SHIPPED = {"sample_weight": W, "replicate_weights": NEGATIVE}
A = np.c_[X, np.ones(600)]


def least_squares(w, alpha=0.0):
    return np.linalg.solve(A.T * w @ A + np.diag([alpha, alpha, 0]), A.T * w @ (Y > 5))[:2]


def scaled_ridge(w):
    scale = np.sqrt(w @ (X - w @ X / w.sum()) ** 2 / w.sum())
    return np.linalg.solve(A.T * w @ A + np.diag([*scale**2, 0]), A.T * w @ (Y > 5))[:2] * scale


def logistic(w):
    def score(b):
        return A.T * w @ ((Y > 5) - special.expit(A @ b)) - b * [1, 1, 0]

    return optimize.fsolve(score, np.zeros(3), xtol=1e-12)[:2]


def test_function_gets_negative_weights():
    result = jackknife(mean, Y, replicate_scale=0.2, **SHIPPED)
    assert_allclose(result.replicates, Y @ NEGATIVE / NEGATIVE.sum(axis=0))


@pytest.mark.parametrize(
    ("model", "engine", "closed_form"),
    [
        (LinearRegression(), "auto", least_squares),
        (Ridge(30), "auto", lambda w: least_squares(w, 30)),
        (make_pipeline(StandardScaler(), Ridge()), "auto", scaled_ridge),
        (
            make_pipeline(FunctionTransformer(lambda X: X + 1), LinearRegression()),
            "auto",
            least_squares,
        ),
        (LogisticRegression(), "kernel", logistic),
        (LogisticRegression(solver="newton-cholesky", tol=1e-12), "refit", logistic),
    ],
)
def test_models_subtract_rows_of_negative_weight(model, engine, closed_form):
    wrapper = JackknifeEstimator(model, replicate_scale=0.2, engine=engine)
    found = wrapper.fit(X, 1.0 * (Y > 5), **SHIPPED).replicates_.reshape(20, 2)
    assert_allclose(found, [closed_form(w) for w in NEGATIVE.T], atol=1e-8)


@pytest.mark.parametrize(
    "model", [LinearRegression(), SVR(kernel="linear"), DecisionTreeRegressor(max_depth=2)]
)
def test_refits_that_cannot_take_negative_weights_are_refused(model):
    with pytest.raises(ValueError, match="negative values, which a fit of"):
        JackknifeEstimator(model, replicate_scale=0.2, engine="refit").fit(X, Y, **SHIPPED)


def with_certain_units(sizes):
    """Return strata of these sizes after three that are one unit of one, as a design."""
    strata = np.repeat(np.arange(3 + len(sizes)), [1, 1, 1, *sizes])
    population = np.where(strata < 3, 1, 60)
    weights = population / np.bincount(strata)[strata]
    return {"strata": strata, "population_size": population, "sample_weight": weights}


@pytest.mark.parametrize("sizes", [[6], [6, 6], [5, 12, 30]])
@pytest.mark.parametrize("resample", [jackknife, seeded_bootstrap])
def test_unit_of_one_only_shifts_a_total(resample, sizes):
    design, y = with_certain_units(sizes), np.r_[900, 800, 700, Y[: sum(sizes)]]
    found = resample(total, y, **design)
    rest = resample(total, y[3:], **{name: values[3:] for name, values in design.items()})
    parts = np.split(y[3:], np.cumsum(sizes)[:-1])
    error = np.sqrt(sum(60 * (60 - len(part)) * part.var(ddof=1) / len(part) for part in parts))
    assert found.standard_error == pytest.approx(error, rel=1e-9 if resample is jackknife else 0.1)
    assert found.method == rest.method
    if resample is jackknife:
        assert_allclose([found.df, found.bias], [rest.df, rest.bias], atol=1e-9)
        assert_allclose(found.interval() - 2400, rest.interval())


@pytest.mark.parametrize("method", ["auto", "bca", "studentized"])
def test_models_keep_a_unit_of_one_in_every_resample(method):
    design, data = with_certain_units([25, 25]), (X[:53], Y[:53])
    by_jackknife = JackknifeEstimator(Ridge()).fit(*data, **design)
    model = BootstrapEstimator(Ridge(), method=method, random_state=0).fit(*data, **design)
    assert len(by_jackknife.replicates_) == 50
    assert_allclose(model.standard_error_, by_jackknife.standard_error_, rtol=0.2)
    assert np.isfinite(model.coef_interval_).all()


def test_lone_unit_of_a_larger_population_is_refused():
    design = with_certain_units([6])
    design["population_size"][1] = 2
    with pytest.raises(ValueError, match=r"Stratum '1' .* only one row"):
        jackknife(total, Y[:9], **design)


def shipped(factors, scale):
    weights = {"sample_weight": W, "replicate_weights": W[:, None] * factors}
    return {**weights, "replicate_scale": scale}


def test_median_of_few_values_under_jackknife_weights_is_withheld():
    def both(y, sample_weight):
        return [median(y, sample_weight), mean(y > 5, sample_weight)]

    with pytest.warns(ResampleWarning, match="moves in steps"):
        result = jackknife(both, Y, **shipped(JK1, 29 / 30))
    assert_array_equal(np.isnan(result.standard_error), [True, False])


@pytest.mark.parametrize(("factors", "scale"), [(BRR, 1 / 16), (0.5 + BRR / 2, 4 / 16)])
def test_median_under_balanced_weights_has_an_error(factors, scale):
    assert jackknife(median, Y, **shipped(factors, scale)).standard_error > 0


@pytest.mark.parametrize(
    ("statistic", "design"),
    [
        (median, {"sample_weight": W, **DESIGN}),
        (np.median, {"groups": PSU}),
        (lambda y: np.quantile(y, 0.75), {"groups": PSU}),
    ],
)
def test_quantile_under_a_jackknife_of_groups_warns(statistic, design):
    with pytest.warns(ResampleWarning, match="not smooth"):
        jackknife(statistic, Y, **design)


def test_proportion_under_a_jackknife_of_groups_does_not_warn():
    for share in (0.1, 0.15, 0.2, 1):
        inside = np.random.default_rng(1).random(600) < share
        result = jackknife(lambda y, inside: np.mean(y[inside] > 5), Y, inside, groups=PSU)
        assert result.standard_error > 0
