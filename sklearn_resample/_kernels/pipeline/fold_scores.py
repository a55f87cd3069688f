"""scikit-learn's usual scores, for many sets of predictions at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import logsumexp
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GridSearchCV

from ..._typing import Array

Deviance = Callable[[Array, Array], Array]
CLASS_SCORES = (None, "accuracy", "neg_log_loss")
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


def class_scores(name: str | None, y: Array, decisions: Array, weights: Array) -> Array:
    """The same for a classifier. ``y`` has indicators. NaN where rounding could change a score."""
    if decisions.shape[2] == 1:
        decisions = np.concatenate([np.zeros_like(decisions), decisions], axis=2)
    own = (decisions * y).sum(axis=2)
    if name == "neg_log_loss":
        found = own - logsumexp(decisions, axis=2)
        doubtful = found < -20  # scikit-learn clips the probabilities
    else:
        lead = own - np.where(y > 0, -np.inf, decisions).max(axis=2)
        found, doubtful = lead > 0, ~(np.abs(lead) > 1e-7)
    means = (found * weights).sum(axis=2) / weights.sum(axis=1)
    return np.where((doubtful & (weights > 0)).any(axis=2), np.nan, means)


@cache
def searches_weight_scores() -> bool:
    """Whether a search hands ``sample_weight`` to its scorer, which depends on the release."""
    split, y = [([0], [1, 2])], [0.0, 1.0, 3.0]
    search = GridSearchCV(DummyRegressor(), {}, scoring="neg_mean_absolute_error", cv=split)
    return bool(search.fit(np.zeros((3, 1)), y, sample_weight=[1, 3, 1]).best_score_ > -2)
