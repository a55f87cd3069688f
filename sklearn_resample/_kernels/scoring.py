"""scikit-learn's usual scores for regression, for many sets of predictions at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GridSearchCV

from .._typing import Array

Deviance = Callable[[Array, Array], Array]
SCORES = (
    None,
    "r2",
    "neg_mean_absolute_error",
    "neg_mean_squared_error",
    "neg_root_mean_squared_error",
)


def scores(name: str | None, own: Deviance, y: Array, predictions: Array, weights: Array) -> Array:
    """By candidate and fold. ``predictions`` are by candidate, fold, target and row.

    Without a ``name`` it is the share that the model explains of its ``own`` deviance.
    """
    shares = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]

    def mean(values: Array) -> Array:
        return (values @ shares)[..., 0]

    def deviance(predicted: Array) -> Array:
        if name == "neg_mean_absolute_error":
            return mean(np.abs(y - predicted))
        return mean(own(y, predicted) if name is None else (y - predicted) ** 2)

    losses = deviance(predictions)
    if name in (None, "r2"):
        # Where y is constant in a fold, scikit-learn has conventions of its own.
        centre = mean(y)[:, :, None]
        varies = mean((y - centre) ** 2) > 1e-20 * centre[:, :, 0] ** 2
        return np.where(varies, 1 - losses / deviance(centre), np.nan).mean(axis=2)
    return -(np.sqrt(losses) if name == "neg_root_mean_squared_error" else losses).mean(axis=2)


@cache
def searches_weight_scores() -> bool:
    """Whether a search hands ``sample_weight`` to its scorer, which depends on the release."""
    split, y = [([0], [1, 2])], [0.0, 1.0, 3.0]
    search = GridSearchCV(DummyRegressor(), {}, scoring="neg_mean_absolute_error", cv=split)
    return bool(search.fit(np.zeros((3, 1)), y, sample_weight=[1, 3, 1]).best_score_ > -2)
