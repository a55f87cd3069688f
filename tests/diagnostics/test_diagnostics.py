import numpy as np
import pandas as pd
import pytest
from helpers import close, leave_out
from scipy import stats
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, QuantileRegressor
from sklearn.preprocessing import scale

from sklearn_resample import (
    BootstrapEstimator,
    HomogeneityAnalysis,
    JackknifeEstimator,
    ResampleWarning,
    bootstrap,
    jackknife,
)


def means(X):
    return X.mean(axis=0)


def test_influence_is_labelled_by_the_users_index(linear):
    X = pd.DataFrame(linear[0], [f"case {i}" for i in range(40)], list("abcd"))
    y = linear[1] + 30 * (X.index == "case 7")
    model = JackknifeEstimator(LinearRegression()).fit(X, y)
    result = model.results_["coef_"]
    close(
        result.influence(),
        model.coef_ - leave_out(lambda *a: LinearRegression().fit(*a).coef_, linear[0], y),
    )
    assert list(result.influence().columns) == list("abcd")
    assert (result.influence(standardize=True) ** 2).sum(axis=1).idxmax() == "case 7"
    by_site = model.fit(X, y, groups=pd.Series(list("edcba") * 8, name="site")).results_["coef_"]
    pd.testing.assert_index_equal(by_site.influence().index, pd.Index(list("abcde"), name="site"))


@pytest.mark.parametrize("resample", [jackknife, bootstrap])
def test_simultaneous_interval_spans_sidak_to_pointwise(rng, resample):
    X = np.linalg.qr(stats.zscore(rng.normal(size=(200, 8))))[0]
    for data, level in ((X, 0.95 ** (1 / 8)), (X[:, [0] * 8], 0.95)):
        result = resample(means, data, random_state=0)
        widths = np.ptp(result.simultaneous_interval(), axis=1) / 2 / result.standard_error
        close(widths, np.full(8, stats.t.ppf((1 + level) / 2, 199)), 0.015)


def test_adjusted_p_values(rng):
    result = jackknife(means, rng.normal(size=(30, 12)) + np.linspace(0, 0.9, 12))
    p, adjusted = result.p_value, result.adjusted_p_value
    close(adjusted("bonferroni"), np.minimum(12 * p, 1))
    close(adjusted("fdr_bh"), stats.false_discovery_control(p))
    close(adjusted("holm"), [min(1, max(q * (p >= q).sum() for q in p[p <= own])) for own in p])
    assert (p <= adjusted() + 1e-15).all() and (adjusted() <= adjusted("bonferroni") + 1e-15).all()
    assert np.array_equal(adjusted() < 0.05, result.simultaneous_interval().prod(axis=1) > 0)


def test_solver_error_draws_a_warning_until_tol_is_lowered():
    X, y = load_breast_cancer(return_X_y=True)
    X = scale(X[:, :10])
    with pytest.warns(ResampleWarning, match="Solver error.*tol"):
        JackknifeEstimator(LogisticRegression(), engine="refit").fit(X, y)
    tight = LogisticRegression(solver="newton-cholesky", tol=1e-10)
    assert JackknifeEstimator(tight).fit(X, y).failures_.empty


def test_randomness_draws_a_warning_but_a_converged_lasso_does_not(linear):
    with pytest.warns(ResampleWarning, match="randomness"):
        JackknifeEstimator(RandomForestRegressor(5), random_state=0).fit(*linear)
    assert JackknifeEstimator(Lasso(0.5)).fit(*linear).failures_.empty


def test_pca_far_from_the_origin_draws_a_warning(linear):
    with pytest.warns(ResampleWarning, match="svd_solver='full'"):
        JackknifeEstimator(PCA(1)).fit(linear[0] + 1e7)


@pytest.mark.parametrize("n", [30, 31])
@pytest.mark.parametrize("statistic", [np.median, np.max, lambda x: np.quantile(x, 0.3)])
def test_non_smooth_statistic_draws_a_warning(rng, n, statistic):
    x = rng.normal(size=n)
    with pytest.warns(ResampleWarning, match="not smooth"):
        jackknife(statistic, x)
    assert jackknife(statistic, x, delete=8, n_resamples=100, random_state=0).standard_error > 0


def test_median_of_tied_ratings_draws_a_warning_but_a_proportion_does_not(rng):
    with pytest.warns(ResampleWarning, match="not smooth"):
        jackknife(np.median, np.repeat([1, 2, 3, 4, 5], 8))
    x = rng.normal(size=40)
    close(jackknife(lambda x: np.mean(x > 0), x).standard_error, stats.sem(x > 0))


def test_too_few_resamples_or_groups_for_the_level(rng):
    x = rng.normal(size=60)
    result = bootstrap(np.mean, x, n_resamples=100, random_state=0)
    with pytest.warns(ResampleWarning, match="100 resamples are too few.*n_resamples=1,000"):
        result.interval(0.99)
    with pytest.warns(ResampleWarning, match="6 groups are too few"):
        bootstrap(np.mean, x, groups=np.arange(60) % 6, method="percentile")
    with pytest.warns(ResampleWarning, match="only 3 groups"):
        jackknife(np.mean, x, groups=np.arange(60) % 3)
    assert bootstrap(np.mean, x, groups=np.arange(60) % 6, confidence_level=0.8).n_valid == 1000


@pytest.mark.parametrize("smooth", [lambda p: 100 * p, lambda p: np.log(p / (1 - p))])
def test_smooth_function_of_a_proportion_draws_no_warning(rng, smooth):
    assert jackknife(lambda x: smooth(np.mean(x > 0)), rng.normal(size=40)).standard_error > 0


def test_median_regression_is_not_smooth(rng):
    X = rng.normal(size=(60, 4))
    with pytest.warns(ResampleWarning, match="not smooth"):
        JackknifeEstimator(QuantileRegressor(alpha=0)).fit(X, X[:, 0] + rng.normal(size=60))


def test_small_strata_draw_a_warning_wherever_they_shrink_the_error(linear):
    pairs = np.arange(40) // 2
    with pytest.warns(ResampleWarning, match="40 rows in 20 strata are too few"):
        bootstrap(np.mean, linear[1], strata=pairs, scheme="multinomial", method="percentile")
    with pytest.warns(ResampleWarning, match="49% too low"):
        JackknifeEstimator(LinearRegression(), statistics=lambda m, X, y: y.mean()).fit(
            *linear, strata=pairs
        )


@pytest.mark.parametrize("engine", ["refit", "kernel"])
def test_indicator_that_a_resample_leaves_constant_draws_a_warning(linear, engine):
    X = pd.DataFrame(linear[0], columns=list("abcd")).assign(rare=np.arange(40) == 7)
    with pytest.warns(ResampleWarning, match=r"\(rare\).*one or two rows"):
        JackknifeEstimator(LinearRegression(), engine=engine).fit(X, linear[1])


@pytest.mark.filterwarnings("ignore:Component")
def test_biased_eigenvalue_draws_a_warning_until_it_is_corrected(rng):
    noise = rng.integers(0, 4, (100, 4))
    model = JackknifeEstimator(HomogeneityAnalysis(1), statistics="eigenvalues_", method="t")
    with pytest.warns(ResampleWarning, match="large bias.*method='auto'"):
        model.fit(noise)
    assert model.set_params(method="tukey").fit(noise).bias_ > 0


@pytest.mark.parametrize("engine", ["refit", "kernel"])
def test_rare_reference_level_draws_a_warning(linear, engine):
    level = np.r_[0, 0, np.arange(38) % 2 + 1]
    X = np.column_stack([linear[0], level == 1, level == 2])
    model = BootstrapEstimator(LinearRegression(), n_resamples=100, engine=engine, random_state=0)
    with pytest.warns(ResampleWarning, match="one or two rows"):
        model.fit(X, linear[1])


def test_column_that_least_squares_ignores_for_its_units_draws_a_warning(linear):
    with pytest.warns(ResampleWarning, match="units differ so much"):
        JackknifeEstimator(LinearRegression()).fit(linear[0] * [1, 1, 1, 1e17], linear[1])
    twice = JackknifeEstimator(LinearRegression()).fit(linear[0][:, [0, 0, 1]], linear[1])
    close(twice.standard_error_[0], twice.standard_error_[1])


@pytest.mark.filterwarnings("ignore::sklearn_resample.ResampleWarning")
def test_constant_column_that_misleads_lda_draws_a_warning(rng):
    X = np.column_stack([rng.normal(size=(60, 2)), np.full(60, 0.1)])
    with pytest.warns(ResampleWarning, match="A column is constant"):
        JackknifeEstimator(LinearDiscriminantAnalysis()).fit(X, np.arange(60) < 25)


def test_adjustment_that_no_bootstrap_p_value_survives_draws_a_warning(rng):
    result = bootstrap(means, rng.normal(size=(40, 30)) + 9 * np.eye(30)[0], random_state=0)
    with pytest.warns(ResampleWarning, match="too few for this adjustment"):
        result.adjusted_p_value("holm")
    assert result.extend(1000).adjusted_p_value("holm")[0] < 0.05


def test_studentized_interval_of_a_tied_median_is_the_basic_one():
    ratings = np.array([1, 2, 2, 3, 3, 3, 3, 3, 3, 4, 4, 5.0])
    result = bootstrap(np.median, ratings, n_resamples=200, method="studentized", random_state=0)
    close(result.interval(), result.interval(method="basic"))
