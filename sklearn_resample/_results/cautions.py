"""Warnings that a confidence level asks more than the resamples can give."""

import math

import numpy as np
from scipy import stats

from .._exceptions import warn
from .._schemes.units import Units
from .._typing import Array
from .base import IntervalOptions


def too_few_resamples(n_resamples: int, reach: Array, options: IntervalOptions) -> None:
    """``reach`` is, for each element, the tail probability at which its replicates are read."""
    short = (n_resamples + 1) * reach < 1 - 1e-9
    if not short.any():
        return
    needed = 5 / max(np.median(reach[short]), 1e-12)
    remedy = (
        f"Use n_resamples={math.ceil(round(needed, 6)):,} or more."
        if needed <= 1e6
        else "No feasible number would do: use another method."
    )
    warn(
        f"{n_resamples} resamples are too few for a {100 * options.confidence_level:g}% "
        f"{options.method} interval: a limit is simply the most extreme replicate. {remedy}"
    )


def too_few_for_adjustment(n_resamples: int, clearest: Array, options: IntervalOptions) -> None:
    """``clearest`` are the adjusted p-values of elements whose replicates all have one sign."""
    if (clearest > 1 - options.confidence_level).any():
        warn(
            f"{n_resamples} resamples are too few for this adjustment: their p-values cannot be "
            "small enough to survive it. Use method='max_t', or more resamples."
        )


def too_few_units(units: Units, options: IntervalOptions) -> None:
    n_units, n_strata = units.total, len(units.stratum_sizes)
    df = n_units - n_strata
    # The error rate that the interval would have for the mean of normal data.
    actual = stats.t.sf(stats.norm.isf(options.tail) * math.sqrt(df / n_units), df)
    if actual > 2 * options.tail:
        within = f" in {n_strata} strata" if n_strata > 1 else ""
        warn(
            f"{n_units} {units.noun}s{within} are too few for a "
            f"{100 * options.confidence_level:g}% {options.method} interval: it and the standard "
            f"error are too small. Use method='expanded' or the jackknife, which allow for that."
        )
