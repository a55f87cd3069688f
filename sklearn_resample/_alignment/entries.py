"""Putting the entries of a replicate's statistic in the places that they have in the full fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._families.matchers import ColumnMap
from .._sample import is_polars
from .._typing import Array


def labelled_like(original: Any, values: Array) -> Any:
    """Return the values in the kind of table, and with the labels, that the original has."""
    if isinstance(original, pd.DataFrame | pd.Series):
        return (pd.DataFrame if values.ndim == 2 else pd.Series)(values, *original.axes)
    if is_polars(original) and values.ndim == 2:
        return type(original)(values, original.columns, orient="row")
    return values


def by_labels(
    values: Array, mine: Sequence[pd.Index], wanted: Sequence[pd.Index]
) -> tuple[Array, bool]:
    """Return the values in the order of the ``wanted`` labels, and whether any label was missing.

    ``mine`` labels each axis of the values. Entries for missing labels are NaN.
    """
    lost = False
    for axis, (labels, reference) in enumerate(zip(mine, wanted)):
        if labels.equals(reference):
            continue
        if values.ndim == 2 and not axis and _are_positions(labels) and _are_positions(reference):
            raise ValueError(
                f"The statistic has {len(labels)} rows here but {len(reference)} on the full "
                "sample, and no labels by which to match them. Make its keys the index."
            )
        if not labels.is_unique:
            raise ValueError("The statistic's labels repeat, and differ from the full sample's.")
        source = labels.get_indexer(reference)
        values = ColumnMap(source, source < 0).apply(values, axis, np.nan)
        lost |= bool((source < 0).any())
    return values, lost


def _are_positions(labels: pd.Index) -> bool:
    return isinstance(labels, pd.RangeIndex) and labels.name is None and labels.start == 0


def blanked(
    values: Array, axes: Sequence[pd.Index], variables: set[Any], kinds: Sequence[str]
) -> Array:
    """Return the values with NaN in the entries that are labelled with these input variables.

    ``kinds`` says what each axis runs over, since a class or a target may be named as a column is.
    """
    for number, (axis, kind) in enumerate(zip(axes, kinds)):
        first = axis.get_level_values(0)
        named = first.inferred_type == "string" and kind in ("feature", "index")
        if named or first.name == "variable":
            source = np.where(first.isin(variables), -1, np.arange(len(first)))
            values = ColumnMap(source, source < 0).apply(values, number, np.nan)
    return values


def check_shape(name: str, values: Array, estimate: Array) -> None:
    if values.shape != estimate.shape:
        raise ValueError(
            f"The statistic {name!r} has shape {values.shape} here but {estimate.shape} on the "
            "full sample. Return a fixed shape, or a pandas object, whose labels are matched."
        )


def missing_values(name: str, values: Array, estimate: Array) -> Exception | None:
    """Return an error if more values are NaN than in the estimate. An infinity is a value."""
    missing = np.isnan(values)
    if np.count_nonzero(missing) <= np.count_nonzero(np.isnan(estimate)):
        return None
    where = ""
    if values.size > 1 and values.shape == estimate.shape:
        where = f" in row {np.argmax(missing & ~np.isnan(estimate))} of its summary"
    return ValueError(f"The statistic {name!r} is NaN{where}.")
