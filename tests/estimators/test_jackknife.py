from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import close, jackknife_error, leave_out
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_resample import JackknifeEstimator, ResampleWarning, jackknife


def correlation(x, y):
    return np.corrcoef(x, y)[0, 1]


def test_mean_has_the_textbook_interval(rng):
    x = rng.normal(0.3, size=25)
    result, textbook = jackknife(np.mean, x), stats.ttest_1samp(x, 0)
    close(result.pseudo_values, x)
    close(result.standard_error, stats.sem(x))
    close(result.bias, 0)
    close(result.interval(0.9), textbook.confidence_interval(0.9))
    close(result.summary(null=0).p_value.item(), textbook.pvalue)


@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_one_sided(rng, alternative):
    x = rng.normal(0.3, size=25)
    result = jackknife(np.mean, x, alternative=alternative)
    textbook = stats.ttest_1samp(x, 0, alternative=alternative)
    close(result.interval(), textbook.confidence_interval())
    close(result.summary(null=0).p_value.item(), textbook.pvalue)


@pytest.mark.parametrize("delete", [1, 2, 3])
def test_bias_of_the_plug_in_variance_is_removed_exactly(rng, delete):
    x = rng.normal(size=11)
    close(jackknife(np.var, x, delete=delete).corrected, x.var(ddof=1))


def test_tukey_interval_is_about_the_corrected_estimate(rng):
    x = rng.normal(size=15)
    result = jackknife(np.var, x, method="tukey")
    textbook = stats.ttest_1samp(result.pseudo_values, 0)
    close(result.interval(), textbook.confidence_interval())
    close(result.summary(null=0).p_value.item(), textbook.pvalue)
    close(result.interval(method="t").mean(), x.var())


def test_law_schools_agree_with_r(shared):
    law, wanted = shared("law.csv"), shared("law_correlation.json")["jackknife"]
    result = jackknife(correlation, law["LSAT"], law["GPA"])
    for name, value in wanted.items():
        close(getattr(result, name), value)


def test_unequal_groups(rng):
    x, y = rng.normal(size=(2, 30))
    groups = rng.permutation(np.repeat(list("fbdcea"), [2, 3, 4, 5, 7, 9]))
    result, loop = (
        jackknife(correlation, x, y, groups=groups),
        leave_out(correlation, x, y, groups=groups),
    )
    close(result.replicates, loop)
    close(result.standard_error, jackknife_error(loop))
    close(result.pseudo_values, 6 * correlation(x, y) - 5 * loop)
    assert result.df == 5


def test_blocks_are_a_random_partition_into_equal_parts():
    def absent(seed):
        rows = np.arange(23)
        return jackknife(lambda kept: ~np.isin(rows, kept), rows, n_blocks=5, random_state=seed)

    blocks = absent(0).replicates
    assert (blocks.sum(axis=0) == 1).all()
    assert sorted(blocks.sum(axis=1)) == [4, 4, 5, 5, 5]
    assert np.array_equal(blocks, absent(0).replicates)
    assert not np.array_equal(blocks, absent(1).replicates)


@pytest.mark.parametrize("delete", [2, 4, 7])
def test_delete_d_lists_every_subset(rng, delete):
    x = rng.normal(size=9)
    result = jackknife(np.mean, x, delete=delete)
    close(result.replicates, [np.delete(x, s).mean() for s in combinations(range(9), delete)])
    close(result.pseudo_values, [np.mean(s) for s in combinations(x, delete)])
    close(result.standard_error, stats.sem(x))


def test_random_delete_d(rng):
    x = rng.normal(size=60)
    result = jackknife(np.mean, x, delete=12, n_resamples=2000, random_state=0)
    assert len(result.replicates) == 2000
    assert abs(result.standard_error - stats.sem(x)) < 3 * result.monte_carlo_error.standard_error
    assert result.monte_carlo_error.standard_error < 0.03 * stats.sem(x)


@pytest.mark.parametrize("ddof", [0, 1])
def test_random_jackknife_finds_the_bias_of_the_complete_one(rng, ddof):
    x = rng.choice([-1.0, 1.0], 400) + rng.normal(0, 0.05, 400)

    def statistic(x):  # its large linear part would swamp a bias taken from deletions alone
        return x.var(ddof=ddof) + 10 * x.mean()

    complete, random = (
        jackknife(statistic, x),
        jackknife(statistic, x, n_resamples=40, random_state=0),
    )
    assert abs(random.bias - complete.bias) < 0.1 * x.var() / 400
    close(random.standard_error, np.std(random.pseudo_values, ddof=1) / np.sqrt(400))
    assert random.replicates.shape == (40,)
    assert np.isin(random.replicates, complete.replicates).all()
    assert random.df == 39


def test_identical_rows_are_fitted_once():
    calls = []
    x = np.array([1.0, 2, 1, 3, 2, 1, 1, 3])
    result = jackknife(lambda x: calls.append(1) or x.var(), x, method="t")
    assert len(calls) == 1 + 4 + 3 + 4  # the sample, the probes, each distinct row, and the audit
    close(result.replicates, leave_out(np.var, x))


def test_rows_that_differ_only_in_weight_or_target_are_not_identical(linear):
    X, y = np.tile(linear[0][:10], (3, 1)), np.r_[linear[1][:10], linear[1][:20]]
    weights = np.r_[np.ones(10), np.full(20, 2.0)]
    model = JackknifeEstimator(Ridge(), engine="refit").fit(X, y, sample_weight=weights)
    close(model.replicates_, leave_out(lambda *a: Ridge().fit(*a).coef_, X, y, weights))


@pytest.mark.parametrize(
    "options",
    [{}, {"n_blocks": 5}, {"delete": 2}, {"delete": 3, "n_resamples": 30}, {"n_resamples": 9}],
)
@pytest.mark.parametrize("by", [None, "groups"])
def test_counts_equal_the_expanded_data(rng, options, by):
    x, counts, labels = rng.normal(size=24), rng.integers(0, 4, 24), np.arange(24) // 2
    short = jackknife(
        np.var, x, counts=counts, random_state=0, **options, **({by: labels} if by else {})
    )
    long = jackknife(
        np.var,
        np.repeat(x, counts),
        random_state=0,
        **options,
        **({by: np.repeat(labels, counts)} if by else {}),
    )
    close(short.replicates, long.replicates)
    pd.testing.assert_frame_equal(short.summary(), long.summary(), atol=1e-10)


def test_counts_in_the_billions_are_not_written_out():
    counts = np.array([2, 3, 5]) * 10**9
    model = JackknifeEstimator(LinearRegression()).fit(
        [[0.0], [1], [2]], [0.0, 3, 4], counts=counts
    )
    close(model.coef_, np.polyfit([0, 1, 2], [0, 3, 4], 1, w=np.sqrt(counts))[:1])
    assert model.results_["coef_"].n_valid == counts.sum()


@pytest.mark.parametrize("engine", ["refit", "kernel"])
def test_stratified_mean_has_the_survey_variance(rng, engine):
    sizes = np.array([2, 3, 6, 9])
    strata = np.repeat(np.arange(4), sizes)
    y = rng.normal(size=20) + 100 * strata
    mean = JackknifeEstimator(LinearRegression(fit_intercept=False), engine=engine)
    mean.fit(np.ones((20, 1)), y, strata=strata)
    variances = pd.Series(y).groupby(strata).var()
    close(mean.standard_error_, [np.sqrt((sizes * variances).sum()) / 20])
    close(mean.bias_, [0])
    shares = sizes * variances
    close(mean.results_["coef_"].df, [shares.sum() ** 2 / (shares**2 / (sizes - 1)).sum()])


def test_stratum_is_reweighted_in_every_step_of_a_pipeline(linear):
    X, y = linear
    strata = np.arange(40) % 4
    pipeline = make_pipeline(StandardScaler(), Ridge(10))
    model = JackknifeEstimator(pipeline, engine="refit").fit(X, y, strata=strata)
    weights = np.where(strata == 0, 10 / 9, 1)[1:]
    pipeline.fit(X[1:], y[1:], standardscaler__sample_weight=weights, ridge__sample_weight=weights)
    close(model.replicates_[0], pipeline[-1].coef_)


def test_small_strata_without_weights_draw_a_warning(rng):
    x, strata = rng.normal(size=40), np.arange(40) // 2
    with pytest.warns(ResampleWarning, match="49% too low"):
        result = jackknife(np.mean, x, strata=strata)
    pairs = leave_out(np.mean, x).reshape(20, 2)
    close(result.standard_error, np.sqrt(pairs.var(axis=1).sum()))


def test_covariance_of_means(rng):
    X = rng.normal(size=(20, 3))
    close(jackknife(lambda X: X.mean(axis=0), X).covariance(), np.cov(X.T) / 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_blocks": 4, "delete": 2}, "n_blocks cannot be combined with delete"),
        ({"n_blocks": 4, "n_resamples": 5}, "n_blocks cannot be combined with n_resamples"),
        ({"n_blocks": 99}, "n_blocks=99 exceeds"),
        ({"n_blocks": 1}, "n_blocks must be"),
        ({"delete": 60}, "delete=60 leaves none"),
        ({"delete": 1.5}, "delete must be"),
        ({"delete": 30}, "too many to enumerate.*n_resamples"),
        ({"n_resamples": 61}, "n_resamples=61 exceeds"),
        ({"delete": 2, "strata": np.arange(60) % 2}, "strata cannot be combined with delete"),
        ({"method": "bca"}, "method='bca'.*'tukey'"),
        ({"confidence_level": 95}, "confidence_level"),
        ({"alternative": "both"}, "alternative"),
        ({"on_error": "ignore"}, "on_error"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_impossible_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        jackknife(np.mean, np.arange(60.0), **options)
