"""Resamples in which y is shuffled, so that it has nothing to do with X."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import gammaln

from .._lazy import lazy
from .._sample import identical_rows, take
from .._typing import Array, Data
from .resample import Resample
from .scheme import Counts, Scheme, chunks, uniform_numbers
from .units import Units


@dataclass(frozen=True)
class Shuffles(Scheme):
    """The units of a stratum trade their values of y.

    Where y varies within groups, only groups of equal size can trade, row for row.
    """

    units: Units
    y: Data
    n_resamples: int
    seed: int

    def __len__(self) -> int:
        return self.n_resamples

    def describe(self, index: int) -> str:
        return f"permutation {index}"

    def block(self, indices: Array) -> Counts:
        counts = np.tile(self.units.counts, (len(indices), 1))
        return Counts(counts, targets=np.asarray(self.y)[self.orders(indices)])

    def resamples(self, indices: Array) -> Iterator[Resample]:
        """Unlike a block's targets, these keep the container and the type of y."""
        whole = self.units.resample()
        for chunk in chunks(indices, 2**18 // self.width):
            for number, order in zip(chunk, self.orders(chunk)):
                yield replace(whole, y=take(self.y, order), number=int(number))

    def orders(self, indices: Array) -> Array:
        """Return the row from which each row gets its y, shape (resamples, rows)."""
        keys = uniform_numbers(self.seed, indices, len(self.units))
        donors: Array = np.empty(keys.shape, dtype=np.intp)
        donors[:, np.argsort(self.pools, kind="stable")] = np.argsort(keys + 2 * self.pools, axis=1)
        if self.units.groups is None:
            return donors
        members, first, place = self._members
        sources: Array = first[donors[:, self.units.groups]]
        return members[sources if self.one_y_a_unit else sources + place]

    @lazy
    def one_y_a_unit(self) -> bool:
        """Whether all the rows of each unit have the same y."""
        members, first, _ = self._members
        return bool((self._values == self._values[members[first]][self.units.of_row]).all())

    @lazy
    def pools(self) -> Array:
        """A number for each unit. Only units with the same number trade their values of y."""
        strata = self.units.strata
        pools = np.zeros(len(self.units), dtype=np.intp) if strata is None else strata
        return pools if self.one_y_a_unit else identical_rows([pools, self._sizes])

    @property
    def n_fixed_rows(self) -> int:
        """The number of rows whose unit has no other to trade with."""
        return int(self._sizes[np.bincount(self.pools)[self.pools] == 1].sum())

    @property
    def n_distinct(self) -> float:
        """How many different y the shuffles can make; at most a million is reported."""
        members, first, _ = self._members
        held = self._values[members[first]]
        if not self.one_y_a_unit:
            runs = [run.tobytes() for run in np.split(self._values[members], first[1:])]
            held = pd.factorize(np.array(runs, dtype=object))[0]
        ways, alike = (
            gammaln(np.bincount(codes) + 1).sum()
            for codes in (self.pools, identical_rows([self.pools, held]))
        )
        return float(np.exp(min(ways - alike, np.log(1e6))).round())

    @lazy
    def _values(self) -> Array:
        return identical_rows([self.y])

    @lazy
    def _sizes(self) -> Array:
        return np.bincount(self.units.of_row)

    @lazy
    def _members(self) -> tuple[Array, Array, Array]:
        """The rows unit by unit, where each unit starts among them, and each row's place in it."""
        of_row = self.units.of_row
        members, first = np.argsort(of_row, kind="stable"), np.cumsum(self._sizes) - self._sizes
        return members, first, np.argsort(members) - first[of_row]


class RandomAssignments(Shuffles):
    """Shuffles over all rows, whatever the strata. A y that belongs to a group stays whole."""

    def orders(self, indices: Array) -> Array:
        return np.array([self._order(np.random.default_rng([self.seed, 1, i])) for i in indices])

    def _order(self, rng: np.random.Generator) -> Array:
        order, (members, first, _) = rng.permutation(len(self.units.counts)), self._members
        if self.units.groups is not None and self.one_y_a_unit:
            return rng.permutation(members[first])[self.units.groups]
        return order
