"""A jackknife inside each bootstrap resample, for the studentized interval."""

import numpy as np
from scipy import sparse

from .._memory import check_memory
from .._typing import Array
from .bootstrap import Bootstrap
from .jackknife import deal
from .scheme import Counts, Scheme, tally


class InnerJackknife(Scheme):
    """Resample ``i * size + j`` is outer resample i less its j-th part; outer 0 is the sample.

    The parts are single units where there are at most ``size``, and random blocks otherwise.
    """

    def __init__(self, outer: Bootstrap, n_inner: int, seed: int) -> None:
        self.outer, self.units, self.seed = outer, outer.units, seed
        self.size = min(n_inner, self.units.total)
        n_bytes = 8 * int(self.size) * len(self.units)
        check_memory(n_bytes, f"The counts of {self.size:,} inner samples", "Lower n_inner.")
        self.makes_copies = outer.makes_copies
        self._weighted = outer.block(np.zeros(1, dtype=np.intp)).weights is not None

    def __len__(self) -> int:
        return (len(self.outer) + 1) * self.size

    def describe(self, index: int) -> str:
        return f"an inner jackknife sample of resample {index // self.size - 1}"

    def block(self, indices: Array) -> Counts:
        outer, part = np.divmod(indices, self.size)
        times = np.empty((len(indices), len(self.units)), dtype=np.int64)
        for i in np.unique(outer):
            whole, parts = self._split(i)
            times[outer == i] = whole - parts.toarray()[part[outer == i]]
        weights = self.outer.block(np.maximum(outer - 1, 0)).weights if self._weighted else None
        if weights is not None:
            weights[outer == 0] = 1
        return Counts(self.units.to_rows(times), weights)

    def strata_of_parts(self, outer: int) -> Array:
        """The stratum of each part that is in use. A half-sample may not fill them all."""
        _, parts = self._split(outer)
        if self.units.strata is not None and self.size == self.units.total:
            return self.units.strata[parts.indices]
        return np.zeros(np.count_nonzero(np.diff(parts.indptr)), dtype=np.int64)

    def _split(self, outer: int) -> tuple[Array, sparse.csr_array]:
        """Return an outer resample's count of each unit, and those of its parts.

        The shapes are (units,) and (size, units).
        """
        units = self.units
        whole = self.outer.times(np.array([outer - 1]))[0] if outer else units.multiplicity
        if whole.sum() == self.size:
            return whole, tally(np.repeat(np.arange(len(units)), whole)[:, None], len(units))
        rng = np.random.default_rng([self.seed, outer, 1])
        return whole, deal(whole, units.strata, self.size, rng)
