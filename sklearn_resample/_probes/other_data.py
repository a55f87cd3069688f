"""Other data of the same form as the user's, to see which values a statistic can take."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._sample import Sample, count_rows, identical_rows, take
from .._schemes.units import Units
from .._typing import Array, Data

RELATED, UNRELATED = range(12), range(12, 24)
"""The numbers of the data sets that hold only values that the sample has, and of the others."""
_TILTS = (1.5, 3, 8, 40)
"""The powers of a uniform number that choose among a column's sorted values."""


def other_data(sample: Sample, units: Units, number: int) -> tuple[Sample, Array]:
    """Return a data set, and the rows of the sample that it starts from.

    The related ones are small, so that a statistic varies widely on them. One in three is a few
    real rows. The other two draw each column on its own, from opposite ends of its values.

    An unrelated one has new values, but keeps what the design fixes: the number of rows, and any
    array that only names the strata.
    """
    rng, n = np.random.default_rng([7, number]), len(sample)
    if number in UNRELATED:
        pool, size, change = np.arange(n), n, partial(_unrelated, rng, number % 3 == 2)
    else:
        width = sum(int(np.prod(np.shape(a)[1:])) for a in sample.arrays if a is not None)
        pool = rng.choice(n, min(n, 2000), replace=False)
        size = min(len(pool), 2 * width + 2 + number, 2 * n // 3 + 1)
        step, kind = divmod(number, 3)
        pool[:size].sort()
        if kind == 2:
            return sample.take(pool[:size]), pool[:size]
        change = partial(_tilted, rng, np.random.default_rng(step), _TILTS[step], kind)
    data = sample.take(pool)
    arrays = [
        new if old is None or _names_the_strata(old, units) else _changed(new, change, rng)
        for old, new in zip(sample.arrays, data.arrays)
    ]
    return replace(data, arrays=tuple(arrays)).take(np.arange(size)), pool[:size]


def holds_labels(array: Data) -> bool:
    """Whether the array has anything that the probes can only shuffle, such as text."""
    if isinstance(array, pd.DataFrame):
        return any(dtype.kind not in "biuf" for dtype in array.dtypes)
    return getattr(getattr(array, "dtype", None), "kind", "O") not in "biuf"


def _names_the_strata(array: Data, units: Units) -> bool:
    """Whether the array's rows are all alike within each stratum, but not throughout."""
    if units.strata is None:
        return False
    codes = identical_rows([array])
    kinds = pd.Series(codes).groupby(units.per_row(units.strata)).nunique()
    return bool(codes.any() and kinds.max() == 1)


def _changed(array: Data, change: Callable[[Array], Array], rng: np.random.Generator) -> Data:
    """Put the numeric columns of a copy through ``change``, and shuffle anything else."""
    if isinstance(array, pd.DataFrame):
        for j in range(array.shape[1]):
            array.isetitem(j, _changed(array.iloc[:, j], change, rng).array)
        return array
    if isinstance(array, pd.Series):
        values = array.to_numpy() if isinstance(array.dtype, np.dtype) else array.array
        return pd.Series(_changed(values, change, rng), array.index, name=array.name)
    if isinstance(array, pd.api.extensions.ExtensionArray) and array.dtype.kind in "biuf":
        values = change(array.to_numpy(array.dtype.type, na_value=array.dtype.type(0)))
        return pd.Series(values, dtype=array.dtype).mask(array.isna()).array
    if type(array) is np.ndarray and array.dtype.kind in "biuf":
        return change(array)
    return take(array, rng.permutation(count_rows(array)))


def _unrelated(rng: np.random.Generator, negated: bool, values: Array) -> Array:
    """Random 0 and 1 if there are no other values, or else a new number for each distinct one."""
    if np.isin(values, (0, 1)).all():
        return rng.integers(0, 2, values.shape).astype(values.dtype)
    distinct, which = np.unique(values, return_inverse=True)
    if values.dtype.kind == "f":
        sizes = 10 ** (rng.uniform(-1, 1, len(distinct)) + rng.choice([-2, 3]))
        new = (distinct + rng.exponential(size=len(distinct))) * sizes
    else:
        new = distinct + rng.integers(1, 4, len(distinct)).cumsum()
    new = -new if negated and values.dtype.kind != "u" else new
    return rng.permutation(new)[which].reshape(values.shape).astype(values.dtype)


def _tilted(
    rng: np.random.Generator, ends: np.random.Generator, tilt: float, side: int, values: Array
) -> Array:
    """Draw each column mostly from its lowest or its highest values. ``side`` swaps the two."""
    ordered = np.sort(values, axis=0)
    places = (len(values) * rng.random(values.shape) ** tilt).astype(np.intp)
    places = np.where(ends.integers(0, 2, values.shape[1:]) == side, places, -1 - places)
    drawn = np.take_along_axis(ordered, places, axis=0)
    # A score needs both of two classes.
    two = ((values == ordered[0]) | (values == ordered[-1])).all(axis=0)
    drawn[:2] = np.where(two, rng.permuted(ordered[[0, -1]], axis=0), drawn[:2])
    return drawn
