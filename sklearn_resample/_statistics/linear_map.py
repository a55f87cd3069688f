"""A linear model's predictions as a function of the raw columns, whatever steps lie between."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from sklearn.base import is_regressor

from .._model import tree
from .._sample import copy_rows, spread_rows, to_floats
from .._typing import Array, Data, Model
from .fitted_model import FittedModel
from .statistic import Statistic

SLOPE, OFFSET = "(slope)", "(offset)"


def linear_map(fit: FittedModel) -> tuple[Array, Array]:
    *before, final = map(fit.step, fit.chain)
    found = final.family.statistics.affine(final)
    for part in reversed(before):
        found = found and part.family.statistics.pull_back(part, *found)
    if not found:
        raise TypeError("The model is not linear.")
    return found


def _slope(fit: FittedModel) -> Array:
    return linear_map(fit)[0]


def _offset(fit: FittedModel) -> Array:
    return linear_map(fit)[1]


def _checked_offset(fit: FittedModel, X: Data = None) -> Array:
    slope, offset = linear_map(fit)
    if not _predicts_linearly(fit.model, fit.sample.X if X is None else X, slope, offset):
        raise TypeError("The model is not linear.")
    return offset


def linear_statistics(fit: FittedModel, X: Data) -> list[Statistic]:
    """The slope and the offset, if they do give the model's predictions for X."""
    if not predicts_numbers(fit.model):
        return []
    try:
        _checked_offset(fit, X)
    except (TypeError, ValueError):
        return []
    # On a resample, a search may choose a model that has a link function or a predict of its own.
    searched = any(map(tree.is_search, tree.walk(fit.model)))
    functions = {OFFSET: _checked_offset if searched else _offset}
    if searched or fit.chain != [()]:  # a bare model's slope is its coef_, which is kept anyway
        functions[SLOPE] = _slope
    return [Statistic(name, function=f, hidden=True) for name, f in functions.items()]


def predicts_numbers(model: Model) -> bool:
    return hasattr(model, "predict") and hasattr(model, "__sklearn_tags__") and is_regressor(model)


def _predicts_linearly(model: Model, X: Data, slope: Array, offset: Array) -> bool:
    probe = spread_rows(X, 50)
    actual = to_floats(model.predict(copy_rows(probe)))
    rows = probe if sparse.issparse(probe) else to_floats(probe)
    linear = rows @ slope.T + offset
    size = np.abs(offset).max() + np.abs(actual).max() + (abs(rows) @ np.abs(slope.T)).max()
    rounding = 1e3 * np.finfo(slope.dtype).eps * size
    return actual.shape == linear.shape and bool(np.abs(actual - linear).max() <= rounding)
