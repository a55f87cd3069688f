"""Which candidates of a search could be the best, and how lucky the winner was.

``scores`` is always finite, of shape (n_candidates, n_splits). ``share`` turns the variance of
the splits' scores into that of their mean: 1/J + n_test/n_train (Nadeau and Bengio 2003).
"""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from .._typing import Array

ROUNDING = 1e-12
"""Scores that differ by less than this share of their size are equal."""
_DRAWS = 4000
"""Enough for a critical value within about 3%."""
_DOUBT = 3.0
"""The standard errors of a gap to the winner that may be due to chance."""
_NOISE = 0.75
"""The noise that is added to choose the winner again, in standard errors.

At 1 this is the parametric bootstrap, which finds only 1 / sqrt(2) of the optimism among equal
candidates. A smaller value finds more of it, but varies more from sample to sample.
"""
_DISASTER = 3.0
"""How far below the winner's worst split a score is a disaster, in standard deviations."""


def without_disasters(scores: Array, best: int) -> Array:
    """Return the scores, with those that lie far below all of the winner's raised to one floor.

    A fit that diverges has so large a variance that it could otherwise pass for the best.
    """
    if is_flat(scores[best]):
        return scores
    spreads = scores.std(axis=1, ddof=1)
    # The winner's spread can be small by chance, and most of the others can have diverged.
    spread = max(spreads[best], np.quantile(spreads, 0.25, method="lower"))
    return np.maximum(scores, scores[best].min() - _DISASTER * spread)


def is_flat(scores: Array) -> Array:
    """Return whether the scores are the same along the last axis."""
    return np.ptp(scores, axis=-1) <= ROUNDING * np.abs(scores).max(axis=-1)


def find_tied(
    scores: Array, best: int, share: float, df: int, level: float, least_error: Array
) -> Array:
    """Return a mask of the candidates that a one-sided paired t test cannot put below the best.

    The critical values allow for the choice of the winner. ``least_error`` is the smallest
    standard error that each gap can have, however well the splits agree.
    """
    tiny = ROUNDING * np.abs(scores[best]).max()
    means, loadings = scores.mean(axis=1), _loadings(scores, share)
    gaps = means[best] - means
    errors = np.linalg.norm(loadings - loadings[best], axis=1)
    chance = np.minimum(gaps, _DOUBT * np.maximum(errors, least_error))
    ratios = _rotated_ratios(loadings, chance, gaps - chance, tiny)
    one_sided, two_sided = stats.t.ppf([level, (1 + level) / 2], df)
    # The draws have the degrees of freedom of the splits, and few groups leave fewer.
    critical = (
        np.quantile(ratios, level, axis=0) * one_sided / stats.t.ppf(level, scores.shape[1] - 1)
    )
    critical = np.maximum(critical, one_sided)
    return gaps <= np.maximum(critical * errors, two_sided * least_error) + tiny


def _rotated_ratios(loadings: Array, chance: Array, real: Array, tiny: float) -> Array:
    """Return t ratios of a new winner's lead over each candidate, shape (n_draws, n_candidates).

    Each gap is the sum of a ``chance`` part and a ``real`` one. Normal errors are as likely after
    any rotation among the splits (Langsrud 2005), which keeps the candidates' correlations.
    """
    n_splits = loadings.shape[1]
    errors = loadings * np.sqrt(n_splits - 1) - chance[:, None] / np.sqrt(n_splits)
    directions = _normal_draws(n_splits)
    noise = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ errors.T
    winners = np.argmax(noise - real, axis=1)
    leads = noise[np.arange(_DRAWS), winners, None] - noise
    variances = (cdist(errors[winners], errors, "sqeuclidean") - leads**2) / (n_splits - 1)
    return leads / np.sqrt(np.where(variances > tiny**2, variances, np.inf))


def optimism(means: Array, scores: Array, share: float) -> float:
    """Return how much of the highest of the ``means`` is owed to its having been chosen.

    That is the covariance of the choice with the noise, found by adding noise and choosing again.
    """
    noise = _normal_draws(scores.shape[1]) @ _loadings(scores, share).T
    winners = np.argmax(means + _NOISE * noise, axis=1)
    # The actual winner's noise has mean 0. Taking it off cancels what all candidates share.
    luck = noise[np.arange(_DRAWS), winners] - noise[:, means.argmax()]
    return float(luck.mean() / _NOISE)


def _loadings(scores: Array, share: float) -> Array:
    """Return L, of the shape of ``scores``, such that L L' is the covariance of the means."""
    return (scores - scores.mean(axis=1, keepdims=True)) * np.sqrt(share / (scores.shape[1] - 1))


def _normal_draws(n_splits: int) -> Array:
    """Return the same standard normal numbers at every call, shape (n_draws, n_splits)."""
    return np.random.default_rng(0).normal(size=(_DRAWS, n_splits))
