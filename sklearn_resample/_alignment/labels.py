"""Putting the entries of a replicate's statistic in the places that they have in the full fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._families.matchers import ColumnMap
from .._messages import catching
from .._sample import Sample, is_polars
from .._statistics.statistic import as_labelled
from .._typing import Array

_MOVED_TO_THE_END = (1, 2, 3, 4) * 3
"""So many of the first rows, since a resample that lacks them may meet another group first."""


def by_labels(
    values: Array, mine: Sequence[pd.Index], wanted: Sequence[pd.Index]
) -> tuple[Array, bool]:
    """For a statistic that is a pandas object. Also says whether a label was missing."""
    lost = False
    for axis, (labels, reference) in enumerate(zip(mine, wanted)):
        if labels.equals(reference):
            continue
        if not labels.is_unique:
            raise ValueError("The statistic's labels repeat, and differ from the full sample's.")
        source = labels.get_indexer(reference)
        values = ColumnMap(source, source < 0).apply(values, axis, np.nan)
        lost |= bool((source < 0).any())
    return values, lost


def blanked(values: Array, axes: Sequence[pd.Index], variables: set[Any]) -> Array:
    """Make the entries that are labelled with these input variables missing."""
    for number, axis in enumerate(axes):
        first = axis.get_level_values(0)
        if first.name == "variable" or first.inferred_type == "string":
            source = np.where(first.isin(variables), -1, np.arange(len(first)))
            values = ColumnMap(source, source < 0).apply(values, number, np.nan)
    return values


def check_shape(name: str, values: Array, estimate: Array) -> None:
    if values.shape != estimate.shape:
        raise ValueError(
            f"The statistic {name!r} has shape {values.shape} here but {estimate.shape} on the "
            "full sample. Return a fixed shape, or a pandas object, whose labels are matched."
        )


def check_fixed_order(name: str, read: Callable[[Sample], Any], sample: Sample) -> None:
    """polars returns groups in no fixed order, and without labels by which to match them."""
    if not any(map(is_polars, sample.arrays)):
        return
    rows = np.arange(len(sample))
    with catching():
        first, axes = as_labelled(name, read(sample.copy()))
        labelled = axes is not None and not isinstance(axes[0], pd.RangeIndex)
        if labelled or first.size < 2 or len(sample) in first.shape:
            return
        for late in _MOVED_TO_THE_END:
            try:
                again = as_labelled(name, read(sample.take(np.roll(rows, -late))))[0]
            except Exception:  # it needs the rows in their order
                return
            if not _same(first, again) and _same(np.sort(first, None), np.sort(again, None)):
                raise ValueError(
                    f"The entries of {name!r} come in no fixed order, as those of group_by do in "
                    "polars, so they would be mixed up between resamples. Sort the result by its "
                    "key, or return a dict from each key to its value."
                )


def _same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, equal_nan=True)


def not_finite(name: str, values: Array, estimate: Array) -> tuple[Array, Exception | None]:
    """Turn infinities to NaN, and report values that are missing where the estimate is not."""
    finite = np.isfinite(values)
    if finite.all():
        return values, None
    unexpected = np.count_nonzero(~finite) > np.count_nonzero(~np.isfinite(estimate))
    defect = ValueError(f"The statistic {name!r} is NaN or infinite.") if unexpected else None
    return np.where(finite, values, np.nan), defect
