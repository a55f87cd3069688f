"""Whether a label that a resample lacks means 0, as in ``value_counts``, or has no value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._lazy import lazy
from .._schemes.resample import Resample
from .._schemes.units import Units
from .._typing import Array
from .verdict import attempt


@dataclass(frozen=True, eq=False)
class Tallies:
    """Experiments on a labelled statistic. Its values are those of the full sample's labels."""

    values: Callable[[Resample], Array]
    whole: Array
    units: Units

    def are_zero(self, resample: Resample) -> Array:
        """A mask of the elements that are totals or shares of rows which the resample lacks.

        The resample is joined to the sample. Such a total then stays as it was, and such a share
        falls by about a half. A mean stays too, but it does not double when the rows do.
        """
        counts = self.units.counts + resample.counts(len(self.units.counts))
        if (joined := self._at(counts)) is None or self._doubled is None:
            return np.zeros(self.whole.shape, dtype=bool)
        totals = np.isclose(self._doubled, 2 * self.whole) & np.isclose(joined, self.whole, atol=0)
        shares = np.isclose(self._doubled, self.whole) & (joined >= 0) & (joined < 0.8 * self.whole)
        return totals | shares

    def count_rows(self) -> bool:
        """Whether the values are numbers of rows or their shares, of which one row gives a 1."""
        values, counts = self.whole, self.units.counts
        numbers = not (values % 1).any() and values.sum() <= counts.sum()
        if not ((values >= 0).all() and (numbers or np.isclose(values.sum(), 1))):
            return False
        # The statistic may pass over a row, as it does over a missing value.
        for row in np.random.default_rng(0).permutation(len(counts))[:10]:
            one = attempt(partial(self.values, Resample(np.array([row]), np.array([1]))))
            if one is None or not np.isnan(one).all():
                return (
                    one is not None and np.isnan(one).sum() + 1 == one.size and np.nansum(one) == 1
                )
        return False

    @lazy
    def _doubled(self) -> Array | None:
        return self._at(2 * self.units.counts)

    def _at(self, counts: Array) -> Array | None:
        return attempt(partial(self.values, self.units.resample(counts)))
