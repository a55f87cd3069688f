"""The user's data, in whatever containers they came, and the taking of rows from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ._storage.state import stored
from ._typing import Array, Data

_MOST_VIEWS = 8
_UNPAIRED = (
    " For independent samples, join them into one array, and pass the sample of each row both as "
    "a second array and as strata."
)


@stored("sample")
@dataclass(frozen=True)
class Sample:
    """Arrays whose rows belong together, with the fit parameters that go with them."""

    arrays: tuple[Any, ...]
    row_params: dict[str, Any] = field(default_factory=dict)
    other_params: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, arrays: Mapping[str, Any], params: Mapping[str, Any] | None = None) -> Sample:
        """Check the named arrays, of which all but the first may be None."""
        (first, leading), *others = arrays.items()
        if first == "X":
            _check_not_views(leading, arrays.get("y"))
        ready = [indexable(first, leading)]
        n_rows = count_rows(ready[0])
        for name, array in others:
            ready.append(None if array is None else indexable(name, array))
            if array is not None:
                check_length(name, count_rows(ready[-1]), n_rows, "" if first == "X" else _UNPAIRED)
        row_params, other_params = {}, {}
        for name, value in (params or {}).items():
            if _is_per_row(name, value, n_rows):
                row_params[name] = indexable(name, value)
            elif value is not None:
                other_params[name] = value
        return cls(tuple(ready), row_params, other_params)

    def __len__(self) -> int:
        return count_rows(self.arrays[0])

    @property
    def X(self) -> Any:
        return self.arrays[0]

    @property
    def y(self) -> Any:
        return self.arrays[1]

    @property
    def params(self) -> dict[str, Any]:
        return {**self.other_params, **self.row_params}

    @property
    def index(self) -> pd.Index:
        """The user's labels for the rows."""
        for array in self.arrays:
            if isinstance(array, pd.DataFrame | pd.Series):
                return array.index
        return pd.RangeIndex(len(self))

    def take(self, rows: Array) -> Sample:
        """Copy these rows. Whatever is done to the copy, the user's data stay as they were."""
        return Sample(
            tuple(take(array, rows) for array in self.arrays),
            {name: take(value, rows) for name, value in self.row_params.items()},
            # A solver may write into its starting values, such as coef_init.
            {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in self.other_params.items()},
        )

    def with_target(self, y: Data) -> Sample:
        """Return the sample with other values in its last array, which keeps its labels."""
        *others, old = self.arrays
        if isinstance(y, np.ndarray):
            y = y.reshape(np.shape(old))
        if isinstance(old, pd.DataFrame):
            y = pd.DataFrame(getattr(y, "values", y), old.index, old.columns)
        elif isinstance(old, pd.Series):
            y = pd.Series(getattr(y, "array", y), old.index, name=old.name)
        return replace(self, arrays=(*others, y))

    def weighted(self, factors: Mapping[str, Array]) -> Sample:
        """Return the sample with the named weights multiplied. A missing weight counts as 1."""
        params = self.params
        weights = {k: f * np.asarray(params.get(k, 1.0), dtype=float) for k, f in factors.items()}
        return replace(self, row_params={**self.row_params, **weights})

    def copy(self) -> Sample:
        return self.take(np.arange(len(self)))

    def row_codes(self) -> Array:
        return identical_rows([*self.arrays, *self.row_params.values()])


def _check_not_views(X: Data, y: Data) -> None:
    """Refuse a list of tables that share their rows, since its items are not observations."""
    if not isinstance(X, list | tuple) or not all(len(getattr(v, "shape", ())) == 2 for v in X):
        return
    heights, widths = ({view.shape[axis] for view in X} for axis in (0, 1))
    if len(heights) != 1 or (hasattr(y, "__len__") and count_rows(y) == len(X)):
        return
    if y is not None or len(widths) > 1 or len(X) <= _MOST_VIEWS:
        raise ValueError(
            f"X is a list of {len(X)} tables that seem to be views of the same {min(heights)} "
            "rows, but only one table can be resampled here. Pass the views as separate arrays to "
            "a function, as in bootstrap(lambda *v: model.fit(list(v)).attribute_, *views). "
            "If each table is one observation, pass numpy.stack(X)."
        )


def indexable(name: str, data: Data) -> Any:
    """Return the data in a container that ``take`` knows, converting only where it must."""
    if sparse.issparse(data):
        return data.tocsr()
    if isinstance(data, list | tuple):
        try:
            array = np.asarray(data)
        except ValueError:
            return list(data)
        # numpy would turn the numbers of a mixed list into text.
        return array if array.dtype.kind in "biufc" else list(data)
    if is_polars(data) and hasattr(data, "collect"):
        raise TypeError(f"{name} is a LazyFrame, whose rows cannot be taken. Call its collect().")
    if isinstance(data, pd.DataFrame | pd.Series | pd.Categorical) or is_polars(data):
        return data
    if hasattr(data, "column_names") and hasattr(data, "take"):  # a pyarrow table
        return data
    array = np.asanyarray(data)
    if array.ndim == 0 and getattr(data, "shape", ()) and hasattr(data, "__getitem__"):
        return data  # another library's matrix
    if array.ndim == 0:
        raise ValueError(
            f"{name} must be an array-like with one row for each observation, not "
            f"{type(data).__name__}."
        )
    return array


def is_polars(data: Data) -> bool:
    return type(data).__module__.startswith("polars.")


def count_rows(data: Data) -> int:
    return data.shape[0] if hasattr(data, "shape") else len(data)


def check_length(name: str, length: int, n_rows: int, hint: str = "") -> None:
    if length != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has length {length}, but the data "
            f"have {n_rows} rows. Give one value for each row.{hint}"
        )


def take(data: Data, rows: Array) -> Any:
    if data is None:
        return None
    if isinstance(data, np.ndarray):
        # take() is the faster of the two, but first copies an array that is not in C order.
        return data.take(rows, axis=0) if data.flags.c_contiguous else data[rows]
    if isinstance(data, pd.DataFrame | pd.Series):
        # Asked for all its rows, pandas returns a view, which a model with copy=False overwrites.
        whole = len(rows) == len(data) and (np.diff(rows) == 1).all()
        return data.copy() if whole else data.take(rows)
    if isinstance(data, list):
        return [data[row] for row in rows]
    return data.take(rows) if hasattr(data, "column_names") else data[rows]


def copy_rows(data: Data) -> Any:
    """A copy in the same container, for a model that may overwrite what it is given."""
    return take(data, np.arange(count_rows(data)))


def spread_rows(data: Data, most: int) -> Any:
    """A copy of up to this many rows, evenly spaced."""
    return take(data, spread_places(count_rows(data), most))


def spread_places(n_rows: int, most: int) -> Array:
    """Return the positions of up to this many rows, evenly spaced."""
    return np.unique(np.linspace(0, n_rows - 1, most).astype(int))


def densified(data: Data) -> Data:
    """Return a sparse matrix as an array, and any other data as they are."""
    return data.toarray() if sparse.issparse(data) else data


def to_floats(data: Data) -> Array:
    """Return dense data as a float64 matrix, which may share the user's memory."""
    if isinstance(data, pd.DataFrame | pd.Series):
        data = data.to_numpy(dtype=float, na_value=np.nan)
    values = np.asarray(data, dtype=float)
    return values.reshape(len(values), -1)


def column_names(data: Data) -> list[Any] | None:
    if hasattr(data, "column_names"):
        return list(data.column_names)
    if hasattr(data, "columns"):
        return list(data.columns)
    name = getattr(data, "name", None)
    return None if name is None or name == "" else [name]


def identical_rows(arrays: Sequence[Any]) -> Array:
    """Number the distinct rows in order of first appearance."""
    n_rows = count_rows(arrays[0])
    first = np.arange(n_rows)
    tied, codes = first, np.zeros(n_rows, dtype=np.int64)
    # Only rows that are still tied are read further, so continuous data cost one column.
    for column in (column for array in arrays for column in _columns(array)):
        try:
            values, distinct = pd.factorize(column[tied], use_na_sentinel=False)
        except TypeError:  # unhashable cells, such as dicts
            return first
        if len(distinct) == len(tied):
            return first
        codes = pd.factorize(codes * len(distinct) + values)[0]
        still = np.bincount(codes)[codes] > 1
        tied, codes = tied[still], codes[still]
    _, leaders, codes = np.unique(codes, return_index=True, return_inverse=True)
    first[tied] = tied[leaders][codes]
    return pd.factorize(first)[0]


def _columns(data: Data) -> Iterator[Any]:
    """Yield vectors with an entry for each row, which all agree only where rows are identical."""
    if data is None:
        return
    if sparse.issparse(data):
        spans = zip(data.indptr[:-1], data.indptr[1:])
        rows = (data.indices[a:b].tobytes() + data.data[a:b].tobytes() for a, b in spans)
        yield np.fromiter(rows, dtype=object)
    elif isinstance(data, pd.DataFrame):
        yield from (column.values for _, column in data.items())
    elif isinstance(data, list):
        yield np.fromiter((tuple(r) if isinstance(r, list) else r for r in data), dtype=object)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        yield from (column for name in data.dtype.names for column in _columns(data[name]))
    elif hasattr(data, "columns"):
        yield from (np.asarray(data[name]) for name in column_names(data) or ())
    else:
        if np.ma.isMaskedArray(data):
            yield from _columns(np.ma.getmaskarray(data))
        array = np.asarray(data)
        # The rows of a matrix that numpy cannot read all count as distinct.
        yield from array.reshape(len(array), -1).T if array.ndim else [np.arange(count_rows(data))]


def _is_per_row(name: str, value: Any, n_rows: int) -> bool:
    """Return whether a fit parameter has an entry for each row, and so is resampled too."""
    if isinstance(value, str | bytes | Mapping) or name.endswith(("_init", "_val")):
        return False
    if hasattr(value, "shape"):
        length = value.shape[0] if len(value.shape) else None
    elif hasattr(value, "__array__"):
        length = len(np.asarray(value))
    else:
        length = len(value) if isinstance(value, Sequence) else None
    if length is not None and name.endswith("sample_weight"):
        check_length(name, length, n_rows)
    return length == n_rows


def has_rows(value: Any, n_rows: int) -> bool:
    """Whether the value is an array-like with this many rows."""
    if isinstance(value, list | tuple):
        return len(value) == n_rows
    return not isinstance(value, type) and tuple(getattr(value, "shape", ()))[:1] == (n_rows,)
