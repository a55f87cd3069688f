"""The scores that are functions of weighted means over the rows, as scikit-learn defines them.

This is the one definition, both for a search's folds and for the resamples of a test set.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Array

# A variance that is a smaller share of the mean square has lost too many digits to be trusted.
_LEAST_VARIANCE = 1e-6


class MeanScore(NamedTuple):
    """A score in two parts. The caller takes the weighted means that lie between them."""

    terms: Callable[[Array, Array], list[Array]]
    """Turns y and the predictions into terms. All have shape (..., n_targets, n_rows)."""
    finish: Callable[..., Array]
    """Turns the mean of each term, shape (..., n_targets), into a score for each target."""


def _errors(loss: Callable[[Array, Array], Array], root: bool = False) -> MeanScore:
    """Return the score that is minus the mean of a loss, or minus the root of that mean."""
    finish = (lambda mean: -np.sqrt(mean)) if root else np.negative
    return MeanScore(lambda y, fit: [loss(y, fit)], finish)


def _squared(y: Array, fit: Array) -> Array:
    return (y - fit) ** 2


def _squared_log(y: Array, fit: Array) -> Array:
    return _squared(np.log1p(y), np.log1p(fit))


def _powers(values: Array) -> list[Array]:
    """Return the centred values and their squares, from whose means a variance follows."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return [centred, centred**2]


def _explained(y_mean: Array, y_square: Array, *errors: Array) -> Array:
    """Return the share of y's variance that is explained.

    ``errors`` is the mean squared error, or the two means that give the errors' variance. The
    result is NaN where y is constant, since scikit-learn has conventions of its own there.
    """
    variance = y_square - y_mean**2
    unexplained = errors[0] if len(errors) == 1 else errors[1] - errors[0] ** 2
    return 1 - unexplained / np.where(variance > _LEAST_VARIANCE * y_square, variance, np.nan)


def _log_likelihoods(indicators: Array, probabilities: Array) -> list[Array]:
    """Return the log of the probability of each row's own class, clipped as in ``log_loss``."""
    least = np.finfo(probabilities.dtype).eps
    own = (probabilities * indicators).sum(axis=-2, keepdims=True, dtype=float)
    return [np.log(own.clip(least, 1 - least))]


MEAN_SCORES = {
    "accuracy": MeanScore(lambda y, said: [(y == said).all(axis=-2, keepdims=True)], np.positive),
    "neg_log_loss": MeanScore(_log_likelihoods, np.positive),
    "r2": MeanScore(lambda y, fit: [*_powers(y), _squared(y, fit)], _explained),
    "explained_variance": MeanScore(lambda y, fit: [*_powers(y), *_powers(y - fit)], _explained),
    "neg_mean_squared_error": _errors(_squared),
    "neg_mean_squared_log_error": _errors(_squared_log),
    "neg_root_mean_squared_error": _errors(_squared, root=True),
    "neg_root_mean_squared_log_error": _errors(_squared_log, root=True),
    "neg_mean_absolute_error": _errors(lambda y, fit: np.abs(y - fit)),
    "neg_mean_absolute_percentage_error": _errors(
        lambda y, fit: np.abs(y - fit) / np.abs(y).clip(np.finfo(float).eps)
    ),
}
"""By scikit-learn's name. For the log loss, y has an indicator for each class."""
