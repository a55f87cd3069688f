"""The result of the delta method, which has derivatives in place of replicates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._estimate import Estimate
from .._storage.state import stored
from .._typing import Array
from .inference import Inference, RowFunction, ratio
from .rule import Allowance

_STEP = 1e-3


@stored("delta")
@dataclass(eq=False)
class DeltaInference(Inference):
    root: Array
    """A matrix whose cross-product is the covariance."""
    curvature: Array

    methods = ("normal", "corrected")

    @cached_property
    def raw_bias(self) -> Array:
        return self.curvature

    @cached_property
    def raw_error(self) -> Array:
        return np.sqrt((self.root**2).sum(axis=0))

    @property
    def n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self.root), axis=0)

    @property
    def df(self) -> Array:
        return np.full(self.centre.size, np.inf)

    def design_method(self) -> str:
        return "normal"

    def allowance(self, method: str) -> Allowance:
        return Allowance(self.df, self._middle(method), self._middle(method))

    def _middle(self, method: str) -> Array:
        return self.centre - self.bias if method == "corrected" else self.centre

    def end(self, probability: float, method: str) -> Array:
        return self._middle(method) + ndtri(probability) * self.error

    def confidence_at(self, null: Array, method: str) -> tuple[Array, Array]:
        z = ratio(self._middle(method) - null, self.error)
        return ndtr(-z), ndtr(z)

    def deviations(self) -> Array:
        return np.nan_to_num(self.root)

    def derived(self, estimate: Estimate, function: RowFunction) -> DeltaInference:
        steps = _STEP * np.vstack([self.root, self.curvature])
        up, down = (function(self.centre + s) - estimate.centre for s in (steps, -steps))
        slopes, bends = (up - down) / (2 * _STEP), (up + down) / _STEP**2
        bias, none = slopes[-1] + bends[:-1].sum(axis=0) / 2, np.empty((0, slopes.shape[1]))
        return DeltaInference(estimate, none, self.options, slopes[:-1], bias)

    def title(self) -> str:
        return f"Delta method for {self.name}: {self._describe_interval()}"
