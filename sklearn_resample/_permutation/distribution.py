"""The formulas of a permutation test."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._estimate import Estimate
from .._inference import multiplicity
from .._inference.terms import element_labels, ordered_index
from .._lazy import lazy
from .._storage.state import stored
from .._typing import Array

_CHANCE_PAIRS = 5
"""By chance, close pairs of a continuous statistic hardly ever outnumber the next by so many."""


@stored("permutation distribution")
@dataclass(eq=False)
class Permutations:
    """One statistic under each shuffle. The formulas work on flat arrays, an entry an element."""

    estimate: Estimate
    values: Array
    alternative: str
    unsigned: bool
    """Whether the sign is arbitrary, so that magnitudes are compared."""
    noise: Array | float = 0.0
    """How far apart a solver or single precision can put two equal values of each element."""

    @lazy
    def pooled(self) -> Array:
        """The real value, and then the shuffles'. Under the null they are exchangeable."""
        pooled = np.vstack([self.estimate.centre, self.values.reshape(len(self.values), -1)])
        pooled[:, np.isnan(pooled[0])] = np.nan
        pooled = np.abs(pooled) if self.unsigned else pooled
        noise = np.broadcast_to(self.noise, pooled.shape[1])
        for element in np.flatnonzero(noise > 1e-13 * np.abs(pooled[0])):
            _restore_ties(pooled[:, element], noise[element])
        return pooled

    @lazy
    def n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self.pooled[1:]), axis=0)

    @lazy
    def scale(self) -> tuple[Array, Array]:
        """The mean and standard deviation. The real value counts too, which keeps a test exact."""
        mean, deviation = _moments(self.pooled)
        return mean, np.where(deviation > self._rounding, deviation, 0.0)

    @property
    def side(self) -> str:
        return "greater" if self.unsigned else self.alternative

    @lazy
    def p_value(self) -> Array:
        real, shuffled, deviation = self.pooled[0], self.pooled[1:], self.scale[1]
        # Values that differ by rounding alone are ties, and a tie counts against the real value.
        tie = np.where(deviation > 0, 1e-8 * deviation + self._rounding / 100, np.inf)
        greater = (1 + (shuffled >= real - tie).sum(axis=0)) / (1 + self.n_valid)
        less = (1 + (shuffled <= real + tie).sum(axis=0)) / (1 + self.n_valid)
        both = np.minimum(1, 2 * np.minimum(greater, less))
        p_value = {"greater": greater, "less": less, "two-sided": both}[self.side]
        return np.where(self.n_valid > 0, p_value, np.nan)

    def adjusted(self, method: str) -> Array:
        return self._by_maximum if method == "max_t" else multiplicity.adjust(self.p_value, method)

    @lazy
    def _by_maximum(self) -> Array:
        """Westfall and Young's adjustment: each element against each shuffle's most extreme one.

        Ranks put elements of any scale and shape on one footing. With many elements, many shuffles
        hold a first rank, so standardised values decide between equal ranks.
        """
        (mean, deviation), p_value = self.scale, self.p_value.copy()
        varies = deviation > 0
        if varies.sum() < 2:
            return p_value
        z = ((self.pooled[:, varies] - mean[varies]) / deviation[varies]).round(8)
        signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[self.side]
        # Entry by entry, how many fits are at least as extreme, less a fraction that grows with z.
        rarity = np.minimum.reduce(
            [
                pd.DataFrame(sign * z).rank(method="max", ascending=False, pct=True).to_numpy()
                * len(z)
                - np.arctan(sign * z) / 4
                for sign in signs
            ]
        )
        rarest = np.fmin.reduce(rarity, axis=1)
        rarest = np.sort(rarest[~np.isnan(rarest)])
        adjusted = np.searchsorted(rarest, rarity[0], side="right") / len(rarest)
        p_value[varies] = np.maximum(adjusted, p_value[varies])
        return p_value

    def labels(self) -> pd.DataFrame:
        return element_labels(self.estimate.axes)

    def summary(self) -> pd.DataFrame:
        mean, deviation = _moments(self.pooled[1:])
        columns = {
            "estimate": self.estimate.value.ravel(),
            "null_mean": mean,
            "null_sd": deviation,
            "p_value": self.p_value,
            "adjusted_p_value": self.adjusted("max_t"),
            "alternative": "magnitude" if self.unsigned else self.alternative,
            "n_valid": self.n_valid,
        }
        labels = self.labels()
        labels.insert(0, "statistic", self.estimate.name)
        return pd.DataFrame(columns, index=ordered_index(labels))

    @lazy
    def _rounding(self) -> Array:
        return 1e-11 * np.fmax.reduce(np.abs(self.pooled), axis=0)


def _restore_ties(values: Array, noise: float) -> None:
    """Make values that are within the noise of each other equal, in place, if they lie in lumps.

    A continuous statistic has five times as many pairs within five times the distance, and is
    left as it is. So is one whose noise is like its spread, as that of a forest is.
    """
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    ordered = values[order]
    equal, close, near = (np.searchsorted(ordered, ordered + k * noise, "right") for k in (0, 1, 5))
    n_close, n_beyond = (close - equal).sum(), (near - close).sum()
    if n_close > n_beyond + _CHANCE_PAIRS and 5 * noise < ordered.std():
        starts = np.diff(ordered, prepend=-np.inf) > noise
        values[order] = ordered[starts][np.cumsum(starts) - 1]


def _moments(values: Array) -> tuple[Array, Array]:
    """Of each column, without its missing values."""
    if not np.isnan(values).any():
        return values.mean(axis=0), values.std(axis=0)
    frame = pd.DataFrame(values)
    return frame.mean().to_numpy(), frame.std(ddof=0).to_numpy()
