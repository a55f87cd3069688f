"""Block bootstraps, which keep the dependence between neighbours in time, and their length."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import fft

from .._lazy import lazy
from .._storage.state import stored
from .._typing import Array
from .bootstrap import Bootstrap
from .resample import Resample
from .scheme import chunks, uniform_numbers

# Their length is best for a variance. An interval covers better with less bias and more noise.
_FOR_INTERVALS = 3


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
        starts = (n * uniform_numbers(self.seed, indices, -(-n // length))).astype(np.intp)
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
        uniform = uniform_numbers(self.seed, indices, n)
        # A number below 1 starts a block, and is still uniform, so it also says where.
        uniform[:, 1:] *= self.block_length
        firsts = np.flatnonzero(uniform < 1)
        shifts = (n * uniform.ravel()[firsts]).astype(np.intp) - firsts % n
        drawn = np.repeat(shifts, np.diff(firsts, append=uniform.size)).reshape(uniform.shape)
        drawn += np.arange(n)
        drawn -= n * (drawn >= n)
        return drawn


def best_block_length(influence: Array, stationary: bool) -> float:
    """Return a length that is long enough for three quarters of the statistic's elements.

    Each element gets the length of Politis and White, with the correction of Patton.

    ``influence`` has shape (periods, elements), with the periods in order of time.
    """
    n, centred = len(influence), np.nan_to_num(influence - np.nanmean(influence, axis=0))
    centred = centred[:, centred.any(axis=0)]
    if not centred.size:
        return 1.0
    covariances = fft.irfft(np.abs(fft.rfft(centred, 2 * n, axis=0)) ** 2, axis=0)[:n]
    lengths = [_length(each / each[0], 2 if stationary else 4 / 3) for each in covariances.T]
    return float(np.quantile(lengths, 0.75, method="higher"))


def _length(correlations: Array, variance_constant: float) -> float:
    """Return the length for one element, from its autocorrelations at lags 0 to n - 1."""
    n, run = len(correlations), 5
    most = min(math.ceil(math.sqrt(n)) + run, n - 1)
    clear = np.abs(correlations) >= 2 * math.sqrt(math.log10(n) / n)
    last = next((lag for lag in range(1, most) if not clear[lag + 1 : lag + 1 + run].any()), most)
    lags = np.arange(1, min(2 * last, most) + 1)
    tapered = np.minimum(1, 2 - 2 * lags / lags[-1]) * correlations[lags]
    slope, spectrum = 2 * lags @ tapered, max(1 + 2 * tapered.sum(), 0.05)
    best = (2 * slope**2 / (variance_constant * spectrum**2) * n) ** (1 / 3)
    return min(best, 3 * math.sqrt(n)) * (_FOR_INTERVALS if clear[lags].any() else 1)
