"""The bootstrap of independent units: multinomial draws, and halves by a fair coin."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._checks import check_choice
from .._storage.state import stored
from .._typing import Array
from .base import Counts, Scheme
from .units import Units


@dataclass(frozen=True)
class Bootstrap(Scheme):
    """Resample i depends on the seed and on i alone, so batches and extensions cannot change it."""

    units: Units
    n_resamples: int
    seed: int
    factor: float = 1.0
    """Multiplies the bias and the variance."""

    makes_copies = True
    halves: ClassVar[bool] = False

    def __len__(self) -> int:
        return self.n_resamples

    @abstractmethod
    def times(self, indices: Array) -> Array:
        """How often each unit is in each of these resamples."""

    def block(self, indices: Array) -> Counts:
        return Counts(self.units.to_rows(self.times(indices)))

    @property
    def df(self) -> float:
        """The degrees of freedom of a standard error."""
        return float(self.units.total - len(self.units.stratum_sizes))

    @property
    def probabilities(self) -> Array | None:
        """Of each resample, where all are enumerated."""
        return None

    @property
    def width(self) -> int:
        return max(len(self.units.counts), self.units.total if self._by_observation else 0)

    @property
    def _by_observation(self) -> bool:
        """One draw an observation gives counted data the very resamples of the expanded data."""
        return self.units.total <= max(100_000, 4 * len(self.units))

    def _uniform(self, indices: Array, n: int) -> Array:
        """Each resample's own stretch of one stream of uniform numbers."""
        uniform = np.empty((len(indices), n))
        starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1)
        for start, stop in zip(starts, [*starts[1:], len(indices)]):
            stream = np.random.PCG64(self.seed).advance(int(indices[start]) * n)
            np.random.Generator(stream).random(out=uniform[start:stop])
        return uniform

    def _streams(self, indices: Array) -> list[np.random.Generator]:
        return [np.random.default_rng([self.seed, index]) for index in indices]

    def _tally(self, drawn: Array) -> Array:
        """Count the units that are listed in each row."""
        n, size = len(drawn), len(self.units)
        drawn += size * np.arange(n)[:, None]
        return np.bincount(drawn.ravel(), minlength=n * size).reshape(n, size)


@stored("multinomial")
class Multinomial(Bootstrap):
    """Efron's bootstrap: as many units as each stratum has, with replacement."""

    def times(self, indices: Array) -> Array:
        units, strata = self.units, self.units.strata
        if not self._by_observation:
            return np.array([self._draw_counts(rng) for rng in self._streams(indices)])
        pool = np.repeat(np.arange(len(units)), units.multiplicity)
        uniform = self._uniform(indices, len(pool))
        if strata is None:
            uniform *= len(pool)
            drawn = uniform.astype(np.intp)
            return self._tally(drawn if len(pool) == len(units) else pool[drawn])
        pool = pool[np.argsort(strata[pool], kind="stable")]
        sizes = np.bincount(strata[pool])
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        return self._tally(pool[starts + (uniform * np.repeat(sizes, sizes)).astype(np.intp)])

    def _draw_counts(self, rng: np.random.Generator) -> Array:
        available, strata = self.units.multiplicity, self.units.strata
        times = np.empty_like(available)
        for members in [slice(None)] if strata is None else np.unique(strata)[:, None] == strata:
            size = available[members].sum()
            times[members] = rng.multinomial(size, available[members] / size)
        return times


@stored("half")
class HalfSampling(Bootstrap):
    """Each unit is kept on the toss of a fair coin."""

    makes_copies, halves = False, True

    def __init__(self, units: Units, n_resamples: int, seed: int, factor: float = 1.0) -> None:
        if units.strata is not None:
            raise ValueError(
                "scheme='half' cannot be combined with strata or stratify=True: a fair coin does "
                "not keep the size of a stratum fixed. Use scheme='multinomial'."
            )
        super().__init__(units, n_resamples, seed, factor)

    def times(self, indices: Array) -> Array:
        available = self.units.multiplicity
        if not self._by_observation:
            return np.array([rng.binomial(available, 0.5) for rng in self._streams(indices)])
        heads = self._uniform(indices, self.units.total) < 0.5
        return np.add.reduceat(heads, np.cumsum(available) - available, axis=1, dtype=np.int64)


SCHEMES: dict[str, type[Bootstrap]] = {"multinomial": Multinomial, "half": HalfSampling}


def choose_bootstrap(name: str, units: Units, n_resamples: int, seed: int) -> Bootstrap:
    check_choice("scheme", name, SCHEMES)
    return SCHEMES[name](units, n_resamples, seed)
