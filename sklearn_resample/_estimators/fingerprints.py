"""Telling whether a warm start has the same model and the same data as the run before."""

import inspect
from typing import Any

import joblib
import numpy as np
from scipy import sparse

from .._model.tree import is_estimator
from .._sample import Sample
from .._schemes.units import Units


def describe_model(value: Any, depth: int = 1) -> Any:
    """Equal for clones, even of parameters whose own text holds a memory address."""
    if is_estimator(value):
        return type(value), describe_model(value.get_params(deep=False))
    if isinstance(value, dict):
        return {key: describe_model(item, depth) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe_model(item, depth) for item in value]
    if isinstance(value, np.ndarray | np.random.RandomState):
        return joblib.hash(value)
    if inspect.isroutine(value):
        return getattr(value, "__func__", value)
    if " at 0x" not in repr(value):
        return repr(value)
    return type(value), depth and describe_model(getattr(value, "__dict__", {}), depth - 1)


def digest(sample: Sample, units: Units) -> str:
    """Of the values alone, since equal objects need not pickle alike."""
    arrays = [*sample.arrays, *sample.params.values(), units.counts, units.groups, units.strata]
    return str(joblib.hash([_values(array) for array in arrays]))


def _values(data: Any) -> Any:
    if sparse.issparse(data):
        return [np.asarray(part, dtype=float) for part in (data.data, data.indices, data.indptr)]
    array = np.asarray(data, dtype=object if isinstance(data, list) else None)
    if array.dtype.kind in "biuf":
        return np.ascontiguousarray(array, dtype=float)
    return repr(array.tolist())
