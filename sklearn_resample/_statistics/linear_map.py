"""A linear model's predictions as a function of the raw columns, whatever steps lie between."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import softmax
from sklearn.base import is_regressor

from .._families.linear import coef_matrix
from .._model import tree
from .._probes.verdict import attempt
from .._sample import copy_rows, spread_rows, to_floats
from .._typing import Array, Data, Model
from .fitted_model import FittedModel
from .step_input import StepInput

SLOPE, OFFSET = "(slope)", "(offset)"


def linear_map(fit: FittedModel) -> tuple[Array, Array]:
    *before, final = map(fit.step, fit.chain)
    found = final.family.statistics.affine(final)
    for part in reversed(before):
        found = found and part.family.statistics.pull_back(part, *found)
    if not found:
        raise TypeError("The model is not linear.")
    return found


def pulled_back(fit: FittedModel) -> Array | None:
    """The last step's coefficients for the input columns, if every step before it is linear."""
    *before, final = map(fit.step, fit.chain)
    slope = coef_matrix(final.model)
    found: tuple[Array, Array] | None = slope, np.zeros(slope.shape[:-1])
    for part in reversed(before):
        found = found and part.family.statistics.pull_back(part, *found)
    return None if found is None else found[0]


def is_linear(fit: FittedModel, X: Data) -> bool:
    """Whether a linear map of X gives the predictions, or a classifier's log odds."""
    if not (predicts_numbers(fit.model) or hasattr(fit.model, "predict_proba")):
        return False
    return attempt(partial(_checked_offset, fit, X)) is not None


def _slope(fit: FittedModel) -> Array:
    return linear_map(fit)[0]


def _offset(fit: FittedModel) -> Array:
    return linear_map(fit)[1]


def _checked_offset(fit: FittedModel, X: Data = None) -> Array:
    slope, offset = linear_map(fit)
    probes = [spread_rows(fit.sample.X if X is None else X, 50)]
    if not all(tree.from_sklearn(fit.step(path).model) for path in fit.chain):
        # The user's own class may be linear only near the data, as one that clips is.
        near = np.asarray(probes[0]) if isinstance(probes[0], list) else probes[0]
        probes += [near * 1e3, near * -1e3]
    if not all(_predicts_linearly(fit.model, probe, slope, offset) for probe in probes):
        raise TypeError("The model is not linear.")
    return offset


def linear_statistics(fit: FittedModel, X: Data) -> dict[str, Callable[[FittedModel], Array]]:
    """The slope and the offset, if they do give the model's predictions for X."""
    if not is_linear(fit, X):
        return {}
    # On a resample, a search may choose a model that has a link function or a predict of its own.
    searched = any(map(tree.is_search, tree.walk(fit.model)))
    functions: dict[str, Callable[[FittedModel], Array]]
    functions = {OFFSET: _checked_offset if searched else _offset}
    # A bare model's slope is its coef_, which is kept anyway; but that is NaN where a resample
    # leaves it undetermined, although most predictions are not.
    final = fit.step(fit.chain[-1])
    fragile = final.family.diagnostics.unpenalised(final.model)
    if searched or fit.chain != [()] or (fragile and StepInput(X).has_ties):
        functions[SLOPE] = _slope
    return functions


def predicts_numbers(model: Model) -> bool:
    return hasattr(model, "predict") and hasattr(model, "__sklearn_tags__") and is_regressor(model)


def _predicts_linearly(model: Model, probe: Data, slope: Array, offset: Array) -> bool:
    predict = model.predict if predicts_numbers(model) else model.predict_proba
    actual = to_floats(predict(copy_rows(probe)))
    rows = probe if sparse.issparse(probe) else to_floats(probe)
    linear = rows @ slope.T + offset
    if not predicts_numbers(model):
        linear = softmax(np.pad(linear, ((0, 0), (int(linear.shape[1] == 1), 0))), axis=1)
    size = np.abs(offset).max() + np.abs(actual).max() + (abs(rows) @ np.abs(slope.T)).max()
    rounding = 1e3 * np.finfo(slope.dtype).eps * size
    return actual.shape == linear.shape and bool(np.abs(actual - linear).max() <= rounding)
