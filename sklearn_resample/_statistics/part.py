"""One step of a fitted model, with the data that reached it: what a statistic is read from."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._sample import to_floats
from .._typing import Array, Model

if TYPE_CHECKING:
    from .._families.base import Family


class Part:
    """``model`` and ``data`` are a real fit and its rows, or a kernel and its moments.

    Both pairs answer to the same names, the second with a leading axis over the block. So a
    derived statistic is written once, with ``...`` for that axis.
    """

    def __init__(self, model: Model, family: Family, load: Callable[[], Any]) -> None:
        self.model, self.family, self._load = model, family, load
        self.before_alignment: dict[str, Any] = {}

    @lazy
    def data(self) -> Any:
        return self._load()

    @lazy
    def analysis(self) -> Any:
        """Components that the family works out from the data, where the model keeps none."""
        return self.family.analyse(self)

    def read(self, attribute: str) -> Any:
        derived = self.family.derived.get(attribute)
        return derived.compute(self) if derived else getattr(self.model, attribute)

    def unaligned(self, attribute: str) -> Any:
        return self.before_alignment.get(attribute, getattr(self.model, attribute))


class Rows:
    """The data of one real fit, as they reach a step."""

    def __init__(self, X: Any, y: Any, weights: Any) -> None:
        self.given, self.y = X, y
        self.weights = None if weights is None else np.asarray(weights, dtype=float)

    @lazy
    def X(self) -> Array:
        return self.given.astype(float) if sparse.issparse(self.given) else to_floats(self.given)

    @lazy
    def x_mean(self) -> Array:
        return self._mean(self.X)

    @property
    def x_std(self) -> Array:
        return self._deviation(self.X)

    @property
    def y_std(self) -> Array:
        return self._deviation(to_floats(self.y))

    def scatter_root(self) -> Array:
        """L, such that LL' is the centred X'X."""
        return np.transpose(np.linalg.qr(self.X - self.x_mean, mode="r"))

    def _mean(self, values: Any) -> Array:
        n = values.shape[0]
        weights = np.ones(n) if self.weights is None else np.broadcast_to(self.weights, n)
        return values.T @ weights / weights.sum()

    def _deviation(self, values: Any) -> Array:
        n = values.shape[0]
        if sparse.issparse(values):
            variance = np.maximum(self._mean(values.power(2)) - self._mean(values) ** 2, 0)
        else:
            values = values - values[0]  # leaves a constant column exactly 0
            variance = self._mean((values - self._mean(values)) ** 2)
        return np.sqrt(variance * n / (n - 1))
