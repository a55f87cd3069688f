"""The numbers in the value of a statistic, and the labels that it brings along."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ._frames import to_pandas
from ._sample import is_polars
from ._typing import Labelled


def as_labelled(name: str, value: Any) -> Labelled:
    """Return the numbers in a value, and the labels that it brings along, if any."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and type(value) is np.ndarray:
        return value, None
    if isinstance(value, Mapping):
        value = pd.Series(value)
    elif is_polars(value) and hasattr(value, "columns"):
        value = _keyed(name, value)
    labels = tuple(value.axes) if isinstance(value, pd.Series | pd.DataFrame) else None
    try:
        if labels is not None:
            return value.to_numpy(dtype=float, na_value=np.nan), labels
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and value is not None):
            return array.astype(float), None
    except (TypeError, ValueError):
        pass
    raise TypeError(
        f"The statistic {name!r} must be a real number or a rectangular array of them, but is "
        f"{value!r:.80}."
    )


def _keyed(name: str, frame: Any) -> Any:
    """Return a polars table as an array, or as a DataFrame indexed by its text and its dates."""
    if all(kind.is_numeric() or str(kind) in ("Boolean", "Null") for kind in frame.dtypes):
        return np.asarray(frame).astype(float)
    table = to_pandas(frame)
    keys = [key for key, column in table.items() if column.dtype.kind in "OM"]
    if not 0 < len(keys) < table.shape[1] or table.duplicated(keys).any():
        raise TypeError(
            f"The statistic {name!r} must have columns of numbers, and its columns of text must "
            "tell its rows apart. If a key is a number or a boolean, cast it to a string."
        )
    return table.set_index(keys).sort_index()


def positional_axes(shape: tuple[int, ...]) -> tuple[pd.Index, ...]:
    return tuple(pd.RangeIndex(length, name="index") for length in shape)
