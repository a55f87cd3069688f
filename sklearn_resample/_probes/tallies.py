"""Whether a label that a resample lacks means 0, as in ``value_counts``, or has no value."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from .._schemes.resample import Resample
from .._schemes.units import Units
from .._typing import Array, Labelled
from .verdict import agree, attempt


def adds_over_rows(evaluate: Callable[[Resample], Labelled], units: Units) -> bool:
    """Whether a labelled statistic is a total over the rows, or a share of them.

    A row is added to the sample. A total then rises by the row's, and a share moves part of
    the way to the row's, with 0 for each label that it lacks. A mean for each label does neither.
    """
    rows = np.arange(len(units.counts))
    # One row would do, but the statistic may pass over it, as it does a missing value.
    for row in np.random.default_rng(0).permutation(rows)[:10]:
        extra = (rows == row) * (1 if units.groups is None else units.counts)
        resamples = map(units.resample, (units.counts, extra, units.counts + extra))
        found = attempt(partial(_aligned, evaluate, list(resamples)))
        if found is not None and found[1].any():
            return _is_mixture(*found)
    return False


def _aligned(evaluate: Callable[[Resample], Labelled], resamples: list[Resample]) -> Array | None:
    """Each resample's flat values under the first one's labels, with 0 where it lacks one."""
    outputs = [evaluate(resample) for resample in resamples]
    if (wanted := outputs[0][1]) is None or not all(_is_complete(*each) for each in outputs):
        return None
    rows = [_under(wanted, *output).ravel() for output in outputs]
    return np.array(rows)


def _is_complete(values: Array, axes: Sequence[pd.Index] | None) -> bool:
    return axes is not None and all(axis.is_unique for axis in axes) and not np.isnan(values).any()


def _is_mixture(whole: Array, part: Array, both: Array) -> bool:
    if agree(both, whole + part):
        return True
    if not ((part == 0) & (whole != 0)).any():
        return False
    share = (both - whole) @ (part - whole) / ((part - whole) ** 2).sum()
    return bool(0 < share < 1) and agree(both, whole + share * (part - whole))


def _under(wanted: Sequence[pd.Index], values: Array, axes: Sequence[pd.Index] | None) -> Array:
    for axis, (labels, reference) in enumerate(zip(axes or (), wanted)):
        # A label that is lacking has the position -1, which is that of the padding.
        padded = np.insert(values, values.shape[axis], 0, axis)
        values = padded.take(labels.get_indexer(reference), axis)
    return values
