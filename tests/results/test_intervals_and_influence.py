import numpy as np
import pandas as pd
import pytest
from helpers import close, leave_out
from scipy import stats
from sklearn.linear_model import LinearRegression

from sklearn_resample import (
    JackknifeEstimator,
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


def test_studentized_interval_of_a_tied_median_is_the_basic_one():
    ratings = np.array([1, 2, 2, 3, 3, 3, 3, 3, 3, 4, 4, 5.0])
    result = bootstrap(np.median, ratings, n_resamples=200, method="studentized", random_state=0)
    close(result.interval(), result.interval(method="basic"))


def test_stationary_interval_allows_for_the_number_of_blocks(rng):
    options = {"scheme": "stationary", "block_length": 8, "method": "student", "random_state": 0}
    result = bootstrap(np.mean, rng.normal(size=96), **options)
    # For white noise, the variance falls short by the chance that two rows share a block.
    apart = np.abs(np.subtract.outer(np.arange(96), np.arange(96)))
    shortfall = 1 - np.mean((7 / 8) ** apart)
    assert result.df == 96 / 8 - 1
    close(
        result.interval(),
        stats.t.interval(0.95, 11, result.estimate, result.standard_error / np.sqrt(shortfall)),
    )


def test_expanded_interval_takes_hesterbergs_percentiles(rng):
    result = bootstrap(np.mean, rng.exponential(size=12), method="expanded", random_state=0)
    tail = stats.norm.cdf(np.sqrt(12 / 11) * stats.t.ppf(0.025, 11))
    shares = [np.mean(result.replicates <= limit) for limit in result.interval()]
    close(shares, [tail, 1 - tail], 0.0011)
