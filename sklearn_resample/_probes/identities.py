"""The labels in the data that may be mere identities, and fresh ones for the copies."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._lazy import lazy
from .._sample import is_polars
from .._schemes.resample import Resample, occurrences
from .._schemes.units import Units
from .._typing import Array, Data

Place = tuple[int, str, int]
"""The number of an array; "index" or "column"; and the level or the position."""


@dataclass
class Label:
    """An index level, or a column that tells the groups apart, with every place where it stands."""

    values: pd.Index
    of_groups: bool
    """Whether the rows of a copy of a group share the label. Otherwise each row has its own."""
    places: list[Place] = field(default_factory=list)

    @lazy
    def ranks(self) -> Array:
        return pd.factorize(self.values, sort=self.values.dtype.kind in "iufmM")[0]

    def fresh(self, resample: Resample) -> pd.Index:
        """Labels that tell the copies apart, in the same type and order as the user's."""
        rows = resample.observations
        if self.of_groups:
            return self._marked(rows, np.repeat(occurrences(resample.rows), resample.repeats))
        return self._marked(rows, occurrences(self.ranks[rows]))

    def disguised(self, rows: Array) -> pd.Index:
        """Other labels for distinct rows, which keep nothing of the values but their order."""
        ranks = self.ranks[rows]
        copies = np.zeros_like(rows) if self.of_groups else occurrences(ranks)
        uneven = np.random.default_rng(0).integers(1, 6, len(self.ranks))
        marked = self._marked(rows, copies + uneven[ranks])
        if marked.dtype.kind not in "iuf":
            return marked
        ranks = (marked - marked.min()).to_numpy(dtype=np.int64)
        return pd.Index(uneven.cumsum()[ranks] + 3 * len(uneven) + int(self.values.max()))

    def shuffled(self, rows: Array) -> pd.Index | None:
        """Codes from 0 or 1 may have to stay so, as for ``numpy.bincount``."""
        values, ranks = self.values, self.ranks
        if not (self.of_groups and values.dtype.kind in "iu" and values.min() in (0, 1)):
            return None
        order = np.roll(np.random.default_rng(0).permutation(ranks.max() + 1), 1)
        moved = np.roll(order, 1)[np.argsort(order)]  # one cycle, so that no code stays in place
        return (
            pd.Index(moved[ranks[rows]] + values.min()) if np.ptp(values) == ranks.max() else None
        )

    def _marked(self, rows: Array, copies: Array) -> pd.Index:
        values = self.values
        timed = isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex)
        if timed and (np.diff(np.unique(values.asi8)) > copies.max()).all():
            return values[rows] + copies.astype(f"m8[{values.unit}]")
        if timed or values.dtype.kind in "iuf":
            keys = self.ranks[rows] * (copies.max() + 1) + copies
            ranks = np.unique(keys, return_inverse=True)[1]
            if timed:
                return values.min() + pd.TimedeltaIndex(ranks.astype(f"m8[{values.unit}]"))
            ranks += int(values.min())
            return pd.Index(ranks.astype(float) if values.dtype.kind == "f" else ranks)
        marks = np.array(["", *(f"#{k}" for k in range(1, copies.max() + 1))], dtype=object)
        return pd.Index(self._text[rows] + marks[copies])

    @lazy
    def _text(self) -> Array:
        return np.array([str(value) for value in self.values], dtype=object)


def find_labels(arrays: list[Data], units: Units) -> list[Label]:
    """Every index level, and every column whose values each belong to one group."""
    found: list[Label] = []
    for number, array in enumerate(arrays):
        for kind, position, given in _fields(array, units):
            values = pd.Index(given, tupleize_cols=False)
            if isinstance(values, pd.CategoricalIndex) and not values.hasnans:
                values = values.astype(values.categories.dtype)
            of_groups = _names_groups(values, units)
            if not values.hasnans and (of_groups or kind == "index"):
                label = next((label for label in found if label.values.equals(values)), None)
                if label is None:
                    found.append(label := Label(values, of_groups))
                label.places.append((number, kind, position))
    return found


def relabelled(array: Data, kind: str, position: int, labels: pd.Index) -> Data:
    """Put the labels into a copy of the user's array, which may be changed in place."""
    if kind == "index":
        levels = [array.index.get_level_values(i) for i in range(array.index.nlevels)]
        levels[position] = _like(levels[position], labels).rename(levels[position].name)
        array.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    elif isinstance(array, pd.DataFrame):
        array.isetitem(position, _like(array.iloc[:, position], labels).array)
    elif isinstance(array, pd.Series):
        return pd.Series(_like(array, labels).array, array.index, name=array.name)
    elif is_polars(array) and hasattr(array, "columns"):
        return array.with_columns(_as_polars(array[:, position], labels))
    elif is_polars(array):
        return _as_polars(array, labels)
    elif isinstance(array, np.ndarray) and array.ndim == 2:
        array = array.astype(np.result_type(array.dtype, np.asarray(labels.tolist()).dtype))
        array[:, position] = labels
    elif isinstance(array, np.ndarray):
        return labels.to_numpy(dtype=str if array.dtype.kind == "U" else None)
    else:
        return labels.tolist() if isinstance(array, list) else pd.Categorical(labels)
    return array


def _as_polars(old: Data, labels: pd.Index) -> Data:
    # pandas holds dates in seconds, which polars does not take.
    coarse = getattr(labels, "unit", None) == "s"
    return type(old)(old.name, (labels.as_unit("ms") if coarse else labels).to_numpy())


def _like(old: pd.Index | pd.Series, labels: pd.Index) -> pd.Index:
    return pd.CategoricalIndex(labels) if isinstance(old.dtype, pd.CategoricalDtype) else labels


def _fields(array: Data, units: Units) -> Iterator[tuple[str, int, Data]]:
    if isinstance(array, pd.DataFrame | pd.Series):
        for level in range(array.index.nlevels):
            yield "index", level, array.index.get_level_values(level)
    if units.groups is None or array is None or hasattr(array, "column_names"):
        return
    if isinstance(array, pd.DataFrame):
        columns = [column for _, column in array.items()]
    elif is_polars(array):
        columns = [c.to_numpy() for c in (array if hasattr(array, "columns") else [array])]
    elif isinstance(array, np.ndarray):
        columns = list(array.T) if array.ndim == 2 else [array] * (array.ndim == 1)
    else:
        columns = [] if hasattr(array, "tocsr") else [array]
    for position, column in enumerate(columns):
        head = np.asarray(column.iloc[:50] if isinstance(column, pd.Series) else column[:50])
        fractional = head.dtype.kind == "f" and (np.asarray(column) % 1).any()
        if not fractional and head.ndim == 1 and not head.dtype.names:
            yield "column", position, column


def _names_groups(values: pd.Index, units: Units) -> bool:
    """Whether they label the groups, or parts of groups that are larger than single rows."""
    if units.groups is None or values.dtype.kind == "b":
        return False
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # unhashable cells
        return False
    owner = np.empty(len(distinct), dtype=np.int64)
    owner[codes] = units.groups
    nested = bool((owner[codes] == units.groups).all())
    return nested and (len(distinct) == len(units) or 2 * len(distinct) <= len(values))
