"""Block bootstraps, which keep the dependence between neighbours in time."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .._lazy import lazy
from .._storage.state import stored
from .._typing import Array
from .bootstrap import Bootstrap
from .resample import Resample
from .scheme import chunks


@dataclass(frozen=True)
class Blocks(Bootstrap):
    """Runs of consecutive units are joined until there are n. A run may wrap around the end."""

    block_length: float = field(kw_only=True)

    serial, draws_units = True, False
    refuses: ClassVar = dict.fromkeys(("strata", "counts"), "it takes the rows as one series")
    varies_length: ClassVar[bool] = False
    """Whether ``block_length`` is the mean of random lengths, and so need not be whole."""

    @abstractmethod
    def drawn(self, indices: Array) -> Array:
        """Return the units of each resample in the order drawn, shape (resamples, units)."""

    def times(self, indices: Array) -> Array:
        return self._tally(self.drawn(indices))

    def resamples(self, indices: Array) -> Iterator[Resample]:
        ones = self.units.counts
        for chunk in chunks(indices, 2**16 // self.width):
            for number, rows in zip(chunk, self.drawn(chunk)):
                if self.units.groups is not None:
                    rows = np.concatenate([self._members[unit] for unit in rows])
                repeats = ones if len(rows) == len(ones) else np.ones_like(rows)
                yield Resample(rows, repeats, serial=True, number=int(number))

    @lazy
    def _members(self) -> list[Array]:
        """For each group, the positions of its rows."""
        groups = self.units.of_row
        return np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])


@stored("circular")
class Circular(Blocks):
    """Politis and Romano's blocks of a fixed length."""

    name = "circular"

    @property
    def df(self) -> float:
        n = len(self.units)
        return min(1.5 * (n / self.block_length - 1), n - 1)

    def shortfall(self, sizes: Array) -> Array:
        return 1 - self.block_length / sizes

    def drawn(self, indices: Array) -> Array:
        n, length = len(self.units), int(self.block_length)
        starts = (n * self._uniform(indices, -(-n // length))).astype(np.intp)
        runs = np.lib.stride_tricks.sliding_window_view(np.arange(n + length) % n, length)
        return np.ascontiguousarray(runs[starts].reshape(len(indices), -1)[:, :n])


@stored("stationary")
class Stationary(Blocks):
    """Politis and Romano's blocks whose lengths are geometric, with this mean."""

    name, varies_length = "stationary", True

    @property
    def df(self) -> float:
        return len(self.units) / self.block_length - 1

    def shortfall(self, sizes: Array) -> Array:
        n = len(self.units)
        lags = np.arange(1, n)
        in_one_block = 1 + 2 * ((1 - lags / n) * (1 - 1 / self.block_length) ** lags).sum()
        return 1 - in_one_block / sizes

    def drawn(self, indices: Array) -> Array:
        n = len(self.units)
        uniform = self._uniform(indices, n)
        # A number below 1 starts a block, and is still uniform, so it also says where.
        uniform[:, 1:] *= self.block_length
        firsts = np.flatnonzero(uniform < 1)
        shifts = (n * uniform.ravel()[firsts]).astype(np.intp) - firsts % n
        drawn = np.repeat(shifts, np.diff(firsts, append=uniform.size)).reshape(uniform.shape)
        drawn += np.arange(n)
        drawn -= n * (drawn >= n)
        return drawn
