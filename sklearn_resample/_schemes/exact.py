"""Enumerating resamples: the subsets of a set, and all that a frequency table can give."""

import math
from abc import abstractmethod

import numpy as np
from scipy import stats
from scipy.special import comb

from .._lazy import lazy
from .._storage.state import stored
from .._typing import Array
from .bootstrap import Bootstrap
from .scheme import chunks
from .units import Units

ENUMERATION_LIMIT = 1_000_000


def log10_subsets(n: int, size: int) -> float:
    """The order of magnitude of n choose size, at once even where the number is astronomical."""
    return (math.lgamma(n + 1) - math.lgamma(size + 1) - math.lgamma(n - size + 1)) / math.log(10)


def check_enumerable(log10_count: float, what: str, remedy: str) -> None:
    if log10_count > math.log10(ENUMERATION_LIMIT) + 1e-9:
        count = f"{10**log10_count:,.0f}" if log10_count < 9 else f"about 1e{log10_count:.0f}"
        raise ValueError(
            f"{what} means {count} resamples, too many to enumerate (the limit is "
            f"{ENUMERATION_LIMIT:,}). {remedy}"
        )


def subsets_at(ranks: Array, n: int, size: int) -> Array:
    """The subsets at these ranks, in the order of ``itertools.combinations(range(n), size)``."""
    # The combinatorial number system, read from the far end to give lexicographic order.
    rest = math.comb(n, size) - 1 - np.asarray(ranks, dtype=float)
    members = np.empty((len(rest), size), dtype=np.int64)
    for place in range(size):
        k = size - place
        candidates = np.arange(k - 1, n - place)
        values = np.round(comb(candidates, k))
        found = np.searchsorted(values, rest, side="right") - 1
        rest -= values[found]
        members[:, place] = n - 1 - candidates[found]
    return members


class Exact(Bootstrap):
    """Every bootstrap resample of a frequency table once, with its probability."""

    @lazy
    def probabilities(self) -> Array:
        pieces = chunks(np.arange(len(self)), 2**18 // len(self.units))
        logs = np.concatenate([self._log_chance(self.times(some)).sum(axis=1) for some in pieces])
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    @abstractmethod
    def _log_chance(self, times: Array) -> Array:
        """Return terms, shape (resamples, cells), whose row sums are log probabilities.

        A constant that all resamples share may be left out.
        """


@stored("exact multinomial")
class ExactMultinomial(Exact):
    def times(self, indices: Array) -> Array:
        places, cells = self.units.total + len(self.units) - 1, len(self.units)
        bars = subsets_at(indices, places, cells - 1)
        return np.diff(bars, axis=1, prepend=-1, append=places) - 1

    def _log_chance(self, times: Array) -> Array:
        # Independent Poisson counts are multinomial, given their total.
        return stats.poisson.logpmf(times, self.units.counts)


@stored("exact half")
class ExactHalves(Exact):
    makes_copies, halves = False, True

    def times(self, indices: Array) -> Array:
        # The empty half has no proportions, and is left out.
        return np.column_stack(np.unravel_index(indices + 1, self.units.counts + 1))

    def _log_chance(self, times: Array) -> Array:
        return stats.binom.logpmf(times, self.units.counts, 0.5)


def enumerate_tables(units: Units, halves: bool, seed: int, factor: float) -> Exact:
    n, cells = units.total, len(units)
    check_enumerable(
        np.log10(units.counts + 1).sum() if halves else log10_subsets(n + cells - 1, cells - 1),
        f"n_resamples='exact' with {n} observations in {cells} occupied cells",
        "Give a number of random resamples instead.",
    )
    if halves:
        return ExactHalves(units, int(np.prod(units.counts + 1)) - 1, seed, factor)
    return ExactMultinomial(units, math.comb(n + cells - 1, cells - 1), seed, factor)
