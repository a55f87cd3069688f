"""The result of the delta method, which has derivatives in place of replicates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._storage.state import stored
from .._typing import Array
from .base import Inference, ratio


@stored("delta")
@dataclass(eq=False)
class DeltaInference(Inference):
    root: Array
    """A matrix whose cross-product is the covariance."""
    curvature: Array

    methods = ("normal", "corrected")

    @property
    def bias(self) -> Array:
        return self.curvature

    @property
    def error(self) -> Array:
        return np.sqrt((self.root**2).sum(axis=0))

    @property
    def n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self.root), axis=0)

    @property
    def df(self) -> Array:
        return np.full(self.centre.size, np.inf)

    @property
    def pivot(self) -> Array:
        return self._middle(self.options.method)

    def _middle(self, method: str) -> Array:
        return self.centre - self.bias if method == "corrected" else self.centre

    def end(self, probability: float, method: str) -> Array:
        return self._middle(method) + ndtri(probability) * self.error

    def confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        z = ratio(self._middle(method), self.error)
        return ndtr(-z), ndtr(z)

    def deviations(self) -> Array:
        return np.nan_to_num(self.root)

    def title(self) -> str:
        return f"Delta method for {self.name}: {self._describe_interval()}"
