"""Checks on models whose components or columns nobody has declared."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.preprocessing import FunctionTransformer

from .._exceptions import warn
from .._model import tree
from .._sample import copy_rows, spread_rows, to_floats
from .._typing import Array, Model, Path
from .columns import ColumnMap, keeps_columns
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
    model: Model, reference: Model, path: Path, X: Any, columns: ColumnMap | None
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
    return ColumnMap(source, np.zeros(width, bool) if columns is None else columns.dropped)


def looks_reflected(estimate: Array, replicates: Array) -> bool:
    """Whether a row, column or element keeps its line from fit to fit, but not its direction."""
    replicates = replicates[:: max(1, len(replicates) // 500)]
    # A last axis of length 1 lets each element be a line of its own.
    estimate, replicates = estimate[..., None], replicates[..., None]
    for axis in range(estimate.ndim):
        lengths = np.sqrt((estimate**2).sum(axis=axis) * (replicates**2).sum(axis=axis + 1))
        along = (replicates * estimate).sum(axis=axis + 1) / np.where(lengths > 0, lengths, np.nan)
        size = np.sqrt((replicates**2).sum(axis=axis + 1))
        # Noise about 0 also changes direction, but passes through small values on the way.
        steady = np.quantile(size, 0.05, axis=0) > 0.6 * np.median(size, axis=0)
        on_line = (np.abs(along) > 0.8).mean(axis=0) > 0.7
        turned = along < -0.8
        if estimate.shape[axis] == 1:  # an outlier can turn one number, but not to its usual size
            low, high = np.quantile(size, [0.05, 0.95], axis=0)
            turned &= (low <= size) & (size <= high) & (low < high)
        if (steady & on_line & turned.any(axis=0)).any():
            return True
    return False


def looks_swapped(estimate: Array, replicates: Array, of_clusters: bool) -> bool:
    """Whether the rows of a matrix often turn up, hardly changed, in each other's places.

    Single numbers do that by chance, so they count only where they may be ``of_clusters``.
    """
    if estimate.ndim not in (1, 2) or not 1 < len(estimate) <= 100:
        return False
    estimate = estimate.reshape(len(estimate), -1)
    if estimate.shape[1] < 2 and not of_clusters:
        return False
    swapped = []
    for replicate in replicates[:: max(1, len(replicates) // 200)]:
        distances = cdist(replicate.reshape(estimate.shape), estimate, "sqeuclidean")
        swapped.append(distances[linear_sum_assignment(distances)].sum() < distances.trace() / 20)
    return bool(np.mean(swapped) > 0.02)


def _is_copy(columns: Array, X: Any) -> Array:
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
