"""Penalised regression on independent standard normal columns.

With a fixed penalty, the true value is what that penalty gives in the population. A tuned penalty
vanishes as the sample grows, so there the true value is the coefficient that made the data.
"""

import numpy as np
from sklearn.linear_model import Lasso, Ridge, RidgeCV

from .population import OfModel

N_ROWS, COEF = 60, np.array([1.0, -0.5, 0.25, 0.1, 0.0, 0.0])


def draw(rng):
    X = rng.normal(size=(N_ROWS, len(COEF)))
    return {"X": X, "y": X @ COEF + rng.normal(size=N_ROWS)}


def ridge(alpha=10):
    return OfModel(Ridge(alpha), draw, {"coef_": COEF * N_ROWS / (N_ROWS + alpha)})


def lasso(alpha=0.1):
    shrunk = np.sign(COEF) * np.maximum(np.abs(COEF) - alpha, 0)
    return OfModel(Lasso(alpha), draw, {"coef_": shrunk}, n_resamples=399)


def tuned_ridge():
    return OfModel(RidgeCV(np.logspace(-1, 3, 9)), draw, {"coef_": COEF}, n_resamples=399)


POPULATIONS = {
    "Ridge, 60 x 6": ridge,
    "Lasso, 60 x 6": lasso,
    "A penalty tuned by `RidgeCV`, 60 x 6": tuned_ridge,
}
