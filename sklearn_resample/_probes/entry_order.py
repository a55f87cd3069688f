"""Output that has neither labels nor a fixed order, as that of ``group_by`` in polars."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._labelled import as_labelled
from .._messages import catching
from .._sample import Sample, is_polars
from .._schemes.units import Units
from .._typing import Array

_N_TRIALS = 12


def check_fixed_order(
    name: str,
    output: Any,
    read: Callable[[Sample], Any],
    sample: Sample,
    units: Units,
    copies: bool,
) -> None:
    """``output`` is what ``read`` gave on the sample. With ``copies``, many units drop out."""
    if not any(map(is_polars, (output, *sample.arrays))):
        return
    first, axes = as_labelled(name, output)
    labelled = axes is not None and not isinstance(axes[0], pd.RangeIndex)
    if labelled or first.size < 2 or {len(sample), len(units)} & set(first.shape):
        return
    for rows in _slightly_reordered(units, 4 if copies else 2):
        try:
            with catching():
                again = as_labelled(name, read(sample.take(rows)))[0]
        except Exception:  # it needs the rows in their order
            return
        if not _same(first, again) and _same(np.sort(first, None), np.sort(again, None)):
            raise ValueError(
                f"The entries of {name!r} come in no fixed order, as those of group_by do in "
                "polars, so they would be mixed up between resamples. Sort the result by its key, "
                "or return a dict from each key to its value."
            )


def _slightly_reordered(units: Units, width: int) -> Iterator[Array]:
    """Reverse short runs of units. A resample that lacks some also meets their neighbours first."""
    place = pd.factorize(units.of_row)[0]
    for trial in range(_N_TRIALS):
        yield np.lexsort((-place, (place + trial) // width))


def _same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, equal_nan=True)
