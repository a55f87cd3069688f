"""Logistic and Poisson regression."""

import numpy as np
from scipy import special
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from .population import BOTH, POSITIVE, OfModel, varied


def logistic():
    coef = np.array([[1.0, -0.5, 0.0]])

    def draw(rng):
        X = np.column_stack([rng.normal(size=(200, 2)), rng.random(200) < 0.4])
        return {"X": X, "y": rng.random(200) < special.expit(X @ coef[0] - 0.5)}

    return OfModel(LogisticRegression(C=np.inf, tol=1e-8), draw, {"coef_": coef}, n_resamples=399)


def crowded_logistic():
    """With ten rows to a column, the two large coefficients are biased away from 0."""
    coef = np.array([[1, 1, 0.5] + [0] * 7])

    def draw(rng):
        X = rng.normal(size=(100, 10))
        return {"X": X, "y": X @ coef[0] + rng.logistic(size=100) > 0}

    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8)
    return OfModel(model, draw, {"coef_": coef}, elements=[0, 1], n_resamples=399)


def overdispersed_counts():
    """A gamma factor with a mean of 1 adds variance, and leaves the Poisson model's mean right."""
    coef = np.array([0.5, -0.3, 0.0])

    def draw(rng):
        X = rng.normal(size=(80, 3))
        return {"X": X, "y": rng.poisson(np.exp(0.5 + X @ coef) * rng.gamma(2, 0.5, 80))}

    return OfModel(PoissonRegressor(alpha=0, tol=1e-8), draw, {"coef_": coef}, n_resamples=399)


POPULATIONS = {
    "Logistic regression, n = 200": varied(logistic, compared=BOTH),
    "Logistic regression, `bayesian`": varied(logistic, scheme="bayesian"),
    "Logistic regression, `half`": varied(logistic, scheme="half"),
    "Odds ratios, by `map`": varied(logistic, function=np.exp, bounds=POSITIVE),
    "Logistic regression, 100 x 10": crowded_logistic,
    "Poisson regression, overdispersed, n = 80": overdispersed_counts,
}
