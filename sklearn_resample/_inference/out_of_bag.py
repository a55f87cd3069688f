"""Averages over the bootstrap resamples that lack a unit."""

from collections.abc import Iterator

import numpy as np

from .._schemes.bootstrap import Bootstrap
from .._schemes.scheme import chunks
from .._typing import Array


def check_leaves_rows_out(scheme: Bootstrap, what: str) -> None:
    if scheme.keeps_rows:
        raise ValueError(
            f"{what} needs resamples that lack some rows, but scheme={scheme.name!r} keeps them "
            "all. Use the jackknife for it."
        )


def absences(scheme: Bootstrap) -> Iterator[tuple[Array, Array]]:
    """Yield resamples with whether each unit is absent from them.

    They are drawn again a few at a time, since keeping them would cost resamples times n. For a
    counted row, the entry is the chance that a given one of its observations is absent.
    """
    available = scheme.units.multiplicity
    for indices in chunks(np.arange(len(scheme)), 2**20 // scheme.width):
        times = scheme.times(indices)
        if scheme.halves:
            yield indices, 1 - times / available
        elif scheme.units.total == len(available):
            yield indices, (times == 0).astype(float)
        else:
            yield indices, (1 - 1 / available) ** times


def out_of_bag_means(scheme: Bootstrap, values: Array, weights: Array | None = None) -> Array:
    """For each unit, the mean over the resamples that lack it, or NaN if there are none."""
    total, count = np.zeros((2, len(scheme.units), values.shape[1]))
    for indices, absent in absences(scheme):
        if weights is not None:
            absent *= weights[indices, None]
        valid = ~np.isnan(values[indices])
        total += absent.T @ np.where(valid, values[indices], 0)
        count += absent.sum(axis=0)[:, None] if valid.all() else absent.T @ valid
    return total / np.where(count > 0, count, np.nan)
