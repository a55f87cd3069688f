"""Every bootstrap resample of a frequency table once, with its probability."""

import math
from abc import abstractmethod

import numpy as np
from scipy import stats

from .._lazy import lazy
from .._storage.state import stored
from .._typing import Array
from .bootstrap import Bootstrap
from .scheme import chunks
from .subsets import check_enumerable, log10_subsets, subsets_at
from .units import Units


class Exact(Bootstrap):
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
