"""Warnings that a confidence level asks more than the resamples can give."""

import math

import numpy as np
from scipy.special import ndtri, stdtr

from .._exceptions import warn
from .._schemes.bootstrap import Bootstrap
from .._typing import Array
from .inference import IntervalOptions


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


def miss_rate(tail: float, df: Array, expansion: Array | float) -> Array:
    """How often a percentile limit would miss the mean of normal data."""
    return stdtr(df, ndtri(tail) / expansion)


def too_few_units(scheme: Bootstrap, missed: Array, options: IntervalOptions) -> None:
    units, n_strata = scheme.units, len(scheme.units.stratum_sizes)
    if (units.groups is not None or n_strata > 1 or scheme.serial) and (
        missed > 2 * options.tail
    ).any():
        within = (
            f" in {n_strata} strata" if n_strata > 1 else " in such long blocks" * scheme.serial
        )
        warn(
            f"{units.total} {units.noun}s{within} are too few for a "
            f"{100 * options.confidence_level:g}% {options.method} interval, which will be too "
            "narrow. Use method='auto' or method='expanded', which allow for that."
        )
