import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import stats
from scipy.special import xlogy

import sklearn_resample
from sklearn_resample import ResampleWarning, multinomial

TABLE = np.array([[30, 20, 10], [20, 25, 30]])


def square(p):
    return p[0] ** 2


def entropy(p):
    assert p.min() >= 0 and abs(p.sum() - 1) < 1e-12
    return -xlogy(p, p).sum()


def independence(p):
    return np.outer(p.sum(axis=1), p.sum(axis=0))


def test_delta_method_on_a_binomial():
    result = multinomial.delta_method(square, [30, 70])
    close(result.standard_error, 2 * 0.3 * np.sqrt(0.21 / 100))
    close(result.bias, 0.21 / 100)
    close(result.interval(), stats.norm.interval(0.95, 0.09, result.standard_error))


def test_delta_method_with_empty_and_tiny_cells():
    counts = np.array([1, 0, 5000, 300_000, 0, 12])
    calls, n, p = [], counts.sum(), counts[counts > 0] / counts.sum()
    result = multinomial.delta_method(lambda p: calls.append(1) or entropy(p), counts)
    np.testing.assert_allclose(result.bias, -3 / (2 * n), rtol=1e-5)
    np.testing.assert_allclose(
        result.standard_error**2, (p @ np.log(p) ** 2 - entropy(p) ** 2) / n, rtol=1e-7
    )
    assert len(calls) == 1 + 4 * 4


def test_delta_method_of_a_vector_and_of_a_table():
    p = TABLE.ravel() / TABLE.sum()
    close(
        multinomial.delta_method(lambda p: p, TABLE).covariance(),
        (np.diag(p) - np.outer(p, p)) / TABLE.sum(),
    )
    log_odds = multinomial.delta_method(
        lambda p: np.log(p[0, 0] * p[1, 1] / p[0, 1] / p[1, 0]), TABLE
    )
    close(log_odds.standard_error, np.sqrt((1 / TABLE[:, :2]).sum()))


def test_given_derivatives_replace_differences():
    calls, counts = [], [5, 0, 9, 2]
    given = multinomial.delta_method(
        lambda p: calls.append(1) or entropy(p),
        counts,
        gradient=lambda p: -np.log(p) - 1,
        hessian=lambda p: np.diag(-1 / p),
    )
    pd.testing.assert_frame_equal(
        *(
            r.summary().reset_index(drop=True)
            for r in (given, multinomial.delta_method(entropy, counts))
        )
    )
    assert len(calls) == 1


def test_jackknife_is_that_of_the_observations():
    counts, calls = [5, 0, 9, 2], []
    result = multinomial.jackknife(lambda p: calls.append(1) or entropy(p), counts, method="t")
    plain = sklearn_resample.jackknife(
        lambda x: entropy(np.bincount(x) / len(x)), np.repeat(range(4), counts)
    )
    close(result.pseudo_values, plain.pseudo_values)
    close(result.interval(), plain.interval(method="t"))
    assert len(calls) == 1 + 3 + 1  # the table, each occupied cell, and a check of the bias
    assert list(result.influence().index) == [0, 2, 3]


def test_random_jackknife():
    counts = [4 * 10**5, 6 * 10**5]
    result = multinomial.jackknife(square, counts, n_resamples=400, random_state=0)
    assert result.bias == pytest.approx(0.24 / 10**6, rel=0.1)
    assert result.standard_error == pytest.approx(0.8 * np.sqrt(0.24 / 10**6), rel=0.05)


@pytest.mark.parametrize("correction", [False, True])
def test_exact_bootstrap_on_a_binomial(correction):
    result = multinomial.bootstrap(square, [6, 14], n_resamples="exact", correction=correction)
    law, factor = stats.binom(20, 0.3), 20 / 19 if correction else 1
    close(result.bias, factor * 0.21 / 20)
    close(result.standard_error**2, factor * (law.moment(4) - law.moment(2) ** 2) / 20**4)
    close(result.probabilities, law.pmf(np.arange(21)))
    close(result.interval(method="percentile"), (law.ppf([0.025, 0.975]) / 20) ** 2)
    assert result.monte_carlo_error.bias == 0
    influence = np.repeat([-((5 / 19) ** 2), -((6 / 19) ** 2)], [6, 14])
    influence -= influence.mean()
    acceleration = (influence**3).sum() / (6 * (influence**2).sum() ** 1.5)
    z0 = stats.norm.ppf(law.cdf(5) + law.pmf(6) / 2)
    z = z0 + stats.norm.ppf([0.025, 0.975])
    levels = stats.norm.cdf(z0 + z / (1 - acceleration * z))
    close(result.interval(method="bca"), (law.ppf(levels) / 20) ** 2)


@pytest.mark.parametrize("scheme", ["multinomial", "half"])
def test_monte_carlo_approaches_the_exact_bootstrap(scheme):
    exact = multinomial.bootstrap(entropy, [8, 0, 5, 7], n_resamples="exact", scheme=scheme)
    random = multinomial.bootstrap(
        entropy, [8, 0, 5, 7], n_resamples=5000, scheme=scheme, random_state=0
    )
    for name in ("bias", "standard_error"):
        assert (
            abs(getattr(random, name) - getattr(exact, name)) < 4 * random.monte_carlo_error[name]
        )


@pytest.mark.parametrize("scheme", ["multinomial", "half"])
def test_huge_table_is_drawn_by_cell(scheme):
    result = multinomial.bootstrap(
        lambda p: p[0], [10**9, 3 * 10**9], scheme=scheme, method="bca", random_state=0
    )
    assert result.standard_error == pytest.approx(np.sqrt(3 / 16 / 4e9), rel=0.1)


@pytest.mark.parametrize("scheme", ["multinomial", "half"])
def test_enumeration_past_the_limit_is_refused(scheme):
    with pytest.raises(ValueError, match=r"too many to enumerate \(the limit is 1,000,000\)"):
        multinomial.bootstrap(entropy, np.full(1000, 10**6), n_resamples="exact", scheme=scheme)


def test_compare_models():
    models = {"independent": independence, "saturated": lambda p: p}
    table = multinomial.compare_models(models, TABLE, n_resamples=300, random_state=0)
    test = stats.chi2_contingency(TABLE, lambda_="log-likelihood")
    close(table["chi_square"], [test.statistic, 0])
    close(table["df"], [test.dof, 0])
    close(table["chi_square_minus_2df"], [test.statistic - 4, 0])
    n, rows, columns = TABLE.sum(), TABLE.sum(axis=1), TABLE.sum(axis=0)
    left_out = [np.outer(rows - 1, columns - 1) / (n - 1) ** 2, (TABLE - 1) / (n - 1)]
    close(table["leave_one_out"], [(TABLE * np.log(p)).sum() / n for p in left_out])


def test_half_sample_likelihood_against_enumeration():
    def smoothed(p):
        return 0.25 + p / 2

    halves = [(a, b) for a in range(4) for b in range(3) if 0 < a + b < 5]
    chances = [stats.binom.pmf(a, 3, 0.5) * stats.binom.pmf(b, 2, 0.5) for a, b in halves]
    scores = [
        np.array([3 - a, 2 - b]) @ np.log(smoothed(np.array([a, b]) / (a + b))) / (5 - a - b)
        for a, b in halves
    ]
    found = multinomial.half_sample_log_likelihood(
        smoothed, [3, 2], n_resamples=3000, random_state=0
    )
    close(found, np.average(scores, weights=chances), 0.02)


def test_impossible_observation_is_reported():
    with pytest.warns(ResampleWarning, match="probability 0"):
        assert multinomial.leave_one_out_log_likelihood(lambda p: p, [1, 5]) == -np.inf
    with pytest.raises(ValueError, match="sum to 1"):
        multinomial.leave_one_out_log_likelihood(lambda p: 2 * p, [3, 5])


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([0.3, 0.7], "fractional"),
        ([-1, 5], "negative"),
        ([1, 0], "at least 2"),
        ([np.nan, 3], "missing"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(ValueError, match=message):
        multinomial.delta_method(square, counts)


@pytest.mark.filterwarnings("ignore:The model gave probability 0")
def test_cells_that_a_model_fits_as_zero_add_no_degrees_of_freedom():
    def quasi_independent(p):
        fit = 1 - np.eye(3)
        for _ in range(200):
            fit *= (p.sum(axis=1) / fit.sum(axis=1))[:, None]
            fit *= p.sum(axis=0) / fit.sum(axis=0)
        return fit

    def df(model, counts):
        return multinomial.compare_models({"m": model}, counts, n_resamples=2)["df"].item()

    def independent(p):
        return np.outer(p.sum(axis=1), p.sum(axis=0))

    assert df(independent, [[30, 20], [27, 23], [0, 0]]) == 1
    assert df(independent, [[30, 20], [27, 23], [0, 9]]) == 2
    assert df(lambda p: p, [[30, 20], [27, 0]]) == 0
    assert df(quasi_independent, [[0, 20, 30], [25, 0, 15], [40, 35, 0]]) == 1


def test_delta_method_warns_at_a_kink_only():
    with pytest.warns(UserWarning, match="not smooth"):
        multinomial.delta_method(np.max, [40, 40, 20])
    close(multinomial.delta_method(np.max, [50, 30, 20]).standard_error, 0.05)
