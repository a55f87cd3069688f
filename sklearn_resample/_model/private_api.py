"""Every use of scikit-learn's private API. There is no public way to do these."""

from typing import Any

from sklearn.utils import _safe_indexing


def select_columns(X: Any, columns: Any) -> Any:
    """Select columns exactly as ``ColumnTransformer`` does."""
    return _safe_indexing(X, columns, axis=1)
