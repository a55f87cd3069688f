"""The kernels of the scalers, which let the others run behind them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ..._lazy import lazy
from ..._schemes.scheme import Counts
from ..._typing import Array, Model
from ..algebra.affine import Columns, RescaledMoments
from ..algebra.moments import Moments
from ..algebra.products import entries
from ..algebra.solve import SAFE, beyond
from ..algebra.table import Resampled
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


def quantiles(data: Moments, levels: Sequence[float]) -> Array:
    """Return the quantiles as ``numpy.quantile`` interpolates them, shape (n_levels, b, p)."""
    source = data.source if isinstance(data, RescaledMoments) else data
    if list(levels) == [0, 1] and not isinstance(source, Resampled):
        columns, present = np.ascontiguousarray(data.rows().swapaxes(1, 2)), _counts(data) > 0
        columns = np.where(present[:, None, :], columns, np.nan)
        return np.array([np.fmin.reduce(columns, axis=2), np.fmax.reduce(columns, axis=2)])
    places = np.multiply.outer(levels, data.n_rows - 1.0)
    ranks = np.concatenate([np.floor(places), np.ceil(places)])
    below, above = np.split(_order_statistics(data, ranks), 2)
    return below + (above - below) * (places % 1)[:, :, None]


def _counts(data: Moments) -> Array:
    """Return how often each resample holds each row, shape (b, n_rows)."""
    block = data.base.block
    return (block if isinstance(block, Counts) else block.written_out()).matrix


def _order_statistics(data: Moments, ranks: Array) -> Array:
    """Return each column's values at these ranks, (n_ranks, b), as an array (n_ranks, b, p)."""
    if isinstance(data, Resampled):
        return _of_table(data, ranks, np.arange(data.p))
    if isinstance(data, RescaledMoments) and isinstance(data.source, Resampled):
        columns = data.columns
        return _of_table(data.source, ranks, columns.kept) * columns.factor + columns.offset
    counts = _counts(data)
    rows, found = np.broadcast_to(data.rows(), (*counts.shape, data.p)), []
    for column in np.moveaxis(rows, 2, 0):
        order = column.argsort(axis=1)
        places = _search(np.take_along_axis(counts, order, axis=1), ranks)
        found.append(np.take_along_axis(column, np.take_along_axis(order, places.T, 1), 1).T)
    return np.stack(found, axis=2)


def _of_table(data: Resampled, ranks: Array, columns: Array) -> Array:
    """Return the order statistics of these columns of the table, which are sorted only once."""
    table, block, found = data.table, data.block, []
    for j in columns:
        if ("order", j) not in table.cache:
            order = table.X[:, j].argsort()
            table.cache["order", j] = order, order.argsort(), table.counts[order].cumsum()
        order, place_of, cumulative = table.cache["order", j]
        if isinstance(block, Counts):
            places = _search(block.matrix.take(order, axis=1), ranks)
        else:
            places = _bisect(cumulative, place_of, block.removed, ranks)
        found.append(table.X[order[places], j] + table.centre[j])
    return np.stack(found, axis=2)


def _search(counts: Array, ranks: Array) -> Array:
    """Return the sorted rows, shape (n_ranks, b), in which these ranks fall, given their counts."""
    size, n = counts.shape
    cumulative = counts.cumsum()
    before = np.append(0, cumulative[n - 1 : -1 : n])
    places = np.searchsorted(cumulative, (ranks + before).astype(cumulative.dtype), side="right")
    return np.clip(places - n * np.arange(size), 0, n - 1)


def _bisect(cumulative: Array, place_of: Array, removed: sparse.csr_array, ranks: Array) -> Array:
    """Return the sorted rows, shape (n_ranks, b), in which these ranks fall, after deletions.

    ``cumulative`` has the sample's sorted counts, and ``place_of`` each row's sorted position.
    """
    owners, adder = entries(removed)
    places, reach = place_of[removed.indices], abs(removed).sum(axis=1)
    bounds = np.searchsorted(cumulative, [ranks - reach, ranks + reach], side="right")
    low, high = bounds.clip(max=len(cumulative) - 1)
    while (low < high).any():
        middle = (low + high) // 2
        enough = cumulative[middle] - (adder @ (places <= middle[:, owners]).T).T > ranks
        low = np.where(enough, low, np.minimum(middle + 1, high))
        high = np.where(enough, middle, high)
    return low
