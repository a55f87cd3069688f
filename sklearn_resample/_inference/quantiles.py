"""The distribution of each column of a matrix of replicates, some of them missing."""

import numpy as np
from scipy.special import ndtri

from .._typing import Array


class Distribution:
    """Equally likely values, with the quantiles of R's ``boot``."""

    def __init__(self, values: Array) -> None:
        self.ordered = np.array(values.T, order="C")
        self.ordered.sort(axis=1)  # NaN goes last
        self.count = np.count_nonzero(~np.isnan(self.ordered), axis=1)

    def quantile(self, probability: Array) -> Array:
        """The (B + 1)p-th smallest value, interpolated on the normal scale."""
        count = np.maximum(self.count, 1)
        probability = np.nan_to_num(np.broadcast_to(probability, count.shape), nan=0.5)
        rank = np.clip((count + 1) * probability, 1, count)
        below = np.floor(rank).astype(int)
        above = np.minimum(below + 1, count)
        z, z_below, z_above = ndtri(np.array([rank, below, above]) / (count + 1))
        share = (z - z_below) / np.where(above > below, z_above - z_below, 1)
        columns = np.arange(len(count))
        low, high = self.ordered[columns, below - 1], self.ordered[columns, above - 1]
        with np.errstate(invalid="ignore"):
            between = low + share * (high - low)
        # Next to an infinite replicate, the limit is infinite too.
        return np.where(np.isinf(low) | (share == 0), low, between)

    def share_up_to(self, point: Array) -> Array:
        return self._share(self.ordered <= point[:, None])

    def share_from(self, point: Array) -> Array:
        return self._share(self.ordered >= point[:, None])

    def with_one_more(self, share: Array) -> Array:
        """Count the sample as one of the resamples, so that a p-value is never 0."""
        return (share * self.count + 1) / (self.count + 1)

    def _share(self, chosen: Array) -> Array:
        return np.count_nonzero(chosen, axis=1) / np.maximum(self.count, 1)


class WeightedDistribution(Distribution):
    """Values with known probabilities."""

    def __init__(self, values: Array, probabilities: Array) -> None:
        super().__init__(values)
        mass = probabilities[np.argsort(values.T, axis=1)] * ~np.isnan(self.ordered)
        self.mass = mass / np.maximum(mass.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    def quantile(self, probability: Array) -> Array:
        short = np.cumsum(self.mass, axis=1) < np.reshape(probability, (-1, 1)) - 1e-12
        rank = np.minimum(short.sum(axis=1), np.maximum(self.count - 1, 0))
        return self.ordered[np.arange(len(rank)), rank]

    def with_one_more(self, share: Array) -> Array:
        return share

    def _share(self, chosen: Array) -> Array:
        return np.minimum((self.mass * chosen).sum(axis=1), 1)
