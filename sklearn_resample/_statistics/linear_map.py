"""A linear model's predictions as a function of the raw columns, whatever steps lie between."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_regressor

from .._model import tree
from .._sample import copy_rows, spread_rows, to_floats
from .._typing import Array
from .fit import Fit
from .statistic import Statistic

SLOPE, OFFSET = "(slope)", "(offset)"


def linear_map(fit: Any) -> tuple[Array, Array]:
    *before, final = map(fit.part, fit.steps)
    found = final.family.affine(final)
    for part in reversed(before):
        found = found and part.family.pull_back(part, *found)
    if not found:
        raise TypeError("The model is not linear.")
    return found


def _slope(fit: Any) -> Array:
    return linear_map(fit)[0]


def _offset(fit: Any) -> Array:
    return linear_map(fit)[1]


def linear_statistics(fit: Fit, X: Any) -> list[Statistic]:
    """The slope and the offset, if they do give the model's predictions."""
    if not (hasattr(fit.model, "__sklearn_tags__") and is_regressor(fit.model)):
        return []
    try:
        slope, offset = linear_map(fit)
        # A class without a kernel may have a link function, or a predict of its own.
        known = all(type(p.model) in p.family.kernels for p in map(fit.part, fit.steps))
        if not known and not _predicts_linearly(fit.model, X, slope, offset):
            return []
    except (TypeError, ValueError):
        return []
    # A bare model's slope is its coef_, which is kept anyway.
    bare = fit.steps == [()] and tree.unwrap(fit.model) is fit.model
    functions = {OFFSET: _offset} if bare else {OFFSET: _offset, SLOPE: _slope}
    return [Statistic(name, function=f, hidden=True) for name, f in functions.items()]


def _predicts_linearly(model: Any, X: Any, slope: Array, offset: Array) -> bool:
    probe = spread_rows(X, 50)
    actual = to_floats(model.predict(copy_rows(probe)))
    linear = (probe if sparse.issparse(probe) else to_floats(probe)) @ slope.T + offset
    rounding = 1e3 * np.finfo(slope.dtype).eps * (np.abs(offset).max() + np.abs(actual).max())
    return actual.shape == linear.shape and bool(np.abs(actual - linear).max() <= rounding)
