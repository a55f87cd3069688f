"""Reading survey columns: their categories, their order and their missing values."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._exceptions import warn
from .._sample import is_polars
from .._storage.state import stored
from .._typing import Array, Data

_MOST_WHOLE, _MOST_FRACTIONAL = 50, 10
"""A numerical variable with more values than this is continuous, and has no category table."""


@dataclass(frozen=True)
class Coded:
    """A column as positions in its list of distinct values; -1 is missing."""

    codes: Array
    labels: pd.Index
    declared_order: bool = False

    @classmethod
    def of(cls, name: Any, column: pd.Series) -> Coded:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return cls(column.cat.codes.to_numpy(), column.cat.categories, column.cat.ordered)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
            values = column.to_numpy()
            low, high = int(values.min()), int(values.max())
            if high - low < 100:  # survey codes need no hashing; a gap is an unused label
                labels = pd.Index(low + np.arange(high - low + 1))
                return cls((values - low).astype(np.int8), labels)
        try:
            codes, labels = pd.factorize(column)
        except TypeError as error:
            raise TypeError(
                f"Column {name!r} has cells that cannot be categories: each argument must be a "
                "string or a number."
            ) from error
        return cls(codes, labels.infer_objects())


@stored("overals variable")
@dataclass(frozen=True)
class Variable:
    name: Any
    position: int
    categories: pd.Index
    """In order. Empty for a continuous variable."""
    centre: float = 0.0
    scale: float = 1.0
    """Numerical values are standardised by these at once, for the sake of precision."""

    def numbers(self, labels: pd.Index) -> Array:
        return (as_numbers(self.name, labels) - self.centre) / self.scale


def as_table(X: Data) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        table = X
    elif sparse.issparse(X):
        raise TypeError("Sparse data are not supported: pass a dense table of categories.")
    elif is_polars(X) and hasattr(X, "columns"):
        table = pd.DataFrame({name: _from_polars(X[name]) for name in X.columns})
    else:
        array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
        if array.ndim != 2:
            raise ValueError(
                f"Expected a 2D table with one column for each variable, got shape {array.shape}. "
                "Reshape your data."
            )
        table = pd.DataFrame(array, copy=False)
    if any(dtype.kind == "c" for dtype in table.dtypes):
        raise ValueError("Complex data not supported.")
    for length, unit in zip(table.shape, ("sample", "feature")):
        if not length:
            raise ValueError(
                f"Found 0 {unit}(s) (shape={table.shape}) while a minimum of 1 is required."
            )
    return table


def _from_polars(column: Any) -> Any:
    if str(column.dtype).startswith("Enum"):
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()


def describe_variable(
    name: Any, position: int, coded: Coded, mass: Array, levels: set[str], most: int
) -> Variable:
    """Return a column's categories in order, and its centre and scale if it is numerical.

    ``mass`` is the weight on each of the column's labels. Those with none are not categories.
    """
    labels, mass = coded.labels[mass > 0], mass[mass > 0]
    if len(labels) < 2:
        raise ValueError(
            f"Column {name!r} is constant or empty among the rows that count for its set, so it "
            "cannot be quantified. Leave it out."
        )
    if levels != {"numerical"} and len(labels) > most:
        raise ValueError(
            f"Column {name!r} has {len(labels):,} categories, more than max_categories={most}. If "
            "it is an identifier, leave it out; if it is a measurement, make it 'numerical'."
        )
    centre, scale = 0.0, 1.0
    if "numerical" in levels:
        values = as_numbers(name, labels)
        centre = np.average(values, weights=mass)
        scale = np.sqrt(np.average((values - centre) ** 2, weights=mass))
        most = _MOST_FRACTIONAL if (values % 1).any() else _MOST_WHOLE
        if levels == {"numerical"} and len(labels) > most:
            return Variable(name, position, labels[:0], centre, scale)
    if not coded.declared_order:
        labels = _in_order(name, labels, "ordinal" in levels)
    _warn_of_near_duplicates(name, labels)
    return Variable(name, position, labels, centre, scale)


def as_numbers(name: Any, labels: pd.Index) -> Array:
    if labels.dtype.kind not in "biuf" and labels.inferred_type not in _NUMBERS:
        odd = next((label for label in labels if not isinstance(label, Real)), labels[0])
        raise ValueError(
            f"Column {name!r} is 'numerical' but holds values like {odd!r}. Map them to "
            "numbers, or choose another level."
        )
    values = labels.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"Column {name!r} contains infinity. Mark such values as missing (NaN).")
    return values


_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def _in_order(name: Any, labels: pd.Index, ordinal: bool) -> pd.Index:
    if not any(isinstance(label, str | bytes) for label in labels):
        return labels.sort_values()
    if ordinal:
        raise ValueError(
            f"Column {name!r} is 'ordinal' but holds text with no declared order. Declare it: "
            f"X[{name!r}] = pd.Categorical(X[{name!r}], categories=[lowest, ..., highest], "
            "ordered=True); in polars, cast it to an Enum."
        )
    return labels[np.argsort([str(label) for label in labels], kind="stable")]


def _warn_of_near_duplicates(name: Any, labels: pd.Index) -> None:
    seen: dict[str, Any] = {}
    for label in labels if labels.dtype.kind == "O" else ():
        first = seen.setdefault("".join(str(label).split()).casefold(), label)
        if first != label:
            warn(
                f"Column {name!r} has the labels {first!r} and {label!r}, which differ only in "
                "case, spaces or type. They count as different categories; merge them if they "
                "are one.",
                UserWarning,
            )
            return
