"""Output that has neither labels nor a fixed order, as that of ``group_by`` in polars."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._labelled import as_labelled
from .._sample import Sample, is_polars
from .._schemes.units import Units
from .._typing import Array
from .verdict import agree, attempt

_N_TRIALS = 12


def check_fixed_order(
    name: str,
    output: Any,
    read: Callable[[Sample], Any],
    sample: Sample,
    units: Units,
    copies: bool,
) -> None:
    """Refuse a statistic whose entries only change places when the rows are reordered a little.

    ``output`` is what ``read`` gave on the sample. With ``copies``, more units drop out at a time.
    """
    if not any(map(is_polars, (output, *sample.arrays))):
        return
    first, axes = as_labelled(name, output)
    labelled = axes is not None and not isinstance(axes[0], pd.RangeIndex)
    if labelled or first.size < 2 or {len(sample), len(units)} & set(first.shape):
        return
    for rows in _slightly_reordered(units, 4 if copies else 2):
        if (output := attempt(partial(read, sample.take(rows)))) is None:
            return  # it needs the rows in their order
        again = as_labelled(name, output)[0]
        if not agree(first, again) and agree(np.sort(first, None), np.sort(again, None)):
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
