"""The limits of a classifier's curves, from its scores on a test set.

No resample shows an error that the test set lacks. So each limit is computed with one more unit of
each class, placed where it pulls that limit outwards. For a plain share this gives Clopper and
Pearson's limit. docs/curves.md describes the method.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaincinv

from .._schemes.bootstrap import Bayesian
from .._schemes.scheme import chunks
from .._schemes.units import Units
from .._typing import Array

_GRID = np.arange(101) / 100
_ROUNDING = 1e-12
"""Allows for the rounding error of a cumulative share of the weights."""


@dataclass(frozen=True)
class Outcomes:
    """The true classes of a test set, with the weight and the unit of each row."""

    positive: Array
    weights: Array
    units: Units

    def totals(self, cells: Array) -> list[sparse.csr_array]:
        """Return the weight of each unit in each cell, for the negatives and for the positives.

        ``cells`` numbers the cell of each row. Both matrices have shape (n_cells, n_units).
        """
        places = (cells, self.units.of_row)
        return [
            sparse.csr_array((self.weights * members, places))
            for members in (~self.positive, self.positive)
        ]

    def added_weight(self, rows: Array, ranks: Array) -> float:
        """Return the weight of one independent observation among these rows, which are a mask.

        It lies between that of a row and that of a group, by how alike the ranks in a group are.
        """
        weights, units, ranks = self.weights[rows], self.units.of_row[rows], ranks[rows]
        row, group = _typical(weights), _typical(np.bincount(units, weights))
        if np.ptp(ranks) == 0 or np.ptp(units) == 0:
            return group
        errors = weights * (ranks - np.average(ranks, weights=weights))
        design_effect = (np.bincount(units, errors) ** 2).sum() / (errors @ errors)
        return min(row * max(design_effect, 1), group)


def ranking_curve(
    kind: str, outcomes: Outcomes, scores: Array, tail: float, n_resamples: int, seed: int
) -> Array:
    """Return x, the estimate and the limits of a ROC or precision-recall curve, shape (4, n_x)."""
    read, grid = (_sensitivity, _GRID) if kind == "roc" else (_precision, _GRID[1:])
    distinct, ranks = np.unique(scores, return_inverse=True)
    totals = outcomes.totals(len(distinct) - 1 - ranks)  # a cell for each threshold, highest first
    false, true = (total.sum(axis=1)[None] for total in totals)
    estimate = read(_rising(false), _rising(true), grid)[0]
    added = [outcomes.added_weight(rows, ranks) for rows in (~outcomes.positive, outcomes.positive)]

    n = len(outcomes.units) + 2  # the last two units are the added ones
    scheme = Bayesian(Units(np.ones(n, dtype=int), None, None, pd.RangeIndex(n)), n_resamples, seed)
    # Every ROC curve ends in (1, 1), so its last limits are read just before that.
    inside = np.minimum(grid, 1 - 1e-9) if kind == "roc" else grid
    worst, best = [], []
    for indices in chunks(np.arange(n_resamples), 2**17 // n):  # for the cache
        factors = np.asarray(scheme.block(indices).weights)
        false, true = ((total @ factors[:, :-2].T).T for total in totals)
        negative, positive = (factors[:, -2:] * added).T
        worst.append(read(_rising(false, first=negative), _rising(true, last=positive), inside))
        best.append(read(_rising(false, last=negative), _rising(true, first=positive), inside))
    lower = np.quantile(np.vstack(worst), tail, axis=0, method="weibull")
    upper = np.quantile(np.vstack(best), 1 - tail, axis=0, method="weibull")
    return np.clip([grid, estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)], 0, 1)


def _rising(weights: Array, first: Array | float = 0, last: Array | float = 0) -> Array:
    """Return the weight at or above each threshold, starting from 0, shape (b, n_thresholds + 3).

    ``weights`` has shape (b, n_thresholds). ``first`` is ranked above them all, and ``last`` below.
    """
    padded = np.zeros((len(weights), weights.shape[1] + 3))
    padded[:, 1] = first
    padded[:, 2:-1] = weights
    padded[:, -1] = last
    return np.cumsum(padded, axis=1, out=padded)


def _sensitivity(false: Array, true: Array, rates: Array) -> Array:
    """Return the true positive rate at these false positive rates, shape (b, n_rates).

    Tied scores give a slope. Where the curve is vertical, its top is taken.
    """
    # Rounding must not move a rate to the foot of a step.
    wanted = rates * (1 + _ROUNDING) * false[:, -1:]
    return np.array([np.interp(*row) for row in zip(wanted, false, true)]) / true[:, -1:]


def _precision(false: Array, true: Array, recalls: Array) -> Array:
    """Return the precision at the highest threshold that has each recall, shape (b, n_recalls)."""
    wanted = recalls * (1 - _ROUNDING) * true[:, -1:]
    places = np.array([row.searchsorted(levels) for row, levels in zip(true, wanted)])
    false, true = (np.take_along_axis(each, places, axis=1) for each in (false, true))
    return true / (true + false)


def reliability_curve(outcomes: Outcomes, probabilities: Array, edges: Array, tail: float) -> Array:
    """Return x, the estimate and the limits for each bin that has rows, shape (4, n_bins)."""
    bins = np.unique(np.searchsorted(edges[1:-1], probabilities), return_inverse=True)[1]
    weights, (negatives, positives) = outcomes.weights, outcomes.totals(bins)
    # A class that is missing from a bin may have far heavier rows than those in it.
    negative, positive = _typical(weights[~outcomes.positive]), _typical(weights[outcomes.positive])
    found = []
    for number, predicted in enumerate(np.bincount(bins, weights * probabilities)):
        false, true = (each[[number]].toarray()[0] for each in (negatives, positives))
        total = true.sum() + false.sum()
        lower = 1 - _upper_limit(false, true, negative, tail)
        upper = _upper_limit(true, false, positive, tail)
        share = true.sum() / total
        found.append([predicted / total, share, min(lower, share), max(upper, share)])
    return np.transpose(found)


def _upper_limit(hits: Array, misses: Array, least: float, tail: float) -> float:
    """Return the upper limit of the share of hits, from each unit's weight of hits and of misses.

    A unit of hits is added, which weighs ``least`` or more. The limit is read from a beta
    distribution with the share's mean and variance, as Korn and Graubard's is.
    """
    if not misses.any():
        return 1.0
    hits = np.append(hits, max(least, _typical(hits if hits.any() else misses)))
    sizes = hits + np.append(misses, 0)
    share = hits.sum() / sizes.sum()
    errors = (hits - share * sizes) / sizes.sum()
    trials = share * (1 - share) / (errors @ errors)
    return float(betaincinv(trials * share, trials * (1 - share), 1 - tail))


def _typical(weights: Array) -> float:
    """Return the weight of each of the equal units that these are worth, by Kish's formula."""
    return float(weights @ weights / weights.sum())
