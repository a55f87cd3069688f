"""Checks on models whose components or columns nobody has declared."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.preprocessing import FunctionTransformer

from .._exceptions import warn
from .._families.matchers import ColumnMap
from .._model import tree
from .._sample import copy_rows, spread_rows, to_floats
from .._typing import Array, Data, Model, Path
from .columns import keeps_columns
from .planning import DECLARE

_ROWS = 200


def is_opaque(step: Model) -> bool:
    """Whether a step's names, if it has any, fail to vouch for its output columns."""
    if hasattr(step, "get_support") or tree.children(step):
        return False
    if isinstance(step, FunctionTransformer):
        return not keeps_columns(step)
    return isinstance(step, ClassNamePrefixFeaturesOutMixin) or not tree.from_sklearn(step)


def verify_columns(
    model: Model, reference: Model, path: Path, X: Data, columns: ColumnMap | None
) -> ColumnMap | None:
    """Pass some rows through both fits, and disown the columns that turn out to be other ones."""
    raw = spread_rows(X, _ROWS)
    try:
        mine, theirs = (
            _standardised(tree.input_of(root, path, copy_rows(raw))) for root in (model, reference)
        )
    except (TypeError, ValueError):  # not numbers, so there is nothing to correlate
        return columns
    width = theirs.shape[1]
    source = np.arange(width) if columns is None else columns.source
    if len(source) != width:
        raise ValueError(
            "An earlier step makes other columns from other rows, as pandas.get_dummies does, so "
            "they cannot be matched. Use OneHotEncoder in the pipeline."
        )
    if not mine.shape[1] or source.max(initial=0) >= mine.shape[1]:
        return columns
    own = (mine[:, source] * theirs).sum(axis=0)
    doubtful = np.flatnonzero((source >= 0) & theirs.any(axis=0) & (own < 1 - 1e-12))
    best = np.abs(mine.T @ theirs[:, doubtful]).max(axis=0, initial=0)
    strength = np.abs(own[doubtful])
    other = (best - strength > 0.1) | (1 - best < (1 - strength) / 100 - 1e-12)
    # Where both fits just copy an input column, anything short of agreement is another column.
    copies = _is_copy(theirs[:, doubtful], raw) & _is_copy(mine[:, source[doubtful]], raw)
    other |= copies & (strength < 1 - 1e-12)
    if (own[doubtful] < -0.5).any():
        warn(f"An earlier step's output columns look reflected from fit to fit. {DECLARE}")
    if not other.any():
        return columns
    warn(
        "An earlier step put other columns in the place of the full fit's. Have it define "
        f"get_feature_names_out or get_support; or, if they are components: {DECLARE}"
    )
    source = source.copy()
    source[doubtful[other]] = -1
    return replace(columns or ColumnMap(source, np.zeros(width, bool)), source=source)


def _is_copy(columns: Array, X: Data) -> Array:
    try:
        inputs = _standardised(X) if columns.size else columns
    except (TypeError, ValueError):
        inputs = columns[:, :0]
    return np.abs(inputs.T @ columns).max(axis=0, initial=0) > 1 - 1e-12


def _standardised(Z: Any) -> Array:
    Z = to_floats(Z.toarray() if sparse.issparse(Z) else Z)
    Z = np.nan_to_num(Z - Z[0])
    Z -= Z.mean(axis=0)
    norms = np.linalg.norm(Z, axis=0)
    return Z / np.where(norms > 0, norms, 1)
