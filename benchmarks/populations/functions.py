"""Plain functions of independent rows, of which the package knows nothing but their values."""

import numpy as np
from scipy import stats

from .population import (
    BOTH,
    CORRELATION,
    FIRST_OVER_SECOND,
    LOWER_TARGET,
    POSITIVE,
    SHARE,
    OfFunction,
    varied,
)

NOT_SMOOTH = ("jackknife",)
"""The jackknife's variance of a quantile does not converge, so a warning is in order."""


def of_array(statistic, draw, truth, **fields):
    """A function of the one array that ``draw(rng)`` returns."""
    return OfFunction(
        statistic, lambda rng: {"arrays": (draw(rng),)}, {"value": truth}, n_resamples=399, **fields
    )


def normal_mean():
    return of_array(np.mean, lambda rng: rng.normal(size=10), 0.0)


def lognormal_mean():
    return of_array(
        np.mean,
        lambda rng: rng.lognormal(size=30),
        np.exp(0.5),
        bounds=POSITIVE,
        target=LOWER_TARGET,
    )


def variance():
    return of_array(np.var, lambda rng: rng.normal(size=30), 1.0, bounds=POSITIVE)


def median():
    return of_array(
        np.median,
        lambda rng: rng.exponential(size=41),
        np.log(2),
        bounds=POSITIVE,
        doubtful=NOT_SMOOTH,
    )


def tied_median():
    truth = stats.poisson(12).median()
    return of_array(
        np.median, lambda rng: rng.poisson(12, 60), truth, bounds=POSITIVE, doubtful=NOT_SMOOTH
    )


def rare_proportion():
    """One sample in twenty has no event at all."""
    return of_array(np.mean, lambda rng: rng.random(100) < 0.03, 0.03, bounds=SHARE, doubtful=BOTH)


def correlation(n, true):
    def pearson(pairs):
        x, y = (pairs - pairs.mean(axis=0)).T
        return x @ y / np.sqrt((x @ x) * (y @ y))

    mixing = np.array([[1, true], [0, np.sqrt(1 - true**2)]])
    return of_array(pearson, lambda rng: rng.normal(size=(n, 2)) @ mixing, true, bounds=CORRELATION)


def r_squared():
    """Nine of the ten columns are noise, which raises the R² of a sample."""

    def r2(A, y):
        residuals = y - A @ np.linalg.solve(A.T @ A, A.T @ y)
        return 1 - residuals @ residuals / (len(y) * y.var())

    def draw(rng):
        A = np.column_stack([rng.normal(size=(100, 10)), np.ones(100)])
        return {"arrays": (A, np.sqrt(0.3) * A[:, 0] + np.sqrt(0.7) * rng.normal(size=100))}

    return OfFunction(r2, draw, {"r2": 0.3}, bounds=SHARE, n_resamples=399)


def largest_eigenvalue():
    def largest(X):
        centred = X - X.mean(axis=0)
        return np.linalg.eigvalsh(centred.T @ centred)[-1] / (len(X) - 1)

    scales = np.sqrt([2.1, 2, 1, 0.5, 0.5])
    return of_array(
        largest, lambda rng: rng.normal(size=(100, 5)) * scales, 2.1, bounds=POSITIVE, doubtful=BOTH
    )


def ratio_of_means():
    """The denominator is two standard errors from 0, so half of its own intervals hold 0."""
    means = np.array([1, 2 / np.sqrt(50)])
    return of_array(
        lambda pairs: pairs.mean(axis=0),
        lambda rng: means + rng.normal(size=(50, 2)),
        means,
        doubtful=BOTH,
        **FIRST_OVER_SECOND,
    )


POPULATIONS = {
    "The mean of 10 normal values": normal_mean,
    "The mean of 30 lognormal values": lognormal_mean,
    "The variance of 30 normal values": variance,
    "The median of 41 exponential values": median,
    "The median of 60 tied counts": tied_median,
    "A proportion of 0.03, n = 100": rare_proportion,
    "A correlation of 0.5, n = 20": varied(correlation, 20, 0.5),
    "A correlation of 0.98, n = 25": varied(correlation, 25, 0.98),
    "R², 100 x 10": r_squared,
    "The first of two close eigenvalues, by a function": largest_eigenvalue,
    "A weak ratio of means, by `map`": ratio_of_means,
}
