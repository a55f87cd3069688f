"""The result of the delta method, which has derivatives in place of replicates."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from .._statistics.estimate import Estimate
from .._typing import Array
from .base import IntervalOptions, ResampleResult, ratio


class DeltaResult(ResampleResult):
    """The result of the delta method. Nothing is resampled, so ``replicates`` has no rows."""

    _methods = ("normal", "corrected")

    def __init__(
        self, estimate: Estimate, root: Array, bias: Array, options: IntervalOptions
    ) -> None:
        super().__init__(estimate, np.empty((0, estimate.value.size)), options)
        self._root, self._curvature = root, bias

    @property
    def pseudo_values(self) -> Array:
        return self.replicates

    @property
    def _bias(self) -> Array:
        return self._curvature

    @property
    def _error(self) -> Array:
        return np.sqrt((self._root**2).sum(axis=0))

    @property
    def _n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self._root), axis=0)

    @property
    def _df(self) -> Array:
        return np.full(self._centre.size, np.inf)

    @property
    def _pivot(self) -> Array:
        return self._middle(self._options.method)

    def _middle(self, method: str) -> Array:
        return self._centre - self._bias if method == "corrected" else self._centre

    def _end(self, probability: float, method: str) -> Array:
        return self._middle(method) + ndtri(probability) * self._error

    def _confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        z = ratio(self._middle(method), self._error)
        return ndtr(-z), ndtr(z)

    def _deviations(self) -> Array:
        return np.nan_to_num(self._root)

    def _title(self) -> str:
        return f"Delta method for {self.name}: {self._describe_interval()}"
