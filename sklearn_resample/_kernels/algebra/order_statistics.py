"""The quantiles of each column, for a block of resamples at once."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._schemes.scheme import Counts
from ..._typing import Array
from .affine import RescaledMoments
from .moments import Moments
from .products import entries
from .table import Resampled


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
