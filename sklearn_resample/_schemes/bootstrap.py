"""The bootstrap schemes: multinomial draws and fair-coin halves, at random or enumerated."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
from scipy import stats

from .._typing import Array
from .blocks import Counts, Scheme
from .subsets import check_enumerable, log10_subsets, subsets_at
from .units import Units

SCHEMES = ("multinomial", "half")


class Bootstrap(Scheme):
    def __init__(self, units: Units, kind: str, n_resamples: int) -> None:
        if kind == "half" and units.strata is not None:
            raise ValueError(
                "scheme='half' cannot be combined with strata or stratify=True: a fair coin does "
                "not keep the size of a stratum fixed. Use scheme='multinomial'."
            )
        self.units, self.n_resamples = units, n_resamples
        self.halves = kind == "half"
        self.makes_copies = not self.halves

    def __len__(self) -> int:
        return self.n_resamples

    @abstractmethod
    def times(self, indices: Array) -> Array:
        """How often each unit is in each of these resamples."""

    def block(self, indices: Array) -> Counts:
        return Counts(self.units.to_rows(self.times(indices)))


class RandomBootstrap(Bootstrap):
    """Resample i depends on the seed and on i alone, so batches and extensions cannot change it."""

    def __init__(self, units: Units, kind: str, n_resamples: int, seed: int) -> None:
        super().__init__(units, kind, n_resamples)
        self.seed = seed
        # One draw an observation makes counted data give the very resamples of the expanded data.
        self.by_observation = units.total <= max(100_000, 4 * len(units))

    @property
    def width(self) -> int:
        return max(len(self.units.counts), self.units.total if self.by_observation else 0)

    def times(self, indices: Array) -> Array:
        if not self.by_observation:
            return np.array([self._draw_counts(index) for index in indices])
        units = self.units
        pool = np.repeat(np.arange(len(units)), units.multiplicity)
        uniform = self._uniform(indices)
        offsets = len(units) * np.arange(len(indices))[:, None]
        if self.halves:
            drawn = (pool + offsets)[uniform < 0.5]
        else:
            drawn = self._draw_from(pool, uniform)
            drawn += offsets
        return np.bincount(drawn.ravel(), minlength=len(indices) * len(units)).reshape(
            -1, len(units)
        )

    def _uniform(self, indices: Array) -> Array:
        """Each resample's own stretch of one stream of uniform numbers."""
        n = self.units.total
        uniform = np.empty((len(indices), n))
        starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1)
        for start, stop in zip(starts, [*starts[1:], len(indices)]):
            stream = np.random.PCG64(self.seed).advance(int(indices[start]) * n)
            np.random.Generator(stream).random(out=uniform[start:stop])
        return uniform

    def _draw_from(self, pool: Array, uniform: Array) -> Array:
        strata = self.units.strata
        if strata is None:
            uniform *= len(pool)
            drawn = uniform.astype(np.intp)
            return drawn if len(pool) == len(self.units) else pool[drawn]
        pool = pool[np.argsort(strata[pool], kind="stable")]
        sizes = np.bincount(strata[pool])
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        return pool[starts + (uniform * np.repeat(sizes, sizes)).astype(np.intp)]

    def _draw_counts(self, index: int) -> Array:
        rng = np.random.default_rng([self.seed, index])
        available, strata = self.units.multiplicity, self.units.strata
        if self.halves:
            return rng.binomial(available, 0.5)
        times = np.empty_like(available)
        for members in [slice(None)] if strata is None else np.unique(strata)[:, None] == strata:
            size = available[members].sum()
            times[members] = rng.multinomial(size, available[members] / size)
        return times


class ExactBootstrap(Bootstrap):
    """Every resample of a frequency table once, with its probability."""

    def __init__(self, units: Units, kind: str) -> None:
        n, cells = units.total, len(units)
        halves = kind == "half"
        check_enumerable(
            np.log10(units.counts + 1).sum() if halves else log10_subsets(n + cells - 1, cells - 1),
            f"n_resamples='exact' with {n} observations in {cells} occupied cells",
            "Give a number of random resamples instead.",
        )
        size = np.prod(units.counts + 1) - 1 if halves else math.comb(n + cells - 1, cells - 1)
        super().__init__(units, kind, int(size))

    def times(self, indices: Array) -> Array:
        n, cells = self.units.total, len(self.units)
        if self.halves:  # the empty half, which has no proportions, is left out
            return np.column_stack(np.unravel_index(indices + 1, self.units.counts + 1))
        bars = subsets_at(indices, n + cells - 1, cells - 1)
        return np.diff(bars, axis=1, prepend=-1, append=n + cells - 1) - 1

    def probabilities(self) -> Array:
        counts, parts = self.units.counts, []
        for _, block in self.blocks(np.arange(len(self))):
            assert isinstance(block, Counts)
            # Independent Poisson counts are multinomial, given their total.
            if self.halves:
                parts.append(stats.binom.logpmf(block.matrix, counts, 0.5).sum(axis=1))
            else:
                parts.append(stats.poisson.logpmf(block.matrix, counts).sum(axis=1))
        logs = np.concatenate(parts)
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()
