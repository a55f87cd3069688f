"""Least squares on independent rows: uneven errors, skewness, leverage and rare categories."""

import numpy as np
from sklearn.linear_model import LinearRegression

from .population import BOTH, EVERY_KIND, FIRST_OVER_SECOND, SECOND_OVER_FIRST, OfModel, varied


def regression(columns, coef, errors=lambda rng, X: rng.normal(size=len(X)), **fields):
    """``columns(rng)`` draws X, and ``errors(rng, X)`` draws errors whose mean is 0."""

    def draw(rng):
        X = columns(rng)
        return {"X": X, "y": X @ coef + errors(rng, X)}

    return OfModel(LinearRegression(), draw, {"coef_": np.array(coef, dtype=float)}, **fields)


def normal_columns(n, p):
    return lambda rng: rng.normal(size=(n, p))


def plain(n, p):
    return regression(normal_columns(n, p), np.linspace(1, 0, p))


def uneven_errors():
    def errors(rng, X):
        return rng.normal(size=50) * (0.3 + np.abs(X[:, 0]))

    return regression(normal_columns(50, 3), [1, -0.5, 0], errors)


def uneven_heavy_errors():
    def errors(rng, X):
        return rng.standard_t(3, 60) * (0.3 + np.abs(X[:, 0]))

    return regression(normal_columns(60, 3), [1, -0.5, 0], errors)


def skewed_errors():
    return regression(normal_columns(25, 2), [1, 0], lambda rng, X: rng.exponential(size=25) - 1)


def leverage():
    """A few rows of a lognormal column decide its slope, and they have the largest errors."""

    def columns(rng):
        return np.column_stack([rng.lognormal(size=60), rng.normal(size=(60, 2))])

    def errors(rng, X):
        return rng.normal(size=60) * np.sqrt(X[:, 0])

    return regression(columns, [1, 0.5, 0], errors, elements=[0])


def rare_category(k, n_others=0):
    def columns(rng):
        return np.column_stack([np.arange(200) < k, rng.normal(size=(200, n_others))])

    return regression(columns, [1] + [0.5] * n_others, elements=[0], doubtful=BOTH)


def ratings():
    """Columns and errors are small whole numbers, so many rows are tied."""
    return regression(
        lambda rng: rng.integers(1, 4, (40, 2)).astype(float),
        [1, 0],
        lambda rng, X: rng.integers(-1, 2, 40),
    )


def weak_ratio():
    """The denominator is 0.3 standard errors from 0."""
    return regression(normal_columns(100, 2), [0.5, 0.03], doubtful=BOTH, **FIRST_OVER_SECOND)


POPULATIONS = {
    "Least squares, 100 x 5": varied(plain, 100, 5),
    "Least squares, 15 x 2": varied(plain, 15, 2),
    "Least squares, 50 x 20": varied(plain, 50, 20, n_resamples=399, doubtful=("bootstrap",)),
    "Least squares, 50 x 20, `wild`": varied(plain, 50, 20, scheme="wild"),
    "Least squares, uneven errors": varied(uneven_errors, compared=EVERY_KIND),
    "Uneven errors, `wild`": varied(uneven_errors, scheme="wild"),
    "Uneven, heavy errors, n = 60": uneven_heavy_errors,
    "Skewed errors, n = 25": skewed_errors,
    "The slope of a lognormal column, n = 60": leverage,
    "Tied ratings, n = 40": ratings,
    "A category of 4 rows in 200": varied(rare_category, 4),
    "A category of 10 rows in 200": varied(rare_category, 10),
    "A category of 4 rows in 200, beside 3 columns": varied(rare_category, 4, 3),
    "A ratio of coefficients, by `map`": varied(uneven_errors, **SECOND_OVER_FIRST),
    "A weak ratio of coefficients, by `map`": weak_ratio,
}
