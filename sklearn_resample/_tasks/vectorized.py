"""Calling a statistic on many resamples at once, with scipy's convention for its axes."""

from collections.abc import Callable
from inspect import Parameter
from typing import Any

import numpy as np
import sklearn

from .._checks import check_flag, parameters_of, takes_keyword
from .._labelled import as_labelled
from .._probes.blame import calls_user_code
from .._probes.verdict import agree, attempt
from .._sample import Sample
from .._schemes.blocks import Blocks
from .._schemes.bootstrap import Multinomial
from .._schemes.scheme import Scheme
from .._schemes.units import Units
from .._typing import Array, Data

_REDUCTIONS = (
    *(np.mean, np.median, np.sum, np.var, np.std, np.min, np.max, np.ptp, np.average),
    *(np.nanmean, np.nanmedian, np.nansum, np.nanvar, np.nanstd, np.nanmin, np.nanmax),
)
_CACHE_FLOATS = 2**16


def is_reduction(function: Callable[..., Any]) -> bool:
    """Whether it is one of numpy's own, to which order and labels mean nothing."""
    return any(function is known for known in _REDUCTIONS)


def needs_axis(function: Callable[..., Any], vectorized: bool | None) -> bool:
    """Whether every call, even that on the full sample, follows scipy's convention."""
    if vectorized is None:
        return getattr(parameters_of(function).get("axis"), "default", None) is Parameter.empty
    check_flag("vectorized", vectorized)
    if vectorized and not takes_keyword(function, "axis"):
        raise TypeError(
            "vectorized=True needs a statistic that takes the keyword axis, and reduces along it. "
            "Add the keyword, or set vectorized=False."
        )
    return bool(vectorized)


def may_try(function: Callable[..., Any], sample: Sample) -> bool:
    """Whether a function has an ``axis``, and its data mean the same as plain arrays."""
    if "axis" not in parameters_of(function):
        return False
    for given in sample.arrays:
        # Other containers have reductions of their own, which skip what is missing.
        plain, array = type(given) is np.ndarray, np.asarray(given)
        if array.ndim != 1 or array.dtype.kind not in "biuf":
            return False
        if not plain and (
            np.ma.isMaskedArray(given) or not is_reduction(function) or np.isnan(array).any()
        ):
            return False
    return True


def keeps_apart(
    function: Callable[..., Any], sample: Sample, call: Callable[[Sample], Any], promised: bool
) -> bool:
    """Whether a batch gives the values that ``call`` gives singly.

    Its resamples come from the lower, the middle and the upper part of the data, so that anything
    which leaks between them shows. A function that has ``promised`` to work so is later told if it
    returns the wrong shape.
    """
    first, rng = np.asarray(sample.X), np.random.default_rng(0)
    order = np.argsort(
        first.reshape(len(first), -1)[:, 0].astype(str if first.dtype == object else first.dtype)
    )
    parts = [
        order[start : start + 2 * len(order) // 3 + 1] for start in np.arange(3) * len(order) // 6
    ]
    rows = np.sort([rng.choice(part, len(order)) for part in parts])

    @calls_user_code
    def together() -> Array:
        params = {name: value[rows] for name, value in sample.row_params.items()}
        arrays = (rows_last(array)[..., rows] for array in sample.arrays)
        return np.asarray(function(*arrays, **params, axis=-1), dtype=float)

    singly = attempt(lambda: np.stack([as_labelled("", call(sample.take(r)))[0] for r in rows], -1))
    if singly is None or (found := attempt(together)) is None:
        return False
    return agree(found, singly, 1e-6) or (promised and found.shape != singly.shape)


def rows_last(data: Data) -> Array:
    return np.moveaxis(np.asarray(data), 0, -1)


def batch_size(arrays: list[Array], units: Units) -> int:
    """Within the cache where that leaves a batch worth the call, and within ``working_memory``."""
    floats = int(units.counts.sum()) * sum(array.size // array.shape[-1] for array in arrays)
    allowed = sklearn.get_config()["working_memory"] * 2**20 / (8 * 4 * floats)
    return int(min(max(_CACHE_FLOATS // floats, 16), allowed))


def drawn_rows(scheme: Scheme, indices: Array, in_any_order: bool) -> Array | None:
    """The rows of these resamples, where the scheme has them without counting first."""
    if scheme.units.groups is None:
        if isinstance(scheme, Blocks):
            return scheme.drawn(indices)
        if isinstance(scheme, Multinomial) and in_any_order and scheme.by_observation:
            return scheme.drawn(indices)
    return None
