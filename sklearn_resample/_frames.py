"""Any table as a pandas one that can be changed, and the way back to the form that it came in."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ._sample import column_names, is_polars
from ._typing import Array, Data


def to_pandas(X: Data) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X.reset_index(drop=True)
    names = column_names(X)
    if names is not None and len(getattr(X, "shape", ())) == 2:
        return pd.DataFrame({name: _named_column(X[name]) for name in names})
    array = X.toarray() if sparse.issparse(X) else np.asarray(X, getattr(X, "dtype", object))
    if array.ndim != 2:
        raise ValueError(
            "Effects of the input columns need X to be a table with one column for each variable. "
            "For text, use 'coef_', which is labelled by word."
        )
    if array.dtype != object:
        return pd.DataFrame(array).add_prefix("x")
    return pd.DataFrame({f"x{j}": _column(values) for j, values in enumerate(array.T)})


def in_form_of(X: Data, table: pd.DataFrame) -> Data:
    """Return the table in the container of X, whose types of columns a model may read."""
    if is_polars(X):
        return type(X)([_polars_column(X[name], values) for name, values in table.items()])
    if hasattr(X, "column_names"):
        return type(X).from_pandas(table, preserve_index=False)
    if column_names(X) is not None:
        return table
    return sparse.csr_matrix(table.to_numpy()) if sparse.issparse(X) else table.to_numpy(copy=True)


def _named_column(column: Any) -> pd.Series:
    if is_polars(column) and type(column.dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    if hasattr(getattr(column, "type", None), "index_type"):  # pyarrow's categorical
        return column.to_pandas()
    return _column(np.asarray(column))


def _column(values: Array) -> pd.Series:
    """Return the values as a Series of their natural type.

    A None among strings is kept, since to an encoder NaN is another category.
    """
    column = pd.Series(values, dtype=object if values.dtype == object else None)
    decimal = pd.api.types.infer_dtype(column) == "decimal"
    inferred = column.astype(float) if decimal else column.infer_objects()
    return column if inferred.dtype.kind == "O" else inferred


def _polars_column(given: Any, values: pd.Series) -> Any:
    if values.dtype.kind in "mM":
        return type(given)(given.name, values.dt.as_unit("us").to_numpy()).cast(given.dtype)
    if values.dtype.kind != "O":
        return type(given)(given.name, values.to_numpy(), nan_to_null=given.has_nulls())
    cells = np.where(values.isna(), np.array(None), values.to_numpy(dtype=object))
    return type(given)(given.name, cells.tolist(), dtype=given.dtype)


def with_columns_of(X: Data, other: Data, columns: Array) -> Data:
    """Return X with these columns, by position, taken from ``other``. It may change X."""
    if len(shape_of(X)) < 2:
        return other.set_axis(X.index) if isinstance(other, pd.Series) else other
    if isinstance(X, pd.DataFrame):
        for j in columns:
            X.isetitem(j, other.iloc[:, j].set_axis(X.index))
    elif is_polars(X):
        X = X.with_columns(other[:, columns.tolist()].get_columns())
    elif hasattr(X, "column_names"):
        for j in columns.tolist():
            X = X.set_column(j, X.field(j), other.column(j))
    elif sparse.issparse(X):
        chosen = np.isin(np.arange(X.shape[1]), columns)
        X = (X.multiply(~chosen) + other.multiply(chosen)).tocsr()
    else:
        X = np.array(X, dtype=object) if isinstance(X, list) else X
        X[:, columns] = np.asarray(other, dtype=X.dtype)[:, columns]
    return X


def shape_of(X: Data) -> tuple[int, ...]:
    """Return the shape of any container. A list of texts, or of dicts, has one dimension."""
    return np.array(X, dtype=object).shape if isinstance(X, list) else X.shape
