"""Other data of the same form as the user's, to see which values a statistic can take."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._sample import Sample, count_rows, take
from .._typing import Array, Data

N_RELATED, N_UNRELATED = 12, 3


def other_data(sample: Sample, number: int) -> tuple[Sample, Array]:
    """Return a small data set, and the rows of the sample that it starts from.

    The first ``N_RELATED`` hold only values that the data have. Half of them are a few real rows,
    on which a statistic varies widely, and the others pair the values at random. The rest have
    other values altogether.
    """
    rng, n = np.random.default_rng([7, number]), len(sample)
    width = sum(int(np.prod(np.shape(a)[1:])) for a in sample.arrays if a is not None)
    size = n if number >= N_RELATED else min(n, 2 * width + 2 + number, 2 * n // 3 + 1)
    rows = np.sort(rng.choice(n, min(size, 2000), replace=False))
    data = sample.take(rows)
    if number % 2 or number >= N_RELATED:
        arrays = (_scrambled(array, rng, number >= N_RELATED) for array in data.arrays)
        data = replace(data, arrays=tuple(arrays))
    return data, rows


def _scrambled(array: Data, rng: np.random.Generator, unrelated: bool) -> Data:
    """Shuffle each column of a copy on its own, or the rows of a container that has no columns."""
    if isinstance(array, pd.DataFrame):
        for j in range(array.shape[1]):
            array.isetitem(j, _scrambled(array.iloc[:, j], rng, unrelated).array)
    elif isinstance(array, pd.Series):
        plain = isinstance(array.dtype, np.dtype)
        values = _scrambled(array.to_numpy() if plain else array.array, rng, unrelated)
        array = pd.Series(values, array.index, name=array.name)
    elif type(array) is np.ndarray and array.dtype.kind in "biuf":
        array = rng.permuted(array, axis=0)
        if unrelated:
            return _unrelated(array, rng)
    elif array is not None:
        array = take(array, rng.permutation(count_rows(array)))
    return array


def _unrelated(values: Array, rng: np.random.Generator) -> Array:
    """Random values of the same type: 0 and 1 where it has no others, or else far larger ones."""
    if np.isin(values, (0, 1)).all():
        return rng.integers(0, 2, values.shape).astype(values.dtype)
    if values.dtype.kind != "f":
        return values + rng.integers(
            0, 1 + min(int(np.abs(values).max()), 50), values.shape, values.dtype
        )
    return (values + rng.exponential(size=values.shape)) * 10 ** rng.uniform(-2, 3, values.shape)
