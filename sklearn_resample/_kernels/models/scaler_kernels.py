"""The kernels of the scalers, which let the others run behind them."""

import numpy as np
from scipy.special import ndtri

from ..._lazy import lazy
from ..._typing import Array, Model
from ..algebra.affine import Columns
from ..algebra.moments import Moments
from ..algebra.order_statistics import quantiles
from ..algebra.solve import SAFE, beyond
from .kernel import Transformer, shared

_EPS = np.finfo(float).eps


class _Scaler(Transformer):
    n_samples_seen_ = shared("data.n")

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        return 6 * n_features


class ScalerKernel(_Scaler):
    mean_ = shared("data.x_mean")

    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self.with_mean, self.with_std = reference.with_mean, reference.with_std
        self.unsafe |= beyond(data.loss, SAFE / 100)

    @lazy
    def var_(self) -> Array:
        return self.data.x_squares / self.data.n[:, None]

    @lazy
    def scale_(self) -> Array:
        scale = np.sqrt(self.var_)
        # Near this bound, scikit-learn takes a column for a constant.
        noise = 10 * self.data.n[:, None] * _EPS * np.abs(self.mean_)
        self.unsafe |= ((scale > 0) & (scale < noise)).any(axis=1)
        return np.where(scale > 0, scale, 1)

    def transform(self, columns: Columns) -> Columns:
        factor = 1 / self.scale_ if self.with_std else np.ones((1, self.data.p))
        return columns.rescaled(factor, -self.mean_ * factor if self.with_mean else 0 * factor)


class _ByQuantiles(_Scaler):
    smooth, sorts_rows = False, True

    @classmethod
    def objection(cls, model: Model) -> str | None:
        return "clip=True" if getattr(model, "clip", False) else None

    def _divisor(self, span: Array) -> Array:
        """Return the spans with 1 in place of 0, and mark as unsafe those that are nearly 0."""
        self.unsafe |= ((span > 0) & (span < 1e-12)).any(axis=1)
        return np.where(span > 0, span, 1)


class MinMaxKernel(_ByQuantiles):
    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        low, high = reference.feature_range
        self.data_min_, self.data_max_ = quantiles(data, [0, 1])
        self.data_range_ = self.data_max_ - self.data_min_
        self.scale_ = (high - low) / self._divisor(self.data_range_)
        self.min_ = low - self.data_min_ * self.scale_

    def transform(self, columns: Columns) -> Columns:
        return columns.rescaled(self.scale_, self.min_)


class MaxAbsKernel(_ByQuantiles):
    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self.max_abs_ = np.abs(quantiles(data, [0, 1])).max(axis=0)
        self.scale_ = self._divisor(self.max_abs_)

    def transform(self, columns: Columns) -> Columns:
        return columns.rescaled(1 / self.scale_, 0 * self.scale_)


class RobustKernel(_ByQuantiles):
    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        low, high = np.divide(reference.quantile_range, 100)
        lower, self.center_, upper = quantiles(data, [low, 0.5, high])
        self.scale_ = self._divisor(upper - lower)
        if reference.unit_variance:
            self.scale_ /= ndtri(high) - ndtri(low)

    def transform(self, columns: Columns) -> Columns:
        factor = 1 / self.scale_ if self.reference.with_scaling else np.ones((1, self.data.p))
        return columns.rescaled(factor, -self.center_ * factor * self.reference.with_centering)
