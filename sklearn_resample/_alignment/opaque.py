"""Checks on models whose components or columns nobody has declared."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.preprocessing import FunctionTransformer

from .._exceptions import warn
from .._families.matchers import ColumnMap
from .._model import tree
from .._probes.verdict import attempt
from .._sample import copy_rows, densified, spread_rows
from .._typing import Array, Data, Model, Path
from .columns import keeps_columns
from .entries import labelled_like
from .planning import DECLARE

_ROWS = 200
"""Enough rows to tell columns apart by their correlations, and few enough to cost little."""
_PERFECT = 1 - 1e-12
"""A correlation that falls short of 1 by rounding alone."""


def is_opaque(step: Model) -> bool:
    """Whether a step's names, if it has any, fail to vouch for its output columns."""
    if hasattr(step, "get_support") or tree.children(step):
        return False
    if isinstance(step, FunctionTransformer):
        return not keeps_columns(step)
    return isinstance(step, ClassNamePrefixFeaturesOutMixin) or not tree.from_sklearn(step)


def verify_columns(
    model: Model,
    reference: Model,
    path: Path,
    X: Data,
    columns: ColumnMap | None,
    aligned: Collection[Path] = (),
) -> ColumnMap | None:
    """Return the map of the columns at ``path``, less those that the data show to be other ones.

    Some rows of X pass through the replicate ``model`` and through the full fit ``reference``, and
    the columns that come out are correlated. The steps at the paths in ``aligned`` are not in
    doubt. If the rows cannot be passed through, no column is vouched for.
    """
    consumer = tree.locate(reference, path)
    width = getattr(consumer, "n_features_in_", None) if columns is None else len(columns.source)
    for raw in (spread_rows(X, _ROWS), X):  # a step may need every category to be there
        found = attempt(partial(_inputs, model, reference, path, raw, aligned))
        if found is not None and width in (None, found[1].shape[1]):
            break
    if found is None:
        warn(
            "An earlier step fails on the resample's rows when it is applied again, so its columns "
            "cannot be matched with the full fit's. Have its transform accept any rows."
        )
        return ColumnMap(np.full(width or 0, -1), np.zeros(width or 0, bool))
    mine, theirs = found
    width = theirs.shape[1]
    source = np.arange(width) if columns is None else columns.source
    if width and len(source) != width:
        raise ValueError(
            "An earlier step makes other columns from other rows, as pandas.get_dummies does, so "
            "they cannot be matched. Use OneHotEncoder in the pipeline."
        )
    if not mine.shape[1] or source.max(initial=0) >= mine.shape[1]:
        return columns
    # Both are (rows, columns) with unit columns, so their products are correlations.
    own = (mine[:, source] * theirs).sum(axis=0)
    doubtful = np.flatnonzero((source >= 0) & theirs.any(axis=0) & (own < _PERFECT))
    best = np.abs(mine.T @ theirs[:, doubtful]).max(axis=0, initial=0)
    strength = np.abs(own[doubtful])
    # Another column is clearly closer, or a hundred times closer to a perfect match.
    other = (best - strength > 0.1) | (1 - best < (1 - strength) / 100 - (1 - _PERFECT))
    # Where both fits just copy an input column, anything short of agreement is another column.
    copies = _is_copy(theirs[:, doubtful], raw) & _is_copy(mine[:, source[doubtful]], raw)
    other |= copies & (strength < _PERFECT)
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


def _inputs(
    model: Model, reference: Model, path: Path, X: Data, aligned: Collection[Path]
) -> tuple[Array, Array]:
    """Return X as it reaches ``path`` in the replicate and in the full fit, standardised.

    In the replicate, the steps that are not in doubt give the full fit's output. Their sampling
    error, which is large for a weak component, is then not mistaken for another column.
    """
    kinds = {where: type(step) for where, step in tree.parts_before(reference, path)}
    with ExitStack() as stack:
        for where, step in tree.parts_before(model, path):
            if kinds.get(where) is type(step) and _is_settled(model, where, aligned):
                stand_in = partial(_full_output, step.transform, reference, where, X)
                vars(step)["transform"] = stand_in
                stack.callback(vars(step).pop, "transform")
        mine = tree.input_of(model, path, copy_rows(X))
    return _standardised(mine), _standardised(tree.input_of(reference, path, copy_rows(X)))


def _is_settled(model: Model, path: Path, aligned: Collection[Path]) -> bool:
    """Whether the step is aligned, or only rescales columns that are themselves beyond doubt."""
    step = tree.locate(model, path)
    if path in aligned:
        return hasattr(step, "transform")
    earlier = (_is_settled(model, where, aligned) for where, _ in tree.upstream(model, path))
    return keeps_columns(step) and not is_opaque(step) and all(earlier)


def _full_output(transform: Any, reference: Model, path: Path, X: Data, given: Data) -> Data:
    """Return ``transform(given)``, with the full fit's output for X in the columns both have."""
    own = transform(given)
    full = tree.locate(reference, path).transform(tree.input_of(reference, path, copy_rows(X)))
    if np.shape(own) == np.shape(full):
        return full
    values, shared = np.array(own), min(own.shape[1], full.shape[1])
    values[:, :shared] = np.asarray(full)[:, :shared]
    return labelled_like(own, values)


def _is_copy(columns: Array, X: Data) -> Array:
    """Return whether each standardised column is a column of X, but for its scale and origin."""
    inputs = _standardised(X) if columns.size else columns
    return np.abs(inputs.T @ columns).max(axis=0, initial=0) > _PERFECT


def _standardised(table: Data) -> Array:
    """Return the columns centred and of length 1, or 0 if constant; shape (n_rows, n_columns).

    Labels are replaced by their ranks. Data that are no table, such as texts, have no columns.
    """
    Z = np.asarray(densified(table), dtype=None if hasattr(table, "shape") else object)
    if Z.ndim != 2:
        return np.empty((len(Z), 0))
    if Z.dtype.kind not in "biuf":
        Z = np.column_stack([_as_numbers(column) for column in Z.T])
    Z = np.nan_to_num(Z.astype(float) - Z[0])
    Z -= Z.mean(axis=0)
    norms = np.linalg.norm(Z, axis=0)
    return Z / np.where(norms > 0, norms, 1)


def _as_numbers(column: Array) -> Array:
    try:
        return pd.to_numeric(column).astype(float)
    except (TypeError, ValueError):
        return np.unique(list(map(str, column)), return_inverse=True)[1]
